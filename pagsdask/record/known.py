"""Reads `known`: earlier trials, as a result, a Dataset or a DataFrame."""

import os
import re
import sys
import warnings
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.checks import suggestion
from pagsdask.problem.outcomes import Status, status_of
from pagsdask.problem.problem import Problem
from pagsdask.problem.space import Space
from pagsdask.record.dataset import flat_columns, from_dataset, index_and_z
from pagsdask.record.loading import load
from pagsdask.record.result import Result
from pagsdask.record.table import Table


def read_known(known: Any, problem: Problem) -> Table:
    """The trials of `known` that lie in the problem's space, in a table over that space."""
    import pandas

    if isinstance(known, str | os.PathLike):
        known = load(known)
    if "xarray" in sys.modules and isinstance(known, sys.modules["xarray"].Dataset):
        ours = "pagsdask_format" in known.attrs
        known = Result(from_dataset(known), "running") if ours else pandas.DataFrame(flat_columns(known))
    if isinstance(known, Result):
        known = known.to_dataframe()
    if not isinstance(known, pandas.DataFrame):
        raise TypeError(f"known is a {type(known).__name__}: give a result, its trials, or a DataFrame.")
    frame = known.rename(columns=str)
    x, values = _points(frame, problem.space), _values(frame, problem)
    ended = _column(frame, "status", problem.space)
    index, z = index_and_z(values, failed=np.isin(ended, ("failed", "timed_out")))
    status = np.where(ended == "timed_out", Status.TIMED_OUT, status_of(index, len(problem.constraints)))
    inside = problem.space.allows(x).all(axis=1)
    if not inside.all():
        warnings.warn(
            f"known: {(~inside).sum()} of {len(x)} trials lie outside bounds, and are left out.", stacklevel=5
        )
    table = Table(problem.space, len(problem.constraints))
    columns = {"x": x, "values": values, "index": index, "z": z, "status": status}
    texts = _column(frame, "error", problem.space)[inside]
    errors = {row: text for row, text in enumerate(texts.tolist()) if text and isinstance(text, str)}
    table.restore({name: column[inside] for name, column in columns.items()}, errors)
    return table


def add_known(table: Table, known: Table) -> Ints:
    """Add the known trials that the table lacks; of several at one point, the best. Returns their rows."""
    best_first = np.lexsort((known["z"], -known["index"]))
    new = np.sort(best_first[table.fresh(table.find(known["x"][best_first]))])
    return table.extend(known, new)


def _column(frame: Any, name: str, space: Space) -> Any:
    """Text for each trial. `Result.to_dataframe` renames a column whose name a variable has taken."""
    name = f"trial_{name}" if name in space.names else name
    return frame[name].to_numpy(object, na_value="") if name in frame else np.full(len(frame), "", object)


def _points(frame: Any, space: Space) -> Floats:
    x = np.empty((len(frame), len(space)))
    for place, name in enumerate(space.names):
        if name not in frame:
            raise ValueError(
                f"known has no column {name!r}: it needs one for each of {space.names}."
                f"{suggestion(name, frame.columns)}"
            )
        if place in space.listed:
            x[:, place] = [space.number_of(place, value) for value in frame[name].tolist()]
        else:
            x[:, place] = _floats(frame, name)
    return x


def _values(frame: Any, problem: Problem) -> Floats:
    def named(pattern: str) -> list[str]:
        found = [name for name in frame.columns if name not in problem.space.names]
        return [name for name in found if re.fullmatch(f"(trial_)?{pattern}", name)]

    count = len(problem.constraints)
    functions = [named(rf"g{place}(\[\d+\])?") for place in range(count)]
    functions.append(named(r"fun\d+" if problem.several_criteria else "fun"))
    if not functions[-1]:
        wanted = "columns 'fun0', 'fun1', … for the criteria" if problem.several_criteria else "column 'fun'"
        raise ValueError(f"known has no {wanted}. Its columns are {list(frame.columns)}.")
    if not all(functions) or named(rf"g{count}(\[\d+\])?"):
        raise ValueError(
            f"known does not match the {count} constraints of this call: it needs one column for each, named "
            f"'g0', 'g1', …, and no more. Its columns are {list(frame.columns)}."
        )
    values = np.full((len(frame), count + 1, max(map(len, functions))), np.nan)
    for function, names in enumerate(functions):
        for component, name in enumerate(sorted(names, key=lambda name: (len(name), name))):
            values[:, function, component] = _floats(frame, name)
    if problem.several_criteria:
        criteria = values[:, -1, : len(functions[-1])]
        criteria[~np.isfinite(criteria).all(axis=1)] = np.nan
    # A run would not have gone past the first violation.
    index = index_and_z(values)[0]
    values[np.arange(count + 1) >= np.where(index > 0, index, count + 1)[:, None]] = np.nan
    return values


def _floats(frame: Any, name: str) -> Floats:
    try:
        return frame[name].to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"known[{name!r}] must hold numbers: {error}") from None
