"""Checks the arguments of a call, before any trial, and makes a `Job` of them."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np

from pagsdask.checks import finite, flag, function, one_of, suggestion, whole
from pagsdask.doubts import collecting_doubts
from pagsdask.evaluation.steps.step import are_steps
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Limits
from pagsdask.files.csv_in import is_csv, read_csv
from pagsdask.known.reading import Known, read_known
from pagsdask.problem.criteria import Criteria, read_criteria
from pagsdask.problem.domain import Domain
from pagsdask.problem.points import read_points
from pagsdask.problem.problem import Problem
from pagsdask.problem.worst import has_worst_cases
from pagsdask.read_problem import read_problem
from pagsdask.results.report.progress import someone_is_watching
from pagsdask.search.generators import GeneratorSearch, is_generator
from pagsdask.search.gsa.constants import MAX_DIMENSION
from pagsdask.search.methods import GSA, Auto, AutoFit, check_size
from pagsdask.search.nested.method import Nested
from pagsdask.search.pareto.method import Pareto
from pagsdask.search.pareto.weights import check_count, read_weights
from pagsdask.search.protocol import Method, Searcher
from pagsdask.search.worst.method import WorstCase

_TRIALS_A_VARIABLE = 1000
_METHODS: dict[str, Callable[[], Method]] = {"auto": Auto, "gsa": GSA}
# What users of other optimisers will try first.
_ELSEWHERE = {
    **dict.fromkeys(
        ("maxfun", "maxfev", "maxiter", "max_evals", "n_trials", "n_calls", "budget"), "max_trials"
    ),
    **dict.fromkeys(("n_jobs", "n_workers"), "workers"),
    **dict.fromkeys(("rng", "random_state"), "seed"),
    "timeout": "max_time",
    **dict.fromkeys(("early_stopping", "n_iter_no_change"), "patience"),
}


class Options(TypedDict, total=False):
    """The keywords of `minimize`, which describes them."""

    objective: str | Sequence[str] | None
    objectives: Any
    constraints: Any
    values: Mapping[str, str | float] | None
    data: Any
    along: str | Mapping[str, str] | None
    sigma: float | str | Mapping[str, float | str] | None
    data_columns: Mapping[str, str] | None
    noisy: bool
    robust: bool
    method: Any
    max_trials: int | None
    max_cost: float | None
    max_time: float | None
    target: float | None
    patience: int | None
    x0: Any
    known: Any
    known_columns: Mapping[str, str] | None
    workers: int | None
    client: Any
    batch: int | None
    vectorized: bool
    device: Literal["cpu", "gpu"]
    on_error: Literal["raise", "skip"]
    args: Any
    seed: int | np.random.Generator | None
    checkpoint: str | os.PathLike[str] | None
    callback: Callable[..., Any] | None
    progress: bool | None
    trial_timeout: float | None


# Jedi does not read Unpack[Options]. It completes what a function passes on to a dataclass.
if TYPE_CHECKING:
    as_keywords = dataclass(Options)
else:
    as_keywords = dict


def make_job(
    fun: Any,
    bounds: Any,
    options: Mapping[str, Any],
    several_criteria: bool = False,
    maximize: bool = False,
    fit: bool = False,
    legend: Mapping[str, dict[str, str]] = {},
    design: Mapping[str, Any] = {},
) -> Job:
    with collecting_doubts() as doubts:
        job = _checked_job(fun, bounds, options, several_criteria, maximize, fit, legend, design)
    return replace(job, warnings=tuple(doubts))


def _checked_job(
    fun: Any,
    bounds: Any,
    options: Mapping[str, Any],
    several_criteria: bool,
    maximize: bool,
    fit: bool,
    legend: Mapping[str, dict[str, str]],
    design: Mapping[str, Any],
) -> Job:
    for name in options:
        if name not in Options.__annotations__:
            hint = suggestion(_ELSEWHERE.get(name, name), Options.__annotations__)
            raise TypeError(f"There is no option {name!r}.{hint or ' help(pagsdask.minimize) lists them.'}")
    given = {name: value for name, value in options.items() if value is not None}

    def checked(name: str, check: Callable[..., Any], **limits: float) -> Any:
        return check(name, given[name], **limits) if name in given else None

    problem = read_problem(fun, bounds, given, several_criteria, maximize, fit, legend, design)
    target = float(problem.statement.signed(checked("target", finite))) if "target" in given else None
    max_time, max_cost = checked("max_time", finite, above=0), checked("max_cost", finite, above=0)
    limits = Limits(checked("max_trials", whole), max_time, target, max_cost=max_cost)
    if limits == Limits():
        limits = Limits(_TRIALS_A_VARIABLE * len(problem.space))
    if "workers" in given and "client" in given:
        raise ValueError("workers and client are both given: workers starts a cluster, client uses yours.")
    if "trial_timeout" in given and "workers" not in given and "client" not in given:
        raise ValueError(
            "trial_timeout cannot end a function that runs in this process. Add workers=1, or give a client."
        )
    return Job(
        problem=problem,
        method=read_method(given.get("method", "auto"), problem),
        limits=replace(limits, patience=checked("patience", whole)),
        seed=problem.seed,
        x0=read_points(problem.space, "x0", given["x0"]) if "x0" in given else None,
        known=read_earlier_trials(given.get("known"), problem, given.get("known_columns")),
        workers=checked("workers", _workers),
        client=checked("client", _client),
        batch=checked("batch", whole),
        trial_timeout=checked("trial_timeout", finite, above=0),
        checkpoint=checked("checkpoint", file_path),
        callback=checked("callback", function),
        progress=checked("progress", flag) if "progress" in given else someone_is_watching(),
    )


def make_pareto_job(
    criteria: Any,
    bounds: Any,
    weights: Any,
    options: Mapping[str, Any],
    legend: Mapping[str, dict[str, str]] = {},
) -> Job:
    if options.get("target") is not None:
        raise TypeError("target has no meaning for several criteria. A callback can stop the run instead.")
    fun = criteria if are_steps(criteria) else read_criteria(criteria, options.get("vectorized") or False)
    job = make_job(fun, bounds, options, several_criteria=True, legend=legend)
    if not isinstance(job.method, Nested):
        check_size(job.problem.domain, "pareto", MAX_DIMENSION)
    if weights is not None:
        weights = whole("weights", weights, most=1000) if isinstance(weights, Real) else read_weights(weights)
    count = len(fun.functions) if isinstance(fun, Criteria) else len(job.problem.statement.directions)
    if count and isinstance(weights, np.ndarray):
        check_count(weights, count)
    return replace(job, method=for_criteria(job.method, weights))


def for_criteria(method: Method, weights: Any = None) -> Method:
    """The search of a front that builds on `method`. A generator brings its own."""
    if not isinstance(method, GeneratorSearch):
        return Pareto(method, weights)
    if weights is not None:
        raise TypeError("weights has no meaning for a generator, which chooses its own points. Leave it out.")
    return method


def read_method(method: Any, problem: Problem) -> Method:
    if isinstance(method, str):
        method = _METHODS[one_of("method", method.lower(), _METHODS)]()
    if has_worst_cases(problem.space, problem.statement):
        return WorstCase.of(problem, method)
    if problem.space.fidelity is not None and not isinstance(method, Auto):
        name = problem.space.names[problem.space.fidelity]
        raise ValueError(
            f"{type(method).__name__} cannot choose the level of {name}, which is a Fidelity. Leave the "
            f"method out, or fix {name} at one level."
        )
    if isinstance(method, Auto) and problem.statement.is_fit:
        return AutoFit()
    order = [one.place for one in problem.statement.constraints]
    if isinstance(method, GSA) and order != sorted(order) and np.shape(method.reserves) == (len(order),):
        return replace(method, reserves=tuple(np.take(method.reserves, order).tolist()))
    if isinstance(method, GSA | Auto | Nested):
        return method
    if is_generator(method):
        return GeneratorSearch(method, problem)
    try:
        inspect.signature(method.start).bind("domain", "seed")
    except (AttributeError, TypeError, ValueError):
        raise _not_a_method(method) from None
    if isinstance(method, type):
        raise _not_a_method(method)
    return _CheckedMethod(method)


@dataclass(frozen=True)
class _CheckedMethod:
    """A method from outside the package. Only what it starts shows whether it is one."""

    method: Method

    def start(self, domain: Domain, seed: int) -> Searcher:
        search = self.method.start(domain, seed)
        # Only the calls are looked up, since reading a property could already choose points.
        if not all(callable(getattr(search, name, None)) for name in ("ask", "tell")):
            raise _not_a_method(self.method)
        return search


def _not_a_method(method: Any) -> TypeError:
    return TypeError(
        f'method={method!r}: give "auto", "gsa", or settings such as pagsdask.GSA(r=4), or a generator.'
    )


def read_earlier_trials(known: Any, problem: Problem, columns: Any) -> Known | None:
    if known is None:
        if columns is not None:
            raise ValueError("known_columns says where the values are in known. Give known too.")
        return None
    columns = {} if columns is None else columns
    if not isinstance(columns, Mapping) or not all(
        isinstance(one, str) for one in (*columns, *columns.values())
    ):
        raise TypeError(f'known_columns={columns!r}: map names to headings, as in {{"mass": "Weight (kg)"}}.')
    if is_csv(known):
        outputs = list(problem.goal.needed) if problem.goal.named_outputs else None
        known, columns = read_csv(known, problem.space, outputs, columns), {}
    return read_known(known, problem, columns)


def _workers(name: str, value: Any) -> int:
    """-1 is every core, as in SciPy."""
    if value == -1:
        from dask.system import CPU_COUNT

        return CPU_COUNT
    return whole(name, value)


def _client(name: str, value: Any) -> Any:
    if not hasattr(value, "register_plugin"):
        raise TypeError(f"{name}={value!r}: give a dask.distributed.Client, such as Client(cluster).")
    if value.status != "running":
        raise ValueError(f"{name} is {value.status}: give one that is connected to a scheduler.")
    return value


def file_path(name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or os.path.isdir(value):
        raise ValueError(f'{name}={value!r}: give the path of a file, such as "run.ckpt".')
    return value
