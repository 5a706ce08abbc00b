"""The outer level: the default method, on the problem in which only a few conditions count.

That is the relaxation of Shimizu and Aiyoshi. Each piece of a function at each of those conditions is smooth,
so the search sees them all, as a series. Most of them come from models, and cost no trial.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.outcomes import Outcomes, index_and_z
from pagsdask.search.methods import Auto
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.record import Design, Forecast, Record


class Outer:
    def __init__(self, record: Record, nominal: Floats, kept: Floats, seed: int) -> None:
        """`nominal` has the lowest and the highest design, and `kept` the conditions that count."""
        self._record, self.kept, domain = record, kept, record.domain
        self._axes = np.flatnonzero(~record.variation.conditions)
        self._low, self._sides = nominal[0, self._axes], np.ptp(nominal, axis=0)[self._axes]
        self._shown: list[list[np.ndarray]] = []
        part, first = domain.part(self._axes), max(domain.known_functions, default=-1) + 1
        part = replace(
            part,
            zeros=(part.zeros - self._low) / self._sides,
            units=np.broadcast_to(domain.units, domain.dimension)[self._axes] / self._sides,
            known=domain.known and self._known,
            known_functions=domain.known_functions,
            known_widths=domain.known_widths,
            when=domain.when and (lambda points: domain.active(self.points(points))[:, self._axes]),
            judge=_as_they_are,
            outputs=tuple(map(str, range(first, domain.constraints + 1))),
        )
        self.search = Auto().start(part, seed) if len(self._axes) else None

    def points(self, own: Floats) -> Floats:
        """The designs at its own points."""
        points = np.full((len(own), self._record.domain.dimension), 0.5)
        points[:, self._axes] = self._low + own * self._sides
        return points

    def learn(self, designs: list[Design], forecast: Forecast) -> list[tuple[int, float]]:
        """Start from these designs, of which the first is the best known. Returns their ranks."""
        outcomes = self.outcomes(designs, forecast)[0]
        if self.search is not None:
            own = (np.array([one.point for one in designs])[:, self._axes] - self._low) / self._sides
            # From the worst to the best, since it goes through them as if they were its own steps.
            order = np.lexsort((outcomes.z, -outcomes.index))[::-1]
            self.search.absorb(np.clip(own, 0, 1)[order], outcomes[order])
        return ranks_of(outcomes)

    def outcomes(self, designs: list[Design], forecast: Forecast) -> tuple[Outcomes, Floats]:
        """What the search is told, and by how much the kept conditions fall short of the worst seen."""
        record, functions = self._record, range(self._record.domain.constraints + 1)
        pieces = np.array([forecast.pieces(design, self.kept) for design in designs])
        if getattr(self, "_functions", None) is None or len(self._functions) != pieces.shape[2]:
            self._choose(pieces, forecast)
        pieces = pieces[:, self._places, self._columns]
        values, lifts = np.zeros((2, len(designs), len(functions)))
        outputs, failed = np.empty(len(designs), object), np.zeros(len(designs), np.bool_)
        for row, design in enumerate(designs):
            largest = record.largest[record.rows(design)]
            failed[row], outputs[row] = np.isnan(largest).all(axis=1).any(), {}
            for function, seen in zip(functions, np.fmax.reduce(largest), strict=True):
                own = pieces[row, self._functions[self._columns] == function]
                own = np.fmin(own, seen) if record.is_full(design) else own
                lifts[row, function] = seen - own.max()
                own[own.argmax()] = values[row, function] = np.fmax(own.max(), seen)
                outputs[row][str(function)] = own
        values = np.where(failed[:, None], np.nan, values)[:, :, None]
        return Outcomes(*index_and_z(values), values, outputs=outputs), lifts

    def _choose(self, pieces: Floats, forecast: Forecast) -> None:
        """For each piece, the conditions that come nearest to being the worst for some design."""
        self._functions = forecast.functions
        shortfalls = (pieces.max(axis=1, keepdims=True) - pieces)[: tuned.VOTERS].min(axis=0)
        places = shortfalls.argsort(axis=0, kind="stable").argsort(axis=0)
        most = np.where(self._record.moved[self._functions], max(tuned.PIECES // pieces.shape[2], 2), 1)
        self._places, self._columns = np.nonzero(places < most)

    def _known(self, own: Floats) -> Floats:
        known, (low, high) = self._record.domain.known, self._record.variation.box(self.points(own))
        assert known is not None
        points = low + self.kept[:, None] * (high - low)
        return known(points.reshape(-1, low.shape[1])).reshape(*points.shape[:2], -1).max(axis=0)


def ranks_of(outcomes: Outcomes) -> list[tuple[int, float]]:
    return list(zip((-outcomes.index).tolist(), np.nan_to_num(outcomes.z, nan=np.inf).tolist(), strict=True))


def _as_they_are(points: Floats, outputs: Mapping[str, Floats]) -> list[Floats]:
    return [one.reshape(len(points), -1) for one in outputs.values()]
