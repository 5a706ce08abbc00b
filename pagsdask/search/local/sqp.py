"""Sequential quadratic programming on finite differences, with iterates that stay feasible.

At a trial of index ν it lowers the largest component of function ν and keeps the earlier constraints,
so the same steps first reach the feasible set and then follow its boundary. With no constraints it is
BFGS in a box. SciPy's SLSQP cannot serve: it calls the objective itself, at infeasible points too.
"""

import math
from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.quadratic import Step, StepLimits, minimax_step, shortest_step, slab_widths
from pagsdask.search.local.routine import Observation, Steps, try_point
from pagsdask.search.local.slopes import Components, Slopes, measure_slopes


def sqp(
    domain: Domain,
    start: Observation,
    radius: float,
    give_up: Callable[[Observation], bool] | None = None,
) -> Steps[Observation]:
    """Descend from `start` along the continuous axes, and return the best iterate.

    The first step is about `radius` long. `give_up` is asked after each step whether to stop there.
    """
    axes = np.flatnonzero(domain.levels == 0)
    current, nu = start, 0
    while len(axes) and current.nu > nu and math.isfinite(current.z):
        nu = current.nu
        current = yield from _Descent(domain, current, axes).run(radius, give_up)
    return current


class _Descent:
    """The steps at one index."""

    def __init__(self, domain: Domain, start: Observation, axes: Ints) -> None:
        self.current = start
        self.axes = axes
        self.feasible = start.nu > domain.constraints
        self.finest = min(max(tuned.FINEST_SPACING, tuned.GRAINS * domain.grain), tuned.SPACINGS[-1])
        self.reach = math.inf
        """How far the first trial of a line search may go."""
        self.components = Components(start)
        self.count = self.components.constraints

    def run(self, radius: float, give_up: Callable[[Observation], bool] | None) -> Steps[Observation]:
        nu = self.current.nu
        stage = 0  # Which of the spacings is in use.
        slopes: Slopes | None = None
        hessian: Floats | None = None
        last: Step | None = None
        untrained = True
        for _ in range(tuned.MOST_STEPS + tuned.MOST_STEPS_AN_AXIS * len(self.axes)):
            spacing, earlier = max(tuned.SPACINGS[stage], self.finest), slopes
            if stage == 0 and hessian is not None:
                spacing = self._forward_spacing(hessian)
            slopes = yield from measure_slopes(
                self.current, self.components, self.axes, spacing, stage > 0, earlier
            )
            step = better = None
            if slopes.resolved:
                if hessian is None:
                    hessian, untrained = self._first_hessian(slopes, radius), True
                elif last is not None and earlier is not None:
                    change = last.multipliers @ (slopes.jacobian - earlier.jacobian)
                    change *= slopes.measured & earlier.measured
                    hessian, untrained = bfgs_updated(hessian, last.move, change, untrained), False
                step = self._step(hessian, slopes)
            size = math.inf if step is None else abs(step.move).max()
            if stage > 0 and size < tuned.SETTLED:
                break
            if step is not None:
                shortest = spacing * (tuned.CENTRAL_RESOLUTION if stage else 1)
                better = yield from self._search_line(step, slopes, shortest)
            if step is None or better is None:
                # The slopes misled. Measure them more widely, unless the step was too short to matter.
                stage, last = stage + 1, None
                if stage == len(tuned.SPACINGS) or (stage > 1 and size < spacing):
                    break
                if stage > 1 or step is None:
                    hessian, radius = None, min(radius, tuned.RESTART_SPACINGS * tuned.SPACINGS[stage])
                continue
            last = Step((better.point - self.current.point)[self.axes], step.multipliers)
            moved = abs(last.move).max()
            self.current, self.reach = better, tuned.BLIND_GROWTH * moved
            if better.nu > nu or (give_up is not None and give_up(better)):
                break
            if stage == 0 and moved < tuned.BIASED_SPACINGS * spacing:
                stage, last = 1, None
        return self.current

    def _forward_spacing(self, hessian: Floats) -> float:
        """The spacing at which the errors from rounding and from curvature are equal, within limits."""
        balanced = 2 * np.sqrt(1e-15 * abs(self.current.z) / hessian.diagonal().max())
        return max(self.finest, min(tuned.SPACINGS[0], balanced))

    def _first_hessian(self, slopes: Slopes, radius: float) -> Floats:
        """A multiple of the identity that gives a step of `radius`, or ends a violation."""
        steepness = float(np.hypot.reduce(slopes.jacobian[self.count :], axis=1, initial=0).max())
        if not self.feasible and steepness:
            radius = max(radius, tuned.OVERSHOOT * self.current.z / steepness)
        return np.eye(len(self.axes)) * (steepness / radius)

    def _step(self, hessian: Floats, slopes: Slopes) -> Step | None:
        values = self.components.at(self.current)
        gaps, gradients = values[self.count :] - self.current.z, slopes.jacobian[self.count :]
        for margin in (tuned.MARGIN, 0.0) if self.count else (0.0,):
            limits = self._limits(self.current, values[: self.count], slopes, margin)
            if (step := minimax_step(hessian, gaps, gradients, limits)) is not None:
                return step
        return None

    def _limits(self, trial: Observation, values: Floats, slopes: Slopes, margin: float) -> StepLimits:
        """The box and the linearised constraints, seen from `trial` and drawn in by `margin`."""
        position = trial.point[self.axes]
        rows = slopes.jacobian[: self.count]
        if margin:
            # The two sides of an equality leave a thin slab: aim at its middle.
            widths = tuned.SLAB_SHARE * slab_widths(values, rows)
            values = values + np.minimum(margin * np.linalg.norm(rows, axis=1), widths)
        return StepLimits(values, rows, -position * slopes.measured, (1 - position) * slopes.measured)

    def _search_line(self, step: Step, slopes: Slopes, shortest: float) -> Steps[Observation | None]:
        """A better trial along the step, near the lowest point of a parabola through what is known."""
        start = self.current
        forecast = self.components.at(start) - start.z + slopes.jacobian @ step.move
        slope = float(forecast[self.count :].max())
        if not -math.inf < slope < 0:
            return None
        size = abs(step.move).max()
        # A constraint, or a second piece of the objective, bars the way beyond the full step.
        held = step.multipliers[: self.count].any() or np.count_nonzero(step.multipliers) > 1
        best, length = start, min(1.0, self.reach / size)
        shrunk = False
        for _ in range(tuned.LINE_TRIALS):
            target = self._moved(start, length * step.move)
            if (target == best.point).all():
                break
            trial = yield from self._reach(target, slopes, length * size)
            if trial.nu > start.nu:
                return trial
            ratio = tuned.BLIND_SHRINK  # The parabola's lowest point, as a share of `length`.
            if trial.nu == start.nu:
                bend = trial.z - start.z - slope * length
                ratio = -slope * length / (2 * bend) if bend > 0 else math.inf
            if trial.beats(best):
                overshot = best is not start and ratio < 1
                best = trial
                near = tuned.GOOD_RATIOS[0] < ratio < tuned.GOOD_RATIOS[1]
                if (held and length >= 1) or overshot or near or (shrunk and ratio > 1):
                    break
                length *= min(ratio, tuned.MOST_GROWTH) if bend > 0 else tuned.BLIND_GROWTH
                if held:
                    length = min(length, 1.0)
            elif best is not start or length * size < shortest:
                break
            else:
                shrunk = True
                length *= min(max(ratio, tuned.SHRINK_RANGE[0]), tuned.SHRINK_RANGE[1])
        return None if best is start else best

    def _reach(self, target: Floats, slopes: Slopes, distance: float) -> Steps[Observation]:
        """Try `target`, and if a constraint has curved away from its linear model, step back inside."""
        trial = yield from try_point(target)
        if not 0 < trial.nu < self.current.nu:
            return trial
        slopes = slopes._replace(jacobian=slopes.jacobian[: self.count].copy())
        values = self.components.at(self.current)[: self.count]
        previous = self.current
        for attempt in range(tuned.CORRECTIONS):
            move = (trial.point - previous.point)[self.axes]
            values = values + slopes.jacobian @ move
            error = np.nan_to_num(self.components.at(trial)[: self.count] - values, posinf=0, neginf=0)
            values += error
            if attempt:
                slopes.jacobian[:] += np.outer(error, move / (move @ move))  # Broyden's update.
            violation = (values / (np.linalg.norm(slopes.jacobian, axis=1) + 1e-300)).max()
            margin = tuned.MARGIN + tuned.CORRECTION_MARGIN * violation
            correction = shortest_step(self._limits(trial, values, slopes, margin))
            if correction is None:
                correction = shortest_step(self._limits(trial, values, slopes, 0.0))
            if correction is None or not 1e-15 < abs(correction).max() < distance:
                break
            previous, trial = trial, (yield from try_point(self._moved(trial, correction)))
            if not 0 < trial.nu < self.current.nu or (trial.point == previous.point).all():
                break
            if trial.nu == previous.nu and trial.z > tuned.LEAST_PROGRESS * previous.z:
                break
        return trial

    def _moved(self, trial: Observation, move: Floats) -> Floats:
        point = trial.point.copy()
        point[self.axes] = np.minimum(np.maximum(point[self.axes] + move, 0), 1)
        return point


def bfgs_updated(hessian: Floats, move: Floats, change: Floats, first: bool) -> Floats:
    """The BFGS update for a `change` of gradient over a `move`.

    BFGS is slow to unlearn too high a curvature, so the matrix is first scaled down, as Al-Baali does.
    Powell's damping keeps it positive.
    """
    curvature = float(move @ change)
    expected = hessian @ move
    believed = float(move @ expected)
    if not believed > 0:
        return hessian
    if curvature > 0 and (first or curvature < believed):
        scale = curvature / believed if first else max(curvature / believed, tuned.LEAST_RESCALING)
        hessian, expected, believed = scale * hessian, scale * expected, scale * believed
    if curvature < 0.2 * believed:
        share = 0.8 * believed / (believed - curvature)
        change, curvature = share * change + (1 - share) * expected, 0.2 * believed
    return hessian + change[:, None] * (change / curvature) - expected[:, None] * (expected / believed)
