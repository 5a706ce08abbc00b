"""The coordinates in which models see a point: ordered axes as they are, and a column for each name."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.domain import Domain
from pagsdask.search.models import constants as tuned


class Coordinates:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.ordered, self.named = np.flatnonzero(domain.ordered), np.flatnonzero(~domain.ordered)
        self.discrete = np.flatnonzero(domain.levels)
        names = domain.levels[self.named]
        self._firsts = len(self.ordered) + np.cumsum(names) - names
        self.size = len(self.ordered) + int(names.sum())
        levels = domain.levels[self.ordered]
        steps = (levels > 0) / np.maximum(levels, 1)
        self.steps = np.append(steps, np.full(names.sum(), tuned.NAME_DISTANCE))
        """For each coordinate, the distance between two of its values; 0 if it is continuous."""
        zeros = np.append(domain.zeros[self.ordered], np.full(names.sum(), np.nan))
        self.scales = [Scale(), LogScale(zeros)] if ((zeros <= 0) | (zeros >= 1)).any() else [Scale()]
        """Those that models of outputs choose from."""

    def of(self, points: Floats) -> Floats:
        """A variable that does not exist at a point stands in the middle of its range, or has no name."""
        if not len(self.discrete):
            return points
        active = self.domain.active(points)
        coordinates = np.zeros((len(points), self.size))
        coordinates[:, : len(self.ordered)] = np.where(active, points, 0.5)[:, self.ordered]
        columns = self._firsts + self.domain.level_of(points)[:, self.named]
        np.put_along_axis(coordinates, columns, tuned.NAME_DISTANCE * active[:, self.named], axis=1)
        return coordinates

    def moved(self, point: Floats, moves: Floats) -> Floats:
        """`point` after each move in the ordered coordinates. Discrete ones may fall between values."""
        points = np.repeat(point[None], len(moves), axis=0)
        points[:, self.ordered] += moves[:, : len(self.ordered)]
        return np.minimum(np.maximum(points, 0), 1)

    def snap(self, points: Floats) -> Floats:
        return self.domain.snap(points) if len(self.discrete) else points

    def neighbours(self, point: Floats, count: int, random: np.random.Generator) -> Floats:
        """Points that differ from `point` in one to three discrete axes, each by one value."""
        levels, ordered = self.domain.levels[self.discrete], self.domain.ordered[self.discrete]
        shape = count, len(levels)
        lots = random.random(shape)
        sizes = np.minimum(random.integers(0, 3, count), len(levels) - 1)
        changed = lots <= np.sort(lots, axis=1)[np.arange(count), sizes, None]
        stepped = point[self.discrete] + random.choice((-1, 1), shape) / levels
        points = np.repeat(point[None], count, axis=0)
        places = np.where(ordered, stepped, random.random(shape))
        points[:, self.discrete] = np.where(changed, places, point[self.discrete])
        return self.domain.snap(points)


class Scale:
    """How a model or a region measures the coordinates. This one leaves them as they are."""

    def of(self, coordinates: Floats) -> Floats:
        return coordinates

    def back(self, scaled: Floats) -> Floats:
        return scaled

    def slopes(self, coordinates: Floats) -> Floats:
        return np.ones(coordinates.shape)


class LogScale(Scale):
    """The logarithm of each variable that keeps its sign, mapped so that the box stays the unit cube."""

    def __init__(self, zeros: Floats) -> None:
        zeros = np.where(zeros == 0, -tuned.ZERO_GAP, np.where(zeros == 1, 1 + tuned.ZERO_GAP, zeros))
        # A zero that is very far off leaves an axis straight.
        self._rates = -1 / np.where((zeros < 0) | (zeros > 1), zeros, -1e15)
        self._spans = np.log1p(self._rates)

    def of(self, coordinates: Floats) -> Floats:
        return np.log1p(self._rates * coordinates) / self._spans

    def back(self, scaled: Floats) -> Floats:
        return np.minimum(np.expm1(self._spans * scaled) / self._rates, 1)

    def slopes(self, coordinates: Floats) -> Floats:
        return self._rates / (1 + self._rates * coordinates) / self._spans
