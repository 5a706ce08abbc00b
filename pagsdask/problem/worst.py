"""Which trials count against a design: those at any of its conditions, and within its tolerances."""

import math
from functools import cached_property

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import index_and_z
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement

# A normal tolerance has no ends, so it is kept out to this many sigmas.
SIGMAS = 3
FAILED = (0, math.inf)
"""The rank of a design that failed."""


def has_worst_cases(space: Space, statement: Statement) -> bool:
    return statement.robust or bool(space.worst[space.free].any())


class Variation:
    """Each design has a box in the unit cube: the whole range of a condition, and a tolerance around it."""

    def __init__(self, space: Space, robust: bool) -> None:
        self.space, self.tolerances = space, space.tolerances if robust else {}
        self.conditions = space.worst[space.free]
        self.varied = self.conditions | np.isin(space.free, list(self.tolerances))
        """For each axis, whether a box has any width along it."""
        self.size = math.prod(
            math.inf if place in self.tolerances else space.sizes[place] for place in space.free[self.varied]
        )
        """How many distinct points a box holds."""
        self._rounding = 1e-12 + 4 * space.domain().grain

    @cached_property
    def nominal(self) -> Floats:
        """The lowest and the highest design whose copies all lie within the bounds."""
        space = self.space
        ends = bounds = np.array([space.low, space.high])
        for _ in range(200):  # A percentage is of the design's own value, so the ends are a fixed point.
            ends = np.clip(bounds + self._reach(ends) * [[1], [-1]], space.low, space.high)
        return np.where(self.varied & ~self.conditions, space.encode(ends), [[0], [1]])

    def _reach(self, x: Floats) -> Floats:
        """How far copies may lie from x, in the variables' units."""
        reach = np.zeros(x.shape)
        for place, tolerance in self.tolerances.items():
            reach[..., place] = tolerance.at(x[..., place]) * (SIGMAS if tolerance.normal else 1)
        return reach

    def box(self, points: Floats) -> Floats:
        """The lowest corners and the highest, for the designs at these points, or at one."""
        space, corners = self.space, np.array([points, points])
        if self.tolerances:
            x = space.decode(np.atleast_2d(points))
            ends = [np.clip(x + sign * self._reach(x), space.low, space.high) for sign in (-1, 1)]
            moved = np.reshape([space.encode(space.as_run(end)) for end in ends], corners.shape)
            corners = np.where(self.varied, moved, points)
        corners[0][..., self.conditions], corners[1][..., self.conditions] = 0, 1
        return corners

    def inside(self, box: Floats, points: Floats) -> Bools:
        return ((box[0] - self._rounding <= points) & (points <= box[1] + self._rounding)).all(axis=-1)


def rank_of(largest: Floats) -> tuple[int, float]:
    """Of a design, from each function's value in each of its trials. Lower is better.

    A trial that failed has NaN throughout, and fails the design. More trials can only make a rank worse.
    """
    failed = np.isnan(largest).all(axis=1).any()
    index, z = index_and_z(np.fmax.reduce(largest)[None, :, None], failed)
    return (-int(index[0]), float(z[0])) if index[0] else FAILED


def worst_rows(largest: Floats) -> Ints:
    """For each function, the first of those trials in which it is worst."""
    return np.asarray(np.nan_to_num(largest, nan=-np.inf).argmax(axis=0))
