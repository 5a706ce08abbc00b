"""The outer level: the default method, on the problem in which only a few conditions count.

That is the relaxation of Shimizu and Aiyoshi. Each piece of a function at each of those conditions is smooth,
so the search sees them all, as a series. Most of them come from models, and cost no trial.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.outcomes import Outcomes, index_and_z
from pagsdask.problem.worst import FAILED, rank_of, worst_rows
from pagsdask.search.methods import Auto
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.forecast import Forecast
from pagsdask.search.worst.record import Design, Record


class Outer:
    def __init__(self, record: Record, around: Design | None, seed: int) -> None:
        """The conditions that count are those that matter `around` a design, or else just the middle."""
        self._record, domain, ends = record, record.domain, record.variation.nominal
        self.kept = np.full((1, domain.dimension), 0.5) if around is None else _kept(record, around)
        self.ranks: dict[Design, tuple[int, float]] = {}
        """Of the designs that may become the answer, as the models complete them."""
        self._axes = np.flatnonzero(~record.variation.conditions)
        self._low, self._sides = ends[0, self._axes], np.ptp(ends, axis=0)[self._axes]
        self._tickets: dict[Design, list[int]] = {}
        self._told: set[Design] = set()
        self._shown = np.zeros((0, 0), np.bool_)
        first = max(domain.known_functions, default=-1) + 1
        part = replace(
            domain.part(self._axes),
            zeros=(domain.zeros[self._axes] - self._low) / self._sides,
            units=np.broadcast_to(domain.units, domain.dimension)[self._axes] / self._sides,
            known=domain.known and self._known,
            known_functions=domain.known_functions,
            known_widths=domain.known_widths,
            when=domain.when and (lambda own: domain.active(self._points(own))[:, self._axes]),
            judge=_as_they_are,
            outputs=tuple(map(str, range(first, domain.constraints + 1))),
        )
        self._search = Auto().start(part, seed) if len(self._axes) else None

    def ask(self, count: int) -> list[Design]:
        if self._search is None:  # Every variable is a condition.
            return [] if self._told else [self._record.design_at(self.kept[0])]
        proposal = self._search.ask(count)
        designs = [self._record.design_at(point) for point in self._points(proposal.points)]
        for design, ticket in zip(designs, proposal.tickets.tolist(), strict=True):
            self._tickets.setdefault(design, []).append(ticket)
        return designs

    def tell(self, designs: list[Design], forecast: Forecast) -> bool:
        """One that it asked for, or any others. Returns whether one was worse than at the kept conditions."""
        outcomes, misled = self._outcomes(designs, forecast)
        for design, values in zip(designs, outcomes.values, strict=True):
            if design.number != 0:
                self.ranks[design] = rank_of(values.T)
        if self._search is not None and designs[0] in self._tickets:
            for ticket in self._tickets.pop(designs[0]):
                self._search.tell(np.array([ticket]), outcomes, np.array([designs[0] in self._told]))
                self._told.add(designs[0])
        elif self._search is not None:
            own = (np.array([one.point for one in designs])[:, self._axes] - self._low) / self._sides
            # From the worst to the best, since it goes through them as if they were its own steps.
            order = np.lexsort((outcomes.z, -outcomes.index))[::-1]
            self._search.absorb(np.clip(own, 0, 1)[order], outcomes[order])
        self._told.update(designs)
        return misled

    def _outcomes(self, designs: list[Design], forecast: Forecast) -> tuple[Outcomes, bool]:
        """No function is better than a trial has shown, nor worse than a full search has."""
        record, pieces = self._record, np.array([forecast.pieces(design)(self.kept) for design in designs])
        if self._shown.shape != pieces.shape[1:]:
            # Each piece is shown at the conditions that come nearest to being worst for one of the designs.
            shortfalls = (pieces.max(axis=1, keepdims=True) - pieces)[: tuned.KEPT].min(axis=0)
            most = np.where(record.moved[forecast.functions], max(tuned.PIECES // pieces.shape[2], 2), 1)
            self._shown = shortfalls.argsort(axis=0, kind="stable").argsort(axis=0) < most
        values, misled = np.zeros((len(designs), len(record.moved), 1)), False
        outputs = np.array([{} for _ in designs])
        for row, design in enumerate(designs):
            slight = forecast.slight(seen := record.seen(design))
            for function, worst in enumerate(seen):
                own = pieces[row][self._shown & (forecast.functions == function)]
                own = outputs[row][str(function)] = np.fmin(own, worst) if design.full else own
                misled |= own.max() < worst - slight[function]
                own[own.argmax()] = values[row, function] = np.fmax(own.max(), worst)
            values[row] *= np.nan if record.rank(design) == FAILED else 1
        return Outcomes(*index_and_z(values), values, outputs=outputs), misled

    def _points(self, own: Floats) -> Floats:
        points = np.full((len(own), self._record.domain.dimension), 0.5)
        points[:, self._axes] = self._low + own * self._sides
        return points

    def _known(self, own: Floats) -> Floats:
        known, (low, high) = self._record.domain.known, self._record.variation.box(self._points(own))
        assert known is not None
        points = low + self.kept[:, None] * (high - low)
        return known(points.reshape(-1, low.shape[1])).reshape(*points.shape[:2], -1).max(axis=0)


def _kept(record: Record, design: Design) -> Floats:
    """The design's worst conditions, and then its others and the latest, spaced more widely further off."""
    rows = record.rows(design)
    own = design.conditions_of(record.points[rows])
    kept = list(np.unique(own[worst_rows(record.largest[rows])], axis=0))
    pool = np.vstack((own, record.conditions[: record.count][::-1]))
    gaps = np.linalg.norm(pool[:, None] - kept, axis=2).min(axis=1)
    spacings = np.clip(gaps / 2, 1e-3, 0.05)
    while len(kept) < tuned.KEPT and (gaps > spacings).any():
        kept.append(pool[(gaps > spacings).argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(pool - kept[-1], axis=1))
    return np.array(kept)


def _as_they_are(points: Floats, outputs: Mapping[str, Floats]) -> list[Floats]:
    return [one.reshape(len(points), -1) for one in outputs.values()]
