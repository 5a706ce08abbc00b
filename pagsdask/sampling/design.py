"""Checks `design`, `levels` and `through`, and gives the points with the description that is stored."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import suggestion, whole
from pagsdask.files.csv_in import is_csv
from pagsdask.problem.variables import Choice
from pagsdask.sampling.tables import read_table
from pagsdask.search.sampling.designs import Ranges, grid, one_at_a_time, sobol

KINDS = ("sobol", "grid", "one_at_a_time")
MOST_POINTS = 1 << 24
_LEVELS_OF_A_SWEEP = 5


def read_kind(given: Mapping[str, Any]) -> str:
    """One of `KINDS`, or "table"."""
    design = given.get("design", "grid" if "levels" in given else "sobol")
    kind = "table"
    if isinstance(design, str | os.PathLike) and not is_csv(design):
        kind = os.fspath(design).lower().replace("-", "_").replace(" ", "_")
        if kind not in KINDS:
            raise ValueError(
                f'design={design!r}: give "sobol", "grid", "one_at_a_time", or a table of points such as '
                f'"points.csv".{suggestion(design, KINDS)}'
            )
    if "levels" in given and kind in ("sobol", "table"):
        raise ValueError('levels is for the designs "grid" and "one_at_a_time". Choose one, or leave it out.')
    if "levels" not in given and kind == "grid":
        raise ValueError("A grid needs levels: how many values each variable takes, as in levels=5.")
    if "through" in given and (kind in ("sobol", "table") or "around" in given):
        raise ValueError(
            "through says where a grid or a sweep holds the other variables, and this design has no use for "
            "it. Give levels, or leave it out. For copies within tolerances, give around alone."
        )
    return kind


def read_through(ranges: Ranges, point: Any) -> Floats:
    """Variables that the point leaves out are in the middle of their ranges."""
    space, x = ranges.space, ranges.middle()
    if not isinstance(point, Mapping):
        values = list(point) if np.iterable(point) else [point]
        if len(values) != len(space):
            raise ValueError(
                f"through has {len(values)} values for {len(space)} variables: give one for each."
            )
        point = dict(zip(space.names, values, strict=True))
    for name, value in point.items():
        place = _place("through", name, ranges)
        x[place] = _entries("through", place, [value], ranges)[0]
    return x


def points_of(
    kind: str,
    given: Mapping[str, Any],
    ranges: Ranges,
    through: Floats,
    varied: list[int],
    count: int,
    seed: int,
) -> tuple[Floats, dict[str, Any]]:
    """The rows of x, and what a report needs to know of them. `varied` holds unless the design says more."""
    space = ranges.space
    if kind == "table":
        return read_table(given["design"], space, through), {}
    if kind == "sobol":
        return sobol(ranges, through, varied, count, seed), {}
    axes = _axes(given.get("levels", _LEVELS_OF_A_SWEEP), ranges, varied)
    if kind == "grid" and (size := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise ValueError(
            f"levels make a grid of {size:,} points, and the most is {MOST_POINTS:,}. Give fewer, or use "
            'design="sobol".'
        )
    x = (grid if kind == "grid" else one_at_a_time)(space, through, axes)
    described = {space.names[place]: list(dict.fromkeys(values.tolist())) for place, values in axes.items()}
    return x, {"axes": described, "through": through.tolist()}


def _axes(levels: Any, ranges: Ranges, varied: list[int]) -> dict[int, Floats]:
    space = ranges.space
    if isinstance(levels, list | tuple | np.ndarray):
        if len(levels) != len(space):
            raise ValueError(
                f"levels has {len(levels)} entries for {len(space)} variables. Give one for each, or name "
                f'the variables, as in {{"{space.names[0]}": [1, 2, 5]}}.'
            )
        levels = dict(zip(space.names, levels, strict=True))
    if not isinstance(levels, Mapping):
        count = whole("levels", levels, most=MOST_POINTS)
        kinds = {place: space.variables[place] for place in varied}
        return {
            place: ranges.levels(place, len(kind.values) if isinstance(kind, Choice) else count)
            for place, kind in kinds.items()
        }
    axes = {}
    for name, entry in levels.items():
        place, label = _place("levels", name, ranges), f'levels["{name}"]'
        if np.iterable(entry) and not isinstance(entry, str):
            axes[place] = _entries(label, place, list(dict.fromkeys(entry)), ranges)
        else:
            axes[place] = ranges.levels(place, whole(label, entry, most=MOST_POINTS))
    if not axes or not all(map(len, axes.values())):
        raise ValueError(f'levels={levels!r}: give a count or some values, as in {{"{space.names[0]}": 5}}.')
    return dict(sorted(axes.items()))


def _place(option: str, name: Any, ranges: Ranges) -> int:
    if name not in (names := ranges.space.names):
        raise ValueError(f"{option} names {name!r}, which bounds lacks.{suggestion(name, names)}")
    return names.index(name)


def _entries(label: str, place: int, values: list[Any], ranges: Ranges) -> Floats:
    own = ranges.alone[place]
    x = own.canonical(np.array([own.number_of(0, value) for value in values]).reshape(-1, 1))
    for row in np.flatnonzero(~own.allows(x)):
        raise ValueError(
            f"{label} has {ranges.space.names[place]} = {values[row]!r}, outside {own.variables[0]}. Correct "
            "it, or widen bounds."
        )
    return own.as_run(x)[:, 0]
