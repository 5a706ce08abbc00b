"""The standard errors of fitted parameters, from the Jacobian that the trials around the best one imply.

They are the roots of the diagonal of s²(JᵀJ)⁻¹, with s² the sum of squares over the degrees of freedom.
"""

from collections.abc import Sequence

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.fit import constants as tuned
from pagsdask.search.fit.residual_model import ResidualModel, balanced_sides, first_sides

_FEW_TRIALS = "too few trials lie near x. More trials would mend that"
_DECADES = range(-8, 3)


def standard_errors(points: Floats, vectors: Sequence[Floats], zeros: Floats) -> tuple[Floats, str]:
    """At the first of the points, as shares of the box's sides, and the reason for any that are NaN.

    One is infinite if the parameter can move, with others making up for it, and have no measurable effect.
    """
    from scipy.linalg import eigh

    size = points.shape[1]
    if size > tuned.MOST_AXES:
        return np.full(size, np.nan), f"it is computed for at most {tuned.MOST_AXES} parameters"
    try:
        with np.errstate(all="ignore"):
            sides = first_sides(points[0], zeros)
            model = _model(points, vectors, sides)
            balanced = balanced_sides(points[0], zeros, model.jacobian / sides)
            if abs(np.log(balanced / sides)).max() > 1:
                sides, model = balanced, _model(points, vectors, balanced)
            effect, error = model.jacobian.T @ model.jacobian, model.uncertainty()
            largest = effect.trace()
            # Each direction has an error of 1, and an effect whose square is its ratio.
            ratios, directions = eigh(effect, error + (1e-14 * largest + 1e-280) * np.eye(size))
    except (np.linalg.LinAlgError, ValueError):
        return np.full(size, np.nan), _FEW_TRIALS
    seen, squares = ratios > tuned.SIGNIFICANT**2, directions**2
    vague = ~seen & (1 / squares.sum(axis=0) > tuned.VAGUE**2 * largest + 1e-270)
    variances = (squares[:, seen] / ratios[seen]).sum(axis=1)
    spare = len(vectors[0]) - np.count_nonzero(seen)
    errors = (
        np.sqrt(variances * (model.base @ model.base) / spare) * sides if spare > 0 else np.full(size, np.nan)
    )
    # An error wider than the box says no more than the bounds did.
    errors[(squares[:, ~seen].sum(axis=1) > tuned.SIGNIFICANT**2 * variances) | (errors > 1)] = np.inf
    if (
        vague.any()
        or len(points) < size + 3
        or (np.isinf(errors).any() and not _is_surrounded((points - points[0]) / sides))
    ):
        return np.full(size, np.nan), _FEW_TRIALS
    return errors, "there are no more residuals than parameters, which leaves none to measure the scatter"


def _is_surrounded(offsets: Floats) -> bool:
    """Whether near trials lie in every direction. Without them there is no ground for blaming the data."""
    lengths = np.linalg.norm(offsets, axis=1)
    near = (lengths > 0) & (lengths < tuned.NEAR)
    directions = offsets[near] / lengths[near, None]
    return bool(np.linalg.eigvalsh(directions.T @ directions)[0] > tuned.COVERED)


def _model(points: Floats, vectors: Sequence[Floats], sides: Floats) -> ResidualModel:
    offsets = (points - points[0]) / sides
    rows = _spread(offsets)
    if not len(rows):
        raise np.linalg.LinAlgError("There are no neighbours.")
    chosen = [vectors[row] for row in (0, *rows)]
    return ResidualModel(
        offsets[rows], chosen, tuned.ERROR_BENDS, tuned.ERROR_NOISES, tuned.ERROR_UNEXPLAINED
    )


def _spread(offsets: Floats) -> Ints:
    """Trials in all directions from each decade of distance. Near ones show noise, and far ones slopes."""
    from scipy.linalg import qr

    lengths, size = np.linalg.norm(offsets, axis=1), offsets.shape[1]
    decades, chosen, far = np.floor(np.log10(lengths)), [np.zeros(0, np.int64)], 0
    for decade in _DECADES:
        rows = np.flatnonzero(decades == decade)[-2000:]
        for _ in range(2 if size < 30 else 1):
            if len(rows):
                places = qr((offsets[rows] / lengths[rows, None] ** 1.5).T, mode="r", pivoting=True)[1][
                    : size + 1
                ]
                chosen.append(rows[places])
                rows, far = np.delete(rows, places), far + len(places) * (decade >= -2)
        # Trials a whole side away may lie on a plateau, and would pass for noise.
        if far >= (3 if decade < -1 else 1) * (size + 1):
            break
    return np.concatenate(chosen)
