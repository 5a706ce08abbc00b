"""The compiled arithmetic of a Gaussian process. Rasmussen and Williams, sections 2.2 and 5.4.

It calls no BLAS, so it takes one core whatever the thread settings are. `z` holds the trials' coordinates,
one column a trial, and `theta` the weights of the covariance's terms.
"""

import math

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.compiled import vector_inner, vector_kernel
from pagsdask.search.local.linear import add, dot

# The places in `theta`. Each weight is a variance, as a multiple of that of the Matérn term.
SHORTNESS, LINEAR, BOWL, QUADRATIC, NOISE = range(5)
# The variance of the unknown mean, as a multiple of the sum of the others.
_MEAN = 3.0
# The rows of the work array.
_COVARIANCE, _PRODUCT, _MATERN, _SLOPE, _WEIGHTS, _SOLVED = range(6)


@vector_inner
def _constant(theta: Floats) -> float:
    return _MEAN * (1 + theta[LINEAR] + theta[BOWL] + theta[QUADRATIC])


@vector_inner
def _covariances(theta: Floats, z: Floats, squares: Floats, point: Floats, work: Floats) -> float:
    """Fill `work` for `point` against every trial, and return the point's squared length."""
    count = z.shape[1]
    products, square = work[_PRODUCT], 0.0
    for j in range(count):
        products[j] = 0.0
    for axis in range(len(point)):
        coordinate, row = point[axis], z[axis]
        square += coordinate * coordinate
        for j in range(count):
            products[j] += coordinate * row[j]
    scale, constant = 5 * theta[SHORTNESS], _constant(theta)
    materns, slopes, covariances = work[_MATERN], work[_SLOPE], work[_COVARIANCE]
    for j in range(count):
        r = math.sqrt(scale * abs(square + squares[j] - 2 * products[j]))
        # exp(-r) to 13 digits, by a series and seven squarings, since math.exp has no vector form.
        t = r / 128
        t = 1 / (1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720)))))))
        for _ in range(7):
            t *= t
        materns[j] = (1 + r + r * r * (1 / 3)) * t
        slopes[j] = (1 + r) * t * (-scale / 3)
    linear, quadratic, bowl = theta[LINEAR], theta[QUADRATIC], theta[BOWL] * square
    for j in range(count):
        covariances[j] = (
            materns[j] + constant + (linear + quadratic * products[j]) * products[j] + bowl * squares[j]
        )
    return square


@vector_inner
def _gradient(
    theta: Floats, z: Floats, squares: Floats, point: Floats, work: Floats, weights: Floats, out: Floats
) -> None:
    """The gradient at `point` of its covariances' weighted sum. `work` is as `_covariances` left it."""
    count = z.shape[1]
    slopes, products, pulls, own = work[_SLOPE], work[_PRODUCT], work[_WEIGHTS], 0.0
    linear, quadratic, bowl = theta[LINEAR], 2 * theta[QUADRATIC], 2 * theta[BOWL]
    for j in range(count):
        own += weights[j] * (slopes[j] + bowl * squares[j])
        pulls[j] = weights[j] * (linear + quadratic * products[j] - slopes[j])
    for axis in range(len(point)):
        total, row = own * point[axis], z[axis]
        for j in range(count):
            total += pulls[j] * row[j]
        out[axis] = total


@vector_inner
def _prior_variance(theta: Floats, square: float) -> float:
    return 1 + _constant(theta) + (theta[LINEAR] + (theta[BOWL] + theta[QUADRATIC]) * square) * square


@vector_kernel
def transform(rows: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """`rows @ matrix.T`, and the squared length of each of its rows."""
    out, squares = np.empty((len(rows), len(matrix))), np.empty(len(rows))
    for i in range(len(rows)):
        for axis in range(len(matrix)):
            out[i, axis] = dot(rows[i], matrix[axis], rows.shape[1])
        squares[i] = dot(out[i], out[i], len(matrix))
    return out, squares


@vector_kernel
def spaced(points: Floats, spacings: Floats, most: int) -> Floats:
    """1 for each of the first `most` points that lie their own spacing from all that were taken before."""
    taken, rows, count = np.zeros(len(points)), np.empty(most, np.int64), 0
    for i in range(len(points)):
        taken[i] = count < most
        for k in range(count if spacings[i] and count < most else 0):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[i, axis] - points[rows[k], axis]) ** 2
            if square < spacings[i] ** 2:
                taken[i] = 0
                break
        if taken[i]:
            rows[count] = i
            count += 1
    return taken


