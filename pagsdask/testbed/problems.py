"""Constrained and mixed-integer problems with known optima."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, inf, log, pi, sin, sqrt
from typing import Any

from pagsdask.arrays import Floats
from pagsdask.problem.variables import Integer
from pagsdask.testbed import isolator

Function = Callable[[Floats], float]


@dataclass(frozen=True)
class Example:
    """The arguments of a call to `minimize`, and the answer. Constraints are g(x) <= 0, in order."""

    fun: Function
    bounds: Sequence[Any]
    constraints: Sequence[Function] = ()
    minimum: float | None = None
    minimiser: Sequence[float] | None = None


ISOLATOR_MINIMA = {0.1: 0.4754, 0.3: 0.5155, 0.5: 0.4495, 0.7: 0.3371, 0.9: 0.1671}
"""For five weights, the best values that a long differential evolution found."""


def vibration_isolator(weight: float = 0.5) -> Example:
    """Minimise max(w·J₁, (1 − w)·J₂) over the four feedback gains that keep the isolator stable."""
    if not 0 <= weight <= 1:
        raise ValueError(f"weight = {weight!r}: give a number from 0 to 1.")
    fun = functools.partial(isolator.weighted, weight)
    return Example(fun, isolator.BOUNDS, (isolator.instability,), ISOLATOR_MINIMA.get(weight))


def _strongin(point: Floats) -> float:
    x, y = point
    ridge = 1.5 * x**2 * exp(1 - x**2 - 20.25 * (x - y) ** 2)
    a, b = (0.5 * (x - 1)) ** 4, (y - 1) ** 4
    return -ridge - a * b * exp(2 - a - b)


def _floudas_3(point: Floats) -> float:
    x1, x2, x3, u1, u2, u3, u4 = point
    discrete = (u1 - 1) ** 2 + (u2 - 2) ** 2 + (u3 - 1) ** 2 - log(u4 + 1)
    return discrete + (x1 - 1) ** 2 + (x2 - 2) ** 2 + (x3 - 3) ** 2


def _conversions(point: Floats) -> tuple[float, float]:
    """The share of the feed that each of the two reactors of Deep's problem 7 converts."""
    return 0.9 * (1 - exp(-0.5 * point[0])), 0.8 * (1 - exp(-0.4 * point[1]))


def _deep_7(point: Floats) -> float:
    first, second = _conversions(point)
    fixed_cost, conversion = (7.5, first) if point[2] == 1 else (5.5, second)
    return 7 * point[0] + 6 * point[1] + fixed_cost + (50 / conversion if conversion else inf)


_BINARY = Integer(0, 1)

# Continuous variables come first. The numbers are those of Floudas and Pardalos's handbook and of
# Deep et al., as Barkalov and Lebedev cite them in their Table 1.
MIXED_INTEGER = {
    "floudas-2": Example(
        lambda x: 0.8 - 0.7 * x[2] + 5 * (x[0] - 0.5) ** 2,
        [(0.2, 1.0), (-2.22554, -1.0), _BINARY],
        (
            lambda x: -exp(x[0] - 0.2) - x[1],
            lambda x: x[1] + 1.1 * x[2] + 1,
            lambda x: x[0] - 1.2 * x[2] - 0.2,
        ),
        1.076543,
        (0.941937, -2.1, 1),
    ),
    "floudas-3": Example(
        _floudas_3,
        [(0.0, 3.0)] * 3 + [_BINARY] * 4,
        (
            lambda x: x[3] + x[4] + x[5] + x[0] + x[1] + x[2] - 5,
            lambda x: x[5] ** 2 + x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - 5.5,
            lambda x: x[3] + x[0] - 1.2,
            lambda x: x[4] + x[1] - 1.8,
            lambda x: x[5] + x[2] - 2.5,
            lambda x: x[6] + x[0] - 1.2,
            lambda x: x[4] ** 2 + x[1] ** 2 - 1.64,
            lambda x: x[5] ** 2 + x[2] ** 2 - 4.25,
            lambda x: x[4] ** 2 + x[2] ** 2 - 4.64,
        ),
        4.579582,
        (0.2, 0.8, 1.907878, 1, 1, 0, 1),
    ),
    "floudas-6": Example(
        lambda x: 3 * x[1] - 5 * x[0],
        [(1.0, 10.0), Integer(1, 6)],
        (
            lambda x: 2 * x[1] ** 2 * (1 - sqrt(x[0])) - 2 * sqrt(x[1]) + 11 * x[1] + 8 * x[0] - 39,
            lambda x: x[0] - x[1] - 3,
            lambda x: 2 * x[1] + 3 * x[0] - 24,
        ),
        -17.0,
        (4.0, 1),
    ),
    "deep-1": Example(
        lambda x: 2 * x[0] + x[1],
        [(0.0, 1.6), _BINARY],
        (lambda x: 1.25 - x[0] ** 2 - x[1], lambda x: x[0] + x[1] - 1.6),
        2.0,
        (0.5, 1),
    ),
    "deep-2": Example(
        lambda x: 2 * x[0] - x[1] - log(x[0] / 2),
        [(0.5, 1.5), _BINARY],
        (lambda x: x[1] - x[0] - log(x[0] / 2),),
        2.124468,
        (1.374823, 1),
    ),
    "deep-7": Example(
        _deep_7,
        [(0.0, 10.0), (0.0, 10.0), _BINARY],
        (
            lambda x: _conversions(x)[0] - 2 * x[2],
            lambda x: _conversions(x)[1] - 2 * (1 - x[2]),
            lambda x: x[0] - 10 * x[2],
            lambda x: x[1] - 10 * (1 - x[2]),
        ),
        99.239635,
        (3.514237, 0.0, 1),
    ),
}

PAPER_TRIALS = dict(zip(MIXED_INTEGER, (417, 3324, 118, 66, 57, 372), strict=True))
"""The trials that Barkalov and Lebedev's Table 1 gives for each, up to their stopping rule."""

EXAMPLES = {
    "strongin": Example(
        _strongin,
        [(0.0, 4.0), (-1.0, 3.0)],
        (
            lambda x: 0.01 * ((x[0] - 2.2) ** 2 + (x[1] - 1.2) ** 2 - 2.25),
            lambda x: 100 * (1 - (x[0] - 2) ** 2 / 1.44 - (x[1] / 2) ** 2),
            lambda x: 10 * (x[1] - 1.5 - 1.5 * sin(2 * pi * (x[0] - 1.75))),
        ),
        -1.489680,
        (0.942489, 0.945266),
    ),
    **MIXED_INTEGER,
    "two-sines": Example(
        lambda x: x[1] ** 2 * (sin(x[0]) + sin(10 * x[0] / 3)),
        [(2.7, 7.5), Integer(1, 2)],
        minimum=-7.598397,
        minimiser=(5.145735, 2),
    ),
    "vibration-isolator": vibration_isolator(),
}


def example(name: str) -> Example:
    """The problem of that name in `EXAMPLES`."""
    if name not in EXAMPLES:
        raise ValueError(f"name = {name!r}: use one of {', '.join(map(repr, EXAMPLES))}.")
    return EXAMPLES[name]
