"""Models of many outputs near one trial, for about the price of one.

All outputs share the factorisations of a few fixed kernels, each with a linear trend. An output takes the
kernel, the scale of the variables and the bend of its own values under which it is most likely. Under a log
scale and a bend, a power law such as load / (width * height**2) - limit is a plane.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.models import constants as tuned
from pagsdask.search.models import kriging
from pagsdask.search.models.coordinates import Scale
from pagsdask.search.models.forms import STRAIGHT, likeliest_forms

_KERNELS = np.array(tuned.KERNELS)


class _Traits(NamedTuple):
    """One number for each output."""

    bends: Floats
    misfits: Floats
    """Negative log likelihoods."""
    errors: Floats
    """Of a prediction, for each unit of its distance from the nearest trial."""
    noises: Floats


class _Fit(NamedTuple):
    """Every output under one scale."""

    scale: Scale
    origin: Floats
    unit: Floats
    points: Floats
    weights: Floats
    """Of the features. One row an output."""
    traits: _Traits


class OutputModels:
    """They predict *changes*: an output less its value at the first trial, over its range, and then bent.

    So they are exact at that trial, however far the others are, and short steps from it meet an equality.
    """

    def __init__(self, scales: Sequence[Scale], stretch: Floats, coordinates: Floats, values: Floats) -> None:
        """`values` are finite, with a row for each trial, and no column is constant."""
        self._first, self._spans = values[0], np.ptp(values, axis=0)
        shares = np.ascontiguousarray(((values - self._first) / self._spans).T)
        fits = [_fitted(scale, stretch, coordinates, shares) for scale in scales]
        traits = np.array([fit.traits for fit in fits])
        self.misfits = np.array([fit.traits.misfits for fit in fits])
        """Of each output under each scale."""
        chosen = self.misfits.argmin(axis=0)
        self._bends, _, self._errors, self._noises = traits[chosen, :, np.arange(len(shares))].T
        self._coordinates, self._stretch = coordinates, stretch
        self._floors = 0.1 * (1 + self._bends[:, None] * shares).min(axis=1)
        self._parts = [
            (columns, fit._replace(weights=fit.weights[columns]))
            for place, fit in enumerate(fits)
            if len(columns := np.flatnonzero(chosen == place))
        ]

    def predict(self, coordinates: Floats) -> Floats:
        """A row of changes for each point."""
        changes = np.empty((len(coordinates), len(self._first)))
        for columns, fit in self._parts:
            points = (fit.scale.of(coordinates) - fit.origin) / fit.unit
            changes[:, columns] = kriging.features(fit.points, points) @ fit.weights.T
        return changes

    def slopes(self, coordinates: Floats) -> Floats:
        """At one point, a row for each output: its change, and then its gradient."""
        rows = np.empty((len(self._first), 1 + len(coordinates)))
        for columns, fit in self._parts:
            point = (fit.scale.of(coordinates) - fit.origin) / fit.unit
            rows[columns] = kriging.linearised(
                fit.points, fit.weights, point, fit.scale.slopes(coordinates) / fit.unit
            )
        return rows

    def errors(self, coordinates: Floats) -> Floats:
        """By how much each change may be off at one point. It grows with the way to the nearest trial."""
        distance = math.sqrt((((self._coordinates - coordinates) * self._stretch) ** 2).sum(axis=1).min())
        return np.maximum(self._errors * distance, self._noises)

    def doubts(self) -> Floats:
        """For each output, the error of its slope at the first trial, as a share of that slope."""
        slopes = np.linalg.norm(self.slopes(self._coordinates[0])[:, 1:] / self._stretch, axis=1)
        return self._errors / (slopes + 1e-300)

    def changes(self, values: Floats) -> Floats:
        """Values in the units of the predictions. Far past the trials' range a bend goes on straight."""
        shares = (values - self._first) / self._spans
        inside = np.maximum(self._bends * shares, self._floors - 1)
        return np.log1p(inside) / self._bends + (shares - inside / self._bends) / (1 + inside)

    def values(self, changes: Floats) -> Floats:
        return self._first + self._spans * np.expm1(np.minimum(self._bends * changes, 50)) / self._bends


def _fitted(scale: Scale, stretch: Floats, coordinates: Floats, shares: Floats) -> _Fit:
    """Universal kriging, judged by restricted likelihood. Rasmussen and Williams, sections 2.7 and 5.4."""
    from scipy.spatial.distance import cdist

    origin = scale.of(coordinates[0])
    points = (scale.of(coordinates) - origin) * stretch
    count, size = points.shape
    spread = math.sqrt((points * points).sum() / count) or 1.0
    points, unit = points / spread, spread / stretch
    left, lengths, right = np.linalg.svd(np.column_stack((points, np.ones(count))))
    rank = int((lengths > 1e-7 * lengths[0]).sum())
    trend, contrasts = (left[:, :rank] / lengths[:rank]) @ right[:rank, :size], left[:, rank:].T.copy()
    weights, none = np.zeros((len(shares), 3 * count + size)), np.zeros(len(shares))
    if not (spare := count - rank):
        weights[:, -size:] = shares @ trend
        traits = _Traits(none + STRAIGHT, none, none + tuned.FIRST_ERROR, none)
        return _Fit(scale, origin, unit, points, weights, traits)

    features = kriging.features(points, points)
    terms = contrasts @ np.ascontiguousarray(features[:, :-size].reshape(count, 3, count).swapaxes(0, 1))
    matrices = _KERNELS[:, :-1] @ (terms @ contrasts.T).reshape(3, -1)
    diagonals = matrices[:, :: spare + 1]
    diagonals += _KERNELS[:, -1:] + 1e-14 * diagonals.sum(axis=1, keepdims=True)
    near, steps = min(size + 2, count), np.array(tuned.BEND_STEPS * (spare >= tuned.BEND_TRIALS), float)
    forms, bent, alphas, precisions = likeliest_forms(
        matrices.reshape(-1, spare, spare), contrasts, shares, steps, tuned.CHOICE_COST, near
    )
    kernels, alphas = forms[0].astype(np.int64), alphas @ contrasts
    weights[:, :-size] = (_KERNELS[kernels, :-1, None] * alphas[:, None]).reshape(len(shares), -1)
    weights[:, -size:] = (bent - weights @ features.T) @ trend

    # What each near trial would be missed by if it were left out, for its distance from the others.
    gaps = np.sort(cdist(coordinates[:near] * stretch, coordinates * stretch), axis=1)[:, 1]
    misses = alphas[:, :near] / (precisions + 1e-12)[kernels]
    errors = np.sort(abs(misses) / (gaps + 1e-300), axis=1)[:, near // 2]
    noises = np.sqrt(_KERNELS[kernels, -1] * forms[3])
    traits = _Traits(forms[1], forms[2], errors, noises * (noises > tuned.LEAST_NOISE))
    return _Fit(scale, origin, unit, points, weights, traits)
