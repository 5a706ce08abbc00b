"""Runs trials: the constraints in order, up to the first that is violated, and then the objective."""

import math
import reprlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Outcomes, widened
from pagsdask.problem.problem import Problem


@dataclass(eq=False)
class Evaluation:
    """A batch of trials, filled in from the first row, so that an interruption loses none that finished."""

    x: Floats
    index: Ints
    z: Floats
    values: Floats
    start: Floats
    """Seconds since the epoch."""
    duration: Floats
    finished: int = 0
    saved: int = 0
    """How many rows are in the checkpoint already."""
    errors: dict[int, str] = field(default_factory=dict)
    """Why a row failed, where user code raised."""
    raised: BaseException | None = None
    """The error that ends the run. `errors` then holds just the rows that raised it."""

    @classmethod
    def of(cls, x: Floats, constraints: int) -> "Evaluation":
        count = len(x)
        values = np.full((count, constraints + 1, 1), np.nan)
        return cls(x, np.zeros(count, np.int64), np.full(count, np.nan), values, *np.zeros((2, count)))

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(self.index, self.z, self.values)[: self.finished]

    def fail(self, problem: Problem, rows: list[int], nu: int, error: BaseException, fatal: bool) -> None:
        self.errors.update(dict.fromkeys(rows, f"{type(error).__name__}: {error}"))
        if fatal:
            point = problem.space.argument(self.x[rows[0]])
            where = f"x = {point if problem.space.named else point.tolist()}"
            if len(rows) > 1:
                where = f"one of {len(rows)} points, of which the first is {where}"
            error.add_note(
                f"pagsdask: {problem.label(nu)} failed at {where}. The finished trials are in this "
                'error\'s `result`; on_error="skip" goes on past points that raise.'
            )
            self.raised = error

    def store(self, problem: Problem, rows: Any, nu: int, numbers: Floats) -> Floats:
        """Keep the components of function ν, which run along the last axis, and return z."""
        self.values = widened(self.values, numbers.shape[-1])
        self.values[rows, nu - 1, : numbers.shape[-1]] = numbers
        if nu > len(problem.constraints):
            numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        return numbers.max(axis=-1)


AfterTrial = Callable[[int, int, float], Any]


def evaluate(
    problem: Problem,
    batch: Evaluation,
    deadline: float = math.inf,
    target: float = -math.inf,
    after: AfterTrial | None = None,
) -> None:
    """Run the rows of `batch`, but start none past `deadline` (on `time.time`) or once `target` is met.

    `after(row, ν, z)` is called when a trial ends and may write the next row of x. A true answer stops.
    A vectorized problem runs all its rows at once, and heeds none of these.
    """
    if problem.vectorized:
        _evaluate_together(problem, batch)
    else:
        _evaluate_in_turn(problem, batch, deadline, target, after)


def _evaluate_in_turn(
    problem: Problem, batch: Evaluation, deadline: float, target: float, after: AfterTrial | None
) -> None:
    # This loop is most of the cost of a cheap trial, hence the local names.
    functions = [(nu, *entry) for nu, entry in enumerate(problem.functions, 1)]
    last, clock, inf = len(functions), time.time, math.inf
    argument = np.ndarray.copy if problem.space.plain_array else problem.space.argument
    views: list[Any] = [column.data for column in (batch.index, batch.z, batch.start, batch.duration)]
    indices, zs, starts, durations = views
    for row, x in enumerate(batch.x):
        starts[row] = started = clock()
        nu, z = 0, math.nan
        try:
            for nu, function, args in functions:
                returned = function(argument(x), *args)
                if isinstance(returned, float) and not (nu == last and problem.several_criteria):
                    batch.values[row, nu - 1, 0] = z = returned
                else:
                    z = float(batch.store(problem, row, nu, _numbers(problem, nu, returned, 1)[0]))
                if not z <= 0:
                    break
        except (Exception, SystemExit) as error:
            batch.fail(problem, [row], nu, error, not problem.skip_errors)
            z = math.nan
        ended = clock()
        if not -inf < z < inf:
            nu, z = 0, math.nan
        indices[row], zs[row], durations[row] = nu, z, ended - started
        batch.finished = row + 1
        if batch.raised is not None or (after is not None and after(row, nu, z)):
            return
        if ended > deadline or (z <= target and nu == last):
            return


def _evaluate_together(problem: Problem, batch: Evaluation) -> None:
    started = time.time()
    rows = np.arange(len(batch.x))
    for nu in range(1, len(problem.functions) + 1):
        z = _call_on_rows(problem, batch, rows, nu)
        valid = np.isfinite(z)
        batch.index[rows], batch.z[rows] = np.where(valid, nu, 0), np.where(valid, z, np.nan)
        rows = rows[z <= 0]
        if not len(rows) or batch.raised is not None:
            break
    share = (time.time() - started) / len(batch.x)
    batch.start[:], batch.duration[:] = started + share * np.arange(len(batch.x)), share
    batch.finished = len(batch.x)


def _call_on_rows(problem: Problem, batch: Evaluation, rows: Ints, nu: int) -> Floats:
    """z of function ν. To skip the points that raise, the call is halved until each stands alone."""
    function, args = problem.functions[nu - 1]
    try:
        returned = function(problem.space.arguments(batch.x[rows]), *args)
    except (Exception, SystemExit) as error:
        if problem.skip_errors and len(rows) > 1:
            return np.concatenate(
                [_call_on_rows(problem, batch, half, nu) for half in np.array_split(rows, 2)]
            )
        batch.fail(problem, rows.tolist(), nu, error, not problem.skip_errors)
        return np.full(len(rows), np.nan)
    try:
        return batch.store(problem, rows, nu, _numbers(problem, nu, returned, len(rows)))
    except TypeError as error:
        # A wrong shape is no fault of the points, so it is never skipped.
        batch.fail(problem, rows.tolist(), nu, error, fatal=True)
        return np.full(len(rows), np.nan)


def _numbers(problem: Problem, nu: int, returned: Any, points: int) -> Floats:
    """What function ν returned, as one row a point."""
    is_constraint = nu <= len(problem.constraints)
    numbers = _as_floats(returned, truths=not is_constraint)
    if is_constraint:
        expected = "a number, or a list of numbers, that is <= 0 where the point is allowed"
    elif problem.several_criteria:
        expected = "a list with one number for each criterion"
    else:
        expected = "one number (for several criteria use pagsdask.pareto)"
    if numbers is None or numbers.size == 0:
        got = reprlib.repr(returned)
    elif problem.vectorized and (numbers.ndim > 2 or numbers.shape[:1] != (points,)):
        got, expected = f"shape {numbers.shape} for {points} points", f"one row a point: {expected}"
    elif not is_constraint and (numbers.size > points) != problem.several_criteria:
        got = f"shape {numbers.shape}" if problem.vectorized else reprlib.repr(returned)
    else:
        return numbers.reshape(points, -1)
    raise TypeError(f"{problem.label(nu)} returned {got}; it must return {expected}.")


def _as_floats(returned: Any, truths: bool) -> Floats | None:
    try:
        array = np.ma.filled(returned.astype(float), np.nan) if np.ma.isMA(returned) else np.asarray(returned)
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
            return np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        return None
    return array.astype(np.float64) if array.dtype.kind in ("fiub" if truths else "fiu") else None
