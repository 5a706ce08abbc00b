"""Hooke and Jeeves's pattern search, which needs no smoothness and also walks discrete axes."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.routine import Observation, Steps, along_axes, try_point


def hooke_jeeves(
    domain: Domain, start: Observation, step: float, accuracy: float, axes: Ints | None = None
) -> Steps[Observation]:
    """Explore along `axes` (all by default), repeat each move that paid, and halve `step` when none does.

    It ends when the step is under `accuracy` on continuous axes and one value on discrete ones.
    """
    axes = np.arange(domain.dimension) if axes is None else axes
    levels = domain.levels[axes]
    finest = np.where(levels > 0, 1 / np.maximum(levels, 1), accuracy)[domain.ordered[axes]].min(initial=1.0)
    base = start
    while True:
        found = yield from _explore(domain, base, step, axes)
        if not found.beats(base):
            if step <= finest:
                return base
            step /= 2
        while found.beats(base):
            leap = np.where(domain.ordered, 2 * found.point - base.point, found.point)
            base = found
            found = yield from try_point(domain.snap(np.clip(leap, 0, 1)))
            found = yield from _explore(domain, found, step, axes)
            # Rounding can make a leap and the step back differ by a hair, and that would never end.
            if abs(found.point - base.point).max() < min(step, finest) / 4:
                break


def discrete_neighbours(domain: Domain, point: Floats) -> Floats:
    """The points that differ from `point` by one value of one discrete axis."""
    moves = [
        (axis, coordinate)
        for axis in np.flatnonzero(domain.levels).tolist()
        for coordinate in _neighbours(domain, point, axis, 0.0)
    ]
    return along_axes(point, [axis for axis, _ in moves], [coordinate for _, coordinate in moves])


def _explore(domain: Domain, centre: Observation, step: float, axes: Ints) -> Steps[Observation]:
    """Along each axis in turn, take the first neighbour that is better."""
    for axis in axes:
        for coordinate in _neighbours(domain, centre.point, axis, step):
            if coordinate != centre.point[axis]:
                point = centre.point.copy()
                point[axis] = coordinate
                trial = yield from try_point(point)
                if trial.beats(centre):
                    centre = trial
                    break
    return centre


def _neighbours(domain: Domain, point: Floats, axis: int, step: float) -> list[float]:
    here, levels = float(point[axis]), int(domain.levels[axis])
    if not levels:
        return [min(here + step, 1.0), max(here - step, 0.0)]
    value = min(int(here * levels), levels - 1)
    if domain.ordered[axis]:
        jump = max(1, round(step * levels))
        others = [min(value + jump, levels - 1), max(value - jump, 0)]
    else:
        others = [(value + shift) % levels for shift in range(1, min(levels, tuned.MOST_CHOICES))]
    return [(other + 0.5) / levels for other in others if other != value]
