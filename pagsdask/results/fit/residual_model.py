"""A model of every residual near one trial, from the trials around it, however they lie.

Each residual is a Taylor series with random coefficients: a Gaussian process, whose weights all residuals
share. With N neighbours it is the linear interpolant of Cartis and Roberts's DFO-GN. More neighbours add
curvature, and average out rounding.
"""

from collections.abc import Sequence

import numpy as np

from pagsdask.arrays import Floats

_JITTER = 1e-13
_BENDS = (
    1e4,
    100.0,
    10.0,
    3.0,
    1.0,
    0.3,
    0.1,
    0.03,
    0.01,
    1e-3,
)  # Slopes change by their size so far off.
_UNEXPLAINED = 0.03  # Of the cubic term's variance. It lets far trials be missed, so that near ones are not.


class ResidualModel:
    """Its residuals are the real ones turned into fewer dimensions, which keeps every sum of squares."""

    def __init__(self, offsets: Floats, vectors: Sequence[Floats], noises: Sequence[float]) -> None:
        """The centre's residuals come first in `vectors`. It takes the likeliest bend and noise."""
        stacked = np.array(vectors)
        stacked[1:] -= stacked[0]
        stacked /= abs(stacked).max() or 1.0
        if stacked.shape[1] > len(stacked):
            stacked = np.transpose(np.linalg.qr(stacked.T, mode="r"))
        self.base, changes, count = stacked[0], stacked[1:], len(offsets)
        self._offsets, products = offsets, offsets @ offsets.T
        squares, identity, least = products.diagonal(), np.eye(count), np.inf
        floors = np.square(noises)[:, None, None] * (identity + 1)  # The centre's noise is in every change.
        for bend in _BENDS:
            turns, own = products / bend**2, squares / bend**2
            missed = squares * (own**2 * (_UNEXPLAINED / 6 + own / 24) + _JITTER * (1 + own))
            rests = products * turns * (1 / 2 + turns / 6) + np.diag(missed) + floors * (1 + _JITTER)
            sizes = np.sqrt(rests.diagonal(axis1=1, axis2=2) + squares)[:, :, None]
            roots = np.linalg.cholesky((rests + products) / sizes / sizes.swapaxes(1, 2))
            whitened = np.linalg.solve(roots, changes / sizes)
            variances = (whitened**2).sum(axis=(1, 2)) / count + 1e-300
            volumes = np.log(roots.diagonal(axis1=1, axis2=2) * sizes[:, :, 0]).sum(axis=1)
            costs = count / 2 * np.log(variances) + volumes
            costs += 0.3 * np.sign(noises)
            if costs[best := costs.argmin()] < least:
                least, self._variance, self._rest = costs[best], variances[best], rests[best]
                chosen = roots[best], whitened[best], sizes[best]
        if least == np.inf:
            raise np.linalg.LinAlgError("No model has a likelihood.")
        weights = np.linalg.solve(chosen[0].T, chosen[1]) / chosen[2]
        self.jacobian = weights.T @ offsets
        """At the centre."""

    def uncertainty(self) -> Floats:
        """The expected EᵀE, where E is the error of `jacobian`."""
        sizes = np.sqrt(self._rest.diagonal())[:, None]
        offsets = self._offsets / sizes
        rest = self._rest / sizes / sizes.T + _JITTER * np.eye(len(sizes))
        information, axes = np.linalg.eigh(offsets.T @ np.linalg.solve(rest, offsets))
        return self._variance * (axes / (1 + np.maximum(information, 0))) @ axes.T
