"""The paper's search for a Pareto front: a series of convolutions that each start from all earlier trials."""

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.pareto.archive import Archive
from pagsdask.search.pareto.convolution import Convolution, with_objective
from pagsdask.search.pareto.weights import TURN_SHARE, Weights
from pagsdask.search.protocol import Method, Proposal

_SHORTEST_TURN = 8


class WeightedSearch:
    """Gergel and Kozinov's scheme. The weights take turns, so that a run may end at any time.

    With no `weights` it only seeks the feasible set.
    """

    def __init__(self, domain: Domain, method: Method, weights: Weights | None, seed: int) -> None:
        self._domain, self._method, self._weights = domain, method, weights
        self._archive, self._seed = Archive(domain), seed
        self._convolution: Convolution | None = None
        self._searcher = method.start(domain, seed)
        self._pending: dict[int, tuple[int, Floats]] = {}
        self._issued = self._turn_start = self._turns = 0
        self._turn_length = _SHORTEST_TURN
        self._solved: set[int] = set()
        """The places in a round of the weights that have reached `eps`."""

    @property
    def stride(self) -> int:
        return self._searcher.stride

    @property
    def converged(self) -> bool:
        if self._weights is None or not self._archive.criteria_count:
            return self._searcher.converged
        return len(self._solved) >= self._weights.round

    def ask(self, count: int) -> Proposal:
        over = self._issued - self._turn_start >= self._turn_length or self._searcher.converged
        if over and self._weights is not None and self._archive.criteria_count:
            self._next_turn(self._weights)
        proposal = self._searcher.ask(count)
        if self._searcher.converged and self._weights is not None and self._turns:
            self._solved.add(self._turns % self._weights.round)
        tickets = self._issued + np.arange(len(proposal.tickets))
        self._issued += len(tickets)
        entries = zip(proposal.tickets.tolist(), proposal.points, strict=True)
        self._pending.update(zip(tickets.tolist(), entries, strict=True))
        return proposal._replace(tickets=tickets)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        own, points = map(np.array, zip(*map(self._pending.pop, tickets.tolist()), strict=True))
        self._archive.add(points[~repeated], outcomes[~repeated])
        current = tickets >= self._turn_start
        if current.any():
            self._searcher.tell(own[current], self._convolved(outcomes[current]), repeated[current])
        if (late := ~current & ~repeated).any():
            self._searcher.absorb(points[late], self._convolved(outcomes[late]))

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._archive.add(points, outcomes)
        self._searcher.absorb(points, self._convolved(outcomes))

    def _convolved(self, outcomes: Outcomes) -> Outcomes:
        if self._convolution is None:
            # Until the scale of the criteria is known, all feasible points are alike.
            return with_objective(outcomes, 0.0)
        return self._convolution.outcomes(outcomes)

    def _next_turn(self, weights: Weights) -> None:
        archive = self._archive
        if not weights.repeats and not self._searcher.converged:
            self._solved.clear()  # New weights never run out, so a whole round in a row must be solved.
        criteria = archive.criteria(archive.feasible())
        for _ in range(weights.round):
            self._turns += 1
            self._convolution = weights.next(criteria)
            if self._turns % weights.round not in self._solved:
                break
        self._searcher = self._method.start(self._domain, self._seed + self._turns)
        self._searcher.absorb(archive.points, self._convolved(archive.outcomes))
        self._turn_start = self._issued
        self._turn_length = max(_SHORTEST_TURN, int(TURN_SHARE * len(archive)))
