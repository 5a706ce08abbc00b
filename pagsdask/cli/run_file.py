"""Reads a run file into the arguments of `minimize`, `pareto` or `sample`. Reading runs none of its code."""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pagsdask
from pagsdask.checks import finite, one_of, whole
from pagsdask.cli import builtin, functions
from pagsdask.cli.goal import is_fit, read_aim
from pagsdask.cli.legend import Legend, label_outputs
from pagsdask.cli.places import GOAL_KEYS, RUN_KEYS, check_places
from pagsdask.cli.settings import errors_in, of_kind, parse_toml, path_in, plain_spaces, table, word
from pagsdask.cli.steps import Steps
from pagsdask.cli.variables import read_bounds, read_values, space_of
from pagsdask.clusters.opening import start_workers
from pagsdask.evaluation.program import Program
from pagsdask.evaluation.steps.step import are_steps
from pagsdask.execution.job import Job
from pagsdask.execution.run import Run
from pagsdask.files.text import read_text
from pagsdask.options import make_job, make_pareto_job
from pagsdask.problem.criteria import read_criteria
from pagsdask.problem.space import Space
from pagsdask.problem.values import Values
from pagsdask.sampling.design import read_kind
from pagsdask.sampling.job import make_sample_job
from pagsdask.search.methods import Auto

# Format 2 fills in {name:.4f} in a program's arguments, which format 1 passes on as it is written.
FORMAT = 2

_PARETO_KEYS = ("objectives", "weights")
_PATHS = ("checkpoint", "known", "cluster")
_OF_A_SEARCH = (
    "method",
    "robust",
    "target",
    "patience",
    "x0",
    "checkpoint",
    "known",
    "known_columns",
    "max_cost",
    "max_time",
)
_METHODS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (Auto, *(getattr(pagsdask, name) for name in pagsdask.__all__))
    if dataclasses.is_dataclass(kind) and isinstance(kind, type) and hasattr(kind, "start")
}


@dataclass(frozen=True)
class RunFile:
    path: Path
    objective: Any
    """A `Program`, a `functions.PythonFunction`, a `builtin.Builtin` or `Steps`. None for trials by hand."""
    constraints: list[Any]
    """Each is one of the first three, or the text of an expression."""
    bounds: Any
    maximize: bool
    fit: bool
    pareto: dict[str, Any] | None
    """The further keywords of `pareto`, if there are several criteria."""
    options: dict[str, Any]
    cluster: Path | None
    legend: Legend
    is_sample: bool = False

    @cached_property
    def outline(self) -> Job:
        """The checked job, without the parts that need the user's code, earlier trials or hardware."""
        later = ("known", "known_columns", "device", "trial_timeout")
        options = {name: value for name, value in self.options.items() if name not in later}
        return self._job(lambda one: one if isinstance(one, str | Program) else float, options)

    def solve(self) -> pagsdask.Result:
        with functions.importing() as load, ExitStack() as stack:
            for entry in (*_runs(self.objective), *self.constraints):
                load(entry)  # A mistake in a Python file shows before a cluster starts.
            options = dict(self.options)
            if self.cluster is not None:
                options["client"] = stack.enter_context(pagsdask.cluster(self.cluster))
            return Run(self._job(load, options), start_workers).finish()

    def _job(self, load: Callable[[Any], Any], options: dict[str, Any]) -> Job:
        fun = self.objective.last(load) if isinstance(self.objective, Steps) else load(self.objective)
        options = options | {"constraints": list(map(load, self.constraints))}
        if self.is_sample:
            if several := self.pareto is not None:
                fun = fun if are_steps(fun) else read_criteria(fun, options.get("vectorized", False))
            aim = {"several_criteria": several, "maximize": self.maximize, "fit": self.fit}
            return make_sample_job(fun, self.bounds, options, legend=self.legend, **aim)
        if self.pareto is None:
            return make_job(fun, self.bounds, options, False, self.maximize, self.fit, self.legend)
        return make_pareto_job(fun, self.bounds, self.pareto.get("weights"), options, self.legend)


