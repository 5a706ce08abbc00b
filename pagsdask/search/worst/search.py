"""Shares the trials between the outer level, which chooses designs, and the search for their worst."""

import heapq
import itertools
import math

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.problem.worst import FAILED, Variation
from pagsdask.search.protocol import Proposal
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.forecast import Forecast
from pagsdask.search.worst.inner import Inner
from pagsdask.search.worst.outer import Outer
from pagsdask.search.worst.record import Design, Record, Trial

_MOST_REPEATS = 20  # Then the outer level is taken to have no new design for now.


class WorstSearch:
    """A new design is tried where models expect its worst, until it has lost or they expect nothing worse.

    From time to time the design that looks best gets a full search. The best after one is the *answer*.
    """

    stride, converged = 1, False

    def __init__(self, domain: Domain, variation: Variation, seed: int) -> None:
        self._record, self._random = Record(domain, variation), np.random.default_rng(seed)
        self._inner, self._outer = Inner(self._record, self._random), Outer(self._record, None, seed)
        self._pending: dict[int, Trial] = {}
        self._tickets = itertools.count()
        self._numbered: dict[int, Design] = {}
        self._open: list[Design] = []
        """The designs that the outer level waits for."""
        self._searched: list[Design] = []
        """Those whose full search is under way."""
        self._full: dict[Design, tuple[int, float]] = {}
        """The rank of each design that has had a full search."""
        self._refuted: Design | None = None
        """One whose full search has shown conditions that the outer level lacks."""
        self._latest: Forecast | None = None
        self._search_at, self._restart_at = 0.0, math.inf
        """After so many trials the next full search may begin, and the outer level must start again."""

    @property
    def _answer(self) -> Design | None:
        return min(self._full, key=self._full.__getitem__, default=None)

    def ask(self, count: int) -> Proposal:
        trials: list[Trial] = []
        with np.errstate(all="ignore"):
            for _ in range(_MOST_REPEATS):
                for design in [one for one in self._open if not one.pending]:
                    trials += self._screen(design, count - len(trials))
                trials += self._search(count - len(trials))
                if len(trials) == count:
                    break
                if all(one.pending for one in self._open):
                    if not (designs := self._fresh_outer().ask(count - len(trials))):
                        break
                    self._open = list(dict.fromkeys(self._open + designs))
            for _ in range(2):  # The first may only end a search.
                trials = trials or self._search(count, idle=True)
        tickets = [next(self._tickets) for _ in trials]
        self._pending.update(zip(tickets, trials, strict=True))
        points = np.reshape([one.point for one in trials], (-1, self._record.domain.dimension))
        phases = np.array([one.phase for one in trials], np.int64)
        return Proposal(np.array(tickets, np.int64), points, phases)

    def subproblems(self, tickets: Ints, stored: Ints, taken: int) -> Ints:
        designs = [self._pending[ticket].design for ticket in tickets.tolist()]
        for design, number in zip(designs, stored.tolist(), strict=True):
            if design.number is None:
                taken += not number
                design.number = number or taken
                self._numbered.setdefault(design.number, design)
        return np.array([design.number for design in designs], np.int64)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        for row, ticket in enumerate(tickets.tolist()):
            design, point, phase = self._pending.pop(ticket)
            design.pending -= 1
            if repeated[row] and self._record.variation.tolerances and not design.phases:
                design.number = 0
            self._add(design, point, phase, outcomes[[row]])

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        record, phases, numbers = self._record, outcomes.phases, outcomes.subproblems
        assert phases is not None
        assert numbers is not None
        for row, number in enumerate(np.where(phases == Phase.KNOWN, 0, numbers).tolist()):
            design = self._numbered.get(number) or record.design_at(points[row])
            if design.number is None and (number or record.variation.tolerances):
                design.number = number
            if number:
                self._numbered[number] = design
            self._add(design, points[row], phases[row], outcomes[[row]])
            self._restart_at = 0

    def _add(self, design: Design, point: Floats, phase: int, outcome: Outcomes) -> None:
        record = self._record
        if not outcome.index[0] and design.phases:
            self._inner.fatal.append(design.conditions_of(point))
        if phase in (Phase.GLOBAL, Phase.LOCAL, Phase.CHECK) and design.number and not design.full:
            # Set here, since a search that is opened for each trial must find its place again.
            self._searched += [design] * (design not in self._searched)
            self._search_at = record.count + max(len(design.phases), tuned.PAUSE * record.count)
        record.add(design, point, phase, outcome)
        if self._latest and len(self._latest.functions) != len(record.functions):
            self._latest = None
        if design.full and design.number != 0:
            self._full[design] = record.rank(design)

    def _screen(self, design: Design, count: int) -> list[Trial]:
        """The next trials of a design that the outer level waits for. If none, that level is told."""
        record, conditions = self._record, self._record.variation.conditions
        if not count:
            return []
        if not design.phases:
            # With tolerances the first trial is the design itself, by which a result knows it.
            point = design.point
            if self._latest and conditions.any() and len(worst := self._inner.threats(design, self._latest)):
                point = np.where(conditions, worst[0], point)
            return _begun([Trial(design, point)])
        forecast, most = self._forecast(design), tuned.ROUNDS * np.count_nonzero(record.moved)
        leading = min(self._outer.ranks.values(), default=FAILED)
        hopeful = len(design.phases) < most and record.rank(design) < leading
        if hopeful and len(points := self._inner.threats(design, forecast)):
            return _begun([Trial(design, point) for point in points[:count]])
        self._open.remove(design)
        if self._outer.tell([design], forecast):
            self._restart_at = min(self._restart_at, record.count + tuned.RESTART)
        return []

    def _search(self, count: int, idle: bool = False) -> list[Trial]:
        """The next trials of the full searches that are due. If the outer level is `idle`, one always is."""
        record, answer, trials = self._record, self._answer, list[Trial]()
        bar, ranks = FAILED if answer is None else record.rank(answer), self._fresh_outer().ranks
        if idle or record.count >= self._search_at:
            most = max((count + len(self._pending)) // (2 * self._inner.cover), 1)
            room = most - sum(not one.full for one in self._searched)
            others = (one for one in ranks if ranks[one] < bar and not one.full and one not in self._searched)
            self._searched += heapq.nsmallest(room, others, key=ranks.__getitem__)
        if answer is not None and not self._searched and (idle or self._inner.uncovered(answer) > 0):
            self._searched.append(answer)
        for design in self._searched.copy():
            if design.pending or len(trials) == count:
                continue
            forecast, rank = self._forecast(design), record.rank(design)
            hopeful = rank < (FAILED if design is answer else bar)
            if hopeful and (new := self._inner.search(design, forecast, count - len(trials), idle)):
                trials += _begun(new)
                continue
            self._searched.remove(design)
            (index, value), ranks[design] = ranks.get(design, rank), rank
            slight = forecast.slight(record.seen(design))[-rank[0] - 1]
            if rank > (index, value + slight) or len(self._outer.kept) == 1:
                self._refuted, self._restart_at = design, 0
        return trials

    def _fresh_outer(self) -> Outer:
        """The outer level. If it is due, it starts again with the conditions that now matter."""
        record = self._record
        if record.count >= self._restart_at:
            designs = [one for one in record.designs.values() if one.phases]
            ranks = self._outer.ranks or {one: record.rank(one) for one in designs}
            centre = self._refuted or min(ranks, key=ranks.__getitem__)
            designs = [one for one in designs if one not in self._open or one is centre]
            designs.sort(key=lambda design: float(abs(design.point - centre.point).sum()))
            self._outer = Outer(record, centre, int(self._random.integers(2**32)))
            self._latest, self._refuted, self._restart_at = None, None, math.inf
            self._outer.tell(designs, self._forecast(centre))
            if not self._outer.ranks and not self._open:
                # Earlier trials cannot stand for a robust design, but one just beside the best of them can.
                beside = np.clip(centre.at(np.full(len(centre.point), 0.55)), *record.variation.nominal)
                self._open.append(record.design_at(beside))
        return self._outer

    def _forecast(self, design: Design) -> Forecast:
        latest = self._latest
        if latest is None or latest.design is not design or latest.count != self._record.count:
            self._latest = latest = Forecast(self._record, design, self._outer.kept)
        return latest


def _begun(trials: list[Trial]) -> list[Trial]:
    for trial in trials:
        trial.design.pending += 1
    return trials
