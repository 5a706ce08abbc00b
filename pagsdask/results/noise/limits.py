"""Whether a limit is noisy, and if so the mean of its margin at each trial."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.results.noise.estimate import LEAST_MODELLED, MOST_REPEATS, earliest, learnt
from pagsdask.search.models.coordinates import Coordinates

_NEAREST = 20  # If these trials are all far inside a limit, for their scatter, it needs no model.
_FAR_INSIDE = 3.0
_NEAR_POINTS, _FAR_POINTS = 120, 40  # In the model: the nearest, and some from every further distance.
_SPREADS = 30.0  # Margins so many spreads from the nearest trials' would only distort it.
_ROUNDING = 1e-9
_ROUGH = 0.05  # Without repeats, it takes noise of this share of the nearest trials' scatter to count.
_LEAST_FOR_ROUGHNESS = 4  # Trials for each coordinate. Fewer cannot tell noise from shape.


def estimate_margins(
    domain: Domain, points: Floats, margins: Floats, centre: int
) -> tuple[Floats, Floats] | None:
    """The means and their standard errors, at their best near trial `centre`.

    None if the limit shows no noise, or lies too far from there to matter. A margin may be NaN.
    """
    offsets = Coordinates(domain).of(points)
    offsets = offsets - offsets[centre]
    rows = np.flatnonzero(np.isfinite(margins))
    rows = rows[(offsets[rows] ** 2).sum(axis=1).argsort(kind="stable")]
    near = margins[rows[:_NEAREST]]
    if len(near) < 2 or near.min() > _FAR_INSIDE * near.std():
        return None
    _, groups, counts = np.unique(points[rows], axis=0, return_inverse=True, return_counts=True)
    own = np.bincount(groups, margins[rows] / counts[groups])
    squares = np.bincount(groups, (margins[rows] - own[groups]) ** 2)
    repeats = len(rows) - len(counts)
    noise = np.sqrt(squares.sum() / max(repeats, 1))
    if repeats and noise <= _ROUNDING * abs(near).max():
        return None
    means, errors = np.nan_to_num(margins), np.full(len(margins), noise)
    chosen = _modelled(rows[earliest(groups, counts)], margins)
    low, span = margins[chosen].min(), np.ptp(margins[chosen])
    alone = np.ones(len(counts), np.bool_)
    if len(chosen) >= LEAST_MODELLED and 0 < span < np.inf and offsets[chosen].any():
        with np.errstate(all="ignore"):
            process, bottom, top = learnt(offsets[chosen], (margins[chosen] - low) / span)
            (predicted, deviations), unit = process.predict(offsets), span / (top - bottom)
        enough = len(chosen) >= _LEAST_FOR_ROUGHNESS * (offsets.shape[1] + 1)
        if not repeats and not (enough and process.noise * unit > _ROUGH * near.std()):
            return None
        if np.isfinite(predicted + deviations).all():
            means, errors, alone = low + (predicted - bottom) * unit, deviations * unit, counts > MOST_REPEATS
    elif not repeats:
        return None
    scatter = np.where(counts > MOST_REPEATS, np.sqrt(squares / np.maximum(counts - 1, 1)), noise)
    judged, theirs = rows[alone[groups]], groups[alone[groups]]
    means[judged], errors[judged] = own[theirs], (scatter / np.sqrt(counts))[theirs]
    return means, errors


def _modelled(rows: Ints, margins: Floats) -> Ints:
    """Of `rows`, which are in order of distance."""
    low, high = np.quantile(margins[rows[:_NEAR_POINTS]], (0.1, 0.9))
    reach = _SPREADS * (high - low) or np.inf
    rows = rows[(low - reach <= margins[rows]) & (margins[rows] <= high + reach)]
    if len(rows) <= _NEAR_POINTS + _FAR_POINTS:
        return rows
    far = np.unique(np.geomspace(_NEAR_POINTS + 1, len(rows), _FAR_POINTS).round().astype(np.int64) - 1)
    return np.append(rows[:_NEAR_POINTS], rows[far])
