"""The table as an xarray Dataset, which is the form in which trials travel and are saved."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.problem.description import describe_space, described_space
from pagsdask.problem.outcomes import Phase, Status, index_and_z, widened
from pagsdask.problem.series import as_objects
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.store.columns import COLUMNS
from pagsdask.store.details import Details
from pagsdask.store.reports import report_cells, report_variables, reports_in
from pagsdask.store.stored_series import as_variables, series_in
from pagsdask.store.table import Rows, Table
from pagsdask.version import __version__

if TYPE_CHECKING:
    import xarray

FORMAT = 3
"""It differs from 2 only by stopped trials, so a Dataset without any says 2, which more releases read."""
_STORED = [name for name, column in COLUMNS.items() if not column.derived]
_OWN_NAMES = {
    *_STORED,
    *("x", "fun", "feasible", "constraints", "error", "outputs", "margins", "residuals", "folder"),
    *("trial", "variable", "criterion", "constraint", "output", "limit", "residual", "on_front"),
}
_PREFIXES = {"x": "x", "fun": "fun", "constraints": "g", "residuals": "residual"}


def to_dataset(table: Table, **attributes: str) -> "xarray.Dataset":
    import xarray

    rows, statement = table.finished(), table.statement
    values, status = table["values"][rows], table["status"][rows]
    widths = [_width(values[:, function]) for function in range(table.constraints + 1)]
    widths[-1] = max(widths[-1], len(statement.directions))
    values = widened(values, widths[-1])
    functions = np.repeat(np.arange(table.constraints), widths[:-1])
    components = np.array([place for width in widths[:-1] for place in range(width)], np.int64)
    several, labels = widths[-1] > 1, statement.labels
    return xarray.Dataset(
        {
            "x": (("trial", "variable"), _frozen(table["x"][rows])),
            "fun": (
                ("trial", "criterion") if several else "trial",
                _frozen(statement.signed(values[:, -1, : widths[-1]] if several else values[:, -1, 0])),
            ),
            "feasible": ("trial", status == Status.OK),
            "constraints": (("trial", "constraint"), values[:, functions, components]),
            **{name: _variable(table, name, rows) for name in _STORED},
            "error": _texts(table, table.errors, rows),
            **_where_present(table, rows),
        },
        coords={
            "trial": range(len(status)),
            "variable": table.space.names,
            "constraint": np.array(
                [
                    f"{labels[function]}[{component}]" if widths[function] > 1 else labels[function]
                    for function, component in zip(functions, components, strict=True)
                ],
                str,
            ),
        },
        attrs={
            "pagsdask_format": FORMAT if Status.STOPPED in status else 2,
            "written_by": __version__,
            "space": json.dumps(describe_space(table.space)),
            "statement": json.dumps(statement.describe()),
            "constraint_widths": json.dumps(widths[:-1]),
            "reruns": table.reruns,
            **({"warnings": json.dumps(list(table.warnings))} if table.warnings else {}),
            **({"made_by": json.dumps(table.made_by)} if table.made_by else {}),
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
    if version == 1:
        statement = Statement.of_functions(len(widths), "criterion" in trials.dims)
    else:
        statement = Statement.described(json.loads(trials.attrs["statement"]))
    table = Table(space or described_space(json.loads(trials.attrs["space"])), statement)
    count = trials.sizes["trial"]
    fun = trials["fun"].values.reshape(count, trials.sizes.get("criterion", 1))
    values = np.full((count, len(widths) + 1, max([*widths, fun.shape[1]])), np.nan)
    values[:, -1, : fun.shape[1]] = statement.signed(fun)
    for function, (end, width) in enumerate(zip(np.cumsum(widths), widths, strict=True)):
        values[:, function, :width] = trials["constraints"].values[:, end - width : end]
    # Format 1 has no numbers, so its trials get them in order.
    stored = [name for name in _STORED if version > 1 or name != "number"]
    columns = {name: _column(table, name, trials[name].values) for name in stored}
    columns["index"], columns["z"] = index_and_z(values, failed=columns["status"] >= Status.FAILED)
    details = _details(trials)
    for row, predicted in details.predicted.items():
        columns["index"][row], columns["z"][row] = len(widths) + 1, statement.signed(predicted)
    table.restore(columns | {"x": trials["x"].values, "values": values}, details)
    table.reruns = int(trials.attrs["reruns"])
    table.warnings = dict.fromkeys(json.loads(trials.attrs.get("warnings", "[]")))
    table.made_by = json.loads(trials.attrs.get("made_by", "[]"))
    return table


def flat_columns(trials: "xarray.Dataset") -> dict[str, Any]:
    """The columns of a DataFrame. The Dataset may be of the user's own making, and lack labels."""
    columns = {}
    for name, array in trials.items():
        if array.ndim == 1:
            columns[str(name)] = array.values
        elif array.dims == ("trial", "report"):
            columns[str(name)] = report_cells(trials)
        elif array.ndim == 2 and (prefix := _PREFIXES.get(str(name))):
            labels = array[array.dims[1]].values.tolist()
            if name == "fun" or not all(isinstance(label, str) for label in labels):
                labels = [f"{prefix}{place}" for place in range(len(labels))]
            columns |= dict(zip(labels, array.values.T, strict=True))
    return columns


