"""The step of Levenberg and Marquardt on a model of the residuals, within a radius and linear limits."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.fit import constants as tuned
from pagsdask.search.fit.residual_model import ResidualModel
from pagsdask.search.local.quadratic import StepLimits, minimax_step

# As shares of the damping at which no step can be longer than the radius.
_DAMPINGS = np.geomspace(1, 1e-14, 200)


def damped_step(model: ResidualModel, radius: float, limits: StepLimits) -> Floats:
    best, most = np.zeros(len(limits.low)), 0.0
    step, values, jacobian = best, model.base, model.jacobian
    for _ in range(1 + tuned.CORRECTIONS):
        step = _linear_step(values - jacobian @ step, jacobian, radius, limits)
        if (gain := model.gain(step)) > most:
            best, most = step, gain
        elif not most:
            # The model's own curvature spoils a step this long.
            radius, step = np.linalg.norm(step) / 3 or radius, best
        values, jacobian = model.at(step)
    return best


def _linear_step(values: Floats, jacobian: Floats, radius: float, limits: StepLimits) -> Floats:
    """The step that makes `values + jacobian @ step` shortest."""
    hessian, gradient = jacobian.T @ jacobian, jacobian.T @ values
    if not 0 < (pull := np.linalg.norm(gradient)) < np.inf:
        return np.zeros(len(gradient))
    curvatures, axes = np.linalg.eigh(hessian)
    dampings = _DAMPINGS * pull / radius + 1e-14 * curvatures[-1]
    steps = -(gradient @ axes) / (abs(curvatures) + dampings[:, None])
    first = max(np.count_nonzero((steps**2).sum(axis=1) <= radius**2) - 1, 0)
    step = axes @ steps[first]
    if ((limits.low <= step) & (step <= limits.high)).all() and (
        limits.values + limits.slopes @ step <= 0
    ).all():
        return step
    # A limit takes up part of the length, which leaves room for less damping.
    step = np.clip(step, limits.low, limits.high)
    for turn, damping in enumerate(dampings[first::8][:8]):
        found = minimax_step(hessian + damping * np.eye(len(step)), np.zeros(1), gradient[None], limits)
        if found is None or (turn and np.linalg.norm(found.move) > 1.2 * radius):
            break
        step, before = found.move, step
        if turn and np.linalg.norm(step - before) < 0.02 * np.linalg.norm(step):
            break
    return step