def _runs(objective: Any) -> list[Any]:
    return list(objective.runs.values()) if isinstance(objective, Steps) else [objective]


def read_run_file(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    by_hand: bool = False,
    keep_all: bool = False,
    sample: bool = False,
) -> RunFile:
    """`overrides` replace keys of [run]. Their paths start at the current folder, not at the file's.

    Trials that are made `by_hand` need no program. With `keep_all`, every program keeps its folders.
    For a `sample` the file needs no objective, and what it says of its search is left out.
    """
    file = Path(path).expanduser()
    text = read_text(file, "run file")
    with errors_in(f"{file}:"):
        run_file = _read(file, parse_toml(text), overrides or {}, by_hand, keep_all, sample)
        try:
            _ = run_file.outline
        except ValueError as error:
            raise ValueError(_in_the_files_words(str(error), run_file)) from None
    return run_file


def read_space(path: str | os.PathLike[str]) -> Space:
    """A run file's variables, by which values on a command line are read."""
    file = Path(path).expanduser()
    text = read_text(file, "run file")
    with errors_in(f"{file}:"):
        return space_of(_read(file, parse_toml(text), {}, by_hand=False, keep_all=False, sample=True).bounds)


def _in_the_files_words(message: str, run_file: RunFile) -> str:
    message = message.replace("with objective=.", "with minimize or maximize below [objective].")
    key = "fit" if run_file.fit else "maximize" if run_file.maximize else "minimize"
    return re.sub("^objective = ", f"{key} = ", message)


def _format(document: dict[str, Any]) -> int:
    if "format" not in document:
        raise ValueError(f"a run file starts with the line `format = {FORMAT}`, above any [table].")
    given = word(document.pop("format"))
    version = whole("format", int(given) if isinstance(given, str) and given.isdecimal() else given)
    if version > FORMAT:
        raise ValueError(f"it has format {version}, and this pagsdask reads up to {FORMAT}. Upgrade it.")
    return version


def _read(
    file: Path,
    document: dict[str, Any],
    overrides: Mapping[str, Any],
    by_hand: bool,
    keep_all: bool,
    sample: bool,
) -> RunFile:
    version = _format(document)
    check_places(document)
    if not (by_hand or document.keys() & {"objective", "steps"}):
        raise ValueError("it has no [objective]. Give one with a program, a function or a builtin.")
    options = _options(file.parent, document.get("run", {}), overrides)
    options["method"] = _method(document.get("method", {}))
    if sample:
        options = _for_sample(options, overrides)
    pareto = table("[pareto]", document["pareto"], _PARETO_KEYS) if "pareto" in document else None
    legend: Legend = {}
    bounds = read_bounds(document["variables"], legend) if "variables" in document else None
    if "values" in document:
        options["values"] = read_values(document["values"], legend)
    entry = dict(of_kind("[objective]", document.get("objective", {}), dict))
    if "builtin" not in entry:
        table("[objective]", entry, (*functions.PROGRAM_KEYS, "function", "builtin", *GOAL_KEYS))
    goal = {key: entry.pop(key) for key in GOAL_KEYS if key in entry}
    options |= read_aim(goal, pareto, "outputs" in entry, file.parent, optional=sample)
    objective: Any = None
    constraints: list[Any] = []
    if "builtin" in entry:
        objective, constraints, bounds = builtin.read(entry, bounds, pareto is not None, options)
    if bounds is None:
        raise ValueError("it has no [variables]. Give each a line such as `radius = [0.1, 2.0]`.")
    space, elsewhere = space_of(bounds), by_hand or "cluster" in options
    values = Values(options.get("values"), space)
    setting = functions.Setting(
        file.parent.absolute(), space, values, options, version, elsewhere, keep_all, legend
    )
    if "steps" in document:
        objective = Steps(document["steps"], setting)
    elif by_hand and entry.keys() <= {"outputs"}:
        label_outputs("[objective]", entry.get("outputs", {}), legend)
    elif objective is None:
        objective = functions.read("[objective]", entry, setting, "objective")
    constraints += _constraints(goal.get("constraints", []), document.get("constraints", []), setting)
    if "args" in options and functions.PythonFunction not in map(type, _runs(objective)):
        raise ValueError("args is for a function. A program's arguments go in its list.")
    if all(isinstance(one, Program) for one in _runs(objective)):
        options.pop("trial_timeout", None)  # Programs see to it themselves, with or without workers.
    cluster = options.pop("cluster", None)
    return RunFile(
        file,
        objective,
        constraints,
        bounds,
        "maximize" in goal,
        is_fit(goal),
        pareto,
        options,
        cluster,
        legend,
        sample,
    )


