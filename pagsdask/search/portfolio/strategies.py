"""The kinds of local search in the default method: when each starts, stops, and deserves trials."""

import heapq
import math

import numpy as np

from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Phase
from pagsdask.search.constants import HOPELESS, INTERIOR, MOST_MODELLED, NEAR_ZERO, NEARBY, WIDE
from pagsdask.search.local.cma import cma_es, usual_population
from pagsdask.search.local.hops import hop
from pagsdask.search.local.pattern import discrete_neighbours, hooke_jeeves
from pagsdask.search.local.routine import Observation, Steps, try_point
from pagsdask.search.local.scan import scan_axes
from pagsdask.search.local.smoothness import differences_work
from pagsdask.search.local.sqp import sqp
from pagsdask.search.portfolio import constants as tuned
from pagsdask.search.portfolio.starts import Start, Starts
from pagsdask.search.router import Router
from pagsdask.search.sharing import Routines


class SharedState:
    """What every strategy reads and adds to: the incumbent, the starts, and the minima found so far."""

    def __init__(self, domain: Domain, router: Router, random: np.random.Generator) -> None:
        self.domain, self.router, self.random = domain, router, random
        self.starts = Starts(domain)
        self.minima: list[Observation] = []
        """Where descents have ended."""
        self.smooth = bool(domain.levels.all())
        """Whether descents can run: finite differences have been seen to work, or none are needed."""
        self.opening = domain.dimension <= MOST_MODELLED
        """Whether the model search still has the trials to itself."""
        self.slots = 1
        """How many trials run at once."""
        self.low_find: Observation | None = None
        """A better trial near 0, which the models are yet to search around."""
        self.descents = 0
        self.ruggedness = 0.0
        """The share of recent descents that ended in a new place: near 1 if basins are many."""

    @property
    def incumbent(self) -> Observation:
        assert self.router.incumbent is not None
        return self.router.incumbent

    @property
    def rugged_share(self) -> float:
        return (self.ruggedness if self.smooth else tuned.ROUGH_RUGGEDNESS) ** tuned.RUGGED_POWER

    def best_minima(self) -> list[Observation]:
        return heapq.nsmallest(tuned.GOOD_MINIMA, self.minima, key=lambda minimum: minimum.rank)

    def count_descent(self, is_new: bool) -> None:
        self.descents += 1
        if self.descents > 1:  # The first is new on any function.
            self.ruggedness += (is_new - self.ruggedness) / min(self.descents + 1, tuned.RUGGEDNESS_MEMORY)


