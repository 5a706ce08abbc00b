"""Runs trials: the constraints in order, up to the first that is violated, and then the objective."""

import importlib
import math
import reprlib
import time
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, namespace_of
from pagsdask.evaluation.devices import require_gpu
from pagsdask.problem.criteria import WrongReturn
from pagsdask.problem.problem import Problem
from pagsdask.record.batch import AfterTrial, Evaluation


def evaluate(
    problem: Problem,
    batch: Evaluation,
    deadline: float = math.inf,
    target: float = -math.inf,
    after: AfterTrial | None = None,
) -> None:
    """Run the rows of `batch`, but start none past `deadline` (on `time.time`) or once `target` is met.

    `after(row, ν, z)` is called when a trial ends and may write the next row of x. A true answer stops.
    A vectorized problem, or one on a GPU, runs all its rows at once, and heeds none of these.
    """
    if problem.batched:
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
    returned = _call_on_arrays(problem, batch) if problem.vectorized else _launch_kernel(problem, batch)
    rows = np.arange(len(batch.x))
    for nu, numbers in enumerate(returned, 1):
        chosen = rows if len(rows) < len(batch.x) else slice(None)
        z = batch.store(problem, chosen, nu, numbers[chosen])
        valid = np.isfinite(z)
        batch.index[chosen], batch.z[chosen] = np.where(valid, nu, 0), np.where(valid, z, np.nan)
        rows = rows[z <= 0]
    if len(returned) < len(problem.functions):  # An error came first, so these trials did not end.
        batch.index[rows], batch.z[rows] = 0, np.nan
    share = (time.time() - started) / len(batch.x)
    batch.start[:], batch.duration[:] = started + share * np.arange(len(batch.x)), share
    batch.finished = len(batch.x)


def _call_on_arrays(problem: Problem, batch: Evaluation) -> list[Floats]:
    """For each function that ran, one row a trial, with NaN where it gave none.

    On a GPU the points go over once, and all the rows come back at once.
    """
    xp: Any = np
    if problem.device == "gpu":
        require_gpu(problem)
        xp = importlib.import_module("cupy")
    x = xp.asarray(batch.x)
    rows, returned = xp.arange(len(x)), []
    for nu in range(1, len(problem.functions) + 1):
        numbers = _call_on_rows(problem, batch, x, rows, nu)
        if len(rows) < len(x):
            returned.append(xp.full((len(x), numbers.shape[1]), np.nan))
            returned[-1][rows] = numbers
        else:
            returned.append(numbers)
        if nu > len(problem.constraints) or batch.raised is not None:
            break
        if not len(rows := rows[(numbers <= 0).all(axis=1)]):
            break
    if xp is np:
        return returned
    ends = np.cumsum([numbers.shape[1] for numbers in returned])
    return np.split(xp.asnumpy(xp.concatenate(returned, axis=1)), ends[:-1], axis=1)


def _call_on_rows(problem: Problem, batch: Evaluation, x: Any, rows: Any, nu: int) -> Any:
    """What function ν returns. To skip the points that raise, the call is halved until each stands alone."""
    function, args = problem.functions[nu - 1]
    xp = namespace_of(x)
    try:
        returned = function(problem.space.arguments(x if len(rows) == len(x) else x[rows]), *args)
    except (Exception, SystemExit) as error:
        if problem.skip_errors and len(rows) > 1 and not isinstance(error, WrongReturn):
            middle = len(rows) // 2
            halves = [_call_on_rows(problem, batch, x, half, nu) for half in (rows[:middle], rows[middle:])]
            if len({half.shape[1] for half in halves}) > 1:
                # A half in which every point raised has one column of NaN.
                width = max(half.shape[1] for half in halves)
                halves = [
                    half if half.shape[1] == width else xp.full((len(half), width), np.nan) for half in halves
                ]
            return xp.concatenate(halves)
        batch.fail(
            problem, rows.tolist(), nu, error, not problem.skip_errors or isinstance(error, WrongReturn)
        )
        return xp.full((len(rows), 1), np.nan)
    try:
        return _numbers(problem, nu, returned, len(rows), xp)
    except TypeError as error:
        # A wrong shape is no fault of the points, so it is never skipped.
        batch.fail(problem, rows.tolist(), nu, error, fatal=True)
        return xp.full((len(rows), 1), np.nan)


def _launch_kernel(problem: Problem, batch: Evaluation) -> list[Floats]:
    """Like `_call_on_arrays`, for scalar functions on a GPU."""
    from pagsdask.evaluation.cuda_kernel import launch

    results = launch(problem, batch.x)
    due, returned = np.ones(len(results), np.bool_), []
    for nu in range(1, len(problem.functions) + 1):
        counts = results[:, nu - 1, 0]
        width = max(int(counts.max()), 1)
        numbers = np.where(counts[:, None] > 0, results[:, nu - 1, 1 : 1 + width], np.nan)
        if counts.any():
            _numbers(problem, nu, numbers[counts.argmax()].tolist(), 1)
        if len(lost := np.flatnonzero(due & (counts == 0))) and batch.raised is None:
            error = RuntimeError('It raised on the GPU, which keeps no traceback. device="cpu" shows it.')
            batch.fail(problem, lost.tolist(), nu, error, not problem.skip_errors)
        returned.append(numbers)
        due &= (numbers <= 0).all(axis=1)
    return returned


def _numbers(problem: Problem, nu: int, returned: Any, points: int, xp: Any = np) -> Floats:
    """What function ν returned, as one row a point."""
    is_constraint = nu <= len(problem.constraints)
    numbers = _as_floats(returned, not is_constraint, xp)
    if problem.vectorized and isinstance(returned, tuple) and numbers is not None and numbers.ndim == 2:
        numbers = numbers.T  # `return first, second` gives columns.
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


def _as_floats(returned: Any, truths: bool, xp: Any) -> Floats | None:
    try:
        array = np.ma.filled(returned.astype(float), np.nan) if np.ma.isMA(returned) else xp.asarray(returned)
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
            return np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        return None
    return array.astype(np.float64) if array.dtype.kind in ("fiub" if truths else "fiu") else None
