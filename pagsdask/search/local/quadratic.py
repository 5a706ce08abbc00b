"""The quadratic subproblems of a local step, in the units of the unit cube."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats

_TINY = 1e-300
_MOST_PAIRED = 300


class StepLimits(NamedTuple):
    """A step d must keep `values + slopes @ d <= 0` and `low <= d <= high`."""

    values: Floats
    slopes: Floats
    low: Floats
    high: Floats


class Step(NamedTuple):
    move: Floats
    multipliers: Floats
    """Lagrange's, for the limits' rows and then for the objective's pieces."""


def slab_widths(values: Floats, slopes: Floats) -> Floats:
    """For each limit, how far its value can fall before the other side of its range is met, if it has one."""
    lengths, widths = np.linalg.norm(slopes, axis=1) + _TINY, np.full(len(values), np.inf)
    near = abs(values / lengths).argsort()[:_MOST_PAIRED]
    normals, depths = slopes[near] / lengths[near, None], -values[near] / lengths[near]
    slabs = np.where(normals @ normals.T < 1e-6 - 1, depths[:, None] + depths, np.inf)
    widths[near] = slabs.min(axis=1, initial=np.inf) * lengths[near]
    return widths


def shortest_step(limits: StepLimits) -> Floats | None:
    """The shortest step within the limits, if there is one."""
    size = len(limits.low)
    step = _solved(np.eye(size), np.zeros(1), np.zeros((1, size)), limits)
    return None if step is None else step.move


def minimax_step(hessian: Floats, gaps: Floats, gradients: Floats, limits: StepLimits) -> Step | None:
    """Minimise ½·dᵀ·hessian·d + max(gaps + gradients @ d) within the limits. The largest gap is 0.

    None if the limits contradict each other, or if rounding has spoilt the Hessian.
    """
    from scipy.linalg.lapack import dpotrf, dtrtri

    factor, spoilt = dpotrf(hessian)
    if spoilt:
        return None
    root = dtrtri(factor)[0]
    newton = -root @ (gradients[0] @ root)
    if len(gaps) + len(limits.values) == 1 and ((limits.low <= newton) & (newton <= limits.high)).all():
        return Step(newton, np.ones(1))
    return _solved(root @ root.T, gaps, gradients, limits)


def _solved(inverse: Floats, gaps: Floats, gradients: Floats, limits: StepLimits) -> Step | None:
    """`soft_step`, in units that make all numbers about 1. None if a limit has had to give way."""
    from pagsdask.search.local.active_set import soft_step

    # The step is sought as a change to that of the largest piece alone, whose slope then drops out.
    top, pieces = gaps.argmax(), len(gaps)
    newton, sizes = -inverse @ gradients[top], np.linalg.norm(limits.slopes, axis=1) + _TINY
    rows = np.vstack((gradients - gradients[top], limits.slopes))
    values = np.append(gaps, limits.values) + rows @ newton
    unit = max(abs(newton).max(), (values[pieces:] / sizes).max(initial=_TINY))
    softest = inverse.diagonal().max()
    sizes = unit * np.append(np.full(pieces, unit / softest), sizes)
    values, rows = np.maximum(values / sizes, -1e12), rows * (unit / sizes[:, None])
    low, high = (limits.low - newton) / unit, (limits.high - newton) / unit
    move, multipliers = soft_step(inverse / softest, values, rows, pieces, low, high, 1e-13)
    if not (values + rows @ move)[pieces:].max(initial=0) < 1e-5 or not np.isfinite(move).all():
        return None
    # A bound that holds the step does so with no rounding error.
    faces = [move < low + 1e-11, move > high - 1e-11]
    move = np.select(faces, [limits.low, limits.high], newton + unit * move)
    return Step(move, np.roll(multipliers * sizes[0] / sizes, -pieces))