def _where_present(table: Table, rows: Rows) -> dict[str, Any]:
    """The variables that only some runs have, with their coordinates."""
    variables: dict[str, Any] = {}
    chosen = np.arange(len(table))[rows] if table.detailed else np.zeros(0, np.int64)
    if table.reports or table.predicted:
        variables = report_variables([table.reports.get(row, {}) for row in chosen.tolist()])
        variables["predicted_fun"] = "trial", [table.predicted.get(row, np.nan) for row in chosen.tolist()]
    for name in (name for name in table.outputs.copy() if name in table.series_names):
        column = [table.series_at(name, row) for row in chosen.tolist()]
        variables |= as_variables(
            name, column, {*_OWN_NAMES, *variables, *(one[0][1] for one in variables.values())}
        )
    if names := [name for name in table.outputs.copy() if name not in table.series_names]:
        outputs = np.column_stack([table.output(name, chosen) for name in names])
        variables |= {"outputs": (("trial", "output"), outputs), "output": ("output", names)}
    texts = {text: place for place, (_, text) in enumerate(table.statement.constraints) if text}
    if texts:
        margins = table.margins(rows)[:, list(texts.values())]
        variables |= {"margins": (("trial", "limit"), margins), "limit": ("limit", list(texts))}
    if vectors := table.residuals.copy():
        residuals = np.full((len(table), max(map(len, vectors.values()))), np.nan)
        for row, vector in vectors.items():
            residuals[row, : len(vector)] = vector
        variables["residuals"] = ("trial", "residual"), residuals[rows]
    if table.folders:
        variables["folder"] = _texts(table, table.folders, rows)
    return variables


def _details(trials: "xarray.Dataset") -> Details:
    """The inverse of `_where_present`, with the errors."""
    details = Details(reports=reports_in(trials))
    for row in np.flatnonzero(trials["status"].values == "stopped").tolist():
        details.predicted[row] = float(trials["predicted_fun"].values[row])
    for name, entries in (("error", details.errors), ("folder", details.folders)):
        texts = trials[name].values if name in trials else np.zeros(0, str)
        entries.update({row: str(texts[row]) for row in np.flatnonzero(texts != "").tolist()})
    if "outputs" in trials:
        columns = zip(map(str, trials["output"].values), trials["outputs"].values.T, strict=True)
        details.keep_outputs(np.arange(trials.sizes["trial"]), dict(columns))
    series = {name: as_objects(column) for name, column in series_in(trials).items()}
    details.keep_outputs(np.arange(trials.sizes["trial"]), series)
    if "residuals" in trials:
        vectors = enumerate(trials["residuals"].values)
        details.residuals = {row: vector for row, vector in vectors if not np.isnan(vector).all()}
    return details


def _texts(table: Table, entries: dict[int, str], rows: Rows) -> tuple[str, Any]:
    entries = entries.copy()
    texts = np.empty(len(table), object)
    texts.fill("")
    for row, text in entries.items():
        # netCDF takes neither a NUL nor a byte that was not valid text.
        texts[row] = text.replace("\0", " ").encode(errors="replace").decode()
    texts = texts[rows]
    return "trial", texts if len(texts) else np.zeros(0, str)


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
    named = {int(code): code.name.lower() for code in column.words or ()}
    words = [named.get(code, "other") for code in range(max(named, default=-1) + 1)]
    words = list(table.workers) if name == "worker" else words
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
    if codes is Phase:
        words = [word if str(word).upper() in Phase.__members__ else "other" for word in words]
    numbers = [codes[word.upper()] if codes else table.worker_number(word) for word in map(str, words)]
    return np.array(numbers, np.int64)[places]
