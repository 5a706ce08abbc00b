"""Reads a run file into the arguments of `minimize` or `pareto`. Reading runs none of its code."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pagsdask
from pagsdask.checks import finite, one_of, whole
from pagsdask.cli import builtin, functions
from pagsdask.cli.settings import of_kind, parse_toml, path_in, table
from pagsdask.evaluation.program import Program
from pagsdask.execution.job import Job
from pagsdask.files.text import read_text
from pagsdask.options import Options, make_job, make_pareto_job
from pagsdask.problem.space import Space
from pagsdask.search.methods import Auto

FORMAT = 1

_TABLES = ("objective", "variables", "constraints", "pareto", "method", "run")
# These have tables of their own, or are Python objects.
_NOT_IN_RUN = ("objective", "objectives", "constraints", "method", "client", "callback")
_RUN_KEYS = [*(name for name in Options.__annotations__ if name not in _NOT_IN_RUN), "cluster"]
_PATHS = ("checkpoint", "known", "cluster")
_METHODS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (Auto, *(getattr(pagsdask, name) for name in pagsdask.__all__))
    if dataclasses.is_dataclass(kind) and isinstance(kind, type) and hasattr(kind, "start")
}


@dataclass(frozen=True)
class RunFile:
    path: Path
    objective: Any
    """A `Program`, a `functions.PythonFunction` or a `builtin.Builtin`. So is each constraint."""
    constraints: list[Any]
    bounds: Any
    pareto: dict[str, Any] | None
    """The further keywords of `pareto`, if there are several criteria."""
    options: dict[str, Any]
    cluster: Path | None

    def outline(self) -> Job:
        """The checked job, without the parts that need the user's code, data or hardware."""
        later = ("known", "device", "trial_timeout")
        options = {name: value for name, value in self.options.items() if name not in later}
        options["constraints"] = [float] * len(self.constraints)
        if self.pareto is None:
            return make_job(float, self.bounds, options)
        return make_pareto_job(float, self.bounds, self.pareto.get("weights"), options)

    def solve(self) -> pagsdask.Result:
        with functions.importing() as load:
            objective, *constraints = map(load, (self.objective, *self.constraints))
            options: Any = self.options | {"constraints": constraints}
            with ExitStack() as stack:
                if self.cluster is not None:
                    options["client"] = stack.enter_context(pagsdask.cluster(self.cluster))
                if self.pareto is None:
                    return pagsdask.minimize(objective, self.bounds, **options)
                return pagsdask.pareto(objective, self.bounds, **self.pareto, **options)


