"""A Gaussian process for a limit that the shared models predict badly, such as the greatest of many stresses.

Its own metric follows the ridges along which such a limit bends least, and its deviations show where to look.
"""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.coordinates import Scale
from pagsdask.search.models.neighbours import Neighbours
from pagsdask.search.models.process import GaussianProcess


class HardLimit:
    """One term, which counts as its mean plus `caution` deviations. It keeps what it learns between fits."""

    pieces, caution = 0, 0.0

    def __init__(self, near: Neighbours, place: tuple[int, int]) -> None:
        self._history, self._place, self._fits = near.history, place, 0
        self._process = GaussianProcess(near.coordinates.size, near.coordinates.domain.noisy)

    def fit(self, near: Neighbours, rows: Ints, scale: Scale) -> None:
        """Under the `scale` that suited it best in the shared models. That may straighten its ridges."""
        coordinates, process = self._history.coordinates[rows], self._process
        self._scale, self._origin, self._stretch = scale, scale.of(coordinates[0]), near.stretch
        for _ in range(1 if self._fits else tuned.WARM_UP):
            process.fit(self._offsets(coordinates), self._values(rows))
            process.learn()
        self._limit, self._fits = process.warp(np.zeros(1))[0], self._fits + 1

    def predict(self, coordinates: Floats) -> Floats:
        return self._excesses(*self._process.predict(self._offsets(coordinates)))[:, None]

    def slopes(self, coordinates: Floats) -> Floats:
        (mean, deviation), slopes = self._process.slopes(self._offsets(coordinates))
        share = self.caution * deviation / np.hypot(deviation, self._process.noise)
        gradient = (slopes[0] + share * slopes[1]) * self._stretch * self._scale.slopes(coordinates)
        return np.append(self._excesses(mean, deviation), gradient)[None]

    def observed(self, rows: Ints) -> Floats:
        return self._process.warp(self._values(rows))[:, None] - self._limit

    def errors(self, coordinates: Floats) -> Floats:
        return np.zeros(1)

    def _excesses(self, means: Floats, deviations: Floats) -> Floats:
        return means + self.caution * np.hypot(deviations, self._process.noise) - self._limit

    def _offsets(self, coordinates: Floats) -> Floats:
        return (self._scale.of(coordinates) - self._origin) * self._stretch

    def _values(self, rows: Ints) -> Floats:
        return self._history.components[rows, *self._place]
