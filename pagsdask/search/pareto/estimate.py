"""A Pareto search's estimate of the front: its trials, its scale, and what new trials have added."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.criteria import nondominated
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.archive import Archive
from pagsdask.search.pareto.convolution import Convolution, Scale
from pagsdask.search.pareto.weights import Weights


class FrontEstimate:
    """An update costs O(k), so it is done now and then, and serves all parts of the search."""

    scale: Scale

    def __init__(self, archive: Archive, weights: Weights, random: np.random.Generator) -> None:
        self.archive, self.weights, self._random = archive, weights, random
        self.rows = np.zeros(0, np.int64)
        """The front's trials, without ties."""
        self.scaled = np.zeros((0, 0))
        """Their scaled criteria."""
        self.exact: list[int] = []
        """The trials at which descents ended, and those placed between such trials."""
        self.ends: list[Floats] = []
        """Where descents have ended since the last update. The archive may not have those trials yet."""
        self.seen = 0
        """How many trials the archive had."""

    def update(self, finders: Ints, count: int) -> Floats:
        """Take in the new trials, of which each has one of `count` `finders`. Returns the gain of each."""
        archive, old = self.archive, self.rows
        rows = np.concatenate((old, archive.feasible(self.seen)))
        self.rows = rows[nondominated(archive.criteria(rows), ties=False)]
        feasible = archive.feasible()
        front = archive.criteria(self.rows)
        self.scale = Scale.of(front, archive.criteria(feasible[:: 1 + len(feasible) // tuned.SAMPLE]))
        if not self.weights.repeats:  # The user's weights are meant for a straight scale.
            self.scale = self.scale.unfolding(front)
        self.scaled = self.scale(front)
        if self.ends:
            self._mark_ends()
        new = self.rows[self.rows >= self.seen]
        found_by, self.seen = finders[new - self.seen], len(archive)
        if not len(old):
            return np.zeros(count)
        return self._gains(old, [new[found_by == finder] for finder in range(count)])

    def best_for(self, convolution: Convolution) -> int:
        """The archive's row of the front's best trial."""
        return int(self.rows[convolution.of_scaled(self.scaled).argmin()])

    def _mark_ends(self) -> None:
        from scipy.spatial.distance import cdist

        distances = cdist(self.ends, self.archive.points[self.rows], "chebyshev")
        self.exact += self.rows[distances.argmin(axis=1)[distances.min(axis=1) < tuned.SAME_PLACE]].tolist()
        self.ends = []

    def compressed(self, criteria: Floats) -> Floats:
        """Scaled criteria, with the tails of the front pressed into the margin below the reference."""
        scaled = self.scale(criteria)
        return np.where(scaled > 1, 1 + (tuned.REFERENCE - 1) * (1 - 1 / np.maximum(scaled, 1)), scaled)

    def rays(self) -> tuple[Floats, float, int]:
        """Weights, an origin and a power: a front is worth the sum of that power of its least convolutions.

        The volume is the mean, over rays from the reference point, of a power of their length. With the
        user's weights, only their convolutions count.
        """
        count = self.archive.criteria_count
        if (given := self.weights.given(count)) is not None:
            return given, 0.0, 1
        rays = 1 / abs(self._random.standard_normal((tuned.RAYS, count)))
        return rays * np.linalg.norm(1 / rays, axis=1, keepdims=True), tuned.REFERENCE, count

    def _gains(self, old: Ints, groups: list[Ints]) -> Floats:
        before, *added = (self.compressed(self.archive.criteria(rows)) for rows in (old, *groups))
        count = before.shape[1]
        if count > tuned.MOST_EXACT or self.weights.given(count) is not None:
            rays, origin, power = self.rays()
            lowest = np.array([lowest_convolutions(rays, one - origin) for one in (before, *added)])
            worth = np.maximum(-lowest, 0) ** power if origin else -lowest
            return np.maximum(worth[1:] - worth[0], 0).sum(axis=1)
        import moocore

        def volume(points: Floats) -> float:
            return moocore.hypervolume(points, ref=np.full(count, tuned.REFERENCE))

        base = volume(before)
        return np.array(
            [max(volume(np.concatenate((before, new))) - base, 0) if len(new) else 0 for new in added]
        )


def lowest_convolutions(weights: Floats, points: Floats) -> Floats:
    """For each row of `weights`, the least minimax convolution among the points."""
    largest = np.full((len(weights), len(points)), -np.inf)
    for weight, criterion in zip(weights.T, points.T, strict=True):
        np.maximum(largest, weight[:, None] * criterion, out=largest)
    return largest.min(axis=1, initial=np.inf)
