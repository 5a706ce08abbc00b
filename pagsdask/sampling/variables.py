"""The variables of a sample, which may have distributions, or lie within their tolerances of a design."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.doubts import doubt
from pagsdask.problem.points import read_points
from pagsdask.problem.space import Space
from pagsdask.problem.variables import Integer, Real
from pagsdask.results.loading import load
from pagsdask.results.result import Result
from pagsdask.search.sampling.designs import TAIL, Quantile

Quantiles = dict[int, Quantile | None]
"""By their places, for the variables that scatter by chance. None is even over the range."""


def read_variables(bounds: Any) -> tuple[Any, Quantiles]:
    """`bounds` with a range in place of each distribution, and the distributions by their places."""
    if not isinstance(bounds, Mapping | list | tuple):
        return bounds, {}
    entries = dict(bounds if isinstance(bounds, Mapping) else enumerate(bounds))
    quantiles: Quantiles = {}
    for place, (key, entry) in enumerate(entries.items()):
        if quantile := getattr(entry, "ppf", None) or getattr(entry, "icdf", None):
            entries[key], quantiles[place] = _range_of(f"bounds[{key!r}]", entry, quantile), quantile
    return entries if isinstance(bounds, Mapping) else list(entries.values()), quantiles


def without_conditions(space: Space) -> list[Any]:
    """A sample takes nothing at its worst, so a condition is a variable like any other."""
    return [replace(kind, worst=False) if kind.worst else kind for kind in space.variables]


def read_point(name: str, given: Any) -> Any:
    """The answer of a result or of a file; or else what was given."""
    if isinstance(given, str | os.PathLike):
        given = load(given)
    if not isinstance(given, Result):
        return given
    if given._table.statement.several_criteria:
        raise ValueError(f"{name} is a front, which has many designs. Give the values of one of them.")
    if given.x is None:
        raise ValueError(f"{name} has no best design. Give a search that has one, or the values of a point.")
    if not given.feasible:
        doubt(f"{name} has no design that meets its limits, so its nearest miss is used.")
    return given.x


def within_tolerances(space: Space, point: Any) -> tuple[list[Any], Quantiles]:
    """The variables of the copies of a design, which may leave its bounds, and their distributions."""
    from scipy import stats

    x = read_points(space, "around", point)
    if len(x) != 1:
        raise ValueError(f"around has {len(x)} points. Give one design.")
    variables, quantiles = without_conditions(space), Quantiles()
    for place, tolerance in space.tolerances.items():
        value, size = float(x[0, place]), float(tolerance.at(x[0, place]))
        if size and space.active(x)[0, place]:
            quantiles[place] = stats.norm(value, size).ppf if tolerance.normal else None
            reach = -size * float(stats.norm.ppf(TAIL)) if tolerance.normal else size
            variables[place] = Real(value - reach, value + reach, when=variables[place].when)
    if not quantiles:
        raise ValueError(
            "around tries copies of a design within its tolerances, and no variable has one there. Give "
            "some, as in Real(10, 60, tolerance=0.2)."
        )
    for place in np.flatnonzero(space.worst).tolist():
        doubt(
            f"Each copy is tried at one value of the condition {space.names[place]}, from anywhere in its "
            "range. Fewer copies may meet the limits throughout that range."
        )
    return variables, quantiles


def _range_of(label: str, distribution: Any, quantile: Quantile) -> Real | Integer:
    """As far as any sample reaches."""
    remedy = f"{label}: give a distribution of one number with valid parameters, such as norm(31, 0.2)."
    try:
        ends = np.array([quantile(np.float64(share)) for share in (TAIL, 0.25, 0.5, 0.75, 1 - TAIL)])  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(remedy) from None
    if ends.ndim > 1 or not np.isfinite(ends).all():
        raise ValueError(remedy)
    if hasattr(distribution, "pmf") and distribution.pmf(ends[2]) > 0 and (ends == ends.round()).all():
        return Integer(int(ends[0]), int(ends[-1]))
    return Real(float(ends[0]), float(ends[-1]))
