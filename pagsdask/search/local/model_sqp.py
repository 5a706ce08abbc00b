"""Minimises one model under the others: a few steps of sequential quadratic programming.

SciPy's SLSQP took twenty times the evaluations here, as rounding in the deviations defeats its line search.
"""

from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.quadratic import Step, StepLimits, minimax_step, shortest_step
from pagsdask.search.local.sqp import bfgs_updated

Terms = Callable[[Floats], tuple[Floats, Floats]]
"""At a point: the objective and then each value that must be at most 0, and their Jacobian."""


def constrained_minimum(terms: Terms, point: Floats, low: Floats, high: Floats) -> Floats:
    """From `point`, in a box of about unit size. If nothing there is allowed, the least violation."""
    values, jacobian = terms(point)
    hessian = np.eye(len(point)) * (np.linalg.norm(jacobian[0]) + 1e-9)
    reach, untrained = 1.0, True
    for _ in range(tuned.MODEL_STEPS):
        box = np.maximum(low - point, -reach), np.minimum(high - point, reach)
        step = minimax_step(hessian, np.zeros(1), jacobian[:1], StepLimits(values[1:], jacobian[1:], *box))
        if step is None:
            if (step := _towards_allowed(values[1:], jacobian[1:], *box)) is None:
                break
            weights = None
        else:
            weights = np.roll(step.multipliers, 1)
        if not (size := abs(step.move).max()) > tuned.MODEL_ACCURACY:
            break
        new_values, new_jacobian = terms(point + step.move)
        if weights is not None:
            change = weights @ (new_jacobian - jacobian)
            hessian, untrained = bfgs_updated(hessian, step.move, change, untrained), False
        # A step along a curved limit ends outside it, so only a clear loss is refused.
        if _loss(values, new_values, weights) > 0:
            reach = size / 2
            if weights is None or new_values[0] > values[0]:
                continue
        point, values, jacobian = point + step.move, new_values, new_jacobian
    for _ in range(tuned.MODEL_CORRECTIONS):
        if not values[1:].max(initial=0) > 1e-12:
            break
        move = shortest_step(StepLimits(values[1:], jacobian[1:], low - point, high - point))
        if move is None or not (new := terms(point + move))[0][1:].max() < values[1:].max():
            break
        point, (values, jacobian) = point + move, new
    return point


def _towards_allowed(values: Floats, jacobian: Floats, low: Floats, high: Floats) -> Step | None:
    if not len(values):
        return None
    free = StepLimits(np.zeros(0), np.zeros((0, len(low))), low, high)
    steepness = np.linalg.norm(jacobian[values.argmax()]) + 1e-9
    return minimax_step(np.eye(len(low)) * steepness / 10, values - values.max(), jacobian, free)


def _loss(before: Floats, after: Floats, weights: Floats | None) -> float:
    """The rise in the largest violation; or in the Lagrangian, if there are multipliers."""
    if weights is None:
        return after[1:].max() - before[1:].max()
    return after[0] - before[0] + weights[1:] @ (np.maximum(after[1:], 0) - np.maximum(before[1:], 0))
