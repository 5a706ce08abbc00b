"""Models each entry of the outputs, and applies the goal's expressions to the predictions.

The greatest of many errors has a kink wherever another takes over, and each error is smooth. This is the
composite model of Astudillo and Frazier's "Bayesian optimization of composite functions".
"""

import contextlib

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import sum_of_squares
from pagsdask.problem.series import SeriesError
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.neighbours import Neighbours

_DIFFERENCE = 1e-7


class SeriesTerms:
    """The pieces of those `functions` that it can serve, with the objective's first."""

    @classmethod
    def fitted(cls, near: Neighbours) -> "SeriesTerms | None":
        given = np.array([near.history.outputs[row] is not None for row in near.rows.tolist()])
        rows = near.rows[given & np.isfinite(near.history.objective[near.rows])][: near.most]
        with contextlib.suppress(SeriesError, _Unusable):
            return cls(near, rows) if len(rows) else None
        return None

    def __init__(self, near: Neighbours, rows: Ints) -> None:
        history, coordinates = near.history, near.coordinates
        self._history, self._coordinates, self._base = history, coordinates, history.points[rows[0]]
        self._steps = _DIFFERENCE / near.stretch
        first = history.outputs[rows[0]]
        self._shapes = {name: np.shape(first[name]) for name in coordinates.domain.outputs}
        self._ends = np.cumsum([np.size(first[name]) for name in self._shapes])
        entries = self._entries(rows)
        finite = np.isfinite(entries).all(axis=1)
        rows, entries = rows[finite], entries[finite]
        if len(rows) < 2 or not np.ptp(entries, axis=0).any():
            raise _Unusable
        self._choose_functions(rows, entries)
        self._first, changes = entries[0], entries - entries[0]
        spans = np.ptp(changes, axis=0)
        if np.count_nonzero(spans) > len(rows):
            # Any number of entries are sums of as many principal components as there are trials.
            shares = changes / np.where(spans > 0, spans, 1)
            sizes, axes = np.linalg.eigh(shares @ shares.T)
            values = axes[:, sizes > 1e-12 * sizes[-1]]
            self._patterns, values = values.T @ changes, values - values[0]
        else:
            values = changes[:, spans > 0]
            self._patterns = np.zeros((values.shape[1], len(spans)))
            self._patterns[np.arange(values.shape[1]), np.flatnonzero(spans)] = 1
        self.models = near.models(rows, values)

    def predict(self, coordinates: Floats) -> Floats:
        return self._at(coordinates, self.models.predict(coordinates))

    def slopes(self, coordinates: Floats) -> Floats:
        rows, size = self.models.slopes(coordinates), len(coordinates)
        steps = np.where(coordinates > 0.5, -self._steps, self._steps)
        changes = rows[:, 0] + np.vstack((np.zeros(len(rows)), steps[:, None] * rows[:, 1:].T))
        terms = self._at(coordinates + np.eye(size + 1, size, -1) * steps, changes)
        terms[1:] -= terms[0]
        terms[1:] /= steps[:, None]
        return terms.T

    def observed(self, rows: Ints) -> Floats:
        return self._terms(self._history.points[rows], self._entries(rows))

    def errors(self, coordinates: Floats) -> Floats:
        both = np.array([coordinates, coordinates])
        changes = self.models.predict(both)
        changes[1] += self.models.errors(coordinates)
        return abs(np.diff(self._at(both, changes), axis=0)[0])

    def objective(self, largest: Floats) -> Floats:
        return largest

    def _choose_functions(self, rows: Ints, entries: Floats) -> None:
        """Those that are not much changed by bringing the series to one length, as a mesh's stresses are."""
        judged = self._judged(self._history.points[rows], entries)
        truths = np.fmax.reduce(self._history.values(rows), axis=2)[:, -len(judged) :].T
        found = [one.max(axis=1) for one in judged]
        if self._history.squares:
            found[-1] = sum_of_squares(judged[-1])[:, 0]
        self._places = [
            place
            for place in range(-1, len(judged) - 1)
            if np.ptp(found[place] - truths[place]) <= tuned.RESAMPLING_ERROR * np.ptp(truths[place])
        ]
        if not self._places:
            raise _Unusable
        count = self._coordinates.domain.constraints + 1
        self.functions = [count - len(judged) + place % len(judged) for place in self._places]
        self.pieces = judged[-1].shape[1] * (self._places[0] == -1)
        self._size = sum(judged[place].shape[1] for place in self._places)

    def _entries(self, rows: Ints) -> Floats:
        """A row for each trial, in which every series has the length that it has at the centre."""
        entries = np.full((len(rows), self._ends[-1]), np.nan)
        for place, row in enumerate(rows.tolist()):
            if (outputs := self._history.outputs[row]) is not None:
                parts = [_resampled(outputs.get(name, ()), shape) for name, shape in self._shapes.items()]
                entries[place] = np.concatenate(parts)
        return entries

    def _at(self, coordinates: Floats, changes: Floats) -> Floats:
        points = np.repeat(self._base[None], len(coordinates), axis=0)
        ordered = self._coordinates.ordered
        points[:, ordered] = coordinates[:, : len(ordered)]
        return self._terms(points, self._first + self.models.values(changes) @ self._patterns)

    def _terms(self, points: Floats, entries: Floats) -> Floats:
        try:
            judged = self._judged(points, entries)
        except SeriesError:  # Predicted places to interpolate along may be out of order.
            return np.full((len(points), self._size), np.nan)
        return np.hstack([judged[place] for place in self._places])

    def _judged(self, points: Floats, entries: Floats) -> list[Floats]:
        judge, parts = self._coordinates.domain.judge, np.split(entries, self._ends[:-1], axis=1)
        assert judge is not None
        outputs = zip(self._shapes.items(), parts, strict=True)
        return judge(points, {name: part if shape else part[:, 0] for (name, shape), part in outputs})


class _Unusable(Exception):
    """The trials' series leave nothing to model."""


def _resampled(output: Floats, shape: tuple[int, ...]) -> Floats:
    entries, length = np.ravel(output), shape[0] if shape else 1
    if len(entries) == length:
        return entries
    if not len(entries):
        return np.full(length, np.nan)
    return np.interp(np.linspace(0, 1, length), np.linspace(0, 1, len(entries)), entries)
