"""A stand-in for the suite of the GENOPT contest, whose own library is not available.

It has the families that Barkalov, Sysoyev, Lebedev and Sovrasov list, but not the contest's functions.
"""

import functools
import math

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.compiled import kernel
from pagsdask.testbed.gkls import GKLS, KINDS
from pagsdask.testbed.problems import Example, Function


@kernel
def _rosenbrock(z: Floats) -> float:
    total = 0.0
    for i in range(len(z) - 1):
        total += 100 * (z[i + 1] - z[i] * (z[i] + 2)) ** 2 + z[i] ** 2
    return total


@kernel
def _rastrigin(z: Floats) -> float:
    total = 0.0
    for i in range(len(z)):
        total += z[i] ** 2 + 10 * (1 - math.cos(2 * math.pi * z[i]))
    return total


@kernel
def _zakharov(z: Floats) -> float:
    squares = weighted = 0.0
    for i in range(len(z)):
        squares += z[i] ** 2
        weighted += (i + 1) * z[i] / 2
    return squares + weighted**2 + weighted**4


# Each is moved so that its minimum is 0 at the origin.
_CLASSICS = {"rosenbrock": _rosenbrock, "rastrigin": _rastrigin, "zakharov": _zakharov}

FAMILIES = (*_CLASSICS, "composite", *(f"gkls-{kind}" for kind in KINDS))


def genopt_example(family: str, dimension: int, number: int = 1) -> Example:
    """Instance `number` (1 to 100) of one of `FAMILIES`, with a random offset in [-1, 1] on its value.

    The classic functions are on [-5, 5]^dimension, with the minimiser drawn from [-4, 4]^dimension and
    the axes stretched by 0.1 to 10. A composite sums all three over disjoint groups of variables.
    """
    if family not in FAMILIES:
        raise ValueError(f"family = {family!r}: use one of {', '.join(map(repr, FAMILIES))}.")
    if dimension < (fewest := 6 if family == "composite" else 2):
        raise ValueError(f"dimension = {dimension!r}: {family} needs at least {fewest} variables.")
    if not 1 <= number <= 100:
        raise ValueError(f"number = {number!r}: the instances are numbered from 1 to 100.")
    random = np.random.default_rng([FAMILIES.index(family), dimension, number])
    offset = random.uniform(-1, 1)
    if family.startswith("gkls-"):
        gkls = GKLS(dimension, number=number, kind=family.removeprefix("gkls-"), distance=2 / 3, radius=1 / 3)
        fun = functools.partial(_raised, gkls, offset)
        return Example(fun, gkls.bounds, (), gkls.minimum + offset, gkls.minimiser.tolist())
    shift = random.uniform(-4, 4, dimension)
    scales = random.permutation(np.geomspace(0.1, 10, dimension))
    if family == "composite":
        groups = dict(zip(_CLASSICS, np.array_split(random.permutation(dimension), 3), strict=True))
    else:
        groups = {family: np.arange(dimension)}
    fun = functools.partial(_sum_of_classics, groups, shift, scales, offset)
    return Example(fun, [(-5.0, 5.0)] * dimension, (), offset, shift.tolist())


def _raised(fun: Function, offset: float, x: Floats) -> float:
    return fun(x) + offset


def _sum_of_classics(groups: dict, shift: Floats, scales: Floats, offset: float, x: Floats) -> float:
    z = (x - shift) * scales
    return offset + sum(_CLASSICS[name](z[axes]) for name, axes in groups.items())
