"""The GKLS test functions: a paraboloid with nine basins cut into it.

Gaviano, Kvasov, Lera and Sergeyev, ACM TOMS 29(4), 2003.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from pagsdask.arrays import Floats
from pagsdask.compiled import kernel
from pagsdask.testbed.knuth import blocks

KINDS = ("non-differentiable", "differentiable", "twice-differentiable")

# For each dimension, the distance from the vertex to the minimiser and the radius of its basin.
_CLASSES = {
    "simple": {2: (0.9, 0.2), 3: (0.66, 0.2), 4: (0.66, 0.2), 5: (0.66, 0.3)},
    "hard": {2: (0.9, 0.1), 3: (0.9, 0.2), 4: (0.9, 0.2), 5: (0.66, 0.2)},
}
_MINIMA = 10
_MARGIN = 1e-10
_PI = 3.14159265  # As in the original generator.


@register_jitable
def gkls_value(
    y: Floats, centres: Floats, radii: Floats, depths: Floats, delta: float, smoothness: int
) -> float:
    """The value at `y`, given `GKLS.parameters`. It creates no array, so it also compiles for a GPU."""
    dimension = centres.shape[1]
    for i in range(1, centres.shape[0]):
        squared = 0.0
        for j in range(dimension):
            squared += (y[j] - centres[i, j]) ** 2
        radius = radii[i]
        if squared > radius * radius:
            continue
        if squared == 0.0:
            return depths[i]
        towards_vertex = 0.0
        height = 0.0
        for j in range(dimension):
            offset = centres[0, j] - centres[i, j]
            towards_vertex += (y[j] - centres[i, j]) * offset
            height += offset * offset
        distance = math.sqrt(squared)
        t = distance / radius
        s = towards_vertex / (distance * radius)
        a = (height - depths[i]) / (radius * radius)
        if smoothness == 0:
            q = 1 - 2 * s + a
        elif smoothness == 1:
            q = 1 - 4 * s + 3 * a + (2 * s - 2 * a) * t
        else:
            q = 16 * s - 15 * a - 3 + 1.5 * delta + (1 - 6 * s + 6 * a - delta / 2) * t
            q = delta / 2 + (3 - 12 * s + 10 * a - 1.5 * delta + q * t) * t
        return depths[i] + squared * q
    squared = 0.0
    for j in range(dimension):
        squared += (y[j] - centres[0, j]) ** 2
    return squared


_compiled_value = kernel(gkls_value)


class GKLS:
    """Function `number` (1 to 100) of the "simple" or "hard" class, on [-1, 1]^dimension.

    `kind` is "non-differentiable", "differentiable" or "twice-differentiable". `distance` (from the
    paraboloid's vertex to the minimiser) and `radius` (of the minimiser's basin) override the class's.
    """

    minimum = -1.0

    def __init__(
        self,
        dimension: int,
        difficulty: str = "simple",
        number: int = 1,
        kind: str = "differentiable",
        *,
        distance: float | None = None,
        radius: float | None = None,
    ) -> None:
        if not 2 <= dimension <= 1000:
            raise ValueError(f"dimension = {dimension!r}: GKLS functions have from 2 to 1000 variables.")
        if difficulty not in _CLASSES:
            raise ValueError(f"difficulty = {difficulty!r}: use 'simple' or 'hard'.")
        if not 1 <= number <= 100:
            raise ValueError(f"number = {number!r}: the functions of a class are numbered from 1 to 100.")
        if kind not in KINDS:
            raise ValueError(f"kind = {kind!r}: use one of {', '.join(map(repr, KINDS))}.")
        usual_distance, usual_radius = _CLASSES[difficulty][min(dimension, 5)]
        distance = usual_distance if distance is None else distance
        radius = usual_radius if radius is None else radius
        if not 0 < 2 * radius <= distance < 1:
            raise ValueError(
                f"distance = {distance}, radius = {radius}: keep 0 < 2 * radius <= distance < 1."
            )
        self.dimension, self.difficulty, self.number, self.kind = dimension, difficulty, number, kind
        self.centres, self.radii, self.depths, self.delta = _draw(
            int(dimension), int(number), distance, radius
        )
        self.parameters = (self.centres, self.radii, self.depths, self.delta, KINDS.index(kind))

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-1.0, 1.0)] * self.dimension

    @property
    def minimiser(self) -> Floats:
        return self.centres[1].copy()

    def __call__(self, x: ArrayLike) -> float:
        y = np.ascontiguousarray(x, np.float64)
        if y.shape != (self.dimension,):
            raise ValueError(f"x has shape {y.shape}: pass one point of {self.dimension} coordinates.")
        return _compiled_value(y, *self.parameters)

    def jitted(self) -> Callable[[Floats], float]:
        """The same function under `numba.njit`."""
        centres, radii, depths, delta, smoothness = self.parameters
        return numba.njit(lambda x: gkls_value(x, centres, radii, depths, delta, smoothness))

    def __repr__(self) -> str:
        return f"GKLS({self.dimension}, {self.difficulty!r}, {self.number}, kind={self.kind!r})"


def _draw(
    dimension: int, number: int, distance: float, radius: float
) -> tuple[Floats, Floats, Floats, float]:
    """The centres, radii and values of the minima (the vertex first, the global one second), and δ."""
    random = map(np.array, blocks(number - 1 + 100 * (_MINIMA - 1) + 10**6 * dimension))
    vertex = 2 * next(random)[:dimension] - 1

    block = next(random)
    angles = 2 * _PI * block[: dimension - 1]
    angles[0] /= 2
    step = distance * np.append(np.cos(angles), 1) * np.append(1, np.cumprod(np.sin(angles)))
    minimiser = np.where(abs(vertex + step) > 1 - _MARGIN, vertex - step, vertex + step)
    delta = 10 * float(block[dimension - 1])

    minima = [vertex, minimiser]
    while len(minima) < _MINIMA:
        block = next(random)
        centre = 2 * block[:dimension] - 1
        if np.linalg.norm(centre - minimiser) >= 2 * radius - _MARGIN:
            minima.append(centre)
    centres = np.array(minima)

    gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
    np.fill_diagonal(gaps, np.inf)
    radii = _radii(gaps, radius)
    u = block[dimension : dimension + _MINIMA - 2]
    rims = (radii[2:] - gaps[0, 2:]) ** 2
    depths = np.append([0.0, GKLS.minimum], rims - np.minimum((1 + u) * radii[2:], u * (rims + 1)))
    return centres, radii, depths, delta


def _radii(gaps: Floats, global_radius: float) -> Floats:
    """Basins as wide as they can be without touching."""
    radii = gaps.min(axis=1) / 2
    radii[1] = global_radius
    radii[2:] = np.minimum(radii[2:], gaps[1, 2:] - global_radius - _MARGIN)
    others = [0, *range(2, _MINIMA)]
    for i in others:
        clearance = (gaps[i] - radii).min()
        if clearance > radii[i] + _MARGIN:
            radii[i] = clearance
    radii[others] *= 0.99
    return radii
