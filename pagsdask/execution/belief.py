"""Judges `target` and `patience` by an estimated answer, where no single trial shows how good it is."""

import math

import numpy as np

from pagsdask.problem.outcomes import Phase, Status
from pagsdask.results.answer import SURE, Estimator
from pagsdask.store.table import Table

_LEAST_TRIALS = 12  # Fewer say too little about the noise.
_GROWTH = 1.05  # An estimate takes time, so the next waits until the trials have grown by this factor.


class Belief:
    def __init__(self, estimator: Estimator, target: float | None, patience: int | None) -> None:
        self._estimator, self._target, self._patience = estimator, target, patience
        self._next_for_target = _LEAST_TRIALS
        self._next_for_patience = patience or 0

    def on_target(self, table: Table) -> bool:
        count = table.nfev + table.known
        if self._target is None or not table.feasible or count < self._next_for_target:
            return False
        if table["z"][table.best] > self._target:
            return False
        answer = self._estimator(table, table.finished())
        sure = answer.feasible and answer.settled
        if sure and answer.value + SURE * (answer.stderr or 0.0) <= self._target:
            return True
        self._next_for_target = math.ceil(_GROWTH * count)
        return False

    def out_of_patience(self, table: Table) -> bool:
        """Whether so many trials have followed the first that is believed to be as good as the best."""
        if self._patience is None or table.nfev < self._next_for_patience:
            return False
        later = slice(self._estimator(table, table.finished()).first_as_good + 1, None)
        idle = np.count_nonzero(
            (table["status"][later] != Status.PENDING) & (table["phase"][later] != Phase.KNOWN)
        )
        if idle < self._patience:
            self._next_for_patience = table.nfev + self._patience - int(idle)
        return bool(idle >= self._patience)
