"""What a result estimates from its trials: the best point under noise, and the standard errors of a fit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.record.table import Rows, Table

if TYPE_CHECKING:
    from pagsdask.search.model.estimate import Estimate


def believed_best(table: Table, finished: Rows) -> "Estimate":
    """From the `finished` rows, of which one at least is feasible. Its rows are those of the table."""
    from pagsdask.search.model.estimate import estimate_best

    rows = np.arange(len(table))[finished]
    rows = rows[table["index"][rows] > table.constraints]
    found = estimate_best(table.space.domain(), table.space.encode(table["x"][rows]), table["z"][rows])
    return found._replace(row=int(rows[found.row]), first_as_good=int(rows[found.first_as_good]))


class FitErrors(NamedTuple):
    stderr: Floats
    """For each variable."""
    undetermined: str = ""
    """A sentence on those that are infinite."""
    unknown: str = ""
    """A sentence on those that are NaN, though their variable is continuous."""


def fit_errors(table: Table, finished: Rows, best: int | None) -> FitErrors:
    """The standard errors at row `best`, with the discrete variables held as they are there."""
    from pagsdask.search.fit.standard_errors import standard_errors

    space, stderr = table.space, np.where(table.space.low < table.space.high, np.nan, 0.0)
    if best is None:
        return FitErrors(stderr)
    x, continuous = table["x"][best], space.domain().levels == 0
    axes = np.flatnonzero(continuous & space.active(x[None])[0, space.free])
    if not len(axes):
        return FitErrors(stderr)
    if (vector := table.residuals.get(best)) is None:
        return FitErrors(stderr, unknown="stderr is NaN, since the best trial came without its residuals.")
    places, held = space.free[axes], space.free[~continuous]
    done = np.arange(len(table))[finished]
    alike = done[(table["x"][done][:, held] == x[held]).all(axis=1)].tolist()
    rows = [best, *(row for row in alike if len(table.residuals.get(row, ())) == len(vector))]
    points = space.encode(table["x"][rows])[:, axes]
    shares, why = standard_errors(points, [table.residuals[row] for row in rows], space.domain().zeros[axes])
    lengths = space.high - space.low
    lengths[space.log] = x[space.log] * (np.log(space.high[space.log]) - np.log(space.low[space.log]))
    stderr[places] = shares * lengths[places]

    def listed(chosen: Bools) -> str:
        *others, last = [space.names[place] for place in places[chosen]]
        return f"{', '.join(others)} and {last}" if others else last

    undetermined = unknown = ""
    if np.isinf(shares).any():
        undetermined = (
            f"The data do not determine {listed(np.isinf(shares))}: other values fit as well, so stderr is "
            "infinite there. Fix a parameter, as (value, value), or add data."
        )
    if np.isnan(shares).any():
        unknown = f"stderr is NaN for {listed(np.isnan(shares))}, since {why}."
    return FitErrors(stderr, undetermined, unknown)
