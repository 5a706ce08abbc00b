"""Which axes of a domain run along the curve, and which number the segments of the line.

Barkalov and Lebedev, section 3: each combination of discrete values gets a copy of the curve. That
needs a trial for every combination, so axes beyond a limit join the curve instead.
"""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain


class Segments:
    def __init__(self, domain: Domain, limit: int) -> None:
        self._domain = domain
        self.dimension = domain.dimension
        self.count = 1
        discrete = np.flatnonzero(domain.levels)
        chosen = []
        # With no continuous axis there would be no curve to copy.
        if len(discrete) < domain.dimension:
            # Names first: the curve would take neighbouring ones to be alike.
            for axis in sorted(discrete, key=lambda axis: (domain.ordered[axis], domain.levels[axis])):
                if self.count * int(domain.levels[axis]) <= limit:
                    self.count *= int(domain.levels[axis])
                    chosen.append(axis)
        self._axes = np.array(sorted(chosen), np.int64)
        self.curve_axes = np.setdiff1d(np.arange(domain.dimension), self._axes)
        self._levels = domain.levels[self._axes]
        self._strides = np.cumprod(self._levels) // self._levels

    def join(self, segments: Ints, on_curve: Floats) -> Floats:
        """Points of the domain from their segments and their coordinates along the curve's axes."""
        if self.count == 1:
            return on_curve
        points = np.empty((len(segments), self.dimension))
        points[:, self.curve_axes] = on_curve
        points[:, self._axes] = (segments[:, None] // self._strides % self._levels + 0.5) / self._levels
        return points

    def split(self, points: Floats) -> tuple[Ints, Floats]:
        """The inverse of `join`."""
        if self.count == 1:
            return np.zeros(len(points), np.int64), points
        return self._domain.level_of(points)[:, self._axes] @ self._strides, points[:, self.curve_axes]
