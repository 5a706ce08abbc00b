"""The default method: a model search first, then the index search and local strategies beside it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.known import KnownConstraints
from pagsdask.search.local.routine import Routine, try_point
from pagsdask.search.portfolio import constants as tuned
from pagsdask.search.portfolio.models import Models
from pagsdask.search.portfolio.strategies import (
    Decades,
    Descents,
    Evolution,
    Hops,
    Scans,
    SharedState,
    Strategy,
)
from pagsdask.search.protocol import Proposal, Searcher
from pagsdask.search.router import PARTS, Router, merged


def reliability(idle: int, dimension: int) -> float:
    """r after `idle` global trials without a new incumbent.

    It rises each time that so many trials would halve the spacing of a grid. Since it has no limit, it
    comes to meet Strongin's condition for convergence on any Lipschitz function.
    """
    halvings = math.log2(idle + 1) / dimension
    return max(tuned.LEAST_R, math.floor(tuned.R_A_HALVING / tuned.R_STEP * halvings) * tuned.R_STEP)


STRATEGIES = (Models, Descents, Evolution, Scans, Hops, Decades)


class AutoSearch:
    """After the models' opening, gives the next trials to whichever part has had the fewest for its weight.

    Weights are bounded above, so the index search always keeps a share, and with it its convergence.
    Other `strategies`, and another `schedule` of r, serve to measure what each part is worth.
    """

    converged = False

    def __init__(
        self,
        domain: Domain,
        seed: int,
        strategies: Sequence[Callable[[SharedState], Strategy]] = STRATEGIES,
        schedule: Callable[[int, int], float] = reliability,
    ) -> None:
        self._domain, self._schedule = domain, schedule
        random = np.random.default_rng(seed)
        self._index = IndexSearch(domain, Settings(r=schedule(0, domain.dimension)))
        self._router = Router(
            self._index, None if domain.known is None else KnownConstraints(domain).enforced
        )
        self._shared = SharedState(domain, self._router, random)
        modelled = domain.dimension <= tuned.MOST_MODELLED
        self._strategies = [kind(self._shared) for kind in strategies if modelled or kind is not Models]
        self._models = next((one for one in self._strategies if isinstance(one, Models)), None)
        self._scans = next((one for one in self._strategies if isinstance(one, Scans)), None)
        self._centre = Routine(try_point(domain.snap(np.full((1, domain.dimension), 0.5))[0]), Phase.RANDOM)
        self._global_trials = 0
        self._incumbent, self._incumbent_time = self._router.incumbent, 0

    @property
    def stride(self) -> int:
        return sum(map(self._stride_of, self._due(())[1]))

    def ask(self, count: int) -> Proposal:
        proposals, self._shared.slots = [], count + self._router.pending
        dry: list[Strategy | None] = []
        while count and (turn := self._due(dry))[1]:
            strategy, searchers = turn
            for searcher in searchers:
                if searcher is self._index:
                    self._adapt_reliability()
                whole = isinstance(strategy, Models) and strategy.opening
                part = count if whole else max(self._stride_of(searcher), count // PARTS)
                proposals.append(self._router.ask(searcher, min(count, part)))
                if not (given := len(proposals[-1].tickets)):
                    dry.append(strategy)
                if strategy is None:
                    self._global_trials += given
                else:
                    strategy.spent += given
                if not (count := count - given):
                    break
        return merged(proposals, self._domain.dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        models = self._models
        model = None if models is None else models.search
        for delivery in self._router.tell(tickets, outcomes, repeated):
            if delivery.searcher in (self._index, self._centre, model):
                self._shared.starts.add(*delivery.new_trials())
            if models is not None and not models.retired and delivery.searcher is not model:
                models.search.observe(delivery.points, delivery.outcomes)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._router.absorb(points, outcomes)
            self._shared.starts.add(points, outcomes)
            if self._models is not None and not self._models.retired:
                self._models.search.absorb(points, outcomes)

    def _adapt_reliability(self) -> None:
        if self._router.incumbent is not self._incumbent:
            self._incumbent, self._incumbent_time = self._router.incumbent, self._global_trials
        r = self._schedule(self._global_trials - self._incumbent_time, self._domain.dimension)
        if r != self._index.intervals.r:
            self._index.intervals.r = r

    def _stride_of(self, searcher: Searcher) -> int:
        return 1 + int(tuned.STRIDE * self._global_trials) if searcher is self._index else searcher.stride

    def _due(self, dry: Sequence[Strategy | None]) -> tuple[Strategy | None, Sequence[Searcher]]:
        """Whose turn it is, among those that have not run `dry`. None stands for the index search."""
        index_has_points, models = None not in dry, self._models
        if models is not None and models.opening and models not in dry:
            if (scans := self._scans) and scans.has_spare_slots and (lines := scans.ready(may_launch=True)):
                return scans, lines
            return models, [models.search]
        if models is None and self._centre.stride:  # The model search would have begun there.
            return None, [self._centre]
        # The head start makes weights count from the first trial.
        head_start = self._domain.dimension
        turns = [
            ((one.spent + head_start) / self._weight(one), one) for one in self._strategies if one not in dry
        ]
        for turn, strategy in sorted(turns, key=lambda pair: pair[0]):
            if index_has_points and turn >= self._global_trials + head_start:
                break
            # Once the index search has tried every point, a new search could only repeat them.
            if searchers := strategy.ready(may_launch=index_has_points):
                return strategy, searchers
        return None, [self._index] if index_has_points else []

    def _weight(self, strategy: Strategy) -> float:
        return tuned.LEADING_WEIGHT if strategy.leading else strategy.weight
