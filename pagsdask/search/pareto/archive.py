"""Every trial of a search over several criteria, kept so that each new weight can use it."""

import numpy as np

from pagsdask.arrays import Floats, Ints, with_room
from pagsdask.problem.criteria import criteria_of, uneven_criteria
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, widened


class Archive:
    def __init__(self, domain: Domain) -> None:
        self.criteria_count = 0
        """0 until a trial is feasible."""
        self._count = 0
        self._points = np.zeros((0, domain.dimension))
        self._index = np.zeros(0, np.int64)
        self._z = np.zeros(0)
        self._values = np.zeros((0, domain.constraints + 1, 1))

    def __len__(self) -> int:
        return self._count

    @property
    def points(self) -> Floats:
        return self._points[: self._count]

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(self._index, self._z, self._values)[: self._count]

    def criteria(self, rows: Ints) -> Floats:
        return self._values[rows, -1, : self.criteria_count]

    def feasible(self, first: int = 0) -> Ints:
        """The feasible rows from `first` on."""
        return first + np.flatnonzero(self._index[first : self._count] == self._values.shape[1])

    def add(self, points: Floats, outcomes: Outcomes) -> None:
        if count := criteria_of(outcomes).shape[1]:
            if self.criteria_count not in (0, count):
                raise uneven_criteria(self.criteria_count, count)
            self.criteria_count = count
        rows = slice(self._count, self._count + len(points))
        self._values = widened(with_room(self._values, rows.stop), outcomes.values.shape[2])
        self._points, self._index, self._z = (
            with_room(column, rows.stop) for column in (self._points, self._index, self._z)
        )
        self._points[rows], self._index[rows], self._z[rows] = points, outcomes.index, outcomes.z
        self._values[rows] = widened(outcomes.values, self._values.shape[2])
        self._count = rows.stop
