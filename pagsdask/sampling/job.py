"""Makes a `Job` of the arguments of `sample`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import whole
from pagsdask.doubts import collecting_doubts, doubt
from pagsdask.execution.job import Job
from pagsdask.options import make_job
from pagsdask.problem.space import Space
from pagsdask.sampling.design import MOST_POINTS, points_of, read_kind, read_through
from pagsdask.sampling.earlier import known_trials, part_of, places_in, repeats_of, saved_sample
from pagsdask.sampling.variables import read_point, read_variables, within_tolerances, without_conditions
from pagsdask.search.sampling.designs import Ranges
from pagsdask.search.sampling.method import NoSearch
from pagsdask.store.table import Table

_USUAL_POINTS = 256
# For a Sobol design that only a limit of time or cost is meant to end.
_AMPLE_POINTS = 1 << 18
_FEW_VALUES = 10
_READ_HERE = ("design", "levels", "around", "through", "known", "known_columns")


def make_sample_job(fun: Any, bounds: Any, options: Mapping[str, Any], **aim: Any) -> Job:
    """`aim` has further keywords of `make_job`, for a run file's objective."""
    with collecting_doubts() as doubts:
        job = _checked_job(fun, bounds, {name: one for name, one in options.items() if one is not None}, aim)
    return replace(job, warnings=tuple(doubts))


def _checked_job(fun: Any, bounds: Any, given: Mapping[str, Any], aim: Mapping[str, Any]) -> Job:
    kind = read_kind(given)
    bounds, quantiles = read_variables(bounds)
    space = Space(bounds)
    if "around" in given:
        point = read_point("around", given["around"])
        variables, toleranced = within_tolerances(space, point)
        quantiles |= toleranced
        varied = sorted({*quantiles, *np.flatnonzero(space.worst).tolist()})
    else:
        point = read_point("through", given.get("through", {}))
        variables = without_conditions(space)
        varied = [place for place in space.free.tolist() if place != space.fidelity]
    bounds = dict(zip(space.names, variables, strict=True)) if space.named else variables
    options = {name: value for name, value in given.items() if name not in _READ_HERE}
    job = make_job(fun, bounds, options, design={"kind": kind}, **aim)

    ranges, saved = Ranges(job.problem.space, quantiles), saved_sample(job.checkpoint, job.problem)
    through, count = read_through(ranges, point), _count(given, kind)
    # A Sobol design keeps the trials of a longer one that its checkpoint holds.
    longest = max(count, saved.statement.design.get("size", 0))
    x, described = points_of(kind, given, ranges, through, varied, longest, job.seed)
    if kind == "sobol":
        x = x[: max(count, places_in(x, saved["x"]).max(initial=0) + 1)]
    distinct, repeats = (x, []) if job.problem.statement.noisy else repeats_of(x)
    design = {"kind": kind, "size": len(x), **described, **({"repeats": repeats} if repeats else {})}
    if quantiles:
        design["scattered"] = [space.names[place] for place in sorted(quantiles)]
    if "around" in given:
        design["around"] = through.tolist()
        _check_digits(job.problem.space, toleranced)
    statement = replace(job.problem.statement, design=design)
    problem = replace(job.problem, statement=statement, goal=replace(job.problem.goal, statement=statement))
    return _with_the_rest(replace(job, problem=problem, method=NoSearch()), distinct, saved, given)


def _check_digits(space: Space, toleranced: Iterable[int]) -> None:
    for place in (place for place in toleranced if space.sizes[place] < _FEW_VALUES):
        doubt(
            f"A placeholder's format leaves {space.names[place]} only {space.sizes[place]} values within its "
            "tolerance, so the copies scatter otherwise than real ones. Give it more digits."
        )


def _count(given: Mapping[str, Any], kind: str) -> int:
    """Of the points of a Sobol design."""
    if kind == "sobol" and "max_trials" in given:
        return whole("max_trials", given["max_trials"], most=MOST_POINTS)
    return _AMPLE_POINTS if given.keys() & {"max_time", "max_cost"} else _USUAL_POINTS


def _with_the_rest(job: Job, x: Floats, saved: Table, given: Mapping[str, Any]) -> Job:
    """The job whose start points are those of x that have no trial yet, and whose budget is just those."""
    tried = places_in(x, saved["x"])
    if (tried < 0).any():
        raise ValueError(
            f"checkpoint={str(job.checkpoint)!r} belongs to another sample: this design lacks "
            f"{np.count_nonzero(tried < 0):,} of its {len(tried):,} points. It is untouched. Give another "
            "path; known=pagsdask.load(old path) carries over the trials that they share."
        )
    known = known_trials(given.get("known"), job.problem, given.get("known_columns"))
    if known is not None:
        places = places_in(x, known["x"])
        known = part_of(known, np.flatnonzero(places >= 0), job.problem)
        tried = np.concatenate((tried, places[places >= 0]))
    rest = np.delete(x, tried, axis=0)
    most = saved.nfev + len(rest)
    if "max_trials" in given and job.problem.statement.design["kind"] != "sobol":
        most = min(most, job.limits.max_trials or most)
    return replace(job, x0=rest, known=known, limits=replace(job.limits, max_trials=most))
