"""The linear algebra that compiled kernels share. It calls no BLAS, and so takes one core."""

import math

from pagsdask.arrays import Floats
from pagsdask.compiled import vector_inner


@vector_inner
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@vector_inner
def add(target: Floats, factor: float, source: Floats, count: int) -> None:
    for j in range(count):
        target[j] += factor * source[j]


@vector_inner
def cholesky(matrix: Floats, factor: Floats, first: int, count: int) -> bool:
    """Fill the rows of the lower `factor` from `first`. False if rounding has made a pivot vanish."""
    sound = True
    for i in range(first, count):
        for j in range(i):
            factor[i, j] = (matrix[i, j] - dot(factor[i], factor[j], j)) / factor[j, j]
        pivot = matrix[i, i] - dot(factor[i], factor[i], i)
        sound &= pivot > 0
        factor[i, i] = math.sqrt(max(pivot, 1e-14 * matrix[i, i]))
    return sound


@vector_inner
def forward(factor: Floats, values: Floats, out: Floats, count: int) -> float:
    """Fill `out` with factor⁻¹·values, and return its squared length."""
    for i in range(count):
        out[i] = (values[i] - dot(factor[i], out, i)) / factor[i, i]
    return dot(out, out, count)


@vector_inner
def backward(factor: Floats, values: Floats, count: int) -> None:
    """Multiply `values` by the inverse of the factor's transpose."""
    for i in range(count - 1, -1, -1):
        values[i] /= factor[i, i]
        add(values, -values[i], factor[i], i)
