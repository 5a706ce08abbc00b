"""Where local searches begin: at trials that are better than their nearest neighbours in the box."""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.history import History
from pagsdask.search.local.routine import Observation, best_first
from pagsdask.search.portfolio import constants as tuned

_CANDIDATE, _STEP = 0, 1


class Start(NamedTuple):
    trial: Observation
    radius: float
    """How far the first step may go without leaving the neighbourhood."""


class Starts:
    """A map of trials, and a queue of the isolated good ones among them, best first."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._map = domain, History(domain)
        self._fresh = 0
        self._queue: list[tuple[tuple[int, float], int, Start]] = []
        self._arrivals = itertools.count()

    def add(self, points: Floats, outcomes: Outcomes) -> None:
        """Put trials on the map as candidates."""
        self._map.add(
            self._domain.snap(points) if self._domain.levels.any() else points, outcomes, _CANDIDATE
        )
        self._fresh += len(points)

    def mark(self, trial: Observation) -> None:
        """Put a step of a local search on the map, so that worse trials near it start no other."""
        outcomes = Outcomes(np.array([trial.nu]), np.array([trial.z]), trial.values[None])
        self._map.add(trial.point[None], outcomes, _STEP)

    def push(self, start: Start, promise: Observation | None = None) -> None:
        """Queue it by its own trial's rank, or by that of a better one from which it was reached."""
        if start.trial.nu:
            rank = min(start.trial.rank, (promise or start.trial).rank)
            heapq.heappush(self._queue, (rank, next(self._arrivals), start))

    def pop(self) -> Start | None:
        if self._fresh > max(tuned.REVIEW_SHARE * self._map.count, 1):
            self._review()
        return heapq.heappop(self._queue)[2] if self._queue else None

    def _review(self) -> None:
        trials, dimension, self._fresh = self._map, self._domain.dimension, 0
        rows, outcomes = trials.settle(), trials.outcomes
        rows = rows[(trials.owners[rows] == _CANDIDATE) & (trials.index[rows] > 0)]
        most = max(tuned.MOST_REVIEWED >> max(dimension - 6, 0), tuned.LEAST_REVIEWED)
        rows = rows[best_first(outcomes[rows])[:most]]
        neighbours = int(dimension + max(0, math.log2(trials.count / tuned.FEW_TRIALS)))
        rows, distances = isolated(trials.points[: trials.count], trials.index, trials.z, rows, neighbours)
        for row, distance in zip(rows.tolist(), distances.tolist(), strict=True):
            radius = max(distance * tuned.START_REACH, tuned.LEAST_RADIUS)
            self.push(Start(Observation.at(row, trials.points, outcomes), radius))


def isolated(points: Floats, index: Ints, z: Floats, rows: Ints, neighbours: int) -> tuple[Ints, Floats]:
    """Those of `rows` that beat so many of their nearest `points`, and how far the nearest is."""
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    neighbours = min(max(neighbours, 2), len(points) - 1)
    # Two neighbours rule out most trials at a fraction of the cost.
    for asked in sorted({min(2, neighbours), neighbours}):
        distances, nearest = tree.query(points[rows], range(2, asked + 2))
        lead = index[rows, None] - index[nearest]
        ahead = ((lead > 0) | (lead == 0) & (z[rows, None] < z[nearest])).all(axis=1)
        rows, distances = rows[ahead], distances[ahead]
    return rows, distances[:, 0]