class Local(Routines):
    """Local searches of one kind, which come first while one of them holds the incumbent."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared.router)
        self.shared = shared

    @property
    def usual_weight(self) -> float:
        """How many trials it deserves for each trial of the index search."""
        return max(tuned.LEAST_WEIGHT, tuned.RUGGED_WEIGHT * self.shared.rugged_share)

    @property
    def leading(self) -> bool:
        """Whether one of its running searches holds the incumbent."""
        return self.router.finder in self.searchers

    @property
    def weight(self) -> float:
        return tuned.LEADING_WEIGHT if self.leading else self.usual_weight


class Descents(Local):
    """SQP on the continuous axes and a pattern search on the discrete ones, from each start."""

    overlaps = True

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self._places = np.zeros((0, shared.domain.dimension))
        self._from_incumbents = 0

    @property
    def leading(self) -> bool:
        # A descent from an incumbent is not held up when a slower search passes it by luck.
        return self._from_incumbents > 0 or super().leading

    @property
    def usual_weight(self) -> float:
        if not self.shared.smooth:
            return tuned.RECHECK_WEIGHT if self.runs > 1 else tuned.LEADING_WEIGHT
        age = self.shared.descents / (tuned.DESCENTS_TO_HALVE * self.shared.domain.dimension)
        return max(tuned.LEAST_WEIGHT, tuned.DESCENT_WEIGHT / (1 + age**2))

    @property
    def concurrency(self) -> int:
        return min(1 + self.shared.descents // tuned.DESCENTS_A_SLOT, tuned.MOST_CONCURRENT)

    def next_search(self) -> Steps[None] | None:
        if not self.shared.smooth:
            return None if self.searchers or self.shared.domain.noisy else self._check()
        start = self.shared.starts.pop()
        return None if start is None else self._descend(start)

    def _check(self) -> Steps[None]:
        shared = self.shared
        shared.smooth = yield from differences_work(shared.domain, shared.incumbent.point, shared.random)

    def _descend(self, start: Start) -> Steps[None]:
        shared, domain = self.shared, self.shared.domain
        path = [start.trial]

        def give_up(trial: Observation) -> bool:
            shared.starts.mark(trial)
            path.append(trial)
            return self._nears_minimum(trial, start.trial) or self._is_hopeless(path)

        from_incumbent = not shared.incumbent.beats(start.trial)
        self._from_incumbents += from_incumbent
        end = yield from sqp(domain, start.trial, start.radius, give_up)
        self._from_incumbents -= from_incumbent
        discrete = np.flatnonzero(domain.levels)
        while len(discrete) and not self._nears_minimum(end, start.trial):
            moved = yield from hooke_jeeves(domain, end, start.radius, 1.0, discrete)
            if moved is end:
                break
            shared.starts.mark(moved)
            end = yield from sqp(domain, moved, start.radius, give_up)
        is_new = not self._nears_minimum(end, start.trial) and self._nearest(end)[1] > tuned.SAME_PLACE
        shared.count_descent(is_new)
        if is_new:
            shared.minima.append(end)
            self._places = np.vstack([self._places, end.point])
            is_mixed = 0 < len(discrete) < domain.dimension
            if is_mixed and any(end is minimum for minimum in shared.best_minima()):
                yield from self._branch(end)

    def _branch(self, minimum: Observation) -> Steps[None]:
        """Start from its discrete neighbours, which may be better once the continuous variables adjust."""
        points = discrete_neighbours(self.shared.domain, minimum.point)
        outcomes = yield points
        for row in range(len(points)):
            self.shared.starts.push(Start(Observation.at(row, points, outcomes), NEARBY), promise=minimum)

    def _nearest(self, trial: Observation) -> tuple[Observation, float]:
        """The nearest end of an earlier descent, and how far it is."""
        if not self.shared.minima:
            return trial, np.inf
        offsets = self._places - trial.point
        squares = np.einsum("ij,ij->i", offsets, offsets)
        return self.shared.minima[squares.argmin()], squares.min() ** 0.5

    def _nears_minimum(self, trial: Observation, origin: Observation) -> bool:
        """Whether a descent from `origin` has come most of the way to a known minimum."""
        minimum, distance = self._nearest(trial)
        if distance > tuned.NEAR_MINIMUM or trial.beats(minimum):
            return False
        return bool(distance < tuned.WAY_LEFT * np.linalg.norm(origin.point - minimum.point))

    def _is_hopeless(self, path: list[Observation]) -> bool:
        """Whether the last two steps gained too little of what is missing to the incumbent."""
        if len(path) < 3 or path[-3].nu != path[-1].nu:
            return False
        shared, last = self.shared, path[-1]
        goal = shared.incumbent.z if last.nu > shared.domain.constraints else 0.0
        return path[-3].z - last.z < HOPELESS * (last.z - goal)


class Evolution(Local):
    """CMA-ES, first from the incumbent and then from anywhere, with the population doubled each time."""

    def next_search(self) -> Steps[None]:
        shared, dimension = self.shared, self.shared.domain.dimension
        population = min(usual_population(dimension) << self.runs, tuned.MOST_POPULATION)
        mean = shared.random.uniform(*INTERIOR, dimension) if self.runs else shared.incumbent.point

        def give_up(best: Observation, spread: float) -> bool:
            behind = best.z - shared.incumbent.z
            return best.nu == shared.incumbent.nu and spread < HOPELESS * behind

        best = yield from cma_es(shared.domain, mean, WIDE, population, shared.random, give_up)
        shared.starts.push(Start(best, tuned.POLISH_RADIUS))


class Scans(Local):
    """Searches along the axes through the incumbent, each twice as thorough as the last."""

    phase = Phase.SEPARABLE
    _merit = 1.0

    @property
    def usual_weight(self) -> float:
        return super().usual_weight * self._merit

    @property
    def weight(self) -> float:
        """Its first search may run beside the models' opening, if there are slots to spare."""
        spare = self.shared.opening and self.runs == len(self.searchers) and self.width > 1
        return math.inf if spare else super().weight

    @property
    def width(self) -> int:
        """The trials on each line in a round. Several, if there are many more slots than variables."""
        each = self.shared.slots / self.shared.domain.dimension
        return max(int(min(each - tuned.MODEL_SLOTS, tuned.SCAN_SHARE * each, tuned.MOST_SCAN_WIDTH)), 1)

    def next_search(self) -> Steps[None] | None:
        return None if self.shared.domain.levels.all() else self._scan()

    def _scan(self) -> Steps[None]:
        shared, base = self.shared, self.shared.incumbent
        effort = min(tuned.FIRST_EFFORT * max(1 << self.runs, self.width), tuned.MOST_EFFORT)
        best = yield from scan_axes(shared.domain, base, effort, shared.random, self.width)
        if best is not base:
            shared.starts.push(Start(best, tuned.POLISH_RADIUS))
        paid = best is not base and not shared.incumbent.beats(best)
        self._merit = max(
            self._merit * (tuned.MERIT_IF_PAID if paid else tuned.MERIT_IF_NOT), tuned.LEAST_MERIT
        )


