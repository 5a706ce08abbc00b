"""A grid's trials as a Dataset with a dimension for each variable."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.files.header import MARGIN
from pagsdask.problem.bounds import plain
from pagsdask.problem.variables import Integer
from pagsdask.results.sample.trials import SampleTrials, rows_at
from pagsdask.search.sampling.designs import Axes, grid

if TYPE_CHECKING:
    import xarray


def rows_on(trials: SampleTrials, axes: Axes) -> Ints:
    """The trial at each node of a grid through the design's point, or -1."""
    nodes = grid(trials.space, np.array(trials.design["through"]), axes)
    return rows_at(trials.x, nodes).reshape([len(values) for values in axes.values()])


def at_rows(values: Any, rows: Ints, absent: Any = np.nan) -> Any:
    return np.concatenate((values, np.full((1, *values.shape[1:]), absent, values.dtype)))[rows]


def as_grid(trials: SampleTrials) -> "xarray.Dataset":
    import xarray

    space, through = trials.space, trials.design["through"]
    axes = {place: trials.axes.get(place, np.array([through[place]])) for place in range(len(space))}
    rows, found = rows_on(trials, axes), dict[str, Any]()
    numbers = dict(zip(trials.labels, trials.fun.T, strict=True)) if trials.has_objective else {}
    numbers |= {name: one for name, one in trials.outputs.items() if name not in trials.series}
    numbers |= {MARGIN + label: one for label, one in trials.margins.items()}
    for name, values in numbers.items():
        found[name] = space.names, at_rows(values, rows)
    for name, column in trials.series.items():
        entries = _padded([np.zeros(0) if one is None else one.entries for one in column])
        found[name] = [*space.names, f"{name}_entry"], at_rows(entries, rows)
    found = {f"output_{name}" if name in space.names else name: one for name, one in found.items()}
    own = {"feasible": (trials.passed, False), "status": (trials.dataset["status"].values.astype(object), "")}
    for name, (values, absent) in own.items():
        found[f"trial_{name}" if name in (*found, *space.names) else name] = (
            space.names,
            at_rows(values, rows, absent),
        )
    coordinates = {space.names[place]: _coordinate(trials, place, values) for place, values in axes.items()}
    dataset = xarray.Dataset(found, coordinates)
    for label, array in dataset.variables.items():
        _, unit, about = trials.title(str(label))
        array.attrs |= {key: text for key, text in (("units", unit), ("long_name", about)) if text}
    return dataset


def _coordinate(trials: SampleTrials, place: int, values: Floats) -> list[Any]:
    space = trials.space
    if place in space.listed:
        return [plain(space.listed[place][int(one)]) for one in values]
    return values.astype(int if isinstance(space.variables[place], Integer) else float).tolist()


def _padded(rows: list[Floats]) -> Floats:
    padded = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return padded
