"""The objective and the limits, as the models of the outputs predict them."""

from functools import cached_property
from typing import Protocol

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.hard_limits import HardLimit
from pagsdask.search.models.neighbours import Neighbours
from pagsdask.search.models.series import SeriesTerms


class Terms(Protocol):
    """Some `pieces`, of which the largest is the objective, and then values that must be at most 0."""

    pieces: int

    def predict(self, coordinates: Floats) -> Floats:
        """A row for each point."""

    def slopes(self, coordinates: Floats) -> Floats:
        """At one point, a row for each term: its value, and then its gradient."""

    def observed(self, rows: Ints) -> Floats:
        """A row for each of these trials."""

    def errors(self, coordinates: Floats) -> Floats:
        """By how much each may be off at one point."""


class GoalModel:
    """All the terms of a problem. Those that are flat, or far from their limits, are left out."""

    def __init__(self, near: Neighbours, processes: dict[tuple[int, int], HardLimit]) -> None:
        """`processes` are those of earlier fits, by the place of their component. It adds to them."""
        domain, scales = near.coordinates.domain, near.coordinates.scales
        series = SeriesTerms.fitted(near) if near.history.composite else None
        done = (*domain.known_functions, *(series.functions if series else ()))
        functions = [place for place in (domain.constraints, *range(domain.constraints)) if place not in done]
        direct = _direct_terms(near, functions)
        self.hard: list[HardLimit] = []
        for part in direct:
            for place, scale in part.give_up(tuned.MOST_HARD - len(self.hard), near.coordinates.size):
                self.hard.append(processes.setdefault(place, HardLimit(near, place)))
                self.hard[-1].fit(near, part.rows, scales[scale])
        shared: list[_DirectTerms | SeriesTerms] = [*direct, series] if series else [*direct]
        self._shared = sorted(shared, key=lambda part: -part.pieces)
        self.parts: list[Terms] = [*self._shared, *self.hard]
        self.pieces = sum(part.pieces for part in self._shared)
        applied = series is not None and series.pieces > 0
        self.suffices = applied or any(part.pieces and part.doubts[0] < tuned.SURE_DOUBT for part in direct)
        """Whether the objective needs no process: it follows from predicted outputs, or its slope is sure."""
        self.squares = near.history.squares and applied
        """Whether the objective is the sum of the squares of the pieces, and not the largest."""
        misfits = np.hstack([np.zeros((len(scales), 0)), *(part.models.misfits for part in self._shared)])
        losses = np.minimum(misfits - misfits.min(axis=0), tuned.CHOICE_COST)
        self.scale = scales[losses.sum(axis=1).argmin()]
        """The one that suits the most outputs."""

    def take_caution(self, caution: float) -> None:
        """For the hard limits. The others get their margins once a step has been found."""
        for limit in self.hard:
            limit.caution = caution

    def predict(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """For each point the objective, and a row of limits."""
        return self._split([part.predict(coordinates) for part in self.parts])

    def observed(self, rows: Ints) -> tuple[Floats, Floats]:
        return self._split([part.observed(rows) for part in self.parts])

    def slopes(self, coordinates: Floats) -> Floats:
        return np.concatenate([part.slopes(coordinates) for part in self.parts])

    def errors(self, coordinates: Floats) -> Floats:
        """Of the limits."""
        return np.concatenate([part.errors(coordinates) for part in self.parts])[self.pieces :]

    def objective(self, coordinates: Floats) -> Floats:
        """In its own units."""
        return self._shared[0].objective(self.predict(coordinates)[0])

    def _split(self, parts: list[Floats]) -> tuple[Floats, Floats]:
        terms = np.hstack(parts)
        pieces, limits = terms[:, : self.pieces], terms[:, self.pieces :]
        return (pieces**2).sum(axis=1) if self.squares else pieces.max(axis=1, initial=-np.inf), limits


class _DirectTerms:
    """The objective and the components of constraints, each with a model of its own values."""

    def __init__(self, near: Neighbours, rows: Ints, places: Ints, values: Floats) -> None:
        self._history, self._places, self._values = near.history, places, values
        self.rows, self.models = rows, near.models(rows, values)
        self.pieces = int(places[0, 0] == near.coordinates.domain.constraints)
        self._limits = self.models.changes(np.zeros(1))
        self._limits[: self.pieces] = 0
        self._kept = np.arange(len(self._limits))

    @cached_property
    def doubts(self) -> Floats:
        return self.models.doubts()

    def give_up(self, most: int, size: int) -> list[tuple[tuple[int, int], int]]:
        """Leave out the limits that bind, and whose slopes are still unsure. Returns each place and scale."""
        if len(self.rows) < tuned.HARD_TRIALS * (size + 1):
            return []
        doubts, values, hard = self.doubts, self._values, []
        binding = (self._kept >= self.pieces) & (self._limits < tuned.BINDING) & (doubts > tuned.HARD_DOUBT)
        for column in np.flatnonzero(binding)[(-doubts[binding]).argsort()][:most].tolist():
            # The two sides of an equality add up to a constant, and only the shared models can meet one.
            if np.ptp(values + values[:, [column]], axis=0).min() > 1e-4 * np.ptp(values[:, column]):
                hard.append(column)
        self._kept = np.delete(self._kept, hard)
        places, scales = (
            self._places[:, hard].T.tolist(),
            self.models.misfits[:, hard].argmin(axis=0).tolist(),
        )
        return list(zip(map(tuple, places), scales, strict=True))

    def predict(self, coordinates: Floats) -> Floats:
        return (self.models.predict(coordinates) - self._limits)[:, self._kept]

    def slopes(self, coordinates: Floats) -> Floats:
        rows = self.models.slopes(coordinates)
        rows[:, 0] -= self._limits
        return rows[self._kept]

    def observed(self, rows: Ints) -> Floats:
        changes = self.models.changes(self._history.values(rows)[:, *self._places])
        return (changes - self._limits)[:, self._kept]

    def errors(self, coordinates: Floats) -> Floats:
        return self.models.errors(coordinates)[self._kept]

    def objective(self, largest: Floats) -> Floats:
        return self.models.values(largest[:, None])[:, 0]


def _direct_terms(near: Neighbours, functions: list[int]) -> list[_DirectTerms]:
    """Outputs share a fit if the same trials have them. Functions after a violated one do not run."""
    history, rows, most = near.history, near.rows, near.most
    values = history.values(rows)
    places = np.array(
        [np.repeat(functions, values.shape[2]), np.tile(range(values.shape[2]), len(functions))], np.int64
    )
    values, is_objective = values[:, *places], places[0] == near.coordinates.domain.constraints
    highest, lowest = np.fmax.reduce(values[:most]), np.fmin.reduce(values[:most])
    # An output that none of the nearest trials has may be the very one that bars the way.
    ranges_away = np.where(is_objective, -np.inf, np.nan_to_num(-highest / (highest - lowest)))
    known, groups, parts = values == values, dict[bytes, list[int]](), list[_DirectTerms]()
    wanted = np.flatnonzero(known.any(axis=0) & (ranges_away <= tuned.FAR_LIMIT))
    for column in np.sort(wanted[ranges_away[wanted].argsort()[: tuned.MOST_LIMITS]]).tolist():
        groups.setdefault(known[:, column].tobytes(), []).append(column)
    for group in groups.values():
        used = np.flatnonzero(known[:, group[0]])[:most]
        if len(columns := np.array(group)[np.ptp(values[used][:, group], axis=0) > 0]):
            parts.append(_DirectTerms(near, rows[used], places[:, columns], values[used][:, columns]))
    return parts
