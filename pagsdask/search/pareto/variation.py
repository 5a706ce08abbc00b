"""Mutation and crossover of a Pareto front's trials, for rough functions and discrete variables too."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution
from pagsdask.search.pareto.estimate import FrontEstimate


class Variation:
    def __init__(self, domain: Domain, estimate: FrontEstimate, random: np.random.Generator) -> None:
        self._domain, self._estimate, self._random = domain, estimate, random
        self._chosen_at, self._mutations = -1, 0
        self._parents = np.zeros(0, np.int64)

    def mutations(self, count: int) -> Floats:
        """Parents with each variable in turn changed, and now and then another, by steps of every size."""
        domain, random = self._domain, self._random
        points = self._draw(count)
        changed = random.random(points.shape) < tuned.EXTRA_MUTATIONS / domain.dimension
        changed[np.arange(count), (self._mutations + np.arange(count)) % domain.dimension] = True
        self._mutations += count
        sizes = abs(random.standard_normal(points.shape))
        sizes *= 10 ** random.uniform(-tuned.STEP_DECADES, 0, (count, 1))
        sizes = np.maximum(sizes, (domain.levels > 0) / np.maximum(domain.levels, 1))
        upward = (points == 0) | (points < 1) & (random.random(points.shape) < 0.5)
        moved = np.where(
            domain.ordered, points + np.where(upward, sizes, -sizes), random.random(points.shape)
        )
        return domain.snap(np.where(changed, moved, points).clip(0, 1))

    def crossovers(self, count: int) -> Floats:
        """Parents that take some variables from another, or move by the difference of two others.

        The latter is Storn and Price's differential evolution.
        """
        random = self._random
        points, first, second = (self._draw(count) for _ in range(3))
        swapping = random.random((count, 1)) < 0.5
        moved = points + random.uniform(*tuned.DIFFERENCE_RANGE, (count, 1)) * (first - second)
        moved = np.where(swapping | ~self._domain.ordered, first, moved)
        draws = random.random(points.shape)
        rates = np.where(swapping, tuned.SWAP_RATE, tuned.DIFFERENCE_RATE)
        changed = (draws < rates) | (draws == draws.min(axis=1, keepdims=True))
        return self._domain.snap(np.where(changed, moved, points).clip(0, 1))

    def extrapolations(self, count: int) -> Floats:
        """Points anywhere on the line through two parents, since the front may go on after a break."""
        points = self._draw(count)
        direction = (self._draw(count) - points) * self._domain.ordered
        apart = abs(direction).max(axis=1) > 1e-12
        points, direction = points[apart], direction[apart]
        lengths = self._random.uniform(-1, 1, (len(points), 1)) / abs(direction).max(axis=1, keepdims=True)
        return self._domain.snap((points + lengths * direction).clip(0, 1))

    def _draw(self, count: int) -> Floats:
        if self._chosen_at != self._estimate.seen:
            self._chosen_at, self._parents = self._estimate.seen, self._choose()
        return self._estimate.archive.points[self._parents[self._random.integers(tuned.PARENTS, size=count)]]

    def _choose(self) -> Ints:
        """The best trial for each of many weights, so that a crowd at one place counts once."""
        estimate, random = self._estimate, self._random
        rows = np.union1d(random.permutation(estimate.rows)[: tuned.FRONT_PARENTS], self._parents)
        rows = np.union1d(rows, estimate.archive.feasible(max(estimate.seen - tuned.LATEST_PARENTS, 0)))
        scaled = estimate.scale(estimate.archive.criteria(rows))
        count = scaled.shape[1]
        if (given := estimate.weights.given(count)) is None:
            weights = 1 / (random.dirichlet(np.full(count, tuned.CONCENTRATION), tuned.PARENTS) + 1e-3)
            weights /= weights.sum(axis=1, keepdims=True)
        else:
            weights = given[random.integers(len(given), size=tuned.PARENTS)]
        return rows[Convolution(weights[:, None], estimate.scale).of_scaled(scaled).argmin(axis=1)]
