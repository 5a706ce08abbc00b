"""The method of a sample. All its points are start points, which keep their exact values."""

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.protocol import Proposal


class NoSearch:
    """It adds no point to the start points, and has no state, so it is its own `Searcher`."""

    stride = 1024
    converged = True

    def start(self, domain: Domain, seed: int) -> "NoSearch":
        return self

    def ask(self, count: int) -> Proposal:
        return Proposal(np.zeros(0, np.int64), np.zeros((0, 0)), np.zeros(0, np.int64))

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        pass

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        pass
