"""The trials that a search has heard of, as flat arrays."""

import numpy as np

from pagsdask.arrays import Floats, Ints, with_room
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, widened
from pagsdask.search.local.routine import joined

FOREIGN = -1
"""The owner of a trial that no part of the search chose."""


class History:
    """Trials join it in bulk, at `settle`. The arrays have spare rows after `count`."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.count = domain, 0
        self.points, self.owners = np.zeros((0, domain.dimension)), np.zeros(0, np.int64)
        self.index, self.z = np.zeros(0, np.int64), np.zeros(0)
        self.components = np.zeros((0, domain.constraints + 1, 1))
        """As `Outcomes.values`."""
        self.residuals, self.outputs = np.zeros(0, object), np.zeros(0, object)
        self._unsettled: list[tuple[Floats, Outcomes, int]] = []

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.index, self.z, self.components, self.residuals, self.outputs)[: self.count]

    def add(self, points: Floats, outcomes: Outcomes, owner: int = FOREIGN) -> None:
        self._unsettled.append((points, outcomes, owner))

    def settle(self) -> Ints:
        """Take in what was added. Returns its rows."""
        first = self.count
        if self._unsettled:
            parts, results, owners = zip(*self._unsettled, strict=True)
            self._unsettled, sizes = [], [len(part) for part in parts]
            self.count += sum(sizes)
            self._store(np.concatenate(parts), joined(list(results)), np.repeat(owners, sizes))
        return np.arange(first, self.count)

    def _store(self, points: Floats, outcomes: Outcomes, owners: Ints) -> None:
        self.components = widened(self.components, outcomes.values.shape[2])
        self._append(
            len(points),
            points=points,
            owners=owners,
            index=outcomes.index,
            z=outcomes.z,
            components=widened(outcomes.values, self.components.shape[2]),
            residuals=outcomes.residuals,
            outputs=outcomes.outputs,
        )

    def _append(self, count: int, **columns: object) -> None:
        """Fill the last `count` rows of the arrays of these names."""
        for name, column in columns.items():
            setattr(self, name, array := with_room(getattr(self, name), self.count))
            array[self.count - count : self.count] = column
