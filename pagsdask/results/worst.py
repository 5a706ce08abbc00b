"""The answer of a worst-case search, from its trials alone."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.worst import Variation, rank_of
from pagsdask.store.table import Rows, Table


class WorstCases(NamedTuple):
    """Of the best design. Its rows are those of the table."""

    nominal: int
    """A trial of the design itself, and not of a copy."""
    rows: Ints
    """All that count against it."""
    largest: Floats
    """For each of those, the value of each constraint and then of the objective. NaN if it failed."""
    since: int | None
    """The row that ended its full search for the worst conditions. None if it has had none."""

    @property
    def governing(self) -> Ints:
        """For each function, the row at which it is worst."""
        return self.rows[np.nan_to_num(self.largest, nan=-np.inf).argmax(axis=0)]

    @property
    def telling(self) -> int:
        """The objective. If no condition changes that, the limit that is nearest to being violated."""
        worst, least = np.fmax.reduce(self.largest), np.fmin.reduce(self.largest)
        if worst[-1] > least[-1] or len(worst) == 1:
            return -1
        return int(np.nan_to_num(worst / (worst - least + 1e-100), nan=-np.inf)[:-1].argmax())


def best_design(table: Table, finished: Rows) -> WorstCases | None:
    """The best of those that have had a full search, or else the one with the most trials."""
    rows = np.arange(len(table))[finished]
    rows = rows[table["number"][rows].argsort()]
    variation = Variation(table.space, table.statement.robust)
    points, phases = table.space.encode(table["x"][rows]), table["phase"][rows]
    largest = np.fmax.reduce(table["values"][rows], axis=2)
    largest[table["index"][rows] == 0] = np.nan
    if variation.tolerances:
        # A design is the first trial of a subproblem. Trials that the search did not choose are their own.
        own = (table["subproblem"][rows] > 0) & (phases != Phase.KNOWN)
        keys = np.where(own, table["subproblem"][rows], -1 - rows)
    else:
        keys = points[:, ~variation.conditions].round(12)
    _, firsts, designs, counts = np.unique(
        keys, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    full = counts >= variation.size
    full[designs[phases == Phase.CHECK]] = True
    failed = np.isin(np.arange(len(firsts)), designs[table["index"][rows] == 0])
    if not len(sound := np.flatnonzero(~failed)):
        return None
    chosen = sound[full[sound]] if full[sound].any() else sound[counts[sound] == counts[sound].max()]
    found = []
    for design in chosen[firsts[chosen].argsort()]:
        inside = variation.inside(variation.box(points[firsts[design]]), points)
        ends = rows[(designs == design) & ((phases == Phase.CHECK) | (counts[design] >= variation.size))]
        since = int(ends[-1]) if len(ends) else None
        found.append(WorstCases(int(rows[firsts[design]]), rows[inside], largest[inside], since))
    return min(found, key=lambda one: rank_of(one.largest))
