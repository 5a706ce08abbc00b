"""Where local searches begin: at trials that are better than their nearest neighbours in the box."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, with_room
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.local.routine import Observation, best_first, joined
from pagsdask.search.portfolio import constants as tuned


class Start(NamedTuple):
    trial: Observation
    radius: float
    """How far the first step may go without leaving the neighbourhood."""
    shape: Floats | None = None
    """The Hessian there but for a factor, if a model has estimated it."""


class Starts:
    """A map of trials, and a queue of the isolated good ones among them, best first."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._dimension = domain, domain.dimension
        self._points = np.zeros((0, domain.dimension))
        self._index = np.zeros(0, np.int64)
        self._z = np.zeros(0)
        self._count = 0
        self._fresh: list[tuple[Floats, Outcomes]] = []
        self._fresh_count = 0
        self._queue: list[tuple[tuple[int, float], int, Start]] = []
        self._arrivals = itertools.count()

    def add(self, points: Floats, outcomes: Outcomes) -> None:
        """Put trials on the map as candidates."""
        rows = self._extend(len(points))
        if self._domain.levels.any():
            points = self._domain.snap(points)
        self._points[rows], self._index[rows], self._z[rows] = points, outcomes.index, outcomes.z
        self._fresh.append((points, outcomes))
        self._fresh_count += len(points)

    def mark(self, trial: Observation) -> None:
        """Put a step of a local search on the map, so that worse trials near it start no other."""
        row = self._extend(1).start
        self._points[row], self._index[row], self._z[row] = trial.point, trial.nu, trial.z

    def push(self, start: Start, promise: Observation | None = None) -> None:
        """Queue it by its own trial's rank, or by that of a better one from which it was reached."""
        if start.trial.nu:
            rank = min(start.trial.rank, (promise or start.trial).rank)
            heapq.heappush(self._queue, (rank, next(self._arrivals), start))

    def pop(self) -> Start | None:
        share = tuned.REVIEW_SHARE if self._count < tuned.LATE else tuned.LATE_REVIEW_SHARE
        if self._count > 1 and self._fresh_count >= share * self._count:
            self._review()
        return heapq.heappop(self._queue)[2] if self._queue else None

    def _extend(self, rows: int) -> slice:
        self._count += rows
        self._points, self._index, self._z = (
            with_room(column, self._count) for column in (self._points, self._index, self._z)
        )
        return slice(self._count - rows, self._count)

    def _review(self) -> None:
        from scipy.spatial import KDTree

        points, outcomes = np.concatenate([p for p, _ in self._fresh]), joined([o for _, o in self._fresh])
        self._fresh, self._fresh_count = [], 0
        most = min(max(2 ** (tuned.REVIEW_BITS - self._dimension), tuned.LEAST_REVIEWED), tuned.MOST_REVIEWED)
        rows = best_first(outcomes)[:most]
        rows = rows[outcomes.index[rows] > 0]
        tree = KDTree(self._points[: self._count], balanced_tree=False, compact_nodes=False)
        neighbours = self._dimension + max(0, math.log2(self._count / tuned.FEW_TRIALS))
        neighbours = min(max(int(neighbours), 2), self._count - 1)
        # Two neighbours rule out most trials at a fraction of the cost.
        for asked in sorted({min(2, neighbours), neighbours}):
            distances, nearest = tree.query(points[rows], range(2, asked + 2))
            lead = outcomes.index[rows, None] - self._index[nearest]
            isolated = ((lead > 0) | (lead == 0) & (outcomes.z[rows, None] < self._z[nearest])).all(axis=1)
            rows, distances = rows[isolated], distances[isolated]
        for row, distance in zip(rows.tolist(), distances[:, 0].tolist(), strict=True):
            radius = max(distance * tuned.START_REACH, tuned.LEAST_RADIUS)
            self.push(Start(Observation.at(row, points, outcomes), radius))
