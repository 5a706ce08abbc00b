"""The default Pareto search, which shares trials among its parts by what each has lately gained."""

import math

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.constants import BLIND_SHARE, MEMORY
from pagsdask.search.history import FOREIGN
from pagsdask.search.known import KnownConstraints
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.descents import Descents
from pagsdask.search.pareto.models import FrontModels
from pagsdask.search.pareto.parts import Part, Sampler, Stepper
from pagsdask.search.pareto.processes import FrontProcesses
from pagsdask.search.pareto.variation import Variation
from pagsdask.search.pareto.weighted import WeightedSearch
from pagsdask.search.pareto.weights import Weights
from pagsdask.search.protocol import Proposal
from pagsdask.search.router import Router
from pagsdask.search.sharing import Shares


class FrontSearch:
    """The paper's scheme keeps a share of the trials, and with it its convergence."""

    converged = False

    def __init__(self, domain: Domain, given: Floats | int | None, seed: int) -> None:
        self._dimension = domain.dimension
        self._steps = FrontModels(domain, Weights(given, seed), np.random.default_rng(seed))
        self._estimate = estimate = self._steps.estimate
        # The default for one objective makes the first design, and is good at finding a feasible point.
        self._initial = WeightedSearch(domain, Auto(), None, seed)
        papers = WeightedSearch(domain, GSA(r=tuned.WIDE_R), Weights(given, seed + 1), seed)
        self._router = Router(papers, None if domain.known is None else KnownConstraints(domain).enforced)
        self._descents = Descents(self._router, estimate)
        self._models = [
            Stepper(one.step, estimate.history) for one in (self._steps, FrontProcesses(estimate))
        ]
        # The processes have no models of limits, so they must then earn their trials.
        self._opening = self._models[: 1 if domain.constraints > len(domain.known_functions) else 2]
        variation = Variation(estimate)
        draws = variation.mutations, variation.crossovers, variation.extrapolations
        self._parts = [Part(papers), self._descents, *self._models]
        self._parts += [Part(Sampler(draw, Phase.RANDOM)) for draw in draws]
        if given is None:
            self._parts.append(Part(Sampler(variation.fillings, Phase.LOCAL)))
        ends = Stepper(self._steps.step_to_an_end, estimate.history)
        ends.weight = math.inf
        self._shares = Shares(self._router, self._parts + [ends] * (given is None), domain.dimension)
        self._gains = np.zeros(len(self._parts))
        """Each part's recent shares of what was gained."""
        self._trials, self._next_update = 0, domain.dimension + 1

    @property
    def stride(self) -> int:
        if not len(self._estimate.rows):
            return self._initial.stride
        return 1 + int(BLIND_SHARE * self._trials)

    def ask(self, count: int) -> Proposal:
        if self._trials >= self._next_update and self._estimate.weights.criteria:
            self._next_update = self._trials + max(tuned.LEAST_UPDATE, int(tuned.TURN_SHARE * self._trials))
            self._reweigh(self._estimate.update(len(self._parts)))
        return self._shares.ask(count) if len(self._estimate.rows) else self._router.ask(self._initial, count)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        owners = {searcher: place for place, part in enumerate(self._parts) for searcher in part.searchers}
        for delivery in self._router.tell(tickets, outcomes, repeated):
            self._keep(*delivery.new_trials(), owners.get(delivery.searcher, FOREIGN))

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._keep(points, outcomes, FOREIGN)
        self._estimate.weights.skip(len(points))
        self._router.absorb(points, outcomes)
        if len(points) and not len(self._estimate.rows):
            self._initial.absorb(points, outcomes)

    def _keep(self, points: Floats, outcomes: Outcomes, owner: int) -> None:
        if len(points):
            self._trials += len(points)
            self._estimate.weights.count_criteria(outcomes)
            self._steps.add(points, outcomes, owner)

    def _reweigh(self, gains: Floats) -> None:
        # Gains shrink as the front settles, so each estimate's are taken as shares.
        self._gains = MEMORY * self._gains + gains / (gains.sum() + tuned.SLIGHT_GAIN)
        spent = np.array([part.spent + 1 for part in self._parts])
        rates = self._gains / spent
        merits = rates / (rates.sum() + tuned.SLIGHT_SHARE / spent.sum())
        # Once the front has settled, what is left goes to the search for other parts of it.
        merits[0] += 1 - merits.sum()
        for part, merit in zip(self._parts, merits, strict=True):
            part.weight, part.spent = 1 + tuned.BY_MERIT * merit, int(MEMORY * part.spent)
        self._weigh_by_age()

    def _weigh_by_age(self) -> None:
        """First the models, which make the most of few trials, and then the descents."""
        size = self._dimension
        opening = tuned.OPENING * min(size, tuned.FEW_VARIABLES**2 / size)
        for part in self._opening if self._trials < size + opening else ():
            part.weight *= tuned.OPENING_WEIGHT
        for part in self._models:
            part.weight /= 1 + (part.steps / tuned.MODEL_TRIALS) ** 3
        if size + opening <= self._trials < opening + tuned.TRUST * size:
            self._descents.weight += tuned.BY_MERIT
