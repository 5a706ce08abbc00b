"""What `max_trials` and `max_cost` leave to be handed out."""

import math
import sys

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.store.table import Table

# Costs such as 0.1 do not add up exactly.
_SLACK = 1 + 1e-9


class Budget:
    """Pending trials count as spent. Trials are handed out in order, up to the first that does not fit."""

    def __init__(self, table: Table, max_trials: int | None, max_cost: float | None) -> None:
        self._table, self._max_trials = table, max_trials or sys.maxsize
        self._max_cost = math.inf if max_cost is None else max_cost
        self._refused = False

    @property
    def trials_left(self) -> int:
        """How many more trials may be handed out, at most."""
        left = max(self._max_trials - self._table.spent, 0)
        if self._max_cost == math.inf:
            return left
        space = self._table.space
        cheapest = self._table.usual_reports if space.fidelity is None else space.costs.min()
        return int(min(left, self._funds() / cheapest))

    @property
    def ending(self) -> str | None:
        """The limit that has been reached."""
        table = self._table
        if table.nfev >= self._max_trials:
            return "max_trials"
        if self._max_cost == math.inf:
            return None
        nothing_fits = table.spent == table.nfev and not self.trials_left
        return "max_cost" if nothing_fits or table.cost >= self._max_cost else None

    def admit(self, x: Floats) -> int:
        """How many of these new points may be handed out."""
        if self._max_cost == math.inf or self._table.space.fidelity is None:  # `trials_left` says it all.
            return len(x)
        count = int(np.count_nonzero(self._table.space.cost_of(x).cumsum() <= self._funds()))
        self._refused |= count < len(x)
        return count

    def _funds(self) -> float:
        return 0.0 if self._refused else max(self._max_cost * _SLACK - self._table.costs().sum(), 0.0)
