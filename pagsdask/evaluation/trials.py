"""Runs trials: the constraints in order, up to the first that is violated, and then the objective.

A function with named outputs runs once, and gives the objective and every constraint on outputs. In a
sample, no violation stops a trial.
"""

import importlib
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, namespace_of, on_host
from pagsdask.evaluation.current import running
from pagsdask.evaluation.devices import require_gpu
from pagsdask.evaluation.judging import judge_row, judge_rows
from pagsdask.evaluation.reports import TrialStopped
from pagsdask.evaluation.returns import read_numbers
from pagsdask.problem.criteria import WrongReturn
from pagsdask.problem.outcomes import index_and_z
from pagsdask.problem.outputs import MissingOutput
from pagsdask.problem.problem import Problem
from pagsdask.problem.series import SeriesError
from pagsdask.store.batch import AfterTrial, Evaluation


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
    if problem.goal.values and not problem.goal.named_outputs:
        batch.keep_outputs(np.arange(len(batch.x)), problem.goal.values.at(batch.x))
    if problem.batched:
        _evaluate_together(problem, batch)
    else:
        with running(problem, batch):
            _evaluate_in_turn(problem, batch, deadline, target, after)


def meets_constraints(problem: Problem, batch: Evaluation) -> bool:
    """Run what comes before the objective, for a batch of one. If that stops it, the trial has ended."""
    reached = False

    def objective(*_: Any) -> float:
        nonlocal reached
        reached = True
        return math.nan

    evaluate(replace(problem, objective=objective), batch)
    return reached


def finish_with(problem: Problem, checked: Evaluation, result: Callable[[], Any]) -> Evaluation:
    """End a trial that `meets_constraints`, with what `result` returns or raises in the objective's place."""
    called = len(problem.functions) - 1
    values = [row[~np.isnan(row)] for row in checked.values[0, :called]]
    constraints = (*(lambda x, row=row: row for row in values), *problem.constraints[called:])
    batch = checked.afresh()
    batch.copy_details(np.arange(1), checked, np.arange(1))
    evaluate(replace(problem, objective=lambda *_: result(), constraints=constraints), batch)
    return batch


def _evaluate_in_turn(
    problem: Problem, batch: Evaluation, deadline: float, target: float, after: AfterTrial | None
) -> None:
    # This loop is most of the cost of a cheap trial, hence the local names.
    last, clock, inf = len(problem.constraints) + 1, time.time, math.inf
    form: Any = np.ndarray.copy if problem.space.plain_array else problem.argument
    calls = [(*call, np.asarray if call[0] - 1 in problem.known else form) for call in _calls(problem)]
    converted, goes_on = 0 if problem.as_returned else last, last > 1 and bool(problem.statement.design)
    views: list[Any] = [column.data for column in (batch.index, batch.z, batch.start, batch.duration)]
    (indices, zs, starts, durations), stopped = views, batch.predicted
    for row, x in enumerate(batch.x):
        starts[row] = started = clock()
        nu, z = 0, math.nan
        try:
            for nu, function, args, argument in calls:
                returned = function(argument(x), *args)
                if row in stopped:
                    break
                if isinstance(returned, float) and nu != converted:
                    batch.values[row, nu - 1, 0] = z = returned
                elif nu == last and problem.goal.has_outputs(returned):
                    nu, z = judge_row(problem, batch, row, returned)
                else:
                    z = float(batch.store(problem, row, nu, read_numbers(problem, batch, nu, returned, 1)[0]))
                if not z <= 0 and not (goes_on and z < inf):
                    break
            if goes_on and -inf < z < inf:
                nu, z = (one.item() for one in index_and_z(batch.values[row : row + 1]))
        except TrialStopped as stop:
            stopped[row] = stop.args[0]
        except (Exception, SystemExit) as error:
            if row not in stopped:  # Raising is one way to give up.
                batch.fail(problem, [row], nu, error, not problem.skip_errors)
            z = math.nan
        ended = clock()
        if row in stopped:
            nu, z = last, float(problem.statement.signed(stopped[row]))
        elif not -inf < z < inf:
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
        if nu == len(problem.functions) and (problem.goal.named_outputs or problem.statement.design):
            if not np.isnan(numbers).all():  # Named outputs are in the batch already.
                batch.store(problem, chosen, len(problem.constraints) + 1, numbers[chosen])
            batch.index[chosen], batch.z[chosen] = index_and_z(batch.values[chosen])
            break
        z = batch.store(problem, chosen, nu, numbers[chosen])
        valid = np.isfinite(z)
        batch.index[chosen], batch.z[chosen] = np.where(valid, nu, 0), np.where(valid, z, np.nan)
        rows = rows[z <= _most(problem)]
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
    for nu, _, _ in _calls(problem):
        numbers = _call_on_rows(problem, batch, x, rows, nu)
        if len(rows) < len(x):
            returned.append(xp.full((len(x), numbers.shape[1]), np.nan))
            returned[-1][rows] = numbers
        else:
            returned.append(numbers)
        if nu > len(problem.constraints) or batch.raised is not None:
            break
        if not len(rows := rows[(numbers <= _most(problem)).all(axis=1)]):
            break
    if xp is np:
        return returned
    ends = np.cumsum([numbers.shape[1] for numbers in returned])
    return np.split(xp.asnumpy(xp.concatenate(returned, axis=1)), ends[:-1], axis=1)


def _call_on_rows(problem: Problem, batch: Evaluation, x: Any, rows: Any, nu: int) -> Any:
    """What function ν returns, unless that is named outputs, which go straight into `batch`.

    To skip the points that raise, the call is halved until each stands alone.
    """
    is_objective = nu > len(problem.constraints)
    function, args = problem.functions[-1 if is_objective else nu - 1]
    xp, chosen = namespace_of(x), x if len(rows) == len(x) else x[rows]
    try:
        with running(problem, batch, rows):
            returned = function(chosen if nu - 1 in problem.known else problem.arguments(chosen), *args)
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
        if not (is_objective and problem.goal.has_outputs(returned)):
            return read_numbers(problem, batch, nu, returned, len(rows), xp)
        judge_rows(problem, batch, on_host(rows), returned)
    except (TypeError, MissingOutput, SeriesError) as error:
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
            read_numbers(problem, batch, nu, numbers[counts.argmax()].tolist(), 1)
        if len(lost := np.flatnonzero(due & (counts == 0))) and batch.raised is None:
            error = RuntimeError('It raised on the GPU, which keeps no traceback. device="cpu" shows it.')
            batch.fail(problem, lost.tolist(), nu, error, not problem.skip_errors)
        returned.append(problem.statement.signed(numbers) if nu == len(problem.functions) else numbers)
        due &= (numbers <= 0).all(axis=1)
    return returned


def _most(problem: Problem) -> float:
    """The largest value of a constraint after which a trial goes on."""
    return sys.float_info.max if problem.statement.design else 0.0


def _calls(problem: Problem) -> list[tuple[int, Callable[..., Any], tuple[Any, ...]]]:
    """ν, the function and its further arguments, for each call of a trial."""
    numbers = [*range(1, len(problem.functions)), len(problem.constraints) + 1]
    return [(nu, *entry) for nu, entry in zip(numbers, problem.functions, strict=True)]
