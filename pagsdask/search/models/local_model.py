"""Models of the objective, of the outputs and of failure, fitted to the trials around one point."""

import math

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.constants import MEMORY
from pagsdask.search.models import algebra
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.goal_model import GoalModel
from pagsdask.search.models.hard_limits import HardLimit
from pagsdask.search.models.history import FAILED, ModelHistory
from pagsdask.search.models.neighbours import Neighbours
from pagsdask.search.models.process import GaussianProcess


class LocalModel:
    """An *offset* is a point's coordinates less the centre's, times `stretch`."""

    def __init__(self, coordinates: Coordinates, history: ModelHistory, owner: int, scales: Floats) -> None:
        """`scales` is the length of each coordinate that counts as a side of the box."""
        self.coordinates, self._history, self._owner = coordinates, history, owner
        self._scales = self.stretch = 1 / scales
        self._domain = domain = coordinates.domain
        self._identity = np.eye(coordinates.size)
        self._objective = GaussianProcess(coordinates.size, domain.noisy)
        self._failure = GaussianProcess(coordinates.size, domain.noisy, straight=True)
        self._hard: dict[tuple[int, int], HardLimit] = {}
        self._pool, self._pooled = np.zeros(0, np.int64), 0
        self.rows = np.zeros(0, np.int64)
        """The trials that the objective's model was fitted to."""
        self.objective: GaussianProcess | None = None
        self.goal: GoalModel | None = None
        self.failure: tuple[GaussianProcess, float] | None = None
        """If trials near here failed, their model and the most that it may predict for a step."""
        self._lead = 0.0
        """How much better the outputs' models have lately predicted the objective than its own process."""
        self.scale = coordinates.scales[0]
        self.metric = self.inverse_metric = self._identity
        """The shape of the trust region. Constraints, not the objective, decide which way is open."""

    @property
    def constrained(self) -> bool:
        return self.failure is not None or self._has_outputs

    @property
    def _has_outputs(self) -> bool:
        return self._domain.constraints > 0 or self._history.composite

    @property
    def by_outputs(self) -> bool:
        """Whether steps follow the objective's shared model. Its own process must predict clearly better."""
        trusted = self._lead > tuned.LEAST_LEAD and not self._domain.noisy
        return self.goal is not None and self.goal.pieces > 0 and (trusted or self.objective is None)

    def compare(self, rows: Ints) -> None:
        """Score the objective's two models by these new trials."""
        history, process, goal = self._history, self.objective, self.goal
        rows = rows[np.isfinite(history.objective[rows])]
        if process is not None and goal is not None and goal.pieces and len(rows):
            values = np.append(history.objective[rows], goal.objective(history.coordinates[rows]))
            truths, shared = process.warp(values).reshape(2, -1)
            own = process.predict(self.offsets(history.points[rows]))[0]
            own, shared = abs(own - truths), abs(shared - truths)
            self._lead = MEMORY * self._lead + np.nansum((own - shared) / (own + shared)) / len(rows)

    def expect(self, points: Floats) -> None:
        """Count these points, which are under way, as known."""
        if self.objective is not None and len(points) and not self.by_outputs:
            self.objective.expect(self.offsets(points))

    def offsets(self, points: Floats) -> Floats:
        return self._offsets(self.coordinates.of(points))

    def coordinates_at(self, offsets: Floats) -> Floats:
        return self.scale.back(np.minimum(np.maximum(self._origin + offsets / self.stretch, 0), 1))

    def points(self, base: Floats, moves: Floats) -> Floats:
        """`base` after each of the moves, which are differences of offsets."""
        moves = moves / self.stretch
        if self.scale is not self.coordinates.scales[0]:
            here = self.coordinates.of(base[None])
            moves = self.scale.back(np.clip(self.scale.of(here) + moves, 0, 1)) - here
        return self.coordinates.moved(base, moves)

    def distance(self, first: int, second: int) -> float:
        rows = self.scale.of(self._history.coordinates[[first, second]])
        return math.hypot(*self.metric @ ((rows[0] - rows[1]) * self.stretch))

    def extent(self, point: Floats, centre: Floats) -> float:
        """The least radius that holds this point among limits. The region is then a box."""
        ends = self.offsets(np.array([point, centre]))
        return abs(ends[0] - ends[1]).max() * math.sqrt(ends.shape[1]) / tuned.BOX

    def nearest(self, centre: int, radius: float, most: int) -> Ints:
        """Centre the offsets on a trial, and return the trials that matter there, nearest first."""
        history, steps = self._history, self.coordinates.steps
        if self.goal is not None:
            self.scale = self.goal.scale
        self._origin = self.scale.of(history.coordinates[centre])
        if len(self.coordinates.discrete):
            # However small the region, the next value of a discrete axis stays within it.
            steps = steps * self.scale.slopes(history.coordinates[centre])
            self.stretch = self._scales * np.minimum(1, radius / 2 / np.maximum(steps, 1e-300))
        if not self._has_outputs:
            self.metric, self.inverse_metric = self._objective.metric, self._objective.inverse_metric
        rows = np.concatenate((self._pool, np.arange(self._pooled, history.count)))
        points, squares = algebra.transform(self._offsets(history.coordinates[rows]), self.metric)
        squares[rows == centre] -= self._has_outputs  # Those models are exact at the first trial.
        order = squares.argsort(kind="stable")
        if self._scales.max() > 1:  # Far trials would swamp the near ones in rounding.
            order = order[squares[order] < tuned.HORIZON**2 * max(radius**2, len(steps))]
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
        self.goal, self.failure, self.objective, self.rows = None, None, None, rows[:0]
        if self._has_outputs:
            fewer = min(tuned.OUTPUT_NEIGHBOURS * (self.coordinates.size + 1), most)
            near = Neighbours(history, self.coordinates, self._scales, rows, fewer)
            goal = GoalModel(near, self._hard)
            self.goal = goal if goal.parts else None
        if self._domain.noisy or not (self.goal and self.goal.suffices):
            used = self._fit_output(self._objective, rows, history.objective[rows], most, steps)
            if used is not None:
                self.objective, self.rows = self._objective, used
        if not self._has_outputs:
            self.metric, self.inverse_metric = self._objective.metric, self._objective.inverse_metric
        failed, model = history.tiers[rows] == FAILED, self._failure
        if self.goal and self.goal.squares and history.tiers[history.count - 1] != FAILED:
            # Failures may be scattered by chance, and a fit's models see far. So after a success it dares.
            return
        if failed.any() and self._fit_output(model, rows, 2.0 * failed - 1, most, steps) is not None:
            # The centre did not fail, whatever its neighbours did.
            self.failure = model, max(model.warp(np.array([tuned.FAILURE_LIMIT]))[0], model.fitted[0] + 1e-3)

    def _fit_output(
        self, model: GaussianProcess, rows: Ints, values: Floats, most: int, steps: int
    ) -> Ints | None:
        """Returns the rows that it used; None if their values leave nothing to fit."""
        known = np.flatnonzero(values == values)[:most]
        rows, values = rows[known], values[known]
        if len(rows) < 2 or not np.ptp(values):
            return None
        offsets = self._offsets(self._history.coordinates[rows])
        for _ in range(steps):
            model.fit(offsets, values)
            model.learn()
        model.fit(offsets, values)
        return rows if np.isfinite(model.fitted).all() else None

    def learn(self) -> None:
        for model in (self.objective, self.failure and self._failure):
            if model is not None:
                model.learn()

    def _offsets(self, coordinates: Floats) -> Floats:
        return (self.scale.of(coordinates) - self._origin) * self.stretch
