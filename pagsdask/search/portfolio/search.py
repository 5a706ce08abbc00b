"""The default method: the index search, and several local strategies that share its budget."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.local.routine import Routine, Steps
from pagsdask.search.portfolio import constants as tuned
from pagsdask.search.portfolio.strategies import Descents, Evolution, Hops, Scans, SharedState, Strategy
from pagsdask.search.protocol import Proposal, Searcher
from pagsdask.search.router import PARTS, Router, merged


def reliability(idle: int, dimension: int) -> float:
    """r after `idle` global trials without a new incumbent.

    It rises each time that so many trials would halve the spacing of a grid. Since it has no limit, it
    comes to meet Strongin's condition for convergence on any Lipschitz function.
    """
    halvings = math.log2(idle + 1) / dimension
    return max(tuned.LEAST_R, math.floor(tuned.R_A_HALVING / tuned.R_STEP * halvings) * tuned.R_STEP)


class AutoSearch:
    """Gives the next trials to whichever part has had the fewest for its weight.

    Weights are bounded above, so the index search always keeps a share, and with it its convergence.
    Other `strategies`, and another `schedule` of r, serve to measure what each part is worth.
    """

    converged = False

    def __init__(
        self,
        domain: Domain,
        seed: int,
        strategies: Sequence[Callable[[SharedState], Strategy]] = (Descents, Evolution, Scans, Hops),
        schedule: Callable[[int, int], float] = reliability,
    ) -> None:
        self._domain, self._schedule = domain, schedule
        self._index = IndexSearch(domain, Settings(r=schedule(0, domain.dimension)))
        self._router = Router(self._index)
        self._shared = SharedState(domain, self._router, np.random.default_rng(seed))
        self._strategies = [strategy(self._shared) for strategy in strategies]
        self._design: Routine | None = None
        self._absorbed = 0
        self._global_trials = 0
        self._incumbent, self._incumbent_time = self._router.incumbent, 0

    @property
    def stride(self) -> int:
        return sum(map(self._stride_of, self._due(index_has_points=True)[1]))

    def ask(self, count: int) -> Proposal:
        proposals = []
        index_has_points = True
        while count and (turn := self._due(index_has_points))[1]:
            strategy, searchers = turn
            for searcher in searchers:
                if searcher is self._index:
                    self._adapt_reliability()
                part = max(self._stride_of(searcher), count // PARTS)
                proposals.append(self._router.ask(searcher, min(count, part)))
                given = len(proposals[-1].tickets)
                if strategy is None:
                    self._global_trials += given
                    index_has_points = given > 0
                else:
                    strategy.spent += given
                if not (count := count - given):
                    break
        return merged(proposals, self._domain.dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        for delivery in self._router.tell(tickets, outcomes, repeated):
            if delivery.searcher is self._index or delivery.searcher is self._design:
                self._shared.starts.add(*delivery.new_trials())

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._router.absorb(points, outcomes)
            self._shared.starts.add(points, outcomes)
            self._absorbed += len(points)

    def _adapt_reliability(self) -> None:
        if self._router.incumbent is not self._incumbent:
            self._incumbent, self._incumbent_time = self._router.incumbent, self._global_trials
        r = self._schedule(self._global_trials - self._incumbent_time, self._domain.dimension)
        if r != self._index.intervals.r:
            self._index.intervals.r = r

    def _stride_of(self, searcher: Searcher) -> int:
        return 1 + int(tuned.STRIDE * self._global_trials) if searcher is self._index else searcher.stride

    def _due(self, index_has_points: bool) -> tuple[Strategy | None, Sequence[Searcher]]:
        """Whose turn it is. The first design and the index search belong to no strategy."""
        if self._design is None:
            self._design = Routine(self._spread(), Phase.RANDOM)
        if self._design.stride:
            return None, [self._design]
        if self._design.finished:
            # The head start makes weights count from the first trial.
            head_start = self._domain.dimension
            turns = [((one.spent + head_start) / self._weight(one), one) for one in self._strategies]
            for turn, strategy in sorted(turns, key=lambda pair: pair[0]):
                if index_has_points and turn >= self._global_trials + head_start:
                    break
                # Once the index search has tried every point, a new search could only repeat them.
                if routines := strategy.ready(may_launch=index_has_points):
                    return strategy, routines
        return None, [self._index] if index_has_points else []

    def _weight(self, strategy: Strategy) -> float:
        return tuned.LEADING_WEIGHT if strategy.leading else strategy.weight

    def _spread(self) -> Steps[None]:
        """The centre and a Latin hypercube, 2N + 1 points in all, unless as many are known already."""
        dimension, random = self._domain.dimension, self._shared.random
        count = 2 * dimension + 1
        if self._absorbed < count:
            strata = random.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
            points = (strata + random.random(strata.shape)) / count
            points[0] = 0.5
            yield self._domain.snap(points)
