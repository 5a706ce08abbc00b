"""What a result estimates from its trials: the best point under noise, and the standard errors of a fit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.results.report.formulae import formulae_in_variables
from pagsdask.store.table import Rows, Table

if TYPE_CHECKING:
    from pagsdask.search.models.estimate import Estimate

UNDETERMINED = "The data do not determine"


_LIMIT_ROUNDS = 3
# A noisy limit is taken as met where its estimated margin is so many standard errors above 0.
_SURE = 2.0


class Answer(NamedTuple):
    """The trial that is believed best under noise. Its rows are those of the table."""

    row: int
    mean: float
    stderr: float
    first_as_good: int
    margins: dict[str, tuple[float, float]]
    """For each noisy limit that comes near, its estimated margin there and the standard error of that."""

    def doubts(self) -> list[str]:
        return [
            f'The limit "{label}" is noisy, and may not hold at x: its mean margin there is estimated at '
            f"{mean:.3g} ± {error:.2g}. Make more trials, or have the function average several runs."
            for label, (mean, error) in self.margins.items()
            if mean < _SURE * error
        ]


def believed_best(table: Table, finished: Rows) -> Answer:
    """From the `finished` rows, of which one at least is feasible.

    The best of those that met a noisy limit is likely to have met it by luck. So the limits are modelled
    around the answer, and the answer chosen again among the trials that are sure to meet them.
    """
    from pagsdask.search.models.estimate import estimate_best
    from pagsdask.search.models.noisy_limits import estimate_margins

    rows = np.arange(len(table))[finished]
    rows = rows[table["index"][rows] > 0]
    domain, points = table.space.domain(), table.space.encode(table["x"][rows])
    values, margins = table["values"][rows, -1, 0], table.margins(rows)
    feasible = table["index"][rows] > table.constraints

    def best_of(allowed: Bools, pooled: Bools) -> "Estimate":
        found, places = (
            estimate_best(domain, points[pooled], values[pooled], allowed[pooled]),
            np.flatnonzero(pooled),
        )
        return found._replace(row=places[found.row], first_as_good=places[found.first_as_good])

    exact = formulae_in_variables(table.statement, table.space)
    noisy: dict[str, tuple[Floats, Floats]] = {}
    found, centres = best_of(feasible, feasible), set[int]()
    while found.row not in centres and len(centres) < _LIMIT_ROUNDS:
        centres.add(found.row)
        for label, column in zip(table.statement.labels, margins.T, strict=True):
            if label not in exact and (estimate := estimate_margins(domain, points, column, found.row)):
                noisy[label] = estimate
        if not noisy:
            break
        sureness = np.min([means / (errors + 1e-300) for means, errors in noisy.values()], axis=0)
        found = best_of(feasible & (sureness >= min(_SURE, sureness[feasible].max())), np.isfinite(values))
    there = {
        label: (float(means[found.row]), float(errors[found.row])) for label, (means, errors) in noisy.items()
    }
    return Answer(int(rows[found.row]), found.mean, found.stderr, int(rows[found.first_as_good]), there)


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
    from pagsdask.search.fit.standard_errors import covariance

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
