"""A Pareto search's estimate of the front: its trials, its scale, and what new trials have added."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.criteria import nondominated
from pagsdask.search.models.history import FEASIBLE, ModelHistory
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution, Scale
from pagsdask.search.pareto.weights import Weights

GLOBAL = 0
"""The owner of the global search's trials, since it is the first part."""


class FrontEstimate:
    """An update costs O(k), so it is done now and then, and serves all parts of the search."""

    scale: Scale

    def __init__(self, history: ModelHistory, weights: Weights, random: np.random.Generator) -> None:
        self.history, self.weights, self.random = history, weights, random
        self.rows = np.zeros(0, np.int64)
        """The front's trials, without ties."""
        self.scaled = np.zeros((0, 0))
        """Their scaled criteria."""
        self.seen = 0
        """How many trials the history had."""

    def criteria(self, rows: Ints) -> Floats:
        return self.history.criteria[rows, : self.weights.criteria]

    def feasible(self, first: int = 0) -> Ints:
        """The feasible rows from `first` on, without those that have a penalty for a criterion."""
        rows = first + np.flatnonzero(self.history.tiers[first : self.history.count] == FEASIBLE)
        return rows[np.isfinite(self.criteria(rows)).all(axis=1)]

    def latest(self) -> Ints:
        """The front's rows, and the feasible ones that have come since the last update."""
        self.history.settle()
        return np.append(self.rows, self.feasible(self.seen))

    def update(self, owners: int) -> Floats:
        """Take in the new trials. Returns what those of each of the first `owners` have added."""
        old, rows = self.rows, self.latest()
        self.rows = rows[nondominated(self.criteria(rows), ties=False)]
        new, self.seen = self.rows[self.rows >= self.seen], self.history.count
        if len(self.rows):
            feasible, front = self.feasible(), self.criteria(self.rows)
            others = self.criteria(feasible[:: 1 + len(feasible) // tuned.REMEMBERED])
            self.scale = Scale.of(self._without_far_tails(front, feasible), others)
            self.scaled = self.scale(front)
        if not len(old):
            return np.zeros(owners)
        return self._gains(old, [new[self.history.owners[new] == owner] for owner in range(owners)])

    def next_convolution(self, front: Floats) -> Convolution:
        """For a local search from this scaled front, which may be a small part of the whole."""
        weights = self.weights.next_weights(front)
        if self.weights.repeats:
            return Convolution(weights, self.scale)
        # An end may lie far out on a tail, where only a slight tie break lets a search go.
        tie_break = tuned.FIRM_TIE_BREAK if weights.all() else tuned.TIE_BREAK
        return Convolution(weights, self.scale, tie_break, tuned.BEYOND)

    def best_for(self, convolution: Convolution) -> int:
        """The history's row of the front's best trial."""
        return int(self.rows[convolution.of_scaled(self.scaled).argmin()])

    def compressed(self, criteria: Floats) -> Floats:
        """Scaled criteria, with the tails of the front pressed into the margin below the reference."""
        scaled = self.scale(criteria)
        return np.where(scaled > 1, 1 + (tuned.REFERENCE - 1) * (1 - 1 / np.maximum(scaled, 1)), scaled)

    def rays(self) -> tuple[Floats, float, int]:
        """Weights, an origin and a power: a front is worth the mean of that power of its least convolutions.

        The hypervolume is the mean, over rays from the reference point, of a power of their length. With the
        user's weights, only their convolutions count.
        """
        if (given := self.weights.given) is not None:
            return given, 0.0, 1
        count = self.weights.criteria
        directions = abs(self.random.standard_normal((tuned.RAYS, count)))
        return np.linalg.norm(directions, axis=1, keepdims=True) / directions, tuned.REFERENCE, count

    def _without_far_tails(self, front: Floats, feasible: Ints) -> Floats:
        """A front that spans decades has no range of its own, so widely spread trials lend it one."""
        history = self.history
        spread = feasible[(history.owners[feasible] == GLOBAL) | (feasible <= history.domain.dimension)]
        if len(spread) < 3:
            return front
        ideal = front.min(axis=0)
        usual = np.median(self.criteria(spread), axis=0) - ideal
        return np.minimum(front, np.where(usual > 0, ideal + tuned.FAR_TAIL * usual, np.inf))

    def _gains(self, old: Ints, groups: list[Ints]) -> Floats:
        rays, origin, power = self.rays()
        points = [self.compressed(self.criteria(rows)) - origin for rows in (old, *groups)]
        lowest = np.array([convolutions(rays, one).min(axis=1, initial=np.inf) for one in points])
        worth = np.maximum(-lowest, 0) ** power if origin else -lowest
        return np.maximum(worth[1:] - worth[0], 0).mean(axis=1)


def convolutions(weights: Floats, points: Floats) -> Floats:
    """For each row of `weights`, the minimax convolution of each point."""
    largest = np.full((len(weights), len(points)), -np.inf)
    for weight, criterion in zip(weights.T, points.T, strict=True):
        np.maximum(largest, weight[:, None] * criterion, out=largest)
    return largest
