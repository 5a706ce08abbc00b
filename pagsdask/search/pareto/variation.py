"""Cheap changes to a Pareto front's trials, for its gaps, and for rough criteria and discrete variables."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.constants import CANDIDATES
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.estimate import FrontEstimate, convolutions
from pagsdask.search.pareto.weights import aiming_at

# Where on the line from one trial to its neighbour a gap is filled: between them, or beyond either.
_SHARES = (0.5, 0.5, -1.0, 2.0)


class Variation:
    def __init__(self, estimate: FrontEstimate) -> None:
        self._estimate, self._history, self._random = estimate, estimate.history, estimate.random
        self._domain = estimate.history.domain
        self._chosen_at = self._planned_at = self._mutations = 0
        self._parents, self._plan = np.zeros(0, np.int64), np.zeros((0, 0))

    def mutations(self, count: int) -> Floats:
        """Parents with each variable in turn changed, by steps of every size."""
        domain, random, points = self._domain, self._random, self._draw(count)
        axes = (self._mutations + np.arange(count)) % domain.dimension
        self._mutations += count
        sizes = abs(random.standard_normal(count)) * 10 ** random.uniform(-tuned.STEP_DECADES, 0, count)
        sizes = np.maximum(sizes[:, None], (domain.levels > 0) / np.maximum(domain.levels, 1))
        upward = (points == 0) | (points < 1) & (random.random(points.shape) < 0.5)
        stepped = points + np.where(upward, sizes, -sizes)
        moved = np.where(domain.ordered, stepped, random.random(points.shape))
        points[np.arange(count), axes] = moved[np.arange(count), axes]
        return domain.snap(points.clip(0, 1))

    def crossovers(self, count: int) -> Floats:
        """Parents that take a random share of their variables from another."""
        draws = self._random.random((count, self._domain.dimension))
        swapped = (draws < self._random.random((count, 1)) / 2) | (draws == draws.min(axis=1, keepdims=True))
        return np.where(swapped, self._draw(count), self._draw(count))

    def extrapolations(self, count: int) -> Floats:
        """Points anywhere on the line through two parents, since the front may go on after a break."""
        points, others = self._draw(count), self._draw(count)
        longest = np.arange(count), abs(others - points).argmax(axis=1)
        lengths = (others - points)[longest] + 1e-300
        return self._on_line(points, others, (self._random.random(count) - points[longest]) / lengths)

    def fillings(self, count: int) -> Floats:
        """Points between and beyond neighbours on the front, which are mostly neighbours in the box too."""
        if self._planned_at != self._estimate.seen:
            self._planned_at, self._plan = self._estimate.seen, self._gaps()
        points, self._plan = self._plan[:count], self._plan[count:]
        return points

    def _gaps(self) -> Floats:
        """Those that are expected furthest from the front's trials tend to come first."""
        from scipy.spatial import KDTree

        estimate, random, scaled = self._estimate, self._random, self._estimate.scaled
        if (count := len(scaled)) < 2:
            return np.zeros((0, self._domain.dimension))
        tree, size = KDTree(scaled), max(tuned.DIRECTIONS, estimate.seen // 4)
        first, shares = random.integers(count, size=size), random.choice(_SHARES, size)
        nearest = tree.query(scaled[first], range(2, min(count, 4 * scaled.shape[1]) + 1))[1]
        second = nearest[np.arange(size), random.integers(nearest.shape[1], size=size)]
        aims = scaled[first] + shares[:, None] * (scaled[second] - scaled[first])
        room = tree.query(aims)[0]
        room[(shares != 0.5) & (aims >= 0).all(axis=1)] *= tuned.OUTSIDE_WORTH
        # Gaps far out on a tail count for less, and chance keeps one that cannot be filled from coming first.
        room /= np.maximum(aims.max(axis=1), 1) ** 2
        order = np.argsort(-room * random.random(size) ** 2)
        starts, ends = self._history.points[estimate.rows[np.array([first, second])[:, order]]]
        return self._on_line(starts, ends, shares[order] + random.normal(0, tuned.JITTER, size))

    def _on_line(self, starts: Floats, ends: Floats, shares: Floats) -> Floats:
        points = starts + shares[:, None] * (ends - starts) * self._domain.ordered
        return self._domain.snap(points.clip(0, 1))

    def _draw(self, count: int) -> Floats:
        """Parents: the best trial for each of many weights, so that a crowd at one place counts once."""
        estimate, random = self._estimate, self._random
        if self._chosen_at != estimate.seen:
            weights = estimate.weights.given
            if weights is None:
                evenness = np.full(estimate.weights.criteria, tuned.CONCENTRATION)
                weights = aiming_at(random.dirichlet(evenness, CANDIDATES))
            self._chosen_at = estimate.seen
            self._parents = estimate.rows[convolutions(weights, estimate.scaled).argmin(axis=1)]
        return self._history.points[random.choice(self._parents, count)]
