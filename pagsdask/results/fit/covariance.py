"""The covariance of fitted parameters, from the Jacobian that the trials around the best one imply.

It is s²(JᵀJ)⁻¹, with s² the sum of squares over the degrees of freedom. The standard errors are the roots of
its diagonal.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.results.fit.residual_model import ResidualModel
from pagsdask.search.constants import MOST_MODELLED, NEAR_ZERO
from pagsdask.search.fit.sides import first_sides, own_sizes

_FEW_TRIALS = "too few trials lie near x. More trials would mend that"
_FEW_DIGITS = (
    "the residuals change in steps that hide their slopes, as when a model's results are rounded. Have it "
    "give more digits, or widen the bounds"
)
_FEW_RESIDUALS = "there are no more residuals than parameters, which leaves none to measure the scatter"
_DECADES = range(-8, 3)
# A value so near 0, for its range, may be of that small size by nature, or may be 0 but for the last digits.
_AS_ZERO = (1e-12, 1e-8, NEAR_ZERO)
_LEAST_STEP = 1e-7  # Equal residuals at a shorter distance are the rounding of doubles.
_NOISES = (0.0, 1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # The move that equals the noise.
_STEP_NOISES = (0.003, 0.01, 0.02, 0.04, 0.08, 0.16, 0.3)
_MOST_ACROSS_STEPS = 120
_STIFF_SIDE = 0.3  # Any stiff variable's side may shrink to this.
_NEAR = 0.03  # It takes trials this near to say that the data do not determine a parameter,
_COVERED = 0.05  # and their directions must cover every other by this much.
_SIGNIFICANT = 3.0  # An effect counts if it is so many times its own error.
_VAGUE = 0.03  # An error above this share of the largest effect means too few trials, not too few data.

_Modeller = Callable[[Floats, Sequence[Floats], Floats], ResidualModel]


def covariance(points: Floats, vectors: Sequence[Floats], zeros: Floats) -> tuple[Floats, str]:
    """At the first of the points, in shares of the box's sides, and the reason for any variance that is NaN.

    One is infinite if the parameter can move, with others making up for it, and have no measurable effect.
    The rest of its row and column is then NaN.
    """
    size = points.shape[1]
    unknown = np.full((size, size), np.nan)
    if size > MOST_MODELLED:
        return unknown, f"it is computed for at most {MOST_MODELLED} parameters"
    stepped = _has_steps(points, vectors)
    distances = abs(points[0] - zeros)
    for modeller in (_model, _model_across_steps)[: 1 + stepped]:
        for ignored in _taken_as_zero(distances):
            with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
                found = _estimated(modeller, points, vectors, np.where(ignored, np.nan, zeros))
                # Where the scale is a guess, or the slopes are faint, the data must not take the blame.
                if not np.isinf(found.diagonal()[ignored | (modeller is not _model)]).any():
                    return found, _FEW_RESIDUALS
    return unknown, _FEW_DIGITS if stepped else _FEW_TRIALS


def _taken_as_zero(distances: Floats) -> Iterator[Bools]:
    """No parameter at first, and then more and more of those whose `distances` from 0 are small."""
    yield from np.unique([distances < limit for limit in (0, *_AS_ZERO)], axis=0)


def _estimated(modeller: _Modeller, points: Floats, vectors: Sequence[Floats], zeros: Floats) -> Floats:
    """Raises ValueError if the trials leave the slopes in doubt."""
    from scipy.linalg import eigh

    size, sides = points.shape[1], first_sides(points[0], zeros)
    model = modeller(points, vectors, sides)
    balanced = _balanced_sides(points[0], zeros, model.jacobian / sides)
    if abs(np.log(balanced / sides)).max() > 1:
        sides, model = balanced, modeller(points, vectors, balanced)
    effect, error = model.jacobian.T @ model.jacobian, model.uncertainty()
    largest = effect.trace()
    # Each direction has an error of 1, and an effect whose square is its ratio.
    ratios, directions = eigh(effect, error + (1e-14 * largest + 1e-280) * np.eye(size))
    seen, squares = ratios > _SIGNIFICANT**2, directions**2
    vague = ~seen & (1 / squares.sum(axis=0) > _VAGUE**2 * largest + 1e-270)
    roots = directions[:, seen] / np.sqrt(ratios[seen])
    inverse, spare = roots @ roots.T, len(vectors[0]) - np.count_nonzero(seen)
    found = inverse * (model.base @ model.base / spare if spare > 0 else np.nan) * np.outer(sides, sides)
    loose = squares[:, ~seen].sum(axis=1) > _SIGNIFICANT**2 * inverse.diagonal()
    loose |= found.diagonal() > 1  # An error wider than the box says no more than the bounds did.
    if (
        vague.any()
        or len(points) < size + 3
        or (loose.any() and not _is_surrounded((points - points[0]) / sides))
    ):
        raise ValueError("The slopes are in doubt.")
    found[loose] = found[:, loose] = np.nan
    found[loose, loose] = np.inf
    return found


def _balanced_sides(point: Floats, zeros: Floats, jacobian: Floats) -> Floats:
    """Sides that even out the Jacobian's columns, as Moré's scaling does, but only as far as `own_sizes`."""
    least = np.minimum(own_sizes(point, zeros), _STIFF_SIDE)
    slopes = np.linalg.norm(jacobian, axis=0) + 1e-150
    return np.clip((slopes * least).max() / slopes, least, 1)


def _has_steps(points: Floats, vectors: Sequence[Floats]) -> bool:
    """Whether moves of every parameter leave most of the residuals exactly as they were."""
    gaps = abs(points - points[0])
    moved = np.flatnonzero((gaps.min(axis=1) > 0) & (gaps.max(axis=1) > _LEAST_STEP))
    moved = moved[gaps[moved].max(axis=1).argsort()]
    if not len(moved):
        return False
    same = np.array([vectors[row] == vectors[0] for row in (*moved[:50], *moved[50:][-10:])])
    same = same[:, ~same.all(axis=0)]
    return bool(np.count_nonzero(2 * same.sum(axis=1) > same.shape[1]) >= 2)


def _model_across_steps(points: Floats, vectors: Sequence[Floats], sides: Floats) -> ResidualModel:
    """Rounding averages out over many trials that lie steps apart. Near ones share it, and so hide it."""
    offsets = (points - points[0]) / sides
    lengths, rows = np.linalg.norm(offsets, axis=1), [0]
    nearest = lengths.argsort(kind="stable")[1:2000]
    for row in nearest[lengths[nearest] < np.sqrt(len(sides))].tolist():
        other = rows[np.linalg.norm(offsets[rows] - offsets[row], axis=1).argmin()]
        if 2 * np.count_nonzero(vectors[row] != vectors[other]) > len(vectors[0]):
            rows.append(row)
    if len(rows) < 2 * (len(sides) + 1):
        raise np.linalg.LinAlgError("Too few trials differ.")
    rows = [rows[place] for place in np.unique(np.linspace(0, len(rows) - 1, _MOST_ACROSS_STEPS).astype(int))]
    chosen = [vectors[row] for row in rows]
    return ResidualModel(offsets[rows[1:]], chosen, _STEP_NOISES)


def _is_surrounded(offsets: Floats) -> bool:
    """Whether near trials lie in every direction. Without them there is no ground for blaming the data."""
    lengths = np.linalg.norm(offsets, axis=1)
    near = (lengths > 0) & (lengths < _NEAR)
    directions = offsets[near] / lengths[near, None]
    return bool(np.linalg.eigvalsh(directions.T @ directions)[0] > _COVERED)


def _model(points: Floats, vectors: Sequence[Floats], sides: Floats) -> ResidualModel:
    offsets = (points - points[0]) / sides
    rows = _spread(offsets)
    if not len(rows):
        raise np.linalg.LinAlgError("There are no neighbours.")
    chosen = [vectors[row] for row in (0, *rows)]
    return ResidualModel(offsets[rows], chosen, _NOISES)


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
