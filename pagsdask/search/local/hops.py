"""Random moves of a few variables at once, as in Tolson and Shoemaker's dynamically dimensioned search."""

import numpy as np

from pagsdask.problem.domain import Domain
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.routine import Observation, Steps


def hop(
    domain: Domain, base: Observation, spread: float, count: int, random: np.random.Generator
) -> Steps[Observation]:
    """Try `count` points that differ from `base` in two variables or more, and return the best."""
    shape = (count, domain.dimension)
    sizes = np.minimum(1 + random.geometric(tuned.HOP_STOP_CHANCE, count), domain.dimension)
    draws = random.random(shape)
    moved = draws <= np.sort(draws, axis=1)[np.arange(count), sizes - 1, None]
    # A step on a discrete axis must be able to reach the next value, and any name is as near as another.
    spreads = np.maximum(spread, (domain.levels > 0) / np.maximum(domain.levels, 1))
    places = np.where(domain.ordered, random.normal(base.point, spreads, shape), random.random(shape))
    points = domain.snap(np.where(moved, np.clip(places, 0, 1), base.point))
    return Observation.best(points, (yield points))
