"""Moves trials between the tables of a nested search, and numbers the subproblems that made them."""

from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.search.nested.block import keys_of
from pagsdask.store.table import Table


def part_of(table: Table, rows: Ints) -> Table:
    part = Table(table.space, table.statement)
    part.extend(table, rows)
    return part


def to_send(table: Table, rows: Ints) -> Table:
    """A part that is only good for `merge`. Its variables would take longer to unpickle than its trials."""
    part: Any = part_of(table, rows)
    part.space = None
    return part


def merge(table: Table, other: Table) -> Ints:
    """Add the trials of `other` that `table` lacks. Returns the row of every one of them."""
    rows = table.find(other["x"])
    if (fresh := table.fresh(rows)).any():
        table.extend(other, np.flatnonzero(fresh))
    return rows


class Numbering:
    """Numbers the subproblems of the last level, from 1, as they make their first trial."""

    def __init__(self, table: Table, fixed: Ints) -> None:
        self._fixed = fixed
        own = _own_rows(table)
        numbers, first = np.unique(table["subproblem"][own], return_index=True)
        self._numbers = dict(zip(keys_of(table["x"][own[first]][:, fixed]), numbers.tolist(), strict=True))
        self._last = int(table["subproblem"].max(initial=0))

    def __call__(self, x: Floats, phase: Phase) -> int:
        """The number of the subproblem that chose `x`; 0 if none did."""
        if phase == Phase.START:
            return 0
        (key,) = keys_of(x[None, self._fixed])
        if key not in self._numbers:
            self._numbers[key] = self._last = self._last + 1
        return self._numbers[key]


def in_order(table: Table, gathered: Ints) -> Table:
    """The finished trials, with the `gathered` ones first, and subproblems numbered to match.

    A cluster's trials arrive in any order. This is the order in which one process makes them.
    """
    rest = np.setdiff1d(np.flatnonzero(table["status"] != Status.PENDING), gathered)
    rows = np.concatenate((gathered, rest))
    if np.array_equal(rows, np.arange(len(rows))):
        return table
    ordered = part_of(table, rows)
    ordered.reruns, ordered.next_number = table.reruns, table.next_number
    own = _own_rows(ordered)
    numbers, first, places = np.unique(ordered["subproblem"][own], return_index=True, return_inverse=True)
    ordered["subproblem"][own] = numbers[first.argsort().argsort()][places]
    return ordered


def _own_rows(table: Table) -> Ints:
    return np.flatnonzero((table["subproblem"] > 0) & (table["phase"] != Phase.KNOWN))