@vector_kernel
def factorise(theta: Floats, points: Floats, z: Floats, squares: Floats, first: int, root: Floats) -> None:
    """Fill the rows from `first` of `root`, the inverse of the covariance's Cholesky factor."""
    count = z.shape[1]
    work = np.empty((6, count))
    for i in range(first, count):
        _covariances(theta, z, squares, points[i], work)
        prior = work[_COVARIANCE, i]
        nugget = theta[NOISE] + 1e-13 * prior
        explained, row = 0.0, root[i]
        for k in range(i):
            share = dot(root[k], work[_COVARIANCE], k + 1)
            explained += share * share
            add(row, -share, root[k], k + 1)
        row[i] = 1.0
        # Rounding may explain more than there is, but no trial is known better than its own noise.
        scale = 1 / math.sqrt(abs(prior - explained) + nugget)
        for j in range(i + 1):
            row[j] *= scale


@vector_kernel
def solve(root: Floats, values: Floats) -> tuple[Floats, Floats]:
    """K⁻¹y and yᵀK⁻¹y for each row y of `values`."""
    solved, sizes = np.zeros(values.shape), np.zeros(len(values))
    for row in range(len(values)):
        for k in range(values.shape[1]):
            share = dot(root[k], values[row], k + 1)
            sizes[row] += share * share
            add(solved[row], share, root[k], k + 1)
    return solved, sizes


@vector_kernel
def likelihood_gradients(
    theta: Floats,
    points: Floats,
    z: Floats,
    squares: Floats,
    root: Floats,
    alpha: Floats,
) -> tuple[Floats, Floats]:
    """Of the log likelihood: by the logarithms of `theta`, and by each trial's coordinates.

    `alpha` is K⁻¹y over the fitted standard deviation.
    """
    count = z.shape[1]
    work, w = np.empty((6, count)), np.zeros((count, count))
    for i in range(count):
        add(w[i], alpha[i], alpha, i + 1)
        for k in range(i, count):
            add(w[i], -root[k, i], root[k], i + 1)
        for j in range(i):
            w[j, i] = w[i, j]
    by_theta, by_points = np.zeros(len(theta)), np.empty(points.shape)
    for i in range(count):
        square = _covariances(theta, z, squares, points[i], work)
        weights, products, slopes = w[i], work[_PRODUCT], work[_SLOPE]
        shortness = total = quadratic = 0.0
        for j in range(count):
            total += weights[j]
            shortness += weights[j] * slopes[j] * (square + squares[j] - 2 * products[j])
            quadratic += weights[j] * products[j] * products[j]
        by_theta[SHORTNESS] += shortness / (2 * theta[SHORTNESS])
        by_theta[LINEAR] += dot(weights, products, count) + _MEAN * total
        by_theta[BOWL] += square * dot(weights, squares, count) + _MEAN * total
        by_theta[QUADRATIC] += quadratic + _MEAN * total
        by_theta[NOISE] += weights[i]
        _gradient(theta, z, squares, points[i], work, weights, by_points[i])
    for term in range(len(theta)):
        by_theta[term] *= theta[term] / 2
    return by_theta, by_points


