"""Steps towards the front by models of each criterion, fitted around one of its trials at a time."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.criteria import nondominated
from pagsdask.problem.domain import Domain
from pagsdask.search.known import KnownConstraints
from pagsdask.search.models.acquisition import Acquisition, Aim
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.history import FEASIBLE, FOREIGN, History
from pagsdask.search.models.local_model import LocalModel
from pagsdask.search.models.process import GaussianProcess
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.estimate import FrontEstimate, lowest_convolutions


class _End(NamedTuple):
    """The search for one criterion's own best, as of its last step."""

    best: float = math.inf
    misses: int = 0
    due: int = 0
    """How many trials there must be before its next."""


class _CriteriaModel(LocalModel):
    def __init__(self, coordinates: Coordinates, history: History) -> None:
        super().__init__(coordinates, history, FOREIGN - 1, np.ones(coordinates.size))
        self._criteria: dict[int, GaussianProcess] = {}
        self.criteria: list[GaussianProcess | float] = []
        """A model for each, or its one value where it is flat."""

    def fit_objective(self, rows: Ints, most: int, steps: int) -> None:
        self.criteria = []
        for place, values in enumerate(self._history.criteria[rows].T):
            if np.isfinite(values).any():
                model = self._criteria.get(place) or GaussianProcess(self.coordinates.size)
                self._criteria[place] = model
                fitted = self.fit_output(model, rows, values, most, steps) is not None
                self.criteria.append(model if fitted else float(np.nanmin(values)))

    def processes(self) -> list[GaussianProcess]:
        return [*super().processes(), *(one for one in self.criteria if isinstance(one, GaussianProcess))]

    def hoped_for(self, offsets: Floats, optimism: float) -> Floats:
        """The criteria, each so many deviations below its mean. One row an offset."""
        columns = [
            np.full(len(offsets), one)
            if isinstance(one, float)
            else one.unwarp(np.array([1, -optimism]) @ one.predict(offsets))
            for one in self.criteria
        ]
        return np.array(columns).T


