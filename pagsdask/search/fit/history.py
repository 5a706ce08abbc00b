"""Every trial that a fit has heard of, with its residuals."""

import numpy as np

from pagsdask.arrays import Floats, Ints, with_room
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes


class History:
    """The arrays have spare rows after `count`."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.count = domain, 0
        self.points, self.sums = np.zeros((0, domain.dimension)), np.zeros(0)
        """A sum is infinite unless the trial is feasible and has residuals."""
        self.vectors: list[Floats] = []
        self.modelled = np.zeros(0, np.bool_)
        """Whether it has residuals, as one that breaks a constraint on outputs may."""
        self.best: int | None = None
        self.hindered = bool(domain.levels.any())
        """Whether there is something that descents cannot handle."""
        self._length = 0

    @property
    def least(self) -> float:
        return np.inf if self.best is None else float(self.sums[self.best])

    def add(self, points: Floats, outcomes: Outcomes) -> Ints:
        rows = np.arange(self.count, self.count + len(points))
        self.count += len(points)
        self.points, self.sums, self.modelled = (
            with_room(column, self.count) for column in (self.points, self.sums, self.modelled)
        )
        lengths = np.array([0 if vector is None else len(vector) for vector in outcomes.residuals])
        self._length = self._length or int(lengths.max(initial=0))
        self.vectors.extend(outcomes.residuals)
        feasible = outcomes.index > self.domain.constraints
        self.hindered |= bool((~feasible & (outcomes.index > 0)).any())
        self.points[rows] = self.domain.snap(points)
        self.modelled[rows] = (lengths > 0) & (lengths == self._length)
        self.sums[rows] = np.where(feasible & self.modelled[rows], outcomes.z, np.inf)
        if self.sums[rows].min(initial=np.inf) < self.least:
            self.best = int(rows[self.sums[rows].argmin()])
        return rows

    def alike(self, point: Floats) -> Ints:
        """The rows that have the same discrete values."""
        discrete = self.domain.levels > 0
        return np.flatnonzero((self.points[: self.count, discrete] == point[discrete]).all(axis=1))
