"""The table as an xarray Dataset, which is the form in which trials travel and are saved."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.problem.outcomes import Status
from pagsdask.problem.space import Space
from pagsdask.record.columns import COLUMNS
from pagsdask.record.table import Rows, Table

if TYPE_CHECKING:
    import xarray

FORMAT = 1
_STORED = [name for name, column in COLUMNS.items() if not column.derived]


def to_dataset(table: Table, **attributes: str) -> "xarray.Dataset":
    import xarray

    rows = table.finished()
    values, status = table["values"][rows], table["status"][rows]
    widths = [_width(values[:, function]) for function in range(table.constraints + 1)]
    functions = np.repeat(np.arange(table.constraints), widths[:-1])
    components = np.array([place for width in widths[:-1] for place in range(width)], np.int64)
    errors = np.empty(len(table), object)
    errors.fill("")
    for row, text in list(table.errors.items()):
        # netCDF takes neither a NUL nor a byte that was not valid text.
        errors[row] = text.replace("\0", " ").encode(errors="replace").decode()
    several = widths[-1] > 1
    feasible = status == Status.OK
    return xarray.Dataset(
        {
            "x": (("trial", "variable"), _frozen(table["x"][rows])),
            "fun": (
                ("trial", "criterion") if several else "trial",
                _frozen(values[:, -1, : widths[-1]] if several else values[:, -1, 0]),
            ),
            "feasible": ("trial", feasible),
            "constraints": (("trial", "constraint"), values[:, functions, components]),
            **{name: _variable(table, name, rows) for name in _STORED},
            "error": ("trial", errors[rows] if len(status) else np.zeros(0, str)),
        },
        coords={
            "trial": range(len(status)),
            "variable": table.space.names,
            "constraint": np.array(
                [
                    f"g{function}[{component}]" if widths[function] > 1 else f"g{function}"
                    for function, component in zip(functions, components, strict=True)
                ],
                str,
            ),
        },
        attrs={
            "pagsdask_format": FORMAT,
            "space": json.dumps(table.space.describe()),
            "constraint_widths": json.dumps(widths[:-1]),
            "reruns": table.reruns,
            **attributes,
        },
    )


def from_dataset(trials: "xarray.Dataset", space: Space | None = None) -> Table:
    """The inverse of `to_dataset`. `space` stands in for the stored description of the same one."""
    version = trials.attrs.get("pagsdask_format")
    if version is None:
        raise ValueError("This Dataset was not made by pagsdask: it lacks the attribute pagsdask_format.")
    if version > FORMAT:
        raise ValueError(
            f"These trials are in format {version}, and this release reads {FORMAT}. Upgrade it."
        )
    widths = json.loads(trials.attrs["constraint_widths"])
    table = Table(space or Space.described(json.loads(trials.attrs["space"])), len(widths))
    count = trials.sizes["trial"]
    fun = trials["fun"].values.reshape(count, trials.sizes.get("criterion", 1))
    values = np.full((count, len(widths) + 1, max([*widths, fun.shape[1]])), np.nan)
    values[:, -1, : fun.shape[1]] = fun
    for function, (end, width) in enumerate(zip(np.cumsum(widths), widths, strict=True)):
        values[:, function, :width] = trials["constraints"].values[:, end - width : end]
    columns = {name: _column(table, name, trials[name].values) for name in _STORED}
    columns["index"], columns["z"] = index_and_z(values, failed=columns["status"] >= Status.FAILED)
    columns |= {"x": trials["x"].values, "values": values}
    texts = trials["error"].values
    table.restore(columns, {row: str(texts[row]) for row in np.flatnonzero(texts != "").tolist()})
    table.reruns = int(trials.attrs["reruns"])
    return table


def flat_columns(trials: "xarray.Dataset") -> dict[str, Any]:
    """The columns of a DataFrame. The Dataset may be of the user's own making, and lack labels."""
    columns = {}
    for name, array in trials.items():
        if array.ndim == 1:
            columns[str(name)] = array.values
        elif array.ndim == 2 and (prefix := {"x": "x", "fun": "fun", "constraints": "g"}.get(str(name))):
            labels = array[array.dims[1]].values.tolist()
            if name == "fun" or not all(isinstance(label, str) for label in labels):
                labels = [f"{prefix}{place}" for place in range(len(labels))]
            columns |= dict(zip(labels, array.values.T, strict=True))
    return columns


def index_and_z(values: Any, failed: Any = False) -> tuple[Any, Any]:
    """ν and z from every function's components, with ν = 0 where a trial failed or z is not finite."""
    largest = np.fmax.reduce(values, axis=2)
    stops = ~(largest <= 0)
    stops[:, -1] = True
    function = stops.argmax(axis=1)
    z = largest[np.arange(len(values)), function]
    valid = np.isfinite(z) & np.logical_not(failed)
    return np.where(valid, function + 1, 0), np.where(valid, z, np.nan)


def _width(components: Any) -> int:
    """How many components a function has been seen to return."""
    used = np.flatnonzero(~np.isnan(components).all(axis=0))
    return int(used[-1]) + 1 if len(used) else 1


def _frozen(column: Any) -> Any:
    """A view of the table's own memory, through which it cannot be changed."""
    view = column.view()
    view.flags.writeable = False
    return view


def _variable(table: Table, name: str, rows: Rows) -> tuple[Any, ...]:
    """A column as a Dataset's variable, with words in place of the numbers that stand for them."""
    column, numbers = COLUMNS[name], table[name][rows]
    words = list(table.workers) if name == "worker" else [code.name.lower() for code in column.words or ()]
    if not words:
        return "trial", _frozen(numbers), column.attributes
    # Each entry points at one of a few shared strings. netCDF cannot tell the type of an empty array of them.
    return "trial", np.array(words, object)[numbers] if len(numbers) else np.zeros(0, str), column.attributes


def _column(table: Table, name: str, entries: Any) -> Any:
    """The inverse of `_variable`."""
    import pandas

    codes = COLUMNS[name].words
    if codes is None and name != "worker":
        return entries
    places, words = pandas.factorize(np.asarray(entries, object))
    numbers = [codes[word.upper()] if codes else table.worker_number(word) for word in map(str, words)]
    return np.array(numbers, np.int64)[places]
