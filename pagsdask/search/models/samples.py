"""Fills the slots of a wide round that are left once a region has chosen its steps one by one."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.acquisition import Acquisition, Aim
from pagsdask.search.models.history import FEASIBLE, ModelHistory
from pagsdask.search.models.local_model import LocalModel
from pagsdask.search.models.quadratic import QuadraticSteps, terms_of_quadratic


class Samples:
    def __init__(
        self,
        owner: int,
        model: LocalModel,
        acquisition: Acquisition,
        history: ModelHistory,
        random: np.random.Generator,
    ) -> None:
        self._owner, self._model, self._acquisition = owner, model, acquisition
        self._history, self._random, self._coordinates = history, random, model.coordinates
        self._quadratic: QuadraticSteps | None = None

    def draw(self, path: Floats, target: Floats, radius: float, width: int, count: int) -> Floats:
        """Up to `count` points for a round of `width`. `path` has the last centres, and ends at this one."""
        aim, history = Aim(radius, tuned.BATCH_OPTIMISM, 0.0), self._history
        history.reserve(ahead := self._ahead(path, aim, int(tuned.AHEAD_SHARE * count)))
        count -= len(ahead)
        fitted = self._by_quadratic(path[-1], width, int(tuned.QUADRATIC_SHARE * count))
        history.reserve(around := self._around(target, aim, count - len(fitted)))
        return np.concatenate((ahead, fitted, around))

    def _around(self, target: Floats, aim: Aim, count: int) -> Floats:
        lengths = np.repeat(aim.radius * self._log_uniform(tuned.SPREADS, count), tuned.PRESELECTION)
        return self._preselected(self._acquisition.scattered(target, lengths, names=True), aim)

    def _ahead(self, path: Floats, aim: Aim, count: int) -> Floats:
        """Around where the last moves lead, since the models see little beyond the bend of a valley."""
        if not count or len(path) < 3:
            return path[:0]
        acquisition, centre, draws = self._acquisition, path[-1], count * tuned.PRESELECTION
        moves = centre - self._random.choice(path[:-1], draws)
        moves *= self._log_uniform(tuned.AHEAD, draws)[:, None]
        moves[:, self._coordinates.named] = 0
        lengths = acquisition.lengths(np.clip(centre + moves, 0, 1))
        points = acquisition.scattered(centre, tuned.AHEAD_SCATTER * lengths * self._random.random(draws))
        # Points compete with those that go about as far, or only the nearest would be chosen.
        return self._preselected(np.clip(points + moves, 0, 1)[lengths.argsort()], aim)

    def _by_quadratic(self, centre: Floats, width: int, count: int) -> Floats:
        """None unless the round is wide enough, and the objective alone decides."""
        history, size = self._history, self._coordinates.size
        least = tuned.QUADRATIC_WIDTH * terms_of_quadratic(size)
        restricted = self._model.constrained or len(self._coordinates.discrete)
        if not count or width < least or size > tuned.MOST_QUADRATIC or restricted:
            return history.points[:0]
        rows = np.flatnonzero(history.owners[: history.count] == self._owner)
        rows = rows[history.tiers[rows] == FEASIBLE][-tuned.RECENT_ROUNDS * width :]
        if len(rows) < least:
            return history.points[:0]
        self._quadratic = self._quadratic or QuadraticSteps(size, self._random)
        steps = self._quadratic.draw(history.points[rows] - centre, history.objective[rows], width, count)
        return self._coordinates.moved(centre, steps[np.isfinite(steps).all(axis=1)])

    def _preselected(self, points: Floats, aim: Aim) -> Floats:
        """The best of each few in a row, by the models."""
        groups = self._coordinates.snap(points).reshape(-1, tuned.PRESELECTION, points.shape[1])
        merits = self._acquisition.merits(self._model.offsets(groups.reshape(points.shape)), aim)
        best = merits.reshape(groups.shape[:2]).argmin(axis=1)
        return self._acquisition.allowed(groups[np.arange(len(groups)), best])

    def _log_uniform(self, ends: tuple[float, float], count: int) -> Floats:
        low, high = np.log(ends)
        return np.exp(self._random.uniform(low, high, count))
