"""Models of the objective, of each constraint and of failure, fitted to the trials around one point."""

import math
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.model import algebra
from pagsdask.search.model import constants as tuned
from pagsdask.search.model.coordinates import Coordinates
from pagsdask.search.model.history import FAILED, History
from pagsdask.search.model.process import GaussianProcess


class Limit(NamedTuple):
    """An output that must lie from `low` to `high`, in the units of its model."""

    model: GaussianProcess
    low: float
    high: float
    measured: bool = True
    """False for the model of failure, whose deviation says nothing about the next trial."""

    def excesses(self, means: Any, deviations: Any, caution: float) -> list[Any]:
        """How far predictions lie past each end, when drawn in by `caution` deviations or to the middle."""
        margins = self.measured * caution * (deviations**2 + self.model.noise**2) ** 0.5
        if self.low == -math.inf:
            return [means + margins - self.high]
        margins = np.minimum(margins, 0.499 * (self.high - self.low))
        return [means + margins - self.high, self.low + margins - means]


class LocalModel:
    """An *offset* is a point's coordinates less the centre's, times `stretch`."""

    def __init__(self, coordinates: Coordinates, history: History, owner: int, scales: Floats) -> None:
        """`scales` is the length of each coordinate that counts as a side of the box."""
        self.coordinates, self._history, self._owner = coordinates, history, owner
        self._scales = self.stretch = 1 / scales
        self._domain = domain = coordinates.domain
        self._identity = np.eye(coordinates.size)
        self._objective = GaussianProcess(coordinates.size, domain.noisy, vague=domain.constraints > 0)
        self._others: dict[tuple[int, int] | None, GaussianProcess] = {}
        self._functions = [
            place for place in range(domain.constraints) if place not in domain.known_functions
        ]
        self._pool, self._pooled = np.zeros(0, np.int64), 0
        self.rows = np.zeros(0, np.int64)
        """The trials that the objective's model was fitted to."""
        self.objective: GaussianProcess | None = None
        self.limits: list[Limit] = []
        self.has_equality = False
        self.metric = self.inverse_metric = self._identity
        """The shape of the trust region. Constraints, not the objective, decide which way is open."""

    @property
    def constrained(self) -> bool:
        return bool(self.limits) or self._domain.known is not None

    def offsets(self, points: Floats) -> Floats:
        return (self.coordinates.of(points) - self._origin) * self.stretch

    def points(self, base: Floats, moves: Floats) -> Floats:
        """`base` after each of the moves, which are differences of offsets."""
        return self.coordinates.moved(base, moves / self.stretch)

    def distance(self, first: int, second: int) -> float:
        rows = self._history.coordinates
        return math.hypot(*self.metric @ ((rows[first] - rows[second]) * self.stretch))

    def nearest(self, centre: int, radius: float, most: int) -> Ints:
        """Centre the offsets on a trial, and return the trials that matter there, nearest first."""
        history, steps = self._history, self.coordinates.steps
        self._origin = history.coordinates[centre]
        if len(self.coordinates.discrete):
            # However small the region, the next value of a discrete axis stays within it.
            self.stretch = self._scales * np.minimum(1, radius / 2 / np.maximum(steps, 1e-300))
        if not self._domain.constraints:
            self.metric, self.inverse_metric = self._objective.metric, self._objective.inverse_metric
        rows = np.concatenate((self._pool, np.arange(self._pooled, history.count)))
        points, squares = algebra.transform(
            (history.coordinates[rows] - self._origin) * self.stretch, self.metric
        )
        order = squares.argsort(kind="stable")
        rows = rows[order]
        # Other searches leave clusters of trials, which would crowd out all that shows the trend.
        spacings = tuned.SPACING * radius * (history.owners[rows] != self._owner)
        self._pool = rows[algebra.spaced(points[order], spacings, tuned.POOL * most) > 0]
        self._pooled = history.count
        return self._pool

    def forget_neighbours(self) -> None:
        """Before a move to a far centre: `nearest` looks only at earlier neighbours and at new trials."""
        self._pool, self._pooled = self._pool[:0], 0

    def fit(self, rows: Ints, most: int, steps: int) -> None:
        """Fit each model to the first `most` of `rows` that have its output, after `steps` of learning."""
        history = self._history
        self.fit_objective(rows, most, steps)
        self.limits, self.has_equality = [], False
        for place, width in self._binding(rows[:most]):
            model, values = self._other(place, mirrored=True), history.constraints[rows, *place]
            if self.fit_output(model, rows, values, most, steps) is not None:
                low, high = model.warp(np.array([-width, 0.0]))
                self.limits.append(Limit(model, low if width < math.inf else -math.inf, high))
                self.has_equality |= width < tuned.THIN * (np.nanmax(values) - np.nanmin(values))
        if (failed := history.tiers[rows] == FAILED).any():
            model = self._other(None, straight=True)
            if self.fit_output(model, rows, 2.0 * failed - 1, most, steps) is not None:
                # The centre did not fail, whatever its neighbours did.
                limit = max(model.warp(np.array([tuned.FAILURE_LIMIT]))[0], model.fitted[0] + 1e-3)
                self.limits.append(Limit(model, -math.inf, limit, measured=False))

    def fit_objective(self, rows: Ints, most: int, steps: int) -> None:
        used = self.fit_output(self._objective, rows, self._history.objective[rows], most, steps)
        self.objective, self.rows = (None, rows[:0]) if used is None else (self._objective, used)
        if not self._domain.constraints:
            self.metric, self.inverse_metric = self._objective.metric, self._objective.inverse_metric

    def fit_output(
        self, model: GaussianProcess, rows: Ints, values: Floats, most: int, steps: int
    ) -> Ints | None:
        """Returns the rows that it used; None if their values leave nothing to fit."""
        known = np.flatnonzero(values == values)[:most]
        rows, values = rows[known], values[known]
        if len(rows) < 2 or not np.ptp(values):
            return None
        offsets = (self._history.coordinates[rows] - self._origin) * self.stretch
        for _ in range(steps):
            model.fit(offsets, values)
            model.learn()
        model.fit(offsets, values)
        return rows if np.isfinite(model.fitted).all() else None

    def curvature(self, radius: float) -> Floats | None:
        """The objective's Hessian at the centre, made positive and scaled to 1. None under constraints."""
        if self.objective is None or self._domain.constraints or len(self.coordinates.discrete):
            return None
        steps = tuned.CURVATURE_STEP * radius * self.inverse_metric.T
        slope = self.objective.slopes
        changes = np.array([slope(step)[1][0] - slope(-step)[1][0] for step in steps]) @ self.inverse_metric
        if not np.isfinite(changes).all() or not changes.any():
            return None
        sizes, axes = np.linalg.eigh(changes + changes.T)
        sizes = np.maximum(abs(sizes) / abs(sizes).max(), tuned.LEAST_CURVATURE)
        root = (axes * np.sqrt(sizes)).T @ (self.metric * self.stretch)
        root /= abs(root).max()
        return root.T @ root + 1e-12 * np.eye(len(root))

    def processes(self) -> list[GaussianProcess]:
        return [model for model in (self.objective, *(limit.model for limit in self.limits)) if model]

    def learn(self) -> None:
        for model in self.processes():
            model.learn()

    def _other(self, place: tuple[int, int] | None, **kind: bool) -> GaussianProcess:
        if place not in self._others:
            self._others[place] = GaussianProcess(
                self.coordinates.size, self._domain.noisy, vague=True, **kind
            )
        return self._others[place]

    def _binding(self, rows: Ints) -> list[tuple[tuple[int, int], float]]:
        """The components of the constraints that come near their limits, and how wide a band each allows.

        The two sides of a range or an equality add up to a constant, and one model serves both.
        """
        found = []
        for function in self._functions:
            values = self._history.constraints[rows, function]
            values = values[~np.isnan(values[:, 0])]
            if len(values) < 2:
                continue
            highest, spans = values.max(axis=0), np.ptp(values, axis=0) + 1e-300
            nearness, paired = np.nan_to_num(highest / spans, nan=-np.inf), set()
            for column in np.argsort(-nearness)[: 2 * tuned.MOST_CONSTRAINTS].tolist():
                if column not in paired and nearness[column] > -1:
                    sums = values + values[:, column, None]
                    opposite = np.flatnonzero(np.ptp(sums, axis=0) < 1e-4 * spans[column])
                    paired.update(opposite.tolist())
                    found.append(
                        (-nearness[column], (function, column), -sums[0, opposite].max(initial=-np.inf))
                    )
        return [entry[1:] for entry in sorted(found)[: tuned.MOST_CONSTRAINTS]]
