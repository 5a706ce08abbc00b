"""The trials around a region's centre, from which the models of the outputs take theirs."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.history import ModelHistory
from pagsdask.search.models.outputs import OutputModels


class Neighbours(NamedTuple):
    history: ModelHistory
    coordinates: Coordinates
    stretch: Floats
    """Takes each coordinate to the region's own lengths."""
    rows: Ints
    """Nearest first."""
    most: int
    criterion: int | None = None
    """The one that stands for the objective, if there are several."""

    def chosen(self, usable: Bools) -> Ints:
        """Places in `rows`: the `most` nearest, and those that best show the slopes in every direction."""
        from scipy.linalg.lapack import dgeqp3

        places, most = np.flatnonzero(usable), self.most
        if len(places) <= most:
            return places
        coordinates = self.history.coordinates[self.rows[places]]
        offsets = (coordinates - coordinates[0]) * self.stretch
        squares = (offsets * offsets).sum(axis=1)
        pivots = (
            dgeqp3(offsets.T / np.maximum(squares, squares[most // 2] + 1e-300))[1][: len(self.stretch)] - 1
        )
        return places[np.append(np.arange(most), pivots[pivots >= most])]

    def models(self, rows: Ints, values: Floats) -> OutputModels:
        return OutputModels(self.coordinates.scales, self.stretch, self.history.coordinates[rows], values)
