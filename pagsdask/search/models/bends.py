"""A family of logarithms that straighten an output, with one parameter and no preferred end.

Values become log(1 + b·share) / b, where a share is a value less the first, over their range. The *strength*
is the logarithm of the ratio of the slopes at the two ends. This is Box and Cox's shifted logarithm.
"""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.models import constants as tuned

STRAIGHT = 1e-30
"""The b that leaves values as they are."""


def bent_by(strengths: Floats, shares: Floats, exact: bool = True) -> tuple[Floats, Floats, Floats]:
    """For each row of strengths and each output: b, the bent values, and the mean logarithm of their slope.

    That mean leaves out the steep end, since a pole on a trial would always look likeliest.
    """
    low, high, growths = shares.min(axis=1), shares.max(axis=1), np.expm1(strengths)
    bends = growths / (1 - low * growths) + STRAIGHT
    logs = np.log1p(bends[..., None] * shares) if exact else np.log(1 + bends[..., None] * shares)
    ends = np.where(
        strengths > 0, (shares == low[:, None]).sum(axis=1), (shares == high[:, None]).sum(axis=1)
    )
    log_slopes = (ends * logs.min(axis=2) - logs.sum(axis=2)) / (shares.shape[1] - ends)
    return bends, logs / bends[..., None], log_slopes


def misfit(sizes: Floats, log_slopes: Floats, spare: int) -> Floats:
    """The negative log likelihood, but for the kernel's determinant, from the whitened values' squares."""
    return spare * np.log(sizes * np.exp(-2 * log_slopes) + 1e-24) / 2


def likeliest_strengths(root: Floats, shares: Floats) -> Floats:
    """By ever shorter steps both ways from 0, and at last a parabola. `root` whitens the values."""
    strengths, every = np.zeros(len(shares)), np.arange(len(shares))
    here = misfit(((shares @ root.T) ** 2).sum(axis=1), strengths, len(root))
    for step in tuned.BEND_STEPS:
        _, bent, log_slopes = bent_by(strengths + np.array([[-step], [step]]), shares, exact=False)
        below, above = misfit(((bent @ root.T) ** 2).sum(axis=2), log_slopes, len(root))
        misfits = np.nan_to_num(np.array([here, below, above]), nan=np.inf)
        best = misfits.argmin(axis=0)
        strengths, here = strengths + step * np.array([0, -1, 1])[best], misfits[best, every]
    # The sum of squares is near a parabola there, and its logarithm is not.
    middle, below, above = np.exp(2 * (misfits - here) / len(root))
    vertex = (below - above) / (2 * (below + above - 2 * middle)) - np.array([0, -1, 1])[best]
    return strengths + step * np.where(abs(vertex) < 1, vertex, 0)