class FrontModels(Acquisition):
    """Picks the points whose hoped-for criteria add most to the front, as measured along many rays."""

    _model: _CriteriaModel

    def __init__(self, domain: Domain, estimate: FrontEstimate, random: np.random.Generator) -> None:
        coordinates = Coordinates(domain)
        del coordinates.scales[
            1:
        ]  # One process serves a criterion all along the front, so its scale must stay.
        self.history = History(coordinates)
        known = None if domain.known is None else KnownConstraints(domain)
        super().__init__(_CriteriaModel(coordinates, self.history), self.history, known, random)
        self._estimate, self._dimension = estimate, domain.dimension
        self._front = np.zeros(0, np.int64)
        self._fitted = 0
        self._expected: list[tuple[Floats, Floats]] = []
        """The points under way, each with its predicted criteria."""
        self._end_model = LocalModel(
            Coordinates(domain), self.history, FOREIGN - 1, np.ones(coordinates.size)
        )
        self._alone = Acquisition(self._end_model, self.history, known, random)
        self._ends: dict[int, _End] = defaultdict(_End)

    def draw(self, count: int) -> Floats:
        if not self._update():
            return np.zeros((0, self._dimension))
        sizes = map(len, np.array_split(np.arange(count), min(count, tuned.MODEL_CENTRES)))
        with np.errstate(all="ignore"):
            return np.concatenate([self._near_one_trial(size) for size in sizes])

    def draw_end(self, count: int) -> Floats:
        """A step by one criterion alone, since the front's measure sees little gain in a long flat tail.

        A criterion that no longer gains waits ever longer, and takes ever shorter steps.
        """
        history, model, trials = self.history, self._end_model, len(self._estimate.archive)
        place = min(range(self._estimate.archive.criteria_count), key=lambda place: self._ends[place].due)
        if (end := self._ends[place]).due > trials or not self._update():
            return np.zeros((0, self._dimension))
        values = history.criteria[self._front, place]
        misses = 0 if end.best - values.min() > tuned.END_GAIN * np.ptp(values) else end.misses + 1
        self._ends[place] = _End(values.min(), misses, trials + tuned.END_WAIT * 2**misses)
        centre, model.criterion = int(self._front[values.argmin()]), place
        aim = Aim(
            math.sqrt(self._dimension) * tuned.MODEL_RADII[1] / (1 + misses),
            0,
            tuned.CAUTION,
            by_outputs=True,
        )
        with np.errstate(all="ignore"):
            self._fit(model, centre, 0)
            if model.goal is None or not model.goal.pieces:
                return np.zeros((0, self._dimension))
            point = self._alone.best(history.points[centre], aim)
        history.reserve(point)
        return point

    def _update(self) -> bool:
        """Take in new trials. Returns whether there is a front."""
        history, criteria = self.history, self._estimate.archive.criteria_count
        new = history.settle()
        rows = np.concatenate((self._front, new[history.tiers[new] == FEASIBLE]))
        rows = rows[np.isfinite(history.criteria[rows, :criteria]).all(axis=1)]
        if not len(rows):
            return False
        self._front = rows[nondominated(history.criteria[rows, :criteria], ties=False)]
        told = {point.tobytes() for point in history.points[new]}
        self._expected = [one for one in self._expected[-tuned.EXPECTED :] if one[0].tobytes() not in told]
        return True

    def _fit(self, model: LocalModel, centre: int, steps: int) -> None:
        most = min(tuned.MODEL_NEIGHBOURS * self._dimension, tuned.MOST_MODEL_NEIGHBOURS)
        model.forget_neighbours()
        model.fit(model.nearest(centre, tuned.MODEL_RADII[0], most), most, steps)

    def _near_one_trial(self, count: int) -> Floats:
        history, model, random, estimate = self.history, self._model, self._random, self._estimate
        self._rays, self._origin, self._power = estimate.rays()
        front = estimate.compressed(history.criteria[self._front, : self._rays.shape[1]]) - self._origin
        centre = int(self._front[(front * random.choice(self._rays)).max(axis=1).argmin()])
        expected = [estimate.compressed(criteria) - self._origin for _, criteria in self._expected]
        self._lowest = lowest_convolutions(self._rays, np.vstack((front, *expected)))

        self._fit(model, centre, 0 if self._fitted else tuned.WARM_UP)
        self._fitted += 1
        if len(model.criteria) < self._rays.shape[1]:
            return np.zeros((0, self._dimension))
        aim = Aim(
            tuned.MODEL_RADII[1] * math.sqrt(self._dimension), random.choice(tuned.OPTIMISM), tuned.CAUTION
        )
        points = self._candidates(history.points[centre], aim, max(tuned.MODEL_CANDIDATES, 2 * count))
        chosen = [np.zeros((0, self._dimension))]
        for _ in range(min(count, tuned.GREEDY)):
            points = self._ranked(points, aim)
            chosen.append(self.first_allowed(points))
            history.reserve(chosen[-1])
            points = points[1:]
            if len(chosen[-1]):
                criteria = model.hoped_for(model.offsets(chosen[-1]), aim.optimism)
                self._expected.append((chosen[-1][0], criteria))
                self._lowest = np.minimum(self._lowest, self._convolutions(criteria)[0])
        if count > tuned.GREEDY:
            chosen.append(self.allowed(random.permutation(points[: 2 * count])[: count - tuned.GREEDY]))
        model.learn()
        return np.concatenate(chosen)

    def _candidates(self, centre: Floats, aim: Aim, count: int) -> Floats:
        """Random steps of all lengths, the way down each criterion, and ever closer ones around the best."""
        model, random, snap = self._model, self._random, self._coordinates.snap
        lengths = aim.radius * (tuned.MODEL_RADII[0] / tuned.MODEL_RADII[1]) ** random.random(count)
        reach = aim.radius * random.uniform(0.1, 1)
        ends = [
            self.descended(one, centre, reach, aim.optimism)
            for one in model.criteria
            if isinstance(one, GaussianProcess)
        ]
        corners = np.vstack((centre, *ends, self.history.points[random.choice(self._front, 2)]))
        mixes = random.dirichlet(np.full(len(corners), tuned.MIX), count) @ corners
        mixes[:, self._coordinates.named] = centre[self._coordinates.named]
        points = snap(np.clip(np.vstack((self.scattered(centre, lengths, names=True), mixes)), 0, 1))
        for share in tuned.REFINEMENTS:
            points = self._ranked(points, aim)[:count]
            length = share * max(self.lengths(points[:1])[0], tuned.MODEL_RADII[0])
            points = np.vstack(
                (points[: count // 2], snap(self.scattered(points[0], length * random.random(count))))
            )
        return points

    def _ranked(self, points: Floats, aim: Aim) -> Floats:
        return points[self.merits(self._model.offsets(points), aim).argsort()]

    def _convolutions(self, criteria: Floats) -> Floats:
        return ((self._estimate.compressed(criteria) - self._origin)[:, None] * self._rays).max(axis=2)

    def cost(self, offsets: Floats, aim: Aim) -> Floats:
        """Less the gain; or, where there is none, how far the point falls short along its best ray."""
        reached = self._convolutions(self._model.hoped_for(offsets, aim.optimism))
        gains = np.maximum(self._lowest - reached, 0) * abs(np.minimum(reached, self._lowest)) ** (
            self._power - 1
        )
        return np.maximum((reached - self._lowest).min(axis=1), 0) - gains.mean(axis=1)
