"""The default Pareto search, which shares trials among strategies by what each has lately gained."""

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.pareto.archive import Archive
from pagsdask.search.pareto.descents import ConvolutionDescents
from pagsdask.search.pareto.estimate import FrontEstimate
from pagsdask.search.pareto.fill import GapFiller
from pagsdask.search.pareto.strategies import DescentStrategy, Sampler, Strategy
from pagsdask.search.pareto.variation import Variation
from pagsdask.search.pareto.weighted import WeightedSearch
from pagsdask.search.pareto.weights import Weights
from pagsdask.search.protocol import Proposal
from pagsdask.search.router import Router, merged

# The front is estimated again each time the trials have grown by this share.
_SURVEY_SHARE = 1 / 16
_STRIDE_SHARE = 1 / 64
# How much of a strategy's record lasts from one estimate to the next.
_MEMORY = 0.8
# The weight that goes by merit. The strategies' least weights add up to between 1.5 and 2.4.
_BY_MERIT = 2.0
# A descent pays only when it ends, so the first ones, for so many trials a variable, are taken on trust.
_ADVANCE_TRIALS, _ADVANCE_WEIGHT = 15, 3.0
# A gain between two estimates, in the volume of the scaled front, that is too small to be worth pursuing.
_SLIGHT_GAIN = 1e-3
# Other strategies do the refining, so the paper's scheme may search widely.
_WIDE_R = 20.0
_NO_STRATEGY = -1


class FrontSearch:
    """The paper's scheme keeps a share of the trials, and with it its convergence."""

    converged = False

    def __init__(self, domain: Domain, given: Floats | int | None, seed: int) -> None:
        self._domain = domain
        random = np.random.default_rng(seed)
        self._archive = Archive(domain)
        self._estimate = estimate = FrontEstimate(self._archive, Weights(given, seed), random)
        self._descents = ConvolutionDescents(domain, estimate, random)
        variation = Variation(domain, estimate, random)
        # The default for one objective makes the first design, and is good at finding a feasible point.
        self._initial = WeightedSearch(domain, Auto(), None, seed)
        self._router = Router(WeightedSearch(domain, GSA(r=_WIDE_R), Weights(given, seed + 1), seed))
        # A budget can cover a box of few variables, so there the global strategies deserve more.
        reach = min(3.5 / domain.dimension, 0.7)
        self._global = Strategy(max(reach, 0.2), self._router.global_search, self._initial)
        self._from_front = DescentStrategy(0.2, self._descents.from_front, Phase.LOCAL)
        self._from_exact = Strategy(
            0.3, Sampler(GapFiller(domain, estimate, random, only_exact=True).draw, Phase.LOCAL)
        )
        self._strategies = [
            self._global,
            self._from_front,
            DescentStrategy(max(reach, 0.35), self._descents.from_afar, Phase.MULTISTART),
            Strategy(0.2, Sampler(variation.mutations, Phase.RANDOM)),
            Strategy(0.1, Sampler(variation.crossovers, Phase.RANDOM)),
            Strategy(0.15, Sampler(variation.extrapolations, Phase.RANDOM)),
        ]
        if given is None:
            self._strategies += [
                Strategy(0.05, Sampler(GapFiller(domain, estimate, random).draw, Phase.LOCAL))
            ]
            self._strategies += [self._from_exact]
        self._finders: list[int] = []
        """The strategy of each trial since the front was last estimated."""
        self._next_update = 2 * domain.dimension + 1

    @property
    def stride(self) -> int:
        if not self._estimate.seen:
            return self._initial.stride
        return 1 + int(_STRIDE_SHARE * len(self._archive))

    def ask(self, count: int) -> Proposal:
        if self._archive.criteria_count and len(self._archive) >= self._next_update:
            self._weigh_strategies()
        if not self._estimate.seen:
            return self._router.ask(self._initial, count)
        proposals, strategies, portion = [], list(self._strategies), max(1, count // 4)
        while count and strategies:
            strategy = min(strategies, key=lambda strategy: strategy.virtual_time)
            searcher = strategy.ready()
            proposal = None if searcher is None else self._router.ask(searcher, min(count, portion))
            if proposal is None or not (given := len(proposal.tickets)):
                strategies.remove(strategy)
                continue
            for other in self._strategies:  # A strategy with nothing to offer saves up no claim.
                other.virtual_time = max(other.virtual_time, strategy.virtual_time)
            strategy.virtual_time += given / strategy.weight
            strategy.spent += given
            proposals.append(proposal)
            count -= given
        return merged(proposals, self._domain.dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        for delivery in self._router.tell(tickets, outcomes, repeated):
            place = [delivery.searcher in one.searchers for one in self._strategies].index(True)
            strategy = self._strategies[place]
            strategy.recent_trials += len(delivery.points)
            rows = self._keep(*delivery.new_trials(), place)
            if strategy is self._global:
                self._descents.candidates += rows
            elif strategy is self._from_exact:
                self._estimate.exact += rows

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._descents.candidates += self._keep(points, outcomes, _NO_STRATEGY)
            self._router.absorb(points, outcomes)
            if not self._estimate.seen:
                self._initial.absorb(points, outcomes)

    def _keep(self, points: Floats, outcomes: Outcomes, finder: int) -> range:
        self._archive.add(points, outcomes)
        if count := self._archive.criteria_count:
            self._estimate.weights.given(
                count
            )  # Weights of the wrong length are refused at the first chance.
        self._finders += [finder] * len(points)
        return range(len(self._archive) - len(points), len(self._archive))

    def _weigh_strategies(self) -> None:
        strategies, trials = self._strategies, len(self._archive)
        gains = self._estimate.update(np.array(self._finders, np.int64), len(strategies))
        self._finders, self._next_update = [], trials + max(4, int(_SURVEY_SHARE * trials))
        # Gains shrink as the front settles, so each estimate's are taken as shares.
        for strategy, share in zip(strategies, gains / (gains.sum() + _SLIGHT_GAIN), strict=True):
            strategy.recent_gain = _MEMORY * strategy.recent_gain + share
            strategy.recent_trials *= _MEMORY
        costs = np.array([strategy.recent_trials + 1 for strategy in strategies])
        rates = np.array([strategy.recent_gain for strategy in strategies]) / costs
        now = min(strategy.virtual_time for strategy in strategies)
        # Merits add up to nearly 1 while the front gains, and to 0 once it has settled. What is left
        # goes to the search for other parts of it.
        merits = rates / (rates.sum() + 0.3 / costs.sum())
        extra = {self._global: _BY_MERIT * (1 - merits.sum())}
        if self._from_front.spent < _ADVANCE_TRIALS * (self._domain.dimension + 3):
            extra[self._from_front] = _ADVANCE_WEIGHT
        for strategy, merit in zip(strategies, merits, strict=True):
            strategy.reweigh(strategy.least + _BY_MERIT * merit + extra.get(strategy, 0.0), now)