def read_run_file(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> RunFile:
    """`overrides` replace keys of [run]. Their paths start at the current folder, not at the file's."""
    file = Path(path).expanduser()
    text = read_text(file, "run file")
    with _errors_in(f"{file}:"):
        run_file = _read(file, _document(text), overrides or {})
        run_file.outline()
    return run_file


@contextmanager
def _errors_in(where: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{where} {error}") from None


def _document(text: str) -> dict[str, Any]:
    document = parse_toml(text)
    if "format" not in document:
        raise ValueError(f"a run file starts with the line `format = {FORMAT}`, above any [table].")
    if (version := whole("format", document.pop("format"))) > FORMAT:
        raise ValueError(f"it has format {version}, and this pagsdask reads format {FORMAT}. Upgrade it.")
    # Below [variables], a number on its own is no range.
    variables = document["variables"] if isinstance(document.get("variables"), dict) else {}
    strays = [*document, *(key for key, value in variables.items() if not isinstance(value, list | dict))]
    for key in set(strays) & set(_RUN_KEYS):
        raise ValueError(f"{key} belongs below the line [run].")
    return table("a run file", document, _TABLES)


def _read(file: Path, document: dict[str, Any], overrides: Mapping[str, Any]) -> RunFile:
    if "objective" not in document:
        raise ValueError("it has no [objective]. Give one with a program, a function or a builtin.")
    options = _options(file.parent, document.get("run", {}), overrides)
    options["method"] = _method(document.get("method", {}))
    pareto = table("[pareto]", document["pareto"], ("weights",)) if "pareto" in document else None
    bounds = _bounds(document["variables"]) if "variables" in document else None
    entry = of_kind("[objective]", document["objective"], dict)
    objective: Any = None
    constraints: list[Any] = []
    if "builtin" in entry:
        objective, constraints, bounds = builtin.read(entry, bounds, pareto is not None, options)
    if bounds is None:
        raise ValueError("it has no [variables]. Give each a line such as `radius = [0.1, 2.0]`.")
    space, home = _space(bounds), file.parent.absolute()
    if objective is None:
        objective = functions.read("[objective]", entry, home, space, options, single=pareto is None)
    given = document.get("constraints", [])
    if not isinstance(given, list):
        raise ValueError("write [[constraints]], with double brackets, above each constraint.")
    for place, entry in enumerate(given):
        constraints.append(functions.read(f"constraints[{place}]", entry, home, space, options, single=False))
    if "args" in options and not isinstance(objective, functions.PythonFunction):
        raise ValueError("args is for a function. A program's arguments go in its list.")
    if isinstance(objective, Program):
        options.pop("trial_timeout", None)  # Programs see to it themselves, with or without workers.
        for name in objective.unused():
            raise ValueError(f'[objective] never gets the variable {name}. Add "{{{name}}}" to program.')
    return RunFile(file, objective, constraints, bounds, pareto, options, options.pop("cluster", None))


def _options(home: Path, entry: Any, overrides: Mapping[str, Any]) -> dict[str, Any]:
    options = table("[run]", entry, _RUN_KEYS)
    options |= {name: path_in(home, name, options[name]) for name in _PATHS if name in options}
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
    name = one_of("[method] name", str(entry.get("name", "auto")).lower(), _METHODS)
    fields = dataclasses.fields(_METHODS[name])
    settings = table(f"[method] {name}", entry, ["name", *(field.name for field in fields)])
    settings.pop("name", None)
    for field in fields:
        if field.name not in settings and field.default is field.default_factory is dataclasses.MISSING:
            raise ValueError(f"[method] {name} needs {field.name}.")
    with _errors_in("[method]"):
        return _METHODS[name](**settings)


def _bounds(entry: Any) -> Any:
    if isinstance(entry, list):
        return [_variable(f"variables[{place}]", one) for place, one in enumerate(entry)]
    return {
        name: _variable(f"variable {name}", one) for name, one in of_kind("variables", entry, dict).items()
    }


def _variable(where: str, entry: Any) -> Any:
    if isinstance(entry, list) and len(entry) == 2 and not any(isinstance(end, str | bool) for end in entry):
        return tuple(entry)
    keys = (
        set(table(where, entry, ("low", "high", "log", "integer", "choices")))
        if isinstance(entry, dict)
        else set()
    )
    if keys == {"choices"}:
        values = of_kind(f"{where}: choices", entry["choices"], list)
        if all(isinstance(value, str | int | float) for value in values):
            return pagsdask.Choice(values)
    elif keys >= {"low", "high"} and "choices" not in keys:
        log, integer = (of_kind(f"{where}: {key}", entry.get(key, False), bool) for key in ("log", "integer"))
        if log and integer:
            raise ValueError(f"{where} cannot be both log and integer. List choices, such as [1, 10, 100].")
        ends = entry["low"], entry["high"]
        return pagsdask.Integer(*ends) if integer else pagsdask.Real(*ends, log)
    raise ValueError(
        f"{where} is {entry!r}. Give [0.1, 2.0], {{ low = 0.001, high = 1, log = true }}, "
        '{ low = 1, high = 9, integer = true } or { choices = ["steel", "oak"] }.'
    )


def _space(bounds: Any) -> Space:
    try:
        return Space(bounds)
    except (TypeError, ValueError) as error:
        raise ValueError(str(error).replace("bounds", "variables", 1)) from None
