"""What trials reported while they ran: its stored forms, and the rules for stopping that follow from it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.series import as_objects
from pagsdask.search.stopping import Rule

if TYPE_CHECKING:
    import xarray

Reports = dict[str, list[float]]
"""One trial's values in the user's sign, by the step and case that gave them. A lone function's key is ""."""
Rules = Mapping[str, Rule]
"""With the same keys."""


def rules_from(earlier: Sequence[Reports], finals: Floats, sign: float) -> Rules:
    """From finished trials, as `Rule.of`."""
    rules = {}
    for name in {name for reports in earlier for name in reports}:
        places = [place for place, reports in enumerate(earlier) if name in reports]
        rules[name] = Rule.of([earlier[place][name] for place in places], finals[places], sign)
    return rules


def report_variables(column: Sequence[Reports]) -> dict[str, Any]:
    """A Dataset's variable, padded with NaN. Steps lie side by side, and a coordinate names them."""
    widths: dict[str, int] = {}
    for name, values in (entry for reports in column for entry in reports.items()):
        widths[name] = max(widths.get(name, 0), len(values))
    names = [name for name in sorted(widths) for _ in range(widths[name])]
    starts, padded = {name: names.index(name) for name in widths}, np.full((len(column), len(names)), np.nan)
    for row, reports in enumerate(column):
        for name, values in reports.items():
            padded[row, starts[name] : starts[name] + len(values)] = values
    return {"reports": (("trial", "report"), padded), **({"report": ("report", names)} if any(names) else {})}


def reports_in(trials: "xarray.Dataset") -> dict[int, Reports]:
    """The inverse of `report_variables`, by row."""
    if "report" not in trials.dims:
        return {}
    found: dict[int, Reports] = {}
    padded = trials["reports"].values
    names = trials["report"].values if "report" in trials.coords else np.full(padded.shape[1], "")
    for name in np.unique(names):
        for row, values in enumerate(padded[:, names == name]):
            if len(values := values[~np.isnan(values)]):
                found.setdefault(row, {})[str(name)] = values.tolist()
    return found


def report_cells(trials: "xarray.Dataset") -> Any:
    """A DataFrame's column: an array for each trial or, with steps, JSON with a list for each."""
    found = reports_in(trials)
    cells = (found.get(row) for row in range(trials.sizes["trial"]))
    return as_objects([one and (np.array(one[""]) if "" in one else json.dumps(one)) for one in cells])


def reports_of(cell: Any) -> Reports:
    """The inverse of `report_cells`, also by way of a CSV file. Empty if the cell holds anything else."""
    with suppress(TypeError, ValueError, RecursionError):
        given = json.loads(cell) if isinstance(cell, str) else cell
        entries = given.items() if isinstance(given, dict) else [("", given)]
        curves = {name: np.array(values, np.float64) for name, values in entries}
        if all(one.ndim == 1 and len(one) and not np.isnan(one).any() for one in curves.values()):
            return {name: one.tolist() for name, one in curves.items()}
    return {}
