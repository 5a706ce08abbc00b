"""Shares the trials among the ways to improve a front, by what each has lately gained."""

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.pareto.archive import Archive
from pagsdask.search.pareto.breed import Breeder
from pagsdask.search.pareto.descents import Descents
from pagsdask.search.pareto.fill import Filler
from pagsdask.search.pareto.strategies import DescentLane, Drawn, Lane
from pagsdask.search.pareto.survey import Survey
from pagsdask.search.pareto.weighted import WeightedSearch
from pagsdask.search.pareto.weights import Weights
from pagsdask.search.protocol import Proposal
from pagsdask.search.router import Team, merged

# The front is surveyed, and the lanes are weighed, each time the trials have grown by this share.
_SURVEY_SHARE = 1 / 16
_STRIDE_SHARE = 1 / 64
# How much of a lane's record lasts from one survey to the next.
_MEMORY = 0.8
# The weight that goes by merit. The lanes' least weights add up to between 1.5 and 2.4.
_BY_MERIT = 2.0
# A descent pays only when it ends, so the first ones, for so many trials a variable, are taken on trust.
_ADVANCE_TRIALS, _ADVANCE_WEIGHT = 15, 3.0
# A gain between two surveys, in the volume of the scaled front, that is too small to be worth pursuing.
_SLIGHT_GAIN = 1e-3
# Other lanes do the refining, so the paper's scheme may search widely.
_WIDE_R = 20.0
_NO_LANE = -1


class FrontSearch:
    """The paper's scheme keeps a share of the trials, and with it its convergence."""

    converged = False

    def __init__(self, domain: Domain, given: Floats | int | None, seed: int) -> None:
        self._domain = domain
        random = np.random.default_rng(seed)
        self._archive = Archive(domain)
        self._survey = survey = Survey(self._archive, Weights(given, seed), random)
        self._descents, breeder = Descents(domain, survey, random), Breeder(domain, survey, random)
        # The default for one objective makes the first design, and is good at finding a feasible point.
        self._opening = WeightedSearch(domain, Auto(), None, seed)
        self._team = Team(WeightedSearch(domain, GSA(r=_WIDE_R), Weights(given, seed + 1), seed))
        # A budget can cover a box of few variables, so there the global lanes deserve more.
        reach = min(3.5 / domain.dimension, 0.7)
        self._global = Lane(max(reach, 0.2), self._team.backbone, self._opening)
        self._from_front = DescentLane(0.2, self._descents.from_front, Phase.LOCAL)
        self._from_exact = Lane(0.3, Drawn(Filler(domain, survey, random, only_exact=True).draw, Phase.LOCAL))
        self._lanes = [
            self._global,
            self._from_front,
            DescentLane(max(reach, 0.35), self._descents.from_afar, Phase.MULTISTART),
            Lane(0.2, Drawn(breeder.mutants, Phase.RANDOM)),
            Lane(0.1, Drawn(breeder.crosses, Phase.RANDOM)),
            Lane(0.15, Drawn(breeder.leaps, Phase.RANDOM)),
        ]
        if given is None:
            self._lanes += [Lane(0.05, Drawn(Filler(domain, survey, random).draw, Phase.LOCAL))]
            self._lanes += [self._from_exact]
        self._finders: list[int] = []
        """The lane of each trial since the last survey."""
        self._next_survey = 2 * domain.dimension + 1

    @property
    def stride(self) -> int:
        if not self._survey.seen:
            return self._opening.stride
        return 1 + int(_STRIDE_SHARE * len(self._archive))

    def ask(self, count: int) -> Proposal:
        if self._archive.criteria_count and len(self._archive) >= self._next_survey:
            self._weigh_lanes()
        if not self._survey.seen:
            return self._team.ask(self._opening, count)
        proposals, lanes, portion = [], list(self._lanes), max(1, count // 4)
        while count and lanes:
            lane = min(lanes, key=lambda lane: lane.clock)
            member = lane.ready()
            proposal = None if member is None else self._team.ask(member, min(count, portion))
            if proposal is None or not (given := len(proposal.tickets)):
                lanes.remove(lane)
                continue
            for other in self._lanes:  # A lane with nothing to offer saves up no claim.
                other.clock = max(other.clock, lane.clock)
            lane.clock += given / lane.weight
            lane.spent += given
            proposals.append(proposal)
            count -= given
        return merged(proposals, self._domain.dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        for report in self._team.tell(tickets, outcomes, repeated):
            place = next(place for place, lane in enumerate(self._lanes) if report.member in lane.members)
            lane, new = self._lanes[place], ~report.repeated
            lane.recent_trials += len(new)
            rows = self._keep(report.points[new], report.outcomes[new], place)
            if lane is self._global:
                self._descents.candidates += rows
            elif lane is self._from_exact:
                self._survey.exact += rows

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._descents.candidates += self._keep(points, outcomes, _NO_LANE)
            self._team.absorb(points, outcomes)
            if not self._survey.seen:
                self._opening.absorb(points, outcomes)

    def _keep(self, points: Floats, outcomes: Outcomes, finder: int) -> range:
        self._archive.add(points, outcomes)
        if count := self._archive.criteria_count:
            self._survey.weights.given(count)  # Weights of the wrong length are refused at the first chance.
        self._finders += [finder] * len(points)
        return range(len(self._archive) - len(points), len(self._archive))

    def _weigh_lanes(self) -> None:
        lanes, trials = self._lanes, len(self._archive)
        gains = self._survey.update(np.array(self._finders, np.int64), len(lanes))
        self._finders, self._next_survey = [], trials + max(4, int(_SURVEY_SHARE * trials))
        # Gains shrink as the front settles, so each survey's are taken as shares.
        for lane, share in zip(lanes, gains / (gains.sum() + _SLIGHT_GAIN), strict=True):
            lane.recent_gain = _MEMORY * lane.recent_gain + share
            lane.recent_trials *= _MEMORY
        costs = np.array([lane.recent_trials + 1 for lane in lanes])
        rates = np.array([lane.recent_gain for lane in lanes]) / costs
        now = min(lane.clock for lane in lanes)
        # Merits add up to nearly 1 while the front gains, and to 0 once it has settled. What is left
        # goes to the search for other parts of it.
        merits = rates / (rates.sum() + 0.3 / costs.sum())
        extra = {self._global: _BY_MERIT * (1 - merits.sum())}
        if self._from_front.spent < _ADVANCE_TRIALS * (self._domain.dimension + 3):
            extra[self._from_front] = _ADVANCE_WEIGHT
        for lane, merit in zip(lanes, merits, strict=True):
            lane.reweigh(lane.least + _BY_MERIT * merit + extra.get(lane, 0.0), now)