class Hops(Local):
    """Moves of a few variables away from a good minimum, for where basins or dimensions are too many."""

    @property
    def usual_weight(self) -> float:
        by_size = (self.shared.domain.dimension / tuned.HOP_DIMENSION) ** 3
        return min(by_size + tuned.RUGGED_HOP_WEIGHT * self.shared.rugged_share, tuned.MOST_HOP_WEIGHT)

    def next_search(self) -> Steps[None] | None:
        return self._hop() if self.shared.minima else None

    def _hop(self) -> Steps[None]:
        shared = self.shared
        best_few = shared.best_minima()
        base = best_few[self.runs % len(best_few)]
        count = 2 * shared.domain.dimension + self.spent // tuned.HOP_GROWTH
        # Among many basins the next ones are near, and worth a descent even from a worse trial.
        nearby = shared.random.random() < shared.ruggedness
        spread = WIDE * (tuned.NARROWEST_HOP ** shared.random.random() if nearby else 1)
        best = yield from hop(shared.domain, base, spread, count, shared.random)
        if nearby or best.beats(base):
            shared.starts.push(Start(best, NEARBY))


class Decades(Local):
    """Moves variables of the incumbent towards 0, where a range that spans decades has hardly any room."""

    phase = Phase.RANDOM

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        ends = (shared.domain.zeros > 0.5) * 1.0
        self._axes = np.flatnonzero(abs(shared.domain.zeros - ends) < NEAR_ZERO)
        self._signs, self._ties = 1 - 2 * ends[self._axes], 0

    @property
    def usual_weight(self) -> float:
        # Ties show a plateau, on which no other search learns anything.
        weight = tuned.DECADE_WEIGHT + tuned.LEADING_WEIGHT * self._ties / (self.spent + 1)
        return weight / (1 + (self.spent / (tuned.DECADE_TRIALS * max(len(self._axes), 1))) ** 2)

    def next_search(self) -> Steps[None] | None:
        return self._probe() if len(self._axes) else None

    def _probe(self) -> Steps[None]:
        shared, base, axes = self.shared, self.shared.incumbent, self._axes
        distances = 10 ** shared.random.uniform(*tuned.DECADES, len(axes))
        # One axis in turn, and on a plateau others with it, since all may have to be small at once.
        moved = shared.random.random(len(axes)) < self._ties / (self.spent + 2)
        moved[self.runs % len(axes)] = True
        point = base.point.copy()
        point[axes[moved]] = (np.clip(shared.domain.zeros[axes], 0, 1) + self._signs * distances)[moved]
        trial = yield from try_point(point)
        self._ties += trial.rank == base.rank
        if trial.beats(base):
            shared.starts.push(Start(trial, distances[moved].min()))
            shared.low_find = trial
