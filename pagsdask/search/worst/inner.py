"""The inner level: which conditions to try next, for one design. It follows from the trials alone."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from pagsdask.arrays import Floats
from pagsdask.problem.outcomes import Outcomes, Phase, index_and_z
from pagsdask.search.methods import Auto
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.forecast import Forecast
from pagsdask.search.worst.record import Design, Record, Trial


class Inner:
    def __init__(self, record: Record, random: np.random.Generator) -> None:
        self._record, self._random, self._axes = record, random, np.flatnonzero(record.variation.varied)
        self._domain = domain = replace(record.domain.part(self._axes), constraints=0, zeros=np.zeros(0))
        names = math.prod(domain.levels[~domain.ordered].tolist())
        self.cover = tuned.COVER * (int(domain.ordered.sum()) + 1) * names
        self.fatal: list[Floats] = []
        """Conditions at which a design failed that had worked at others."""

    def threats(self, design: Design, forecast: Forecast) -> Floats:
        """Points where some function should be worse than yet seen. Violations come first."""
        record, (peaks, heights) = self._record, forecast.peaks(design)
        slight = forecast.slight(heights)
        order = np.argsort(-np.append(heights[:-1] / slight[:-1], 0))
        order = order[(record.moved & ~(heights <= record.seen(design) + slight))[order]]
        return record.untried(design.at(np.vstack((peaks[order], *self.fatal[-len(self._axes) :]))))

    def uncovered(self, design: Design) -> int:
        """How many more trials it should have in the gaps between its conditions."""
        later = int(tuned.DEEPENING * (self._record.count - design.full)) if design.full else 0
        left = self._record.variation.size - len(design.phases)
        return int(min(self.cover + later - design.count(Phase.GLOBAL), left))

    def search(self, design: Design, forecast: Forecast, count: int, idle: bool) -> list[Trial]:
        """The next trials of a full search, and none once it has ended. `idle` slots all go to the gaps.

        It follows the models, fills the gaps, and has the default method try to make each function worse
        that matters. When none of them gains, one last trial marks its end.
        """
        record, rows = self._record, self._record.rows(design)
        largest = record.largest[rows]
        worst = np.fmax.accumulate(largest)
        gains = rows[1:][(largest[1:] > worst[:-1] + forecast.slight(worst[-1])).any(axis=1)]
        vain = [phase for row, phase in design.phases.items() if row > gains.max(initial=0)]
        near = np.append((2 * worst[-1] > np.fmin.reduce(largest))[:-1], True)
        functions = np.flatnonzero(near & record.moved)
        patience, trials = len(self._axes) + len(functions) - 1, list[Trial]()

        def add(points: Floats, phase: Phase) -> None:
            others = np.reshape([one.point for one in trials], (-1, len(design.point)))
            new = record.untried(np.vstack((others, points)))[len(trials) : count]
            trials.extend(Trial(design, point, phase) for point in new)

        if vain.count(Phase.MODEL) <= 2 * patience:
            add(self.threats(design, forecast), Phase.MODEL)
        uncovered = count if idle and design.full else self.uncovered(design)
        add(self._gaps(design, min(uncovered, count - len(trials))), Phase.GLOBAL)
        if design.full or any(one.phase == Phase.GLOBAL for one in trials):
            return trials
        wanted = min(patience - vain.count(Phase.LOCAL), count - len(trials)) if len(functions) else 0
        turns = [functions[(design.count(Phase.LOCAL) + turn) % len(functions)] for turn in range(wanted)]
        for function in dict.fromkeys(turns):
            add(self._ascents(design, function, turns.count(function)), Phase.LOCAL)
        if not trials:
            add(self._gaps(design, 1), Phase.CHECK)
        return trials

    def _gaps(self, design: Design, count: int) -> Floats:
        """Each as far as can be from the design's trials, and from those before it."""
        domain, coordinates = self._domain, Coordinates(self._domain)
        draws = self._random.random((200 + 8 * min(max(count, self.cover), 1000), domain.dimension))
        # The worst is often at the end of a range, so half of the draws are.
        draws = domain.snap(np.where(domain.levels > 0, draws, np.clip(2 * draws - 0.5, 0, 1)))
        places, chosen = coordinates.of(draws), list[int]()
        gaps = cdist(places, coordinates.of(self._tried(design))).min(axis=1)
        while len(chosen) < count and gaps.any():
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, cdist(places, places[chosen[-1:]])[:, 0])
        return self._points(design, draws[chosen])

    def _ascents(self, design: Design, function: int, count: int) -> Floats:
        values = -self._record.largest[self._record.rows(design), function, None, None]
        search = Auto().start(self._domain, int(self._random.integers(2**32)))
        search.absorb(self._tried(design), Outcomes(*index_and_z(values), values))
        return self._points(design, search.ask(count).points)

    def _tried(self, design: Design) -> Floats:
        return design.conditions_of(self._record.points[self._record.rows(design)])[:, self._axes]

    def _points(self, design: Design, varied: Floats) -> Floats:
        conditions = np.zeros((len(varied), len(design.point)))
        conditions[:, self._axes] = varied
        return design.at(conditions)
