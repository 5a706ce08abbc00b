"""Counts the trials since the last gain, for `patience=`."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.store.table import Table


class Patience:
    """A gain is a new best trial, or with several criteria a new point of the front."""

    def __init__(self, trials: int) -> None:
        self._trials, self._idle = trials, 0
        self._begun = False
        self._best = (0, np.inf)
        self._front: Floats | None = None

    def over(self, table: Table) -> bool:
        if not self._begun:
            # A resumed run goes on counting where it stopped.
            self._begun = True
            self.count(table, np.flatnonzero(table["status"] != Status.PENDING))
        return self._idle >= self._trials

    def count(self, table: Table, rows: Ints) -> None:
        """Take in trials that have finished."""
        for row in rows.tolist():
            gained = self._gains(table, row)
            self._idle = 0 if gained else self._idle + int(table["phase"][row] != Phase.KNOWN)

    def _gains(self, table: Table, row: int) -> bool:
        if not table.exact(np.array([row]))[0]:
            return False
        index = int(table["index"][row])
        better = index > 0 and (-index, table["z"][row]) < self._best
        if better:
            self._best = (-index, table["z"][row])
        if not table.statement.several_criteria or index <= table.constraints:
            return better
        criteria = table["values"][row, -1]
        criteria = criteria[~np.isnan(criteria)]
        if self._front is None or self._front.shape[1] != len(criteria):
            self._front = np.zeros((0, len(criteria)))
        if (self._front <= criteria).all(axis=1).any():
            return False
        self._front = np.vstack((self._front[~(criteria <= self._front).all(axis=1)], criteria))
        return True
