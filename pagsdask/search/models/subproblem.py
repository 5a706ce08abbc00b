"""Minimises the largest of some models under the limits of others, in a box of about unit size.

SciPy's SLSQP finds the same points, but takes too long for a step among hundreds of limits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.local.active_set import soft_step
from pagsdask.search.local.quadratic import slab_widths
from pagsdask.search.local.sqp import bfgs_updated
from pagsdask.search.models import constants as tuned

# Shares of how much a term varies over the box: a violation that counts as none, and a gain that does.
_ALLOWED, _ACCURACY = 1e-4, 1e-6

Terms = Callable[[Floats], tuple[Floats, Floats]]
"""At a point: the objective's pieces and then each value that must be at most 0, and their Jacobian."""


class Iterate(NamedTuple):
    point: Floats
    values: Floats
    jacobian: Floats
    hessian: Floats | None = None
    """Gauss and Newton's, if the objective is a sum of squares."""


class Subproblem:
    def __init__(self, terms: Terms, pieces: int, low: Floats, high: Floats, squares: bool = False) -> None:
        """With `squares`, the pieces are residuals, and the sum of their squares becomes the only piece."""
        self._terms, self._low, self._high = terms, low, high
        self._residuals, self.pieces = (pieces, 1) if squares else (0, pieces)
        self._identity = np.eye(len(low))

    def at(self, point: Floats) -> Iterate:
        values, jacobian = self._terms(point)
        if not (count := self._residuals):
            return Iterate(point, values, jacobian)
        residuals, slopes = values[:count], jacobian[:count]
        values = np.append(residuals @ residuals, values[count:])
        return Iterate(
            point, values, np.vstack((2 * residuals @ slopes, jacobian[count:])), 2 * slopes.T @ slopes
        )

    def minimum(self, start: Iterate) -> Iterate:
        """By sequential quadratic programming. If nothing is allowed, the least sum of squared violations."""
        here = start = self.restored(start)
        if not self._violation(start.values) <= _ALLOWED:
            return start
        pieces, hessian = self.pieces, self._identity * 0.1
        # A Hessian that is known needs next to no damping, and follows the narrowest valley.
        reach, weight, slack = 2.0, 0.0, 1e-4 if self._residuals else 1.0
        for step in range(min(tuned.MODEL_STEPS, tuned.MODEL_WORK // len(hessian))):
            hessian = hessian if here.hessian is None else here.hessian
            inverse = np.linalg.inv(hessian + (1e-4 * slack + 1e-12 * hessian.trace()) * self._identity)
            move, multipliers = self._step(inverse, here, here.values, reach)
            weight = max(2 * math.sqrt(multipliers[pieces:] @ multipliers[pieces:]), weight / 2)
            merit, change = self._merit(here.values, weight), here.jacobian @ move
            if not merit - self._merit(here.values + change, weight) > _ACCURACY * slack:
                break
            new = self.at(here.point + move)
            if np.isfinite(turn := multipliers @ (new.jacobian - here.jacobian)).all():
                hessian = bfgs_updated(hessian, move, turn, not step)
            if self._merit(new.values, weight) >= merit and np.count_nonzero(multipliers) > 1:
                # A step along a curved limit ends outside it. Fletcher's second-order correction.
                new = self.at(here.point + self._step(inverse, here, new.values - change, reach)[0])
            if self._merit(new.values, weight) < merit:
                here, reach = new, 2 * reach
            else:
                reach = abs(move).max() / 3
        here = self.restored(here)
        return (
            here
            if self._merit(here.values, tuned.PENALTY) < self._merit(start.values, tuned.PENALTY)
            else start
        )

    def restored(self, here: Iterate, margins: Floats | float = 0.0) -> Iterate:
        """A near point that is `margins` inside the limits, or as near to that as Gauss–Newton steps come."""
        limits, reach = slice(self.pieces, None), 2.0
        violation = first = self._violation(here.values, margins)
        for _ in range(tuned.NEWTON_STEPS):
            if not violation > 1e-5 * first + 1e-15:
                break
            excesses, slopes = here.values[limits] + margins, here.jacobian[limits]
            move = soft_step(self._identity, excesses, slopes, 0, *self._box(here, reach), 1e-7 * violation)[
                0
            ]
            if not self._violation(here.values + here.jacobian @ move, margins) < 0.99 * violation:
                break
            new = self.at(here.point + move)
            if (left := self._violation(new.values, margins)) < violation:
                here, violation = new, left
            else:
                reach = abs(move).max() / 3
        return here

    def inside(self, here: Iterate, margins: Floats) -> Iterate:
        """`restored`, but never past the middle of a range, and by less where the limits leave no room."""
        limits = slice(self.pieces, None)
        margins = np.minimum(margins, 0.499 * slab_widths(here.values[limits], here.jacobian[limits]))
        for share in (1.0, 0.1):
            if self._violation((moved := self.restored(here, share * margins)).values) == 0:
                return moved
        return self.restored(here)

    def _step(self, inverse: Floats, here: Iterate, values: Floats, reach: float) -> tuple[Floats, Floats]:
        values = values.copy()
        values[: self.pieces] -= values[: self.pieces].max()
        return soft_step(inverse, values, here.jacobian, self.pieces, *self._box(here, reach), 1e-9)

    def _box(self, here: Iterate, reach: float) -> tuple[Floats, Floats]:
        return np.maximum(self._low - here.point, -reach), np.minimum(self._high - here.point, reach)

    def _violation(self, values: Floats, margins: Floats | float = 0.0) -> float:
        excesses = np.maximum(values[self.pieces :] + margins, 0)
        return math.sqrt(excesses @ excesses)

    def _merit(self, values: Floats, weight: float) -> float:
        return float(values[: self.pieces].max()) + weight * self._violation(values)
