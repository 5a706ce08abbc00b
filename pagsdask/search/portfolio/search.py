"""The default method: a model search first, then the index search and local strategies beside it."""

import math
from collections.abc import Sequence

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.constants import BLIND_SHARE, MOST_MODELLED
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.known import KnownConstraints
from pagsdask.search.local.routine import Routine, try_point
from pagsdask.search.portfolio import constants as tuned
from pagsdask.search.portfolio.models import Models
from pagsdask.search.portfolio.strategies import Decades, Descents, Evolution, Hops, Scans, SharedState
from pagsdask.search.protocol import Proposal, Searcher
from pagsdask.search.router import Router
from pagsdask.search.sharing import Shares, Strategy


def reliability(idle: int, dimension: int) -> float:
    """r after `idle` global trials without a new incumbent.

    It rises each time that so many trials would halve the spacing of a grid. Since it has no limit, it
    comes to meet Strongin's condition for convergence on any Lipschitz function.
    """
    halvings = math.log2(idle + 1) / dimension
    return max(tuned.LEAST_R, math.floor(tuned.R_A_HALVING / tuned.R_STEP * halvings) * tuned.R_STEP)


class Global(Strategy):
    """The index search, which searches more widely while the incumbent stands."""

    def __init__(self, index: IndexSearch, router: Router, domain: Domain) -> None:
        super().__init__(index)
        self._index, self._router, self._dimension = index, router, domain.dimension
        self._incumbent, self._idle_since = router.incumbent, 0
        if self._dimension > MOST_MODELLED:  # The model search would have begun at the centre.
            centre = domain.snap(np.full((1, domain.dimension), 0.5))[0]
            self.searchers.append(Routine(try_point(centre), Phase.RANDOM))

    def ready(self, may_launch: bool) -> Sequence[Searcher]:
        if not self.spent:
            return self.searchers[-1:]
        if self._router.incumbent is not self._incumbent:
            self._incumbent, self._idle_since = self._router.incumbent, self.spent
        if (r := reliability(self.spent - self._idle_since, self._dimension)) != self._index.intervals.r:
            self._index.intervals.r = r
        return [self._index]

    def stride_of(self, searcher: Searcher) -> int:
        return 1 + int(BLIND_SHARE * self.spent)


class AutoSearch:
    """After the models' opening the index search keeps a share of the trials, and so its convergence."""

    converged = False

    def __init__(self, domain: Domain, seed: int) -> None:
        index = IndexSearch(domain, Settings(r=tuned.LEAST_R))
        self._router = Router(index, None if domain.known is None else KnownConstraints(domain).enforced)
        self._shared = shared = SharedState(domain, self._router, np.random.default_rng(seed))
        self._global, self._models = Global(index, self._router, domain), Models(shared)
        local = [Descents(shared), Evolution(shared), Hops(shared), Decades(shared)]
        # With no models to open the search, a scan of every axis would come before the first descent ends.
        head_start = domain.dimension if domain.dimension > MOST_MODELLED else 1
        self._shares = Shares(
            self._router, [self._global, Scans(shared), self._models, *local], domain.dimension, head_start
        )

    @property
    def stride(self) -> int:
        self._models.review()
        return self._shares.stride

    def ask(self, count: int) -> Proposal:
        self._shared.slots = count + self._router.pending
        self._models.review()
        return self._shares.ask(count)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        models = self._models
        for delivery in self._router.tell(tickets, outcomes, repeated):
            if delivery.searcher in (*self._global.searchers, models.search):
                self._shared.starts.add(*delivery.new_trials())
            if delivery.searcher is not models.search and not models.retired:
                models.search.observe(delivery.points, delivery.outcomes)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._router.absorb(points, outcomes)
            self._shared.starts.add(points, outcomes)
            if not self._models.retired:
                self._models.search.absorb(points, outcomes)
