"""The default Pareto search, which shares trials among strategies by what each has lately gained."""

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.known import KnownConstraints
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.models.history import FOREIGN
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.archive import Archive
from pagsdask.search.pareto.descents import ConvolutionDescents
from pagsdask.search.pareto.estimate import FrontEstimate
from pagsdask.search.pareto.fill import GapFiller
from pagsdask.search.pareto.models import FrontModels
from pagsdask.search.pareto.strategies import DescentStrategy, Sampler, Strategy
from pagsdask.search.pareto.variation import Variation
from pagsdask.search.pareto.weighted import WeightedSearch
from pagsdask.search.pareto.weights import Weights
from pagsdask.search.protocol import Proposal
from pagsdask.search.router import PARTS, Router, merged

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
        papers = WeightedSearch(domain, GSA(r=tuned.WIDE_R), Weights(given, seed + 1), seed)
        self._router = Router(papers, None if domain.known is None else KnownConstraints(domain).enforced)
        self._models = FrontModels(domain, estimate, random)
        self._by_models = Strategy(tuned.LEAST_MODEL, Sampler(self._models.draw, Phase.MODEL))
        reach = min(tuned.GLOBAL_REACH / domain.dimension, tuned.MOST_GLOBAL)
        fill, fill_exact = (GapFiller(domain, estimate, random, only_exact) for only_exact in (False, True))
        self._global = Strategy(max(reach, tuned.LEAST_GLOBAL), self._router.global_search, self._initial)
        self._from_front = DescentStrategy(tuned.FROM_FRONT, self._descents.from_front, Phase.LOCAL)
        self._from_exact = Strategy(tuned.FILL_EXACT, Sampler(fill_exact.draw, Phase.LOCAL))
        self._strategies = [
            self._by_models,
            self._global,
            self._from_front,
            DescentStrategy(max(reach, tuned.LEAST_FROM_AFAR), self._descents.from_afar, Phase.MULTISTART),
            Strategy(tuned.MUTATION, Sampler(variation.mutations, Phase.RANDOM)),
            Strategy(tuned.CROSSOVER, Sampler(variation.crossovers, Phase.RANDOM)),
            Strategy(tuned.EXTRAPOLATION, Sampler(variation.extrapolations, Phase.RANDOM)),
        ]
        if given is None:
            if domain.dimension <= tuned.OPENING_DIMENSION:
                self._strategies.append(
                    Strategy(tuned.OPENING_WEIGHT, Sampler(self._models.draw_end, Phase.MODEL))
                )
            self._strategies += [Strategy(tuned.FILL, Sampler(fill.draw, Phase.LOCAL)), self._from_exact]
        self._finders: list[int] = []
        """The strategy of each trial since the front was last estimated."""
        self._next_update = 2 * domain.dimension + 1

    @property
    def stride(self) -> int:
        if not self._estimate.seen:
            return self._initial.stride
        return 1 + int(tuned.STRIDE_SHARE * len(self._archive))

    def ask(self, count: int) -> Proposal:
        if self._archive.criteria_count and len(self._archive) >= self._next_update:
            self._weigh_strategies()
        if not self._estimate.seen:
            return self._router.ask(self._initial, count)
        proposals, strategies, portion = [], list(self._strategies), max(1, count // PARTS)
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
        if len(points):
            self._models.history.add(points, outcomes, FOREIGN)
        if count := self._archive.criteria_count:
            self._estimate.weights.given(count)  # Refuses weights of the wrong length at once.
        self._finders += [finder] * len(points)
        return range(len(self._archive) - len(points), len(self._archive))

    def _weigh_strategies(self) -> None:
        strategies, trials = self._strategies, len(self._archive)
        gains = self._estimate.update(np.array(self._finders, np.int64), len(strategies))
        self._finders = []
        self._next_update = trials + max(tuned.LEAST_UPDATE, int(tuned.UPDATE_SHARE * trials))
        # Gains shrink as the front settles, so each estimate's are taken as shares.
        for strategy, share in zip(strategies, gains / (gains.sum() + tuned.SLIGHT_GAIN), strict=True):
            strategy.recent_gain = tuned.MEMORY * strategy.recent_gain + share
            strategy.recent_trials *= tuned.MEMORY
        costs = np.array([strategy.recent_trials + 1 for strategy in strategies])
        rates = np.array([strategy.recent_gain for strategy in strategies]) / costs
        now = min(strategy.virtual_time for strategy in strategies)
        # Merits add up to nearly 1 while the front gains, and to 0 once it has settled. What is left
        # goes to the search for other parts of it.
        merits = rates / (rates.sum() + tuned.SLIGHT_SHARE / costs.sum())
        extra = {self._global: tuned.BY_MERIT * (1 - merits.sum())}
        opening = (
            self._domain.dimension <= tuned.OPENING_DIMENSION
            and trials < tuned.MODEL_OPENING * self._domain.dimension
        )
        if not opening and self._from_front.spent < tuned.TRUSTED_TRIALS * (self._domain.dimension + 3):
            extra[self._from_front] = tuned.TRUSTED_WEIGHT
        for strategy, merit in zip(strategies, merits, strict=True):
            weight = strategy.least + tuned.BY_MERIT * merit + extra.get(strategy, 0.0)
            if strategy is self._by_models:
                weight = self._model_weight(weight)
            strategy.reweigh(weight, now)

    def _model_weight(self, by_merit: float) -> float:
        dimension = self._domain.dimension
        if len(self._archive) < tuned.MODEL_OPENING * dimension:
            by_merit += tuned.OPENING_WEIGHT * min(tuned.OPENING_DIMENSION / dimension, 1) ** 4
        return by_merit / (1 + (self._by_models.spent / tuned.MODEL_TRIALS) ** 3)
