"""Shares the trials between the outer level, which chooses designs, and the search for their worst."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase, index_and_z
from pagsdask.problem.worst import Variation
from pagsdask.search.protocol import Proposal
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.inner import Inner
from pagsdask.search.worst.outer import Outer, ranks_of
from pagsdask.search.worst.record import Design, Forecast, Record

_FAILED = (0, math.inf)
_MOST_REPEATS = 20


class _Trial(NamedTuple):
    design: Design
    point: Floats
    phase: int


class WorstSearch:
    """A new design is tried where models expect its worst, until it has lost or they expect nothing worse.

    From time to time the *leader*, which looks best, gets a full search. The best after one is the *answer*.
    """

    stride, converged = 1, False

    def __init__(self, domain: Domain, variation: Variation, nominal: Floats, seed: int) -> None:
        self._variation, self._nominal, self._random = variation, nominal, np.random.default_rng(seed)
        self._record = Record(domain, variation)
        self._inner = Inner(self._record, self._random)
        self._outer = Outer(self._record, nominal, np.full((1, domain.dimension), 0.5), seed)
        self._designs: dict[bytes, Design] = {}
        self._numbered: dict[int, Design] = {}
        self._open: dict[Design, list[int]] = {}
        """The designs that the outer level waits for, with its tickets."""
        self._pending: dict[int, _Trial] = {}
        self._tickets = itertools.count()
        self._leader: Design | None = None
        self._leading: tuple[int, float] = _FAILED
        self._answer: Design | None = None
        self._searched: Design | None = None
        """The one whose full search is under way, or was the last."""
        self._searching = self._misled = self._outdated = False
        self._started = 0
        """How many trials there were when the outer level last started."""
        self._latest: tuple[Design, int, Forecast] | None = None

    def ask(self, count: int) -> Proposal:
        trials: list[_Trial] = []
        with np.errstate(all="ignore"):
            for _ in range(_MOST_REPEATS):
                for design in [one for one in self._open if not one.pending]:
                    trials += self._screen(design, count - len(trials))
                trials += self._search(count - len(trials))
                if len(trials) == count or not self._open_designs(count - len(trials)):
                    break
            trials += self._search(count - len(trials), idle=not trials and not self._pending)
        tickets = [next(self._tickets) for _ in trials]
        self._pending.update(zip(tickets, trials, strict=True))
        points = np.reshape([one.point for one in trials], (len(trials), len(self._variation.varied)))
        return Proposal(
            np.array(tickets, np.int64), points, np.array([one.phase for one in trials], np.int64)
        )

    def subproblems(self, tickets: Ints, taken: int = 0) -> Ints:
        """Each design is one. New ones get numbers above `taken`."""
        designs = [self._pending[ticket].design for ticket in tickets.tolist()]
        for design in designs:
            if design.number is None:
                design.number = max(taken, max(self._numbered, default=0)) + 1
                self._numbered[design.number] = design
        return np.array([design.number for design in designs], np.int64)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        for row, ticket in enumerate(tickets.tolist()):
            trial = self._pending.pop(ticket)
            trial.design.pending -= 1
            if repeated[row] and self._variation.tolerances and not trial.design.phases:
                trial.design.number = 0
            self._add(trial, outcomes[[row]])

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        assert outcomes.phases is not None
        assert outcomes.subproblems is not None
        for row, point in enumerate(points):
            phase, number = int(outcomes.phases[row]), int(outcomes.subproblems[row])
            number *= phase != Phase.KNOWN
            design = self._numbered.get(number) or self._design_at(point)
            if design.number is None and (number or self._variation.tolerances):
                design.number = number
            if number:
                self._numbered[number] = design
            if phase in (Phase.GLOBAL, Phase.CHECK) and not self._record.is_full(design):
                self._searched, self._searching = design, phase == Phase.GLOBAL
            self._add(_Trial(design, point, phase), outcomes[[row]])
            self._outdated = True

    def _add(self, trial: _Trial, outcome: Outcomes) -> None:
        if not outcome.index[0] and trial.design.phases:
            self._inner.fatal.append(trial.design.conditions_of(trial.point))
        self._record.add(*trial, outcome)

    def _design_at(self, point: Floats) -> Design:
        point = np.where(self._variation.conditions, 0.5, point)
        if (key := point.round(12).tobytes()) not in self._designs:
            self._designs[key] = Design(point, self._variation.box(point[None])[:, 0])
        return self._designs[key]

    def _forecast(self, design: Design) -> Forecast:
        if self._latest is None or self._latest[:2] != (design, self._record.count):
            self._latest = design, self._record.count, Forecast(self._record, design, self._outer.kept)
        return self._latest[2]

    def _trials(self, design: Design, points: Floats, phase: int, count: int) -> list[_Trial]:
        design.pending += len(points := points[:count])
        return [_Trial(design, point, phase) for point in self._record.reserved(points)]

    def _open_designs(self, count: int) -> bool:
        """Ask the outer level for more. Returns whether it had any."""
        if self._outdated or (self._misled and self._record.count >= self._started + tuned.RESTART):
            self._restart()
        if self._outer.search is None:
            tickets, own = np.zeros(0 if self._designs else 1, np.int64), np.zeros((1, 0))
        else:
            tickets, own, _ = self._outer.search.ask(count)
        for ticket, point in zip(
            tickets.tolist(), self._record.as_run(self._outer.points(own)), strict=False
        ):
            self._open.setdefault(self._design_at(point), []).append(ticket)
        return bool(len(tickets))

    def _screen(self, design: Design, count: int) -> list[_Trial]:
        """The next trials of a design that the outer level waits for. If none, that level is told."""
        record = self._record
        if not count:
            return []
        if not design.phases:
            point = design.point[None]
            if self._latest is not None and self._variation.conditions.any():
                worst = self._inner.threats(design, self._latest[2])[:1]
                point = np.where(self._variation.conditions, worst, point) if len(worst) else point
            return self._trials(design, point, Phase.MODEL, 1)
        forecast = self._forecast(design)
        most = tuned.ROUNDS * np.count_nonzero(record.moved)
        lost = record.rank(design) >= self._leading
        if len(design.phases) < most and (not lost or len(design.phases) < tuned.LEAST):
            if len(points := self._inner.threats(design, forecast)):
                return self._trials(design, points, Phase.MODEL, count)
        outcomes, lifts = self._outer.outcomes([design], forecast)
        (rank,), tickets = ranks_of(outcomes), self._open.pop(design)
        if self._outer.search is not None:
            for ticket in tickets:
                self._outer.search.tell(np.array([ticket]), outcomes, np.array([design.told]))
                design.told = True
            if not tickets:
                self._outer.learn([design], forecast)
        worst = outcomes.values[0, :, 0]
        hoped = ranks_of(Outcomes(*index_and_z((worst - np.maximum(lifts[0], 0))[None, :, None]), worst))[0]
        self._misled |= hoped < self._leading and bool((lifts[0] > forecast.slight(worst)).any())
        if rank < self._leading and design.number != 0:
            self._leader, self._leading = design, rank
        return []

    def _search(self, count: int, idle: bool = False) -> list[_Trial]:
        """The next trials of a full search, if one is due. If the outer level is `idle`, one always is."""
        record, answer = self._record, self._answer
        if self._outdated:
            self._restart()
            answer = self._answer
        if not self._searching and self._leader is not None and self._is_due(self._leader, idle):
            self._searched, self._searching = self._leader, True
        design, cover = self._searched if self._searching else answer, float(self._inner.cover)
        if design is None or design.pending or not count:
            return []
        if not self._searching:
            since = record.count - max(
                row
                for row, phase in design.phases.items()
                if phase != Phase.GLOBAL
                and (phase == Phase.CHECK or Phase.CHECK not in design.phases.values())
            )
            cover = math.inf if idle else cover + tuned.DEEPENING * since
            if int(min(cover, 1e9)) <= design.count(Phase.GLOBAL) and not design.deepened:
                return []
        bar = _FAILED if answer in (None, design) else record.rank(answer)
        if record.rank(design) < bar:
            points, phase = self._inner.search(design, self._forecast(design), min(cover, 1e9), count)
            if len(points):
                design.deepened = True
                return self._trials(design, points, phase, count)
        self._searching = design.deepened = False
        self._conclude(design)
        return []

    def _is_due(self, leader: Design, idle: bool) -> bool:
        record, last = self._record, self._searched
        if record.is_full(leader):
            self._answer = min(filter(None, (self._answer, leader)), key=record.rank)
            return False
        if last is None or idle:
            return True
        own = [row for row, phase in last.phases.items()]
        end = max([row for row, phase in last.phases.items() if phase == Phase.CHECK] or own)
        cost = sum(row <= end for row in own)
        since, stood = record.count - end, record.count - max(leader.phases)
        pause = max(tuned.PAUSE * cost, tuned.LATE_PAUSE * record.count)
        return since >= pause and (stood >= tuned.STOOD or since >= tuned.LONG * pause)

    def _conclude(self, design: Design) -> None:
        record, rank = self._record, self._record.rank(design)
        self._choose_answer()
        if design is self._leader:
            worst = np.fmax.reduce(record.largest[record.rows(design)])
            slight = self._forecast(design).slight(worst)[-rank[0] - 1]
            self._outdated |= rank[0] != self._leading[0] or not rank[1] <= self._leading[1] + slight
            self._leading = rank
        self._outdated |= len(self._outer.kept) == 1 or not record.is_full(design)

    def _choose_answer(self) -> None:
        record = self._record
        full = [one for one in self._designs.values() if one.number != 0 and record.is_full(one)]
        self._answer = min(full, key=record.rank, default=None)

    def _restart(self) -> None:
        """Start the outer level again, with the conditions that now matter."""
        record = self._record
        self._outdated = self._misled = False
        self._choose_answer()
        designs = [one for one in self._designs.values() if one.phases]
        centre = self._leader or self._answer or min(designs, key=record.rank)
        designs.sort(key=lambda design: float(abs(design.point - centre.point).sum()))
        seed, self._started, self._latest = int(self._random.integers(2**32)), record.count, None
        self._outer = Outer(record, self._nominal, self._kept(centre), seed)
        self._open = {design: [] for design in self._open}
        designs = [one for one in designs if one not in self._open or one is centre]
        ranks = self._outer.learn(designs, self._forecast(centre))
        eligible = [(rank, place) for place, rank in enumerate(ranks) if designs[place].number != 0]
        self._leading, place = min(eligible, default=(_FAILED, 0))
        self._leader = designs[place] if self._leading < _FAILED else None
        for design in designs:
            design.told = True

    def _kept(self, design: Design) -> Floats:
        """The design's worst conditions, and others, which lie further apart away from those."""
        record = self._record
        rows = record.rows(design)
        worst = rows[np.nan_to_num(record.largest[rows], nan=-np.inf).argmax(axis=0)]
        peaks = np.unique(design.conditions_of(record.points[worst]), axis=0)
        pool = np.vstack((record.conditions[rows], record.conditions[::-1][: tuned.POOL]))
        reach = np.linalg.norm(pool[:, None] - peaks, axis=2).min(axis=1)
        kept, gaps = list(peaks), reach
        while len(kept) < tuned.KEPT and (free := gaps > np.minimum(reach / 2, 0.05) + 1e-3).any():
            kept.append(pool[free.argmax()])
            gaps = np.minimum(gaps, np.linalg.norm(pool - kept[-1], axis=1))
        return np.array(kept)
