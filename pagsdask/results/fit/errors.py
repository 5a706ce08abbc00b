"""The standard errors of a fit's parameters."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.store.table import Rows, Table

UNDETERMINED = "The data do not determine"


class FitErrors(NamedTuple):
    stderr: Floats
    """For each variable."""
    covariance: Floats
    """Of the variables that are not fixed, in the order of `space.free` and in their own units. A variable
    whose error is not finite has its square on the diagonal, and NaN in the rest of its row and column."""
    undetermined: str = ""
    """A sentence on those that are infinite."""
    unknown: str = ""
    """A sentence on those that are NaN, though their variable is continuous."""


def fit_errors(table: Table, finished: Rows, best: int | None) -> FitErrors:
    """The standard errors at row `best`, with the discrete variables held as they are there."""
    from pagsdask.results.fit.covariance import covariance

    space, stderr = table.space, np.where(table.space.low < table.space.high, np.nan, 0.0)
    matrix = np.full((len(space.free),) * 2, np.nan)
    if best is None:
        return FitErrors(stderr, matrix)
    x, continuous = table["x"][best], space.domain().levels == 0
    axes = np.flatnonzero(continuous & space.active(x[None])[0, space.free])
    if not len(axes):
        return FitErrors(stderr, matrix)
    if (vector := table.residuals.get(best)) is None:
        return FitErrors(
            stderr, matrix, unknown="stderr is NaN, since the best trial came without its residuals."
        )
    places, held = space.free[axes], space.free[~continuous]
    done = np.arange(len(table))[finished]
    alike = done[(table["x"][done][:, held] == x[held]).all(axis=1)].tolist()
    rows = [best, *(row for row in alike if len(table.residuals.get(row, ())) == len(vector))]
    points = space.encode(table["x"][rows])[:, axes]
    found, why = covariance(points, [table.residuals[row] for row in rows], space.domain().zeros[axes])
    lengths = space.high - space.low
    lengths[space.log] = x[space.log] * (np.log(space.high[space.log]) - np.log(space.low[space.log]))
    shares = np.sqrt(found.diagonal())
    stderr[places] = shares * lengths[places]
    with np.errstate(over="ignore"):
        matrix[np.ix_(axes, axes)] = found * lengths[places] * lengths[places, None]

    def listed(chosen: Bools) -> str:
        *others, last = [space.names[place] for place in places[chosen]]
        return f"{', '.join(others)} and {last}" if others else last

    undetermined = unknown = ""
    if np.isinf(shares).any():
        undetermined = (
            f"{UNDETERMINED} {listed(np.isinf(shares))}: other values fit as well, so stderr is "
            "infinite there. Fix a parameter, as (value, value), or add data."
        )
    if np.isnan(shares).any():
        unknown = f"stderr is NaN for {listed(np.isnan(shares))}, since {why}."
    return FitErrors(stderr, matrix, undetermined, unknown)
