"""Steps by a least-squares quadratic, for rounds with enough trials to determine one.

It takes in more trials than a Gaussian process can afford, and having no prior on its shape, it follows a
very narrow valley within a few rounds.
"""

import math

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.models import algebra
from pagsdask.search.models import constants as tuned


def terms_of_quadratic(size: int) -> int:
    return math.comb(size + 2, 2)


class QuadraticSteps:
    def __init__(self, size: int, random: np.random.Generator) -> None:
        self._random, self._pairs = random, np.triu_indices(size)
        self._shape = np.eye(size)
        """Takes a ball to the shape of the contours, as far as the fits have shown it."""
        self._lowest = math.inf

    def draw(self, offsets: Floats, values: Floats, width: int, count: int) -> Floats:
        """`count` offsets: the quadratic's minima under ever more damping, then samples for the next fit.

        There are none if no quadratic fits the trials, which have these `offsets` and finite `values`.
        """
        size = len(self._shape)
        points, squares = algebra.transform(offsets, np.linalg.inv(self._shape).astype(float))
        near = squares.argsort()[: max(tuned.TRIALS_A_TERM * terms_of_quadratic(size), width)]
        unit = math.sqrt(squares[near].mean())
        if not unit or (fitted := self._fit(points[near] / unit, values[near])) is None:
            return offsets[:0]
        slope, (curvatures, axes) = fitted[0], np.linalg.eigh(fitted[1])
        curvatures = abs(curvatures) + tuned.FLATTEST * abs(curvatures).max() + 1e-300
        aimed = min(math.ceil(tuned.DAMPED_SHARE * count), tuned.MOST_DAMPED)
        dampings = curvatures.mean() * np.append(0, np.geomspace(*tuned.DAMPINGS, aimed - 1))
        steps = -unit * (slope @ axes / (curvatures + dampings[:, None])) @ axes.T @ self._shape.T

        logs = np.log(curvatures)
        shape = self._shape @ (axes * np.exp(tuned.SHAPE_RATE * (logs.mean() - logs))) @ axes.T
        if np.linalg.cond(shape) < tuned.NARROWEST:
            self._shape = shape
        gained, self._lowest = values[near].min() < self._lowest, values[near].min()
        low, high = np.log(tuned.QUADRATIC_SPREADS)
        spreads = np.exp(self._random.uniform(low, high, (count - aimed, 1)))
        samples = self._random.standard_normal((count - aimed, size)) * spreads / math.sqrt(size)
        samples *= unit * (1 if gained else tuned.QUADRATIC_SHRINKAGE)
        return np.vstack((steps, algebra.transform(samples, self._shape)[0]))

    def _fit(self, points: Floats, values: Floats) -> tuple[Floats, Floats] | None:
        """The gradient and the Hessian at 0. Errors count relative to a value's height above the least."""
        (rows, columns), size = self._pairs, points.shape[1]
        heights = values - values.min()
        if not (floor := np.quantile(heights, tuned.TRUSTED_SHARE)):
            return None
        terms = np.vstack(
            (np.ones(len(points)), points.T, points.T[rows] * points.T[columns], heights / floor)
        )
        terms = np.ascontiguousarray(terms * (floor / (heights + floor)))
        products = algebra.transform(terms, terms)[0]
        if not np.isfinite(products).all():
            return None
        normal = products[:-1, :-1]
        normal.flat[:: len(normal) + 1] += 1e-12 * normal.trace()
        solution, hessian = np.linalg.solve(normal, products[:-1, -1]), np.zeros((size, size))
        hessian[rows, columns] = solution[size + 1 :]
        return solution[1 : size + 1].astype(float), hessian + hessian.T
