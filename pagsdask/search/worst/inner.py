"""The inner level: which conditions to try next, for one design. It follows from the trials alone."""

import math
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.outcomes import Outcomes, Phase, index_and_z
from pagsdask.search.methods import Auto
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.record import Design, Forecast, Record


class Inner:
    def __init__(self, record: Record, random: np.random.Generator) -> None:
        self._record, self._random, self._axes = record, random, np.flatnonzero(record.variation.varied)
        self._domain = domain = replace(record.domain.part(self._axes), constraints=0, zeros=np.zeros(0))
        names = math.prod(domain.levels[~domain.ordered].tolist())
        self.cover = (tuned.COVER * int(domain.ordered.sum()) + tuned.EXTRA_COVER) * names
        self.fatal: list[Floats] = []
        """Conditions at which a design failed that had worked at others."""

    def threats(self, design: Design, forecast: Forecast) -> Floats:
        """Points where some function should be worse than yet seen. The likeliest to lose it is first."""
        record = self._record
        seen = np.fmax.reduce(record.largest[record.rows(design)], initial=np.nan)
        peaks, heights = forecast.peaks(design)
        slight = forecast.slight(heights)
        urgency = np.append(heights[:-1] / (slight[:-1] + 1e-300), 0)
        order = [one for one in np.argsort(-urgency) if not heights[one] <= seen[one] + slight[one]]
        order.sort(key=lambda function: not record.moved[function])
        return record.untried(design.at(np.vstack((peaks[order], *self.fatal[-len(self._axes) :]))))

    def search(self, design: Design, forecast: Forecast, cover: float, count: int) -> tuple[Floats, Phase]:
        """The next points of a full search, which has `cover` trials spread out. None once it has ended."""
        record = self._record
        largest = record.largest[record.rows(design)]
        worst, slight = np.fmax.accumulate(largest), forecast.slight(np.fmax.reduce(largest))
        gain = record.rows(design)[1:][(largest[1:] > worst[:-1] + slight).any(axis=1)].max(initial=0)
        idle = [phase for row, phase in design.phases.items() if row > gain]
        near = np.append(worst[-1, :-1] + worst[-1, :-1] - np.fmin.reduce(largest)[:-1] > 0, True)
        functions = np.flatnonzero(near & record.moved)
        patience = len(self._axes) + len(functions) - 1
        if idle.count(Phase.MODEL) <= 2 * patience and len(points := self.threats(design, forecast)):
            return points, Phase.MODEL
        wanted = min(int(cover) - design.count(Phase.GLOBAL), count)
        if wanted > 0 and len(points := self._gaps(design, wanted)):
            return points, Phase.GLOBAL
        if record.is_full(design):
            return record.points[:0], Phase.GLOBAL
        if len(functions) and (wanted := min(tuned.PATIENCE * patience - idle.count(Phase.LOCAL), count)) > 0:
            turns = functions[(design.count(Phase.LOCAL) + np.arange(wanted)) % len(functions)]
            steps = [
                self._ascents(design, *turn)
                for turn in zip(*np.unique(turns, return_counts=True), strict=True)
            ]
            if len(points := record.untried(np.vstack(steps))):
                return points, Phase.LOCAL
        return self._gaps(design, 1), Phase.CHECK

    def _gaps(self, design: Design, count: int) -> Floats:
        """Each as far as can be from the design's trials, and from those before it."""
        from scipy.spatial.distance import cdist

        domain, coordinates = self._domain, Coordinates(self._domain)
        draws = self._random.random((200 + 8 * min(count + self.cover, 1000), domain.dimension))
        draws = domain.snap(np.where(domain.levels > 0, draws, np.clip(2 * draws - 0.5, 0, 1)))
        places, chosen = coordinates.of(draws), []
        gaps = cdist(places, coordinates.of(self._tried(design))).min(axis=1)
        while len(chosen) < count and gaps.any():
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, cdist(places, places[chosen[-1:]])[:, 0])
        return self._record.untried(self._points(design, draws[chosen]))

    def _ascents(self, design: Design, function: int, count: int) -> Floats:
        """The steps that the default method takes from the design's trials, to make one function worse."""
        values = -self._record.largest[self._record.rows(design), function, None, None]
        search = Auto().start(self._domain, int(self._random.integers(2**32)))
        search.absorb(self._tried(design), Outcomes(*index_and_z(values), values))
        return self._points(design, search.ask(int(count)).points)

    def _tried(self, design: Design) -> Floats:
        return design.conditions_of(self._record.points[self._record.rows(design)])[:, self._axes]

    def _points(self, design: Design, varied: Floats) -> Floats:
        conditions = np.zeros((len(varied), len(design.point)))
        conditions[:, self._axes] = varied
        return design.at(conditions)
