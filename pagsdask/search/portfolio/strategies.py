"""The kinds of local search in the default method: when each starts, stops, and deserves trials."""

import heapq
from abc import ABC, abstractmethod

import numpy as np

from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Phase
from pagsdask.search.local.cma import cma_es, usual_population
from pagsdask.search.local.hops import hop
from pagsdask.search.local.pattern import discrete_neighbours, hooke_jeeves
from pagsdask.search.local.routine import Routine, Steps, Trial
from pagsdask.search.local.scan import scan_axes
from pagsdask.search.local.sqp import sqp
from pagsdask.search.portfolio.starts import Start, Starts
from pagsdask.search.router import Team

# The first radius of a descent that polishes another search's result, and of one from beside a minimum.
_POLISH = 1e-3
_NEARBY = 0.03
_SAME_PLACE = 1e-4


class Findings:
    """What the lanes share."""

    def __init__(self, domain: Domain, team: Team, random: np.random.Generator) -> None:
        self.domain, self.team, self.random = domain, team, random
        self.starts = Starts(domain)
        self.minima: list[Trial] = []
        """Where descents have ended."""
        self.descents = 0
        self.ruggedness = 0.0
        """The share of recent descents that ended in a new place: near 1 if basins are many."""

    @property
    def record(self) -> Trial:
        assert self.team.record is not None
        return self.team.record

    def best_minima(self) -> list[Trial]:
        return heapq.nsmallest(4, self.minima, key=lambda minimum: minimum.rank)

    def count_descent(self, is_new: bool) -> None:
        self.descents += 1
        if self.descents > 1:  # The first is new on any function.
            self.ruggedness += (is_new - self.ruggedness) / min(self.descents + 1, 20)


