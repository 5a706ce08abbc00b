"""The test problems that a run file can name."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pagsdask import testbed
from pagsdask.checks import one_of, whole
from pagsdask.cli.settings import table
from pagsdask.testbed import isolator

_MAKERS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(testbed.example, name) for name in testbed.EXAMPLES},
    "vibration-isolator": testbed.vibration_isolator,
    "gkls": testbed.GKLS,
    "genopt": testbed.genopt_example,
}


@dataclass(frozen=True)
class Builtin:
    name: str
    make: Callable[[], Any]
    """Gives the function. For a GPU that compiles it, which only a run should wait for."""

    def __str__(self) -> str:
        return self.name


def read(
    entry: dict[str, Any], bounds: Any, several_criteria: bool, options: Mapping[str, Any]
) -> tuple[Builtin, list[Any], Any]:
    """The objective, the constraints and the bounds. The other keys of `entry` are the problem's own."""
    name = one_of("builtin", entry["builtin"], _MAKERS)
    problem = _MAKERS[name](**_parameters(name, entry))
    if bounds is not None and (not isinstance(bounds, list) or len(bounds) != len(problem.bounds)):
        raise ValueError(
            f"{name} has its own variables. Leave them out, or list {len(problem.bounds)} ranges."
        )
    if several_criteria and name != "vibration-isolator":
        raise ValueError(f"{name} has one criterion. Leave out [pareto], or use vibration-isolator.")
    bounds = bounds or problem.bounds
    vectorized, on_gpu = options.get("vectorized"), options.get("device") == "gpu"
    if name == "gkls":
        function = testbed.GKLSBatch(problem) if vectorized else problem
        make = problem.jitted if on_gpu and not vectorized else lambda: function
        return Builtin(name, make), [], bounds
    if vectorized or on_gpu:
        raise ValueError(f"{name} takes one point at a time, on a CPU. For vectorized or device, use gkls.")
    objective = isolator.criteria if several_criteria else problem.fun
    constraints = [_ready(name, one) for one in problem.constraints]
    return _ready(name, objective), constraints, bounds


def _ready(name: str, function: Any) -> Builtin:
    return Builtin(name, lambda: function)


def _parameters(name: str, entry: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(_MAKERS[name]).parameters
    given = table(f"[objective] {name}", entry, ["builtin", *parameters])
    del given["builtin"]
    for key, parameter in parameters.items():
        if key not in given:
            if parameter.default is parameter.empty:
                raise ValueError(f"[objective] {name} needs {key}.")
        elif parameter.annotation is int:
            given[key] = whole(key, given[key], most=1000)
        elif not isinstance(given[key], str if parameter.annotation is str else int | float):
            wanted = "text in quotes" if parameter.annotation is str else "a number"
            raise ValueError(f"[objective] {key} is {given[key]!r}: give {wanted}.")
    return given
