"""Points as the user gets them and gives them back: a trial's, the one really run, or part of one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.checks import suggestion
from pagsdask.problem.bounds import is_number
from pagsdask.problem.points import read_points
from pagsdask.problem.space import Space
from pagsdask.problem.variables import unconditional
from pagsdask.store.table import Table

# A program that repeats its inputs may print them with six digits.
_ECHO = 1e-5


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to try. `x` has the form that an objective would get."""

    x: Any
    number: int
    _row: bytes = field(repr=False)


def trials_of(table: Table, rows: Ints) -> list[Trial]:
    return [
        Trial(table.space.argument(x), number, x.tobytes())
        for number, x in zip(table["number"][rows].tolist(), table["x"][rows], strict=True)
    ]


def read_fixed(space: Space, fixed: Any) -> dict[int, float]:
    """By its place, the entry of x for each variable that is to be held."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed={fixed!r}: map variables to values, as in {{{space.names[0]!r}: …}}.")
    held = {}
    for name, value in _by_name(space, "fixed", fixed).items():
        place = space.names.index(name)
        alone = Space({name: unconditional(space.variables[place])})
        held[place] = float(read_points(alone, "fixed", {name: value})[0, 0])
    return held


def point_run(space: Space, stored: Floats, given: Any) -> Floats:
    """The x that `tell(x=given)` stands for. What a mapping leaves out stays as it is `stored`."""
    if given is None:
        return stored
    if isinstance(given, Mapping):
        given = _values(space, space.argument(stored)) | _by_name(space, "x", given)
    points = read_points(space, "x", given)
    if len(points) != 1:
        raise ValueError(f"x has {len(points)} points: give the one at which this trial was run.")
    return points[0]


def refuse_edits(space: Space, trial: Trial, x: Floats) -> None:
    """An edit of `trial.x` may be a correction, or the work of a function that changes its argument."""
    edited = _values(space, trial.x)
    asked = np.frombuffer(trial._row)
    if any(_differences(space, edited, asked, 0)):
        for name, value in _differences(space, edited, x, 0):
            raise ValueError(
                f"trial.x has {name} = {edited[name]!r}, and trial {trial.number} is at {value!r}. If it was "
                "run as edited, add x=trial.x. If not, give trial.number in place of the trial."
            )


def refuse_other_values(space: Space, outputs: Mapping[Any, Any], x: Floats, given: Any) -> None:
    """An output with a variable's name must repeat its value, unless `tell(x=given)` states that value."""
    stated = (
        () if given is None else _by_name(space, "x", given) if isinstance(given, Mapping) else space.names
    )
    for name, value in _differences(space, outputs, x, _ECHO):
        if name not in stated:
            raise ValueError(
                f"{name} is a variable, which is {value!r} in this trial, and the result has "
                f"{outputs[name]!r}. Give the value that was really used, as in x={{{name!r}: …}}."
            )


def _differences(
    space: Space, values: Mapping[Any, Any], x: Floats, tolerance: float
) -> Iterator[tuple[str, Any]]:
    """The variables to which `values` gives another value than x does, each with its value in x."""
    for name, own in _values(space, space.argument(x)).items():
        if name in values:
            place = space.names.index(name)
            if place in space.listed:
                differs = space.number_of(place, values[name]) != x[place]
            else:
                differs = is_number(values[name]) and not math.isclose(values[name], own, rel_tol=tolerance)
            if differs:
                yield name, own


def _values(space: Space, argument: Any) -> dict[str, Any]:
    if isinstance(argument, Mapping):
        return dict(argument)
    return dict(zip(space.names, argument.tolist(), strict=False))


def _by_name(space: Space, label: str, given: Mapping[Any, Any]) -> dict[str, Any]:
    """A variable may be given by its place too."""
    named = {}
    for key, value in given.items():
        name = space.names[int(key)] if isinstance(key, Integral) and 0 <= int(key) < len(space) else key
        if name not in space.names:
            raise ValueError(f"{label} names {key!r}, which bounds lacks.{suggestion(key, space.names)}")
        named[name] = value
    return named