@vector_inner
def _predict(
    theta: Floats,
    z: Floats,
    squares: Floats,
    root: Floats,
    alpha: Floats,
    point: Floats,
    work: Floats,
    slopes: Floats,
) -> tuple[float, float]:
    """The mean and the relative deviation; and their gradients in `slopes`, if that has two rows."""
    count = z.shape[1]
    square = _covariances(theta, z, squares, point, work)
    variance, solved = _prior_variance(theta, square), work[_SOLVED]
    least = 1e-14 * variance
    for j in range(count):
        solved[j] = 0.0
    for k in range(count):
        share = dot(root[k], work[_COVARIANCE], k + 1)
        variance -= share * share
        if len(slopes):
            add(solved, share, root[k], k + 1)
    deviation = math.sqrt(max(variance, least))
    if len(slopes):
        _gradient(theta, z, squares, point, work, alpha, slopes[0])
        _gradient(theta, z, squares, point, work, solved, slopes[1])
        own = theta[LINEAR] + 2 * (theta[BOWL] + theta[QUADRATIC]) * square
        for axis in range(len(point)):
            slopes[1, axis] = (own * point[axis] - slopes[1, axis]) / deviation if variance > least else 0.0
    return dot(alpha, work[_COVARIANCE], count), deviation


@vector_kernel
def predict(
    theta: Floats, z: Floats, squares: Floats, root: Floats, alpha: Floats, points: Floats, slopes: Floats
) -> Floats:
    """A row of means and a row of relative deviations. `slopes[i]` is as in `_predict`."""
    work, out = np.empty((6, z.shape[1])), np.empty((2, len(points)))
    for i in range(len(points)):
        out[0, i], out[1, i] = _predict(theta, z, squares, root, alpha, points[i], work, slopes[i])
    return out


@vector_kernel
def descend(
    theta: Floats,
    z: Floats,
    squares: Floats,
    root: Floats,
    alpha: Floats,
    metric: Floats,
    inverse: Floats,
    start: Floats,
    low: Floats,
    high: Floats,
    reach: float,
    optimism: float,
    steps: int,
) -> tuple[Floats, float]:
    """The offset, within a box and with |metric @ offset| ≤ reach, of the least mean − optimism·deviation.

    It is gradient descent in the metric, with the step lengths of Barzilai and Borwein.
    """
    size = len(start)
    work, slopes, vectors = np.empty((6, z.shape[1])), np.empty((2, size)), np.zeros((7, size))
    best, point, here, slope, pull, turned = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
        vectors[5],
    )
    offset, direction = start.copy(), vectors[6]
    lowest, length = math.inf, 0.3 * reach
    for step in range(steps):
        for axis in range(size):
            offset[axis] = min(max(offset[axis], low[axis]), high[axis])
        for axis in range(size):
            point[axis] = dot(metric[axis], offset, size)
        distance = math.sqrt(dot(point, point, size))
        if distance > reach:
            for axis in range(size):
                if low[axis] < high[axis]:
                    offset[axis] *= reach / distance
            for axis in range(size):
                point[axis] = dot(metric[axis], offset, size)
        mean, deviation = _predict(theta, z, squares, root, alpha, point, work, slopes)
        if not mean - optimism * deviation < lowest:
            length *= 0.3
        else:
            lowest, moved, bend = mean - optimism * deviation, 0.0, 0.0
            for axis in range(size):
                new = slopes[0, axis] - optimism * slopes[1, axis]
                moved += (point[axis] - here[axis]) ** 2
                bend += (point[axis] - here[axis]) * (new - slope[axis])
                best[axis], here[axis], slope[axis], pull[axis], turned[axis] = (
                    offset[axis],
                    point[axis],
                    new,
                    0,
                    0,
                )
            for axis in range(size):
                add(pull, slope[axis], metric[axis], size)
            # An axis that presses on a face of the box takes no part.
            for axis in range(size):
                if best[axis] <= low[axis] if pull[axis] > 0 else best[axis] >= high[axis]:
                    pull[axis] = 0.0
                add(turned, pull[axis], inverse[axis], size)
            steepness = math.sqrt(dot(turned, turned, size)) + 1e-300
            for axis in range(size):
                direction[axis] = dot(inverse[axis], turned, size) / steepness if pull[axis] else 0.0
            if step:
                length = steepness * moved / bend if bend > 0 else 3 * length
                length = min(length, reach)
        if length < 1e-8 * reach:
            break
        for axis in range(size):
            offset[axis] = best[axis] - length * direction[axis]
    return best, lowest
