"""Points that promise to add most to the front, by a Gaussian process for each criterion.

Unlike the models of the outputs, they learn which variables matter, and hope for gains where unsure.
"""

import math
from collections import defaultdict

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.constants import CANDIDATES, MOST_NEIGHBOURS, NEIGHBOURS
from pagsdask.search.models import algebra
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.process import GaussianProcess
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.estimate import FrontEstimate, convolutions


class FrontProcesses:
    def __init__(self, estimate: FrontEstimate) -> None:
        self._estimate, self._history, self._random = estimate, estimate.history, estimate.random
        self._coordinates = coordinates = Coordinates(estimate.history.domain)
        self._processes: dict[int, GaussianProcess] = defaultdict(lambda: GaussianProcess(coordinates.size))
        self._expected: list[Floats] = []
        """The criteria of the points that it has chosen since the last trial came in."""
        self._heard = 0

    def step(self) -> Floats:
        """A row with a point near one trial of the front, or no row."""
        estimate, history, random = self._estimate, self._history, self._random
        rows, (rays, origin, power) = estimate.latest(), estimate.rays()
        if self._heard != history.count:
            self._heard, self._expected = history.count, []
        front = estimate.compressed(np.vstack((estimate.criteria(rows), *self._expected))) - origin
        reached = convolutions(rays, front)
        lowest, self._centre = reached.min(axis=1), int(rows[random.choice(reached)[: len(rows)].argmin()])
        self._optimism = random.choice(tuned.OPTIMISM)
        self._fit()

        def ranked(points: Floats) -> Floats:
            """By their gain; or, where there is none, by how far they fall short along their best ray."""
            reached = convolutions(rays, estimate.compressed(self._hoped_for(points)) - origin).T
            gains = np.maximum(lowest - reached, 0) * abs(np.minimum(reached, lowest)) ** (power - 1)
            return points[np.argsort(np.maximum((reached - lowest).min(axis=1), 0) - gains.mean(axis=1))]

        points = ranked(self._candidates())
        for share in tuned.REFINEMENTS:
            length = share * max(math.dist(points[0], history.points[self._centre]), tuned.RADII[0])
            closer = self._around(points[0], length * random.random(CANDIDATES))
            points = ranked(np.vstack((points[: CANDIDATES // 2], closer)))
        point = points[history.unseen(points)][:1]
        self._expected.append(self._hoped_for(point))
        for process in self._fitted:
            process.learn()
        return point

    def _fit(self) -> None:
        """A trial that failed, or broke a limit, counts as the worst of its neighbours."""
        history = self._history
        offsets = history.coordinates[: history.count] - history.coordinates[self._centre]
        squares = (offsets**2).sum(axis=1)
        rows = squares.argsort(kind="stable")
        # A descent's finite differences would crowd out all that shows the trend.
        most = min(NEIGHBOURS * (history.domain.dimension + 1), MOST_NEIGHBOURS)
        rows = rows[algebra.spaced(offsets[rows], np.full(len(rows), tuned.RADII[0] / 30), most) > 0]
        criteria = np.where(history.tiers[rows, None] == 0, self._estimate.criteria(rows), np.nan)
        criteria = np.where(np.isnan(criteria), np.nanmax(criteria, axis=0), criteria)
        self._flat, self._varying = criteria[0], np.flatnonzero(np.ptp(criteria, axis=0))
        self._fitted = [self._processes[place] for place in self._varying.tolist()]
        for process, values in zip(self._fitted, criteria.T[self._varying], strict=True):
            process.fit(offsets[rows], values)

    def _hoped_for(self, points: Floats) -> Floats:
        """The criteria, each some deviations below its mean."""
        offsets = self._coordinates.of(points) - self._history.coordinates[self._centre]
        criteria = np.tile(self._flat, (len(points), 1))
        for place, process in zip(self._varying, self._fitted, strict=True):
            criteria[:, place] = process.unwarp(np.array([1, -self._optimism]) @ process.predict(offsets))
        return criteria

    def _candidates(self) -> Floats:
        """Random steps of all lengths, and mixtures of the ways down each criterion and along the front."""
        history, random, coordinates = self._history, self._random, self._coordinates
        centre, here = history.points[self._centre], history.coordinates[self._centre]
        longest, free = (
            tuned.RADII[1] * math.sqrt(len(centre)),
            np.arange(len(here)) < len(coordinates.ordered),
        )
        box, radius = (-here * free, (1 - here) * free), longest * random.random()
        ways = [one.descend(0 * here, *box, radius, self._optimism)[0] for one in self._fitted]
        ends = coordinates.moved(centre, np.nan_to_num([0 * here, *ways]))
        corners = np.vstack((ends, history.points[random.choice(self._estimate.rows, 2)]))
        mixtures = random.dirichlet(np.full(len(corners), tuned.CONCENTRATION), CANDIDATES) @ corners
        mixtures = coordinates.snap(np.where(history.domain.ordered, mixtures.clip(0, 1), centre))
        lengths = longest * (tuned.RADII[0] / tuned.RADII[1]) ** random.random(CANDIDATES)
        return np.vstack((self._around(centre, lengths), mixtures))

    def _around(self, point: Floats, lengths: Floats) -> Floats:
        steps = self._random.standard_normal((len(lengths), len(point)))
        steps *= (lengths / np.linalg.norm(steps, axis=1))[:, None]
        return self._coordinates.snap((point + steps).clip(0, 1))
