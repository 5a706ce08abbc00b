"""A problem as a search sees it: a unit cube, some of whose axes are discrete."""

import math
from dataclasses import dataclass

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Domain:
    """The cube [0, 1]^N over the variables that are not fixed.

    Value i of a discrete axis with L levels owns the stretch from i/L to (i + 1)/L.
    """

    levels: Ints
    """For each axis, how many values it has; 0 where it is continuous."""
    ordered: Bools
    """For each axis, whether neighbouring values are alike. False for a choice of names."""
    constraints: int = 0
    grain: float = 0.0
    """The shortest move that changes every continuous variable. Rounding x swallows shorter ones."""

    @classmethod
    def cube(cls, dimension: int, constraints: int = 0) -> "Domain":
        return cls(np.zeros(dimension, np.int64), np.ones(dimension, np.bool_), constraints)

    @property
    def dimension(self) -> int:
        return len(self.levels)

    @property
    def size(self) -> float:
        """How many distinct points there are."""
        return math.prod(self.levels.tolist()) if self.levels.all() else math.inf

    def part(self, axes: Ints | slice) -> "Domain":
        """The same problem over some of the axes."""
        return Domain(self.levels[axes], self.ordered[axes], self.constraints, self.grain)

    def level_of(self, points: Floats) -> Ints:
        """Which value each point takes on each discrete axis; 0 on the others."""
        return np.clip((points * self.levels).astype(np.int64), 0, np.maximum(self.levels - 1, 0))

    def snap(self, points: Floats) -> Floats:
        """`points` with each discrete coordinate moved to the middle of its stretch."""
        centres = (self.level_of(points) + 0.5) / np.maximum(self.levels, 1)
        return np.where(self.levels > 0, centres, points)
