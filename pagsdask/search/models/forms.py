"""Chooses the kernel and the bend under which each output is most likely, by restricted likelihood.

A *bend* b makes values log(1 + b·share) / b, where a share is a value less the first, over their range.
This is Box and Cox's shifted logarithm. Its *strength* is the logarithm of the ratio of its slopes at the
two ends, so it has no preferred end. The *contrasts* are the sums of values in which any plane cancels.
"""

import math

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.compiled import vector_inner, vector_kernel
from pagsdask.search.local.linear import backward, cholesky, dot, forward

STRAIGHT = 1e-30
"""The b that leaves values as they are."""
_EXACT = 1e-24  # A fit is never taken to be closer than rounding allows.
# The rows of the work array.
_BENT, _CONTRASTED, _WHITE, _SIZES = range(4)


@vector_inner
def _bend(strength: float, shares: Floats, bent: Floats) -> tuple[float, float]:
    """Fill `bent`. Returns b and the mean logarithm of the slope.

    That mean leaves out the steep end, since a pole on a trial would always look likeliest.
    """
    low = high = total = 0.0
    for share in shares:
        low, high = min(low, share), max(high, share)
    growth, others = math.expm1(strength), 0
    bend = growth / (1 - low * growth) + STRAIGHT
    for i in range(len(shares)):
        # log is quicker, and log1p keeps a slight bend's digits.
        logarithm = math.log(1 + bend * shares[i]) if abs(bend) > 0.1 else math.log1p(bend * shares[i])
        bent[i] = logarithm / bend
        if shares[i] != (low if strength > 0 else high):
            total, others = total - logarithm, others + 1
    return bend, total / others


@vector_inner
def _contrasted(strength: float, contrasts: Floats, shares: Floats, work: Floats) -> float:
    """Fill `work` with the bent values and their contrasts. Returns the factor that undoes the slope."""
    log_slope = _bend(strength, shares, work[_BENT])[1]
    for i in range(len(contrasts)):
        work[_CONTRASTED, i] = dot(contrasts[i], work[_BENT], len(shares))
    return math.exp(-2 * log_slope)


@vector_inner
def _likeliest_strength(
    factor: Floats, contrasts: Floats, shares: Floats, steps: Floats, work: Floats
) -> float:
    """By ever shorter `steps` both ways from 0, and at last a parabola through the three sizes."""
    strength, shift, sizes = 0.0, 0.0, work[_SIZES]
    for place, step in enumerate(steps):
        for side in range(0, 3, 2 if place else 1):
            scale = _contrasted(strength + (side - 1) * step, contrasts, shares, work)
            sizes[side] = scale * forward(factor, work[_CONTRASTED], work[_WHITE], len(contrasts)) + _EXACT
        below, middle, above = sizes[0], sizes[1], sizes[2]
        move = -1 if below < middle and not above < below else 1 if above < middle else 0
        vertex = (below - above) / (2 * (below + above - 2 * middle)) - move
        strength, sizes[1] = strength + move * step, sizes[1 + move]
        shift = vertex * step if abs(vertex) < 1 else 0.0
    return strength + shift


@vector_kernel
def likeliest_forms(
    matrices: Floats, contrasts: Floats, shares: Floats, steps: Floats, price: float, near: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """`matrices` are the kernels' covariances of the contrasts. All but the first, and a bend, cost `price`.

    For each output it returns a column of the kernel's number, b, the negative log likelihood and the
    variance; a row of bent values; and a row of the contrasts' weights. Last, for each kernel, comes the
    precision with which it predicts each of the `near` first trials from the others.
    """
    (spare, count), kernels = contrasts.shape, len(matrices)
    factors, volumes, precisions = np.zeros(matrices.shape), np.zeros(kernels), np.empty((kernels, near))
    work = np.empty((4, count))
    for kernel in range(kernels):
        sound = cholesky(matrices[kernel], factors[kernel], 0, spare)
        for i in range(spare):
            volumes[kernel] += math.log(factors[kernel, i, i]) if sound else math.inf
        for trial in range(near):
            for i in range(spare):
                work[_CONTRASTED, i] = contrasts[i, trial]
            precisions[kernel, trial] = forward(factors[kernel], work[_CONTRASTED], work[_WHITE], spare)
    forms, bent, weights = np.zeros((4, len(shares))), np.empty(shares.shape), np.zeros((len(shares), spare))
    for output in range(len(shares)):
        own = shares[output]
        strength, chosen, least = _likeliest_strength(factors[0], contrasts, own, steps, work), 0.0, math.inf
        for bends in range(2 if strength else 1):
            scale = _contrasted(bends * strength, contrasts, own, work)
            for kernel in range(kernels):
                size = forward(factors[kernel], work[_CONTRASTED], work[_WHITE], spare)
                misfit = spare * math.log(scale * size + _EXACT) / 2 + volumes[kernel]
                misfit += price * (bends + (kernel > 0))
                if misfit < least:
                    least, chosen = misfit, bends * strength
                    forms[0, output], forms[3, output] = kernel, size / spare
                    for i in range(spare):
                        weights[output, i] = work[_WHITE, i]
        forms[1, output], forms[2, output] = _bend(chosen, own, bent[output])[0], least
        backward(factors[int(forms[0, output])], weights[output], spare)
    return forms, bent, weights, precisions
