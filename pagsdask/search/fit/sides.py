"""The length that counts as a side of the box, for a parameter that is small for its range."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.constants import NEAR_ZERO
from pagsdask.search.fit.constants import OWN_SIZES


def own_sizes(point: Floats, zeros: Floats) -> Floats:
    """The shortest that each axis's side may be taken to be: a few times the variable's value."""
    distances = np.nan_to_num(abs(point - zeros), nan=1.0)
    return np.where(distances > 0, np.clip(OWN_SIZES * distances, 1e-13, 1), NEAR_ZERO)


def first_sides(point: Floats, zeros: Floats) -> Floats:
    distances = abs(point - zeros)
    return np.where((distances > 0) & (distances < NEAR_ZERO), own_sizes(point, zeros), 1.0)
