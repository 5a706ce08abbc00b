"""A global search along each axis through a point, for functions that are close to separable.

Each line is searched as in Baudiš and Pošík's Brent-STEP. All lines advance together, so that a round
has one trial an axis, or more where there are slots for them.
"""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.routine import Observation, Steps, along_axes, try_point


def scan_axes(
    domain: Domain, base: Observation, effort: int, random: np.random.Generator, width: int = 1
) -> Steps[Observation]:
    """Find the best value of each continuous variable by itself, then combine those that helped.

    A line gets `effort` trials for each dip that it shows, so smooth ones are soon dropped. With a `width`
    of several trials a line in each round, every round also tries all the changes together, and the scan
    ends if their gains do not add up.
    """
    axes = np.flatnonzero(domain.levels == 0)
    places = base.point[axes, None]
    heights = np.zeros_like(places)  # Above the base. NaN where a trial fell short of the base's index.
    count = max(tuned.FIRST_PLACES, width)  # Evenly round the axis from the base.
    jitter = random.uniform(-tuned.JITTER, tuned.JITTER, (len(axes), count))
    fresh = (places + (np.arange(1, count + 1) + jitter) / (count + 1)) % 1
    winners: dict[int, Observation] = {}
    best = base
    while len(axes):
        points = along_axes(base.point, np.repeat(axes, fresh.shape[1]), fresh.ravel())
        if together := width > 1 and len(winners) > 1:
            points = np.vstack((points, base.point))
            points[-1, list(winners)] = [winner.point[axis] for axis, winner in winners.items()]
        outcomes = yield points
        if outcomes.index.max() > base.nu:
            return Observation.best(points, outcomes)
        rises = np.where(outcomes.index == base.nu, outcomes.z - base.z, np.nan)
        if together:
            best = min(best, Observation.best(points, outcomes), key=lambda trial: trial.rank)
            if not rises[-1] < tuned.ADDITIVE * sum(winner.z - base.z for winner in winners.values()):
                return best
            rises = rises[:-1]
        for row in np.flatnonzero(rises < 0).tolist():
            trial, axis = Observation.at(row, points, outcomes), int(axes[row // fresh.shape[1]])
            if trial.beats(winners.get(axis)):
                winners[axis] = trial
        places, heights = np.hstack([places, fresh]), np.hstack([heights, rises.reshape(fresh.shape)])
        order = np.arange(len(axes))[:, None], places.argsort(axis=1)
        places, heights = places[order], heights[order]
        chosen, dips = _next_places(places, heights, width)
        going = places.shape[1] < effort * np.minimum(dips, tuned.MOST_DIPS)
        axes, places, heights, fresh = axes[going], places[going], heights[going], chosen[going]
    return (yield from _combine(base, winners))


def _next_places(places: Floats, heights: Floats, width: int) -> tuple[Floats, Ints]:
    """For each line, `width` places to try next, and how many dips it has shown."""
    lines = np.arange(len(places))
    heights = np.clip(heights, -1e300, 1e300)
    heights = np.where(np.isnan(heights), np.nanmax(heights, axis=1, keepdims=True), heights)
    heights = heights - heights.min(axis=1, keepdims=True)
    heights /= heights.max(axis=1, keepdims=True) + 1e-300
    gain = tuned.LEAST_GAIN * np.sort(heights, axis=1)[:, heights.shape[1] // 3, None] + 1e-30

    # STEP: halve the interval in which the flattest parabola reaches that gain. The outer two have one end.
    edges = np.hstack([np.zeros_like(gain), places, np.ones_like(gain)])
    roots = np.sqrt(np.hstack([heights[:, :1], heights, heights[:, -1:]]) + gain)
    widths = np.diff(edges)
    ease = widths / (roots[:, 1:] + roots[:, :-1])
    # Of many places, each goes to the interval that is easiest once the earlier ones have divided it.
    counts = np.zeros_like(ease)
    intervals, ordinals = np.empty((2, len(lines), width), np.int64)
    for column in range(width):
        intervals[:, column] = easiest = (ease / (counts + 1)).argmax(axis=1)
        counts[lines, easiest] += 1
        ordinals[:, column] = counts[lines, easiest]
    taken = lines[:, None], intervals
    middles = edges[taken] + widths[taken] * ordinals / (counts[taken] + 1)

    # Brent: go to the vertex of a parabola through a dip, if it promises that gain.
    widths = np.maximum(widths[:, 1:-1], 1e-12)
    slopes = np.diff(heights) / widths
    is_dip = (slopes[:, :-1] < 0) & (slopes[:, 1:] > 0)
    bends = np.where(is_dip, np.diff(slopes) / (widths[:, :-1] + widths[:, 1:]), np.inf)
    tilts = slopes[:, :-1] + np.where(is_dip, bends, 0) * widths[:, :-1]
    shifts = -tilts / (2 * bends)
    promises = heights[:, 1:-1] + tilts * shifts / 2
    deepest = promises.argmin(axis=1)
    vertices = (places[:, 1:-1] + shifts)[lines, deepest]
    dips = is_dip.sum(axis=1) + (slopes[:, 0] > 0) + (slopes[:, -1] < 0)
    least = tuned.VERTEX_GAIN * gain[:, 0] * (width == 1)
    middles[:, -1] = np.where(promises[lines, deepest] < -least, vertices, middles[:, -1])
    return middles, dips


def _combine(base: Observation, winners: dict[int, Observation]) -> Steps[Observation]:
    """Take the best single change, then each further one that still helps."""
    best = base
    for axis, winner in sorted(winners.items(), key=lambda item: item[1].rank):
        if best is not base:
            winner = yield from try_point(along_axes(best.point, axis, [winner.point[axis]])[0])
        if winner.beats(best):
            best = winner
    return best
