"""How the truth follows from a cheap level, for many outputs at once.

Each output is truth = ρ·cheap + δ(x), where δ is a Gaussian process: Kennedy and O'Hagan's "Predicting the
output from a complex computer code when fast approximations are available". The cheap value is always known
where the truth is predicted, so it needs no model. There are mostly fewer pairs than variables, so the priors
matter: δ is taken to vary over the box by about the gap between the levels.
"""

import itertools

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.fidelity import constants as tuned

_LOG_SIZES = np.arange(-12.0, 4.1, 0.5)[:, None]
_NO_GAP = 1e-9


class Difference:
    """It works with changes from the first pair, in which any constant in δ cancels."""

    def __init__(self, coordinates: Floats, cheap: Floats, truth: Floats, spreads: Floats) -> None:
        """A finite row for each pair. `spreads` say how much each cheap output varies, and are above 0."""
        self._coordinates, self._first, self._spreads = coordinates, (cheap[0], truth[0]), spreads
        gaps = np.clip(np.sqrt(np.mean(((truth - cheap) / spreads) ** 2, axis=0)), _NO_GAP, 1)
        cheap, truth = (cheap[1:] - cheap[0]) / spreads, (truth[1:] - truth[0]) / spreads
        self._kernels = list(itertools.product(tuned.LENGTHS, tuned.NOISES))
        self._whiteners = [self._whitener(*kernel) for kernel in self._kernels]
        fits = np.stack([_fits(root, root @ cheap, root @ truth, gaps) for root in self._whiteners], axis=1)
        chosen = fits[0].reshape(-1, len(gaps)).argmin(axis=0)
        _, self._ratios, self._sizes = fits.reshape(3, -1, len(gaps))[:, chosen, np.arange(len(gaps))]
        self._kernel, self._rests = chosen // fits[0, 0, ..., 0].size, truth - self._ratios * cheap
        *related, unrelated = fits[0].min(axis=(0, 2))
        # An unrelated level would seldom come so close to the truth.
        evidence = unrelated - np.minimum(*related) - tuned.DOUBT - np.log(gaps)
        self.evidence = evidence[gaps > _NO_GAP]
        """The log odds that the level says something of an output, for each that differs at all."""

    def predict(self, coordinates: Floats, cheap: Floats) -> Floats:
        """The truth at these points."""
        truth = self._first[1] + self._ratios * (cheap - self._first[0])
        for place in set(self._kernel.tolist()):
            columns, root = self._kernel == place, self._whiteners[place]
            whitened = self._covariances(coordinates, *self._kernels[place])[0] @ root.T
            truth[:, columns] += whitened @ (root @ self._rests[:, columns]) * self._spreads[columns]
        return truth

    def errors(self, coordinates: Floats) -> Floats:
        """The standard errors of those predictions."""
        variances = np.empty((len(coordinates), len(self._kernel)))
        for place in set(self._kernel.tolist()):
            covariances, own = self._covariances(coordinates, *self._kernels[place])
            explained = ((covariances @ self._whiteners[place].T) ** 2).sum(axis=1)
            variances[:, self._kernel == place] = (own - explained)[:, None]
        return np.sqrt(np.maximum(variances, 0)) * self._sizes * self._spreads

    def _covariances(self, coordinates: Floats, length: float, noise: float) -> tuple[Floats, Floats]:
        """Of δ's change to each point with its changes to the other pairs, and with itself. Matérn 5/2."""
        from scipy.spatial.distance import cdist

        points = np.concatenate((self._coordinates[:1], coordinates))
        r = np.sqrt(5 / points.shape[1]) / length * cdist(points, self._coordinates)
        halves = (1 - (1 + r + r * r / 3) * np.exp(-r)) * max(length, 1) ** 2
        return halves[1:, :1] + halves[:1, 1:] - halves[1:, 1:] + noise, 2 * (halves[1:, 0] + noise)

    def _whitener(self, length: float, noise: float) -> Floats:
        variances, axes = np.linalg.eigh(self._covariances(self._coordinates[1:], length, noise)[0])
        return (axes / np.sqrt(np.maximum(variances, 0) + noise)).T


def _fits(root: Floats, cheap: Floats, truth: Floats, gaps: Floats) -> Floats:
    """The negative log posterior, ρ and δ's size, from whitened changes.

    Each has three axes: whether ρ is near 1, or anything, or 0; the size; and the output.
    """
    means = np.array([1.0, 0.0, 0.0])[:, None, None]
    variances = np.array([gaps**2 / 4, np.ones(len(gaps)), 0 * gaps])[:, None]
    sizes, squares = gaps * np.exp(_LOG_SIZES), (cheap * cheap).sum(axis=0) + 1e-300
    fitted = (cheap * truth).sum(axis=0) / squares
    rests, information = ((truth - fitted * cheap) ** 2).sum(axis=0), squares / sizes**2
    narrowing = 1 + variances * information
    misfits = (rests / sizes**2 + (fitted - means) ** 2 * information / narrowing + np.log(narrowing)) / 2
    misfits += len(root) * np.log(sizes) - np.log((root * root).sum(axis=1)).sum() / 2
    misfits += 2 * np.log1p((_LOG_SIZES / tuned.SIZE_WIDTH) ** 2) + tuned.DOUBT * (1 - means)
    ratios = fitted + (means - fitted) / narrowing
    return np.array(np.broadcast_arrays(np.nan_to_num(misfits, nan=1e300), ratios, sizes))
