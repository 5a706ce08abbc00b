"""The subproblems of a nested or worst-case search, as its trials show them."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.problem.worst import has_worst_cases
from pagsdask.results.report.trials import Trials


class Tree(NamedTuple):
    noun: str
    """What one subproblem is called."""
    numbers: Ints
    """Each trial's subproblem, from 1; 0 if it has none."""
    held: list[str]
    """The variables that no subproblem changes."""
    searched: list[str]

    @property
    def sizes(self) -> Ints:
        """How many trials each subproblem has."""
        return np.unique(self.numbers[self.numbers > 0], return_counts=True)[1]


def tree_of(trials: Trials) -> Tree | None:
    # Known trials have the numbers of another run.
    numbers = np.where(trials.dataset["phase"].values == "known", 0, trials.dataset["subproblem"].values)
    if not len(rows := np.flatnonzero(numbers > 0)):
        return None
    space, x = trials.space, trials.x[rows]
    _, first, owners = np.unique(numbers[rows], return_index=True, return_inverse=True)
    changes = (x != x[first][owners]).any(axis=0)
    held, searched = (
        [space.names[one] for one in space.free if changes[one] == side] for side in (False, True)
    )
    return Tree(
        "design" if has_worst_cases(space, trials.statement) else "subproblem", numbers, held, searched
    )
