"""The functions that users call."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Unpack, cast

from pagsdask.checks import flag
from pagsdask.clusters.opening import start_workers
from pagsdask.evaluation.steps.step import Step, are_steps
from pagsdask.execution.handle import Handle
from pagsdask.execution.run import Run
from pagsdask.options import Options, as_keywords, make_job, make_pareto_job
from pagsdask.read_problem import ONE_DIRECTION, ONE_SUM
from pagsdask.results.front import Front
from pagsdask.results.result import Result

Function = Callable[..., Any] | Step | Sequence[Step]


def minimize(fun: Function, bounds: Any, **options: Unpack[Options]) -> Result:
    """Find the global minimum of `fun` within `bounds`.

    Args:
        fun: Maps a point to a number, or with `objective` to named outputs: a dict, a named tuple, a
            dataclass or a Series. An output may be a 1-D array. NaN or infinity marks the trial as failed.
            A `Program` serves too, and so does the last `Step` of a chain, or a list of last steps.
        bounds: A list of `(low, high)` or a SciPy `Bounds`, and `fun` gets an array; or a dict of them by
            name, and `fun` gets a dict. An entry may be `Real`, `Integer`, `Choice` or `Fidelity`.
        objective: The output to minimise, or an expression in outputs and variables, such as "a / b".
        constraints: Expressions such as "stress <= 160"; functions g with g(x) <= 0, scalar or vector; or
            SciPy constraints. They run in order, and nothing runs after one that is violated. Those that
            use outputs come last, and share one run of `fun` with the objective.
        values: Named expressions in variables, outputs and each other, as in `{"half": "width / 2"}`. Other
            expressions can use them, and functions and templates get those in variables alone.
        noisy: Whether `fun` gives another value each time. Points may then be repeated, and the result is the
            point believed best, with its estimated mean and `fun_stderr`. `target` and `patience` go by that.
        robust: Whether the limits must hold throughout the `tolerance` of each variable.
        method: "auto" (the default), "gsa", settings such as `GSA(r=4)`, or a gest-api generator.
        max_trials: A hard limit on trials, those in the checkpoint included. With no limit of any
            kind it is 1,000 a variable.
        max_cost: A limit on what the trials cost, in the units of a `Fidelity`'s costs, or in reports.
        max_time: Seconds after which no trial starts.
        target: Stop at a feasible value this low. Without another limit, a run may then never end.
        patience: Stop after this many trials in a row that did not improve on the best. The default limit
            on trials still holds.
        x0: A point, or a list of points, to try first.
        known: Earlier trials to learn from and not repeat: a result, its `trials`, a DataFrame,
            `(points, values)`, or the path of a checkpoint, a netCDF, a CSV or an .xlsx file. Their
            outputs are judged by this call's objective and constraints.
        known_columns: The heading in `known` of each name that has another, as in `{"fun": "Cost"}`.
        workers: Run trials on a local Dask cluster of this many processes; -1 is every core.
        client: Run trials on this Dask client's cluster. With neither, they run in this process.
        batch: Run this many trials an iteration and wait for all, which gives the same trials on any
            cluster. Without it, a cluster refills each free slot at once.
        vectorized: Every function maps an array of shape (points, variables), or a dict of columns, to
            one value or row a point.
        device: "cpu" (the default) or "gpu", where vectorized functions get CuPy arrays, and scalar numba
            functions run as a CUDA kernel.
        on_error: "raise" (the default) ends the run with the error, whose `result` holds the finished
            trials. "skip" marks the trial as failed and goes on.
        args: Further arguments of `fun`.
        seed: Varies the random choices. Without it they are the same on every call.
        checkpoint: A file that keeps each trial as it ends. The same call resumes from it.
        callback: Gets the `Result` so far as trials end. It stops the run by returning True or raising
            StopIteration.
        progress: Whether to show a bar. By default, at a terminal and in a notebook.
        trial_timeout: Seconds after which a trial is ended and marked as timed out. It needs `workers`
            or `client`. With steps it is the limit of each one.
    """
    return Run(make_job(fun, bounds, as_keywords(**options)), start_workers).finish()


def maximize(fun: Function, bounds: Any, **options: Unpack[Options]) -> Result:
    """Find the global maximum of `fun` within `bounds`.

    The arguments are those of `minimize`, and `target` is a value high enough. Every value is reported as
    the function gave it.
    """
    return Run(make_job(fun, bounds, as_keywords(**options), maximize=True), start_workers).finish()


def fit(residuals: Function, bounds: Any, **options: Unpack[Options]) -> Result:
    """Find the parameters within `bounds` at which the sum of the squared residuals is least.

    Args:
        residuals: Maps a point to an array, such as the model's values less the measured ones. NaN or
            infinity marks the trial as failed. With `objective`, it returns named outputs.
        objective: Expressions for the residuals, such as `["peak - 3.2", "width - 0.4"]`. A series gives
            a residual for each entry.
        data: Measurements: a DataFrame, a CSV or .xlsx file, or a list of these. The function then returns
            named outputs, and each column is compared with the output or the value of its name.
        along: The output or the value, and the column, that say where each entry lies, such as "time"; or one
            for each measured name. The simulated series are interpolated, and never extrapolated.
        sigma: Divides each difference: a number, a column's heading, or one of those for each name.
        data_columns: The heading in `data` of each name that has another, as in `{"time": "Time (min)"}`.

    The other arguments are those of `minimize`. The result also has `residuals`, each parameter's standard
    error in `stderr`, and their `covariance`. A warning names any parameter that the data do not determine.
    """
    result = Run(make_job(residuals, bounds, as_keywords(**options), fit=True), start_workers).finish()
    if result.success and (doubt := result._errors.undetermined):
        warnings.warn(doubt, stacklevel=2)
    return result


def submit(
    fun: Function | Sequence[Callable[..., Any]],
    bounds: Any,
    *,
    maximize: bool = False,
    fit: bool = False,
    weights: Any = None,
    **options: Unpack[Options],
) -> Handle:
    """Start what `minimize` does, in the background, and return its handle at once.

    The arguments are those of `minimize`, but no bar is shown unless `progress=True`. With `maximize=True`
    or `fit=True` it does what that function does. With `objectives`, `weights` or a list of functions it does
    what `pareto` does, and the result is a `Front`.
    """
    quiet = {**as_keywords(**options), "progress": options.get("progress") or False}
    several = isinstance(fun, list | tuple) and not are_steps(fun)
    if options.get("objectives") is None and weights is None and not several:
        job = make_job(fun, bounds, quiet, maximize=flag("maximize", maximize), fit=flag("fit", fit))
        return Handle(Run(job, start_workers))
    if fit:
        raise TypeError(ONE_SUM)
    if maximize:
        raise TypeError(ONE_DIRECTION)
    return Handle(Run(make_pareto_job(fun, bounds, weights, quiet), start_workers))


def pareto(
    criteria: Function | Sequence[Callable[..., Any]],
    bounds: Any,
    *,
    weights: Any = None,
    **options: Unpack[Options],
) -> Front:
    """Find the points at which no criterion can fall without another rising.

    Args:
        criteria: A function that returns two or more numbers, or a list of functions that return one each.
            All are minimised. They may be negative, and differ in size. With `objectives`, a function
            that returns named outputs.
        objectives: Outputs or expressions with their directions, as in `{"mass": "min", "lift": "max"}`.
            In a list, all are minimised.
        weights: Where on the front to search: rows with one weight for each criterion, or how many rows to
            spread evenly. They apply to the criteria scaled to [0, 1] over the front. By default each new
            weight aims at a gap in the front.

    The other arguments are those of `minimize`, but there is no `target`, and for `patience` a gain is a
    new point of the front.
    """
    return cast(
        Front, Run(make_pareto_job(criteria, bounds, weights, as_keywords(**options)), start_workers).finish()
    )
