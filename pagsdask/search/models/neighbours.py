"""The trials around a region's centre, from which the models of the outputs take theirs."""

from typing import NamedTuple

from pagsdask.arrays import Floats, Ints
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

    def models(self, rows: Ints, values: Floats) -> OutputModels:
        return OutputModels(self.coordinates.scales, self.stretch, self.history.coordinates[rows], values)
