"""The compiled features from which the models of many outputs are summed."""

import math

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.compiled import vector_kernel


@vector_kernel
def features(trials: Floats, points: Floats) -> Floats:
    """A row for each point, which is 0 at the origin.

    For each trial a cubic and a multiquadric radial function and a squared product; then the coordinates.
    """
    count, size = trials.shape
    rows = np.empty((len(points), 3 * count + size))
    for i in range(len(points)):
        for j in range(count):
            square = own = product = 0.0
            for axis in range(size):
                square += (points[i, axis] - trials[j, axis]) ** 2
                own += trials[j, axis] ** 2
                product += points[i, axis] * trials[j, axis]
            rows[i, j] = square * math.sqrt(square) - own * math.sqrt(own)
            rows[i, count + j] = math.sqrt(4 + own) - math.sqrt(4 + square)
            rows[i, 2 * count + j] = product * product
        for axis in range(size):
            rows[i, 3 * count + axis] = points[i, axis]
    return rows


@vector_kernel
def linearised(trials: Floats, weights: Floats, point: Floats, factors: Floats) -> Floats:
    """For each row of weights, the sum of the features and then its gradient, times `factors`."""
    count, size = trials.shape
    row = features(trials, point.reshape(1, size))[0]
    cubic, smooth, products = np.empty(count), np.empty(count), np.empty(count)
    for j in range(count):
        square = product = 0.0
        for axis in range(size):
            square += (point[axis] - trials[j, axis]) ** 2
            product += point[axis] * trials[j, axis]
        cubic[j], smooth[j], products[j] = 3 * math.sqrt(square), -1 / math.sqrt(4 + square), 2 * product
    rows = np.zeros((len(weights), 1 + size))
    for output in range(len(weights)):
        own, gradient, value, radial = weights[output], rows[output, 1:], 0.0, 0.0
        for j in range(len(own)):
            value += own[j] * row[j]
        for j in range(count):
            pull = own[j] * cubic[j] + own[count + j] * smooth[j]
            radial += pull
            pull = own[2 * count + j] * products[j] - pull
            for axis in range(size):
                gradient[axis] += pull * trials[j, axis]
        for axis in range(size):
            straight = radial * point[axis] + own[3 * count + axis]
            gradient[axis] = (gradient[axis] + straight) * factors[axis]
        rows[output, 0] = value
    return rows