class Lane(ABC):
    """Searches of one kind."""

    phase = Phase.LOCAL
    side_by_side = False
    """Whether another may start while those that run are waiting for outcomes."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.spent = 0
        self.running: list[Routine] = []

    @property
    @abstractmethod
    def weight(self) -> float:
        """How many trials it deserves for each trial of the index search."""

    @abstractmethod
    def next_search(self) -> Steps[None] | None: ...

    @property
    def leading(self) -> bool:
        """Whether one of its running searches holds the record."""
        return self.findings.team.leader in self.running

    @property
    def abreast(self) -> int:
        """How many searches advance together, even if trials run one at a time."""
        return 1

    def ready(self, may_launch: bool) -> list[Routine]:
        """The searches whose points come next."""
        team = self.findings.team
        ready = [routine for routine in self.running if routine.stride]
        if leading := [routine for routine in ready if routine is team.leader]:
            return leading
        may_launch &= team.record is not None and (self.side_by_side or not self.running)
        while may_launch and len(ready) < self.abreast and (steps := self.next_search()):
            routine = Routine(steps, self.phase, on_finish=self.running.remove)
            if not routine.finished:
                self.running.append(routine)
                ready.append(routine)
        return ready


class Descents(Lane):
    """SQP on the continuous axes and a pattern search on the discrete ones, from each start."""

    side_by_side = True

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._places = np.zeros((0, findings.domain.dimension))
        self._from_records = 0

    @property
    def leading(self) -> bool:
        # A descent from a record is not held up when a slower search passes it by luck.
        return self._from_records > 0 or super().leading

    @property
    def weight(self) -> float:
        # Restarts pay less and less, and of all trials theirs take the most time to choose.
        return max(0.05, 3 / (1 + (self.findings.descents / (20 * self.findings.domain.dimension)) ** 2))

    @property
    def abreast(self) -> int:
        # A line search has one point a round, and a round costs as much time as dozens of points.
        return min(1 + self.findings.descents // 12, 16)

    def next_search(self) -> Steps[None] | None:
        start = self.findings.starts.pop()
        return None if start is None else self._descend(start)

    def _descend(self, start: Start) -> Steps[None]:
        findings, domain = self.findings, self.findings.domain
        path = [start.trial]

        def give_up(trial: Trial) -> bool:
            findings.starts.mark(trial)
            path.append(trial)
            return self._nears_minimum(trial, start.trial) or self._is_hopeless(path)

        from_record = not findings.record.beats(start.trial)
        self._from_records += from_record
        end = yield from sqp(domain, start.trial, start.radius, give_up)
        self._from_records -= from_record
        discrete = np.flatnonzero(domain.levels)
        while len(discrete) and not self._nears_minimum(end, start.trial):
            moved = yield from hooke_jeeves(domain, end, start.radius, 1.0, discrete)
            if moved is end:
                break
            findings.starts.mark(moved)
            end = yield from sqp(domain, moved, start.radius, give_up)
        is_new = not self._nears_minimum(end, start.trial) and self._nearest(end)[1] > _SAME_PLACE
        findings.count_descent(is_new)
        if is_new:
            findings.minima.append(end)
            self._places = np.vstack([self._places, end.point])
            is_mixed = 0 < len(discrete) < domain.dimension
            if is_mixed and any(end is minimum for minimum in findings.best_minima()):
                yield from self._branch(end)

    def _branch(self, minimum: Trial) -> Steps[None]:
        """Start from its discrete neighbours, which may be better once the continuous variables adjust."""
        points = discrete_neighbours(self.findings.domain, minimum.point)
        outcomes = yield points
        for row in range(len(points)):
            self.findings.starts.push(Start(Trial.at(row, points, outcomes), _NEARBY), promise=minimum)

    def _nearest(self, trial: Trial) -> tuple[Trial, float]:
        """The nearest end of an earlier descent, and how far it is."""
        if not self.findings.minima:
            return trial, np.inf
        offsets = self._places - trial.point
        squares = np.einsum("ij,ij->i", offsets, offsets)
        return self.findings.minima[squares.argmin()], squares.min() ** 0.5

    def _nears_minimum(self, trial: Trial, origin: Trial) -> bool:
        """Whether a descent from `origin` has come most of the way to a known minimum."""
        minimum, distance = self._nearest(trial)
        if distance > 0.1 or trial.beats(minimum):
            return False
        return bool(distance < 0.5 * np.linalg.norm(origin.point - minimum.point))

    def _is_hopeless(self, path: list[Trial]) -> bool:
        """Whether the last two steps gained under a twentieth of what is missing to a record."""
        if len(path) < 3 or path[-3].level != path[-1].level:
            return False
        findings, last = self.findings, path[-1]
        goal = findings.record.z if last.level > findings.domain.constraints else 0.0
        return path[-3].z - last.z < 0.05 * (last.z - goal)


class Evolution(Lane):
    """CMA-ES, first from the record and then from anywhere, with the population doubled each time."""

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._runs = 0

    @property
    def weight(self) -> float:
        return max(0.1, 16 * self.findings.ruggedness**3)

    def next_search(self) -> Steps[None] | None:
        return self._evolve()

    def _evolve(self) -> Steps[None]:
        findings, dimension = self.findings, self.findings.domain.dimension
        population = min(usual_population(dimension) << min(self._runs, 10), 1024)
        mean = findings.random.uniform(0.2, 0.8, dimension) if self._runs else findings.record.point
        self._runs += 1

        def give_up(best: Trial, spread: float) -> bool:
            return best.level == findings.record.level and spread < 0.1 * (best.z - findings.record.z)

        best = yield from cma_es(findings.domain, mean, 0.2, population, findings.random, give_up)
        findings.starts.push(Start(best, _POLISH))


class Scans(Lane):
    """Searches along the axes through the record, each twice as thorough as the last."""

    phase = Phase.SEPARABLE

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._runs = 0
        self._merit = 1.0

    @property
    def weight(self) -> float:
        return max(0.03, 16 * self.findings.ruggedness**3) * self._merit

    def next_search(self) -> Steps[None] | None:
        return None if self.findings.domain.levels.all() else self._scan()

    def _scan(self) -> Steps[None]:
        findings, base = self.findings, self.findings.record
        effort = 8 << min(self._runs, 6)
        self._runs += 1
        best = yield from scan_axes(findings.domain, base, effort, findings.random)
        if best is not base:
            findings.starts.push(Start(best, _POLISH))
        paid = best is not base and not findings.record.beats(best)
        self._merit = max(self._merit * (0.7 if paid else 0.25), 0.02)


class Hops(Lane):
    """Moves of a few variables away from a good minimum, for where basins or dimensions are too many."""

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._turn = 0

    @property
    def weight(self) -> float:
        return min((self.findings.domain.dimension / 10) ** 3 + 2 * self.findings.ruggedness**3, 3.0)

    def next_search(self) -> Steps[None] | None:
        return self._hop() if self.findings.minima else None

    def _hop(self) -> Steps[None]:
        findings = self.findings
        best_few = findings.best_minima()
        base = best_few[self._turn % len(best_few)]
        self._turn += 1
        count = 2 * findings.domain.dimension + self.spent // 16
        # Among many basins the next ones are near, and worth a descent even from a worse trial.
        nearby = findings.random.random() < findings.ruggedness
        spread = 0.2 * 0.1 ** findings.random.random() if nearby else 0.2
        best = yield from hop(findings.domain, base, spread, count, findings.random)
        if nearby or best.beats(base):
            findings.starts.push(Start(best, _NEARBY))
