"""How a region begins, before it has models."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.constants import NEAR_ZERO
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.local_model import LocalModel


def first_steps(model: LocalModel, start: Floats, length: float, random: np.random.Generator) -> Floats:
    """A step from `start` along each of N directions at right angles, with random names."""
    coordinates, size = model.coordinates, len(model.coordinates.ordered)
    axes = np.diag(random.choice((-1.0, 1.0), size))
    if 1 < size <= tuned.MOST_TURNED:
        axes = np.linalg.qr(random.standard_normal((size, size)))[0]
    # A step that a face of the box would cut short goes the other way.
    axes[axes @ (start[coordinates.ordered] - 0.5) > length / 2] *= -1
    steps = np.zeros((len(start), coordinates.size))
    steps[:size, :size] = axes * np.maximum(length, 2 * coordinates.steps[:size])
    points = model.points(start, steps)
    points[:, coordinates.named] = random.random((len(points), len(coordinates.named)))
    return points


def first_scales(coordinates: Coordinates, start: Floats, given: bool) -> Floats:
    """A value that is tiny for its range is taken to be of the right size, and moves in steps to match.

    A given 0 has no size. Within huge bounds it counts as 1.
    """
    domain, scales = coordinates.domain, np.ones(coordinates.size)
    distances = abs(start - domain.zeros)
    unsized = given & (distances <= np.spacing(domain.zeros)) & (domain.units < NEAR_ZERO**2)
    distances = np.where(unsized, domain.units, distances)[coordinates.ordered]
    tiny = (distances > 0) & (distances < NEAR_ZERO)
    scales[: len(tiny)][tiny] = distances[tiny] / tuned.LONGEST
    return scales