def _for_sample(options: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The search's budget is the size of a Sobol design, and its first `x0` is where a sweep goes through."""
    kind, x0 = read_kind(overrides), options.get("x0")
    of_the_search = {*_OF_A_SEARCH, *["max_trials"] * (kind != "sobol")} - overrides.keys()
    options = {name: value for name, value in options.items() if name not in of_the_search}
    if x0 and kind in ("grid", "one_at_a_time") and "around" not in options:
        options.setdefault(
            "through", x0[0] if isinstance(x0, list) and isinstance(x0[0], list | dict) else x0
        )
    return options


def _constraints(expressions: Any, entries: Any, setting: functions.Setting) -> list[Any]:
    if not isinstance(entries, list):
        raise ValueError("write [[constraints]], with double brackets, above each constraint.")
    constraints: list[Any] = []
    for place, entry in enumerate(
        [*entries, *(expressions if isinstance(expressions, list) else [expressions])]
    ):
        where = f"constraints[{place}]"
        if isinstance(entry, dict) and "expression" in entry:
            entry = of_kind(f"{where} expression", table(where, entry, ("expression",))["expression"], str)
        constraints.append(
            plain_spaces(entry)
            if isinstance(entry, str)
            else functions.read(where, entry, setting, "constraint")
        )
    return constraints


def _options(home: Path, entry: Any, overrides: Mapping[str, Any]) -> dict[str, Any]:
    options = table("[run]", entry, RUN_KEYS)
    options |= {name: path_in(home, name, options[name]) for name in _PATHS if name in options}
    options |= {name: word(options[name]) for name in ("on_error", "device") if name in options}
    if "args" in options:
        options["args"] = tuple(of_kind("args", options["args"], list))
    one_of("device", options.get("device", "cpu"), ("cpu", "gpu"))
    finite("trial_timeout", options.get("trial_timeout", 1), above=0)
    if overrides.keys() & {"workers", "cluster"}:
        options = {name: value for name, value in options.items() if name not in ("workers", "cluster")}
    options |= overrides
    if "workers" in options and "cluster" in options:
        raise ValueError("workers and cluster are both given: keep one.")
    if options.get("workers") == 0:
        del options["workers"]
    return options


def _method(entry: Any) -> Any:
    if isinstance(entry, str):
        entry = {"name": entry}
    if of_kind("[method]", entry, dict) and "name" not in entry:
        raise ValueError(f"[method] needs a name: one of {', '.join(map(repr, _METHODS))}.")
    name = one_of("[method] name", word(str(entry.get("name", "auto"))), _METHODS)
    fields = dataclasses.fields(_METHODS[name])
    settings = table(f"[method] {name}", entry, ["name", *(field.name for field in fields)])
    settings.pop("name", None)
    for field in fields:
        if field.name not in settings and field.default is field.default_factory is dataclasses.MISSING:
            raise ValueError(f"[method] {name} needs {field.name}.")
    with errors_in("[method]"):
        return _METHODS[name](**settings)
