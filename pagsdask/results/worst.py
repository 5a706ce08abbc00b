"""The answer of a worst-case search, from its trials alone."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.problem.worst import FAILED, Variation, rank_of, worst_rows


class WorstCases(NamedTuple):
    """Of one design. Functions come in the order of evaluation, so the objective is last."""

    row: int
    """The trial that stands for it. With tolerances that is the design itself, and not a copy."""
    governing: Ints
    """For each function, the trial at which it is worst."""
    worst: Floats
    spreads: Floats
    """By how much the conditions changed each function."""
    feasible: bool
    full: int | None
    """The trial that ended its full search for the worst conditions. None if it has had none."""

    def labelled(self, statement: Statement) -> dict[str, int]:
        """The place of the objective, and then of each limit in the user's order, if it has a value."""
        limits = sorted(zip(statement.constraints, statement.labels, range(len(self.worst)), strict=False))
        places = {(*statement.objectives, "objective")[0]: -1} | {label: one for _, label, one in limits}
        return {label: place for label, place in places.items() if not np.isnan(self.worst[place])}


def best_designs(
    space: Space, statement: Statement, x: Floats, phases: Ints, subproblems: Ints, largest: Floats
) -> list[WorstCases]:
    """Each that had a full search and beat all before it. If there is none, the one with the most trials.

    Trials come in the order of handing out. `largest` has each function's value, or NaN if a trial failed.
    """
    variation, points = Variation(space, statement.robust), space.encode(x)
    if variation.tolerances:
        # A design is the first trial of a subproblem. A trial that the search did not choose is alone.
        keys = np.where((subproblems > 0) & (phases != Phase.KNOWN), subproblems, -1 - np.arange(len(x)))
    else:
        keys = points[:, ~variation.conditions].round(12)
    _, firsts, designs, counts = np.unique(
        keys, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    ends = np.full(len(firsts), -1)
    ending = np.flatnonzero((phases == Phase.CHECK) | (counts[designs] >= variation.size))
    np.maximum.at(ends, designs[ending], ending)
    sound = np.setdiff1d(designs, designs[np.isnan(largest).all(axis=1)])
    if not len(chosen := sound[ends[sound] >= 0]):
        chosen = sound[counts[sound] == counts[sound].max(initial=0)]
    found, best = [], FAILED
    for design in chosen[np.lexsort((firsts[chosen], ends[chosen]))].tolist():
        rows = np.flatnonzero(variation.inside(variation.box(points[firsts[design]]), points))
        if (rank := rank_of(largest[rows])) < best:
            best, governing = rank, rows[worst_rows(largest[rows])]
            worst = np.fmax.reduce(largest[rows])
            spreads = worst - np.fmin.reduce(largest[rows])
            row = firsts[design] if variation.tolerances else governing[_telling(worst, spreads)]
            governing = np.where(spreads > 0, governing, row)
            full = int(ends[design]) if ends[design] >= 0 else None
            found.append(WorstCases(int(row), governing, worst, spreads, -rank[0] == len(worst), full))
    return found if found and found[-1].full is not None else found[-1:]


def _telling(worst: Floats, spreads: Floats) -> int:
    """The objective. If no condition changes that, the limit that is nearest to being violated."""
    if spreads[-1] > 0 or len(worst) == 1:
        return -1
    return int(np.where(spreads > 0, worst / (spreads + 1e-100), -np.inf)[:-1].argmax())
