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

    def draw(self, centre: Floats, target: Floats, radius: float, width: int, count: int) -> Floats:
        """Up to `count` points for a round of `width`, whose first step goes to `target`."""
        fitted = self._by_quadratic(centre, width, int(tuned.QUADRATIC_SHARE * count))
        # Among limits, trials must show the slopes where the step ends, however short it is.
        reach = (
            max(self._acquisition.lengths(target[None])[0], radius / 10) / 2 if self._model.goal else radius
        )
        low, high = np.log(tuned.SPREADS)
        lengths = reach * np.exp(self._random.uniform(low, high, count - len(fitted)))
        points = self._acquisition.scattered(target, np.repeat(lengths, tuned.PRESELECTION), names=True)
        self._history.reserve(
            around := self._preselected(
                points, Aim(radius, tuned.OPTIMISM / 2, 0.0, by_outputs=self._model.by_outputs)
            )
        )
        return np.concatenate((fitted, around))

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
