"""Reads a design that is a table of points: a DataFrame, an array, a list, or a CSV or Excel file."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import suggestion
from pagsdask.files.csv_in import read_csv
from pagsdask.files.header import match_names
from pagsdask.problem.space import Space


def read_table(design: Any, space: Space, through: Floats) -> Floats:
    """A `Fidelity` or a fixed variable that has no column is as in `through`."""
    optional = [
        one for place, one in enumerate(space.names) if place == space.fidelity or place not in space.free
    ]
    try:
        frame = (
            _file(design, space, optional) if isinstance(design, str | os.PathLike) else _frame(design, space)
        )
    except ValueError as error:
        # The readers' remedies speak of `known`.
        message = re.sub(r"(, or give| ) ?known_columns=\{.*\}( names another\.)?", "", str(error))
        raise ValueError(f"design: {message.replace('as known', 'as design')}") from None
    if not len(frame):
        raise ValueError("design has no rows. Give one for each point.")
    x = np.tile(through, (len(frame), 1))
    for place, name in enumerate(space.names):
        if name in frame and frame[name].dtype.kind in "fiu" and place not in space.listed:
            x[:, place] = frame[name].to_numpy(np.float64, na_value=np.nan)
        elif name in frame:
            x[:, place] = [space.number_of(place, value) for value in frame[name].tolist()]
        elif space.variables[place].when:
            x[:, place] = np.nan
        elif name not in optional:
            hint = suggestion(name, set(frame.columns) - set(space.names))
            raise ValueError(f"design has no column {name!r}.{hint} Give one for each variable.")
    x = space.canonical(x)
    for row, place in np.argwhere(~space.allows(x))[:1].tolist():
        name, where = space.names[place], f"{frame.index.name or 'row'} {frame.index[row]}"
        value = frame[name].tolist()[row] if name in frame else None
        raise ValueError(
            f"design, {where}: {name} is {value!r}, which {space.variables[place]} does not allow. Correct "
            "it, or widen bounds."
        )
    return space.as_run(x)


def _file(path: Any, space: Space, optional: list[str]) -> Any:
    try:
        return read_csv(path, space, outputs=[])
    except ValueError as error:
        absent = [name for name in optional if f"has no column {name!r}" in str(error)]
        if not absent or len(space) == 1:
            raise
    others = {
        name: kind for name, kind in zip(space.names, space.variables, strict=True) if name not in absent
    }
    return _file(path, Space(others), optional)


def _frame(design: Any, space: Space) -> Any:
    import pandas

    if not isinstance(design, pandas.DataFrame | np.ndarray | Mapping | list | tuple):
        raise TypeError(
            f'design is a {type(design).__name__}: give a name such as "sobol", or a table of points.'
        )
    frame = pandas.DataFrame(list(design) if isinstance(design, tuple) else design)
    if any(isinstance(name, str) for name in frame):
        return frame.set_axis(match_names(list(map(str, frame.columns)), space.names, {}), axis=1)
    if len(frame) and frame.shape[1] != len(space):
        raise ValueError(f"it has the shape {frame.shape}. Give a row of {len(space)} values for each point.")
    return frame.set_axis(space.names[: frame.shape[1]], axis=1)
