"""The paper's search for a Pareto front: a series of convolutions that each start from all earlier trials."""

import math
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.criteria import criteria_of
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.history import History
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution, with_objective
from pagsdask.search.pareto.weights import Turns, Weights
from pagsdask.search.protocol import Method, Proposal


class WeightedSearch:
    """Gergel and Kozinov's scheme. The weights take turns, so that a run may end at any time.

    With no `weights` it only seeks the feasible set.
    """

    def __init__(self, domain: Domain, method: Method, weights: Weights | None, seed: int) -> None:
        self._domain, self._method = domain, method
        self._turns = None if weights is None else Turns(weights, tuned.SHORTEST_TURN, math.floor)
        self._history, self._seed = History(domain), seed
        self._convolution: Convolution | None = None
        self._searcher = method.start(domain, seed)
        self._pending: dict[int, tuple[int, Floats]] = {}
        self._issued = 0

    @property
    def stride(self) -> int:
        return self._searcher.stride

    @property
    def converged(self) -> bool:
        if self._turns is None or not self._turns.weights.criteria:
            return self._searcher.converged
        return len(self._turns.solved) >= self._turns.weights.round

    def ask(self, count: int) -> Proposal:
        turns = self._turns if self._turns and self._turns.weights.criteria else None
        if turns and (turns.over(self._issued) or self._searcher.converged):
            self._next_turn(turns)
        proposal = self._searcher.ask(count)
        if turns and turns.number and self._searcher.converged:
            turns.solved.add(turns.number % turns.weights.round)
        tickets = self._issued + np.arange(len(proposal.tickets))
        self._issued += len(tickets)
        entries = zip(proposal.tickets.tolist(), proposal.points, strict=True)
        self._pending.update(zip(tickets.tolist(), entries, strict=True))
        return proposal._replace(tickets=tickets)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        own, points = map(np.array, zip(*map(self._pending.pop, tickets.tolist()), strict=True))
        self._keep(points[~repeated], outcomes[~repeated])
        current = tickets >= (self._turns.start if self._turns else 0)
        if current.any():
            self._searcher.tell(own[current], self._convolved(outcomes[current]), repeated[current])
        if (late := ~current & ~repeated).any():
            self._searcher.absorb(points[late], self._convolved(outcomes[late]))

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._keep(points, outcomes)
        self._searcher.absorb(points, self._convolved(outcomes))

    def _keep(self, points: Floats, outcomes: Outcomes) -> None:
        if self._turns:
            self._turns.weights.count_criteria(outcomes)
            self._history.add(points, replace(outcomes, outputs=None))

    def _convolved(self, outcomes: Outcomes) -> Outcomes:
        if self._convolution is None:
            # Until the scale of the criteria is known, all feasible points are alike.
            return with_objective(outcomes, 0.0)
        return self._convolution.outcomes(outcomes)

    def _next_turn(self, turns: Turns) -> None:
        history = self._history
        history.settle()
        if not turns.weights.repeats and not self._searcher.converged:
            turns.solved.clear()  # New weights never run out, so a whole round in a row must be solved.
        self._convolution = turns.begin(self._issued, history.count, criteria_of(history.outcomes))
        self._searcher = self._method.start(self._domain, self._seed + turns.number)
        self._searcher.absorb(history.points[: history.count], self._convolved(history.outcomes))
