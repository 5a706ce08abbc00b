"""Which trial is a run's answer, and what holds there. Results and the limits of a run all ask here."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.problem.worst import has_worst_cases
from pagsdask.results.report.formulae import formulae_in_variables
from pagsdask.results.worst import best_designs
from pagsdask.store.table import Rows, Table

if TYPE_CHECKING:
    from pagsdask.results.noise.estimate import Estimate

_LIMIT_ROUNDS = 3
# An estimate is taken as sure at so many standard errors.
SURE = 2.0


class Answer(NamedTuple):
    """Its rows are those of the table."""

    row: int | None
    """None if no trial can stand for it."""
    feasible: bool
    value: float
    """Of the objective, as searches minimise it."""
    first_as_good: int = 0
    """The row from which `patience` counts."""
    stderr: float | None = None
    margins: Mapping[str, float] = {}
    """By a limit's label, those that take the place of the trial's own."""
    doubts: tuple[str, ...] = ()
    settled: bool = True
    """False while the search has yet to confirm it, so that it meets no `target` and is no success."""
    governing: Mapping[str, int] = {}
    """For the objective and each limit, by its label, the row that has its worst conditions."""


Estimator = Callable[[Table, Rows], Answer]


def best_seen(table: Table) -> Answer:
    return Answer(table.best, table.feasible, table["z"][table.best] if table.feasible else math.nan)


def estimator_for(table: Table) -> Estimator | None:
    """Gives the answer from the finished rows, where no single trial shows how good its point is."""
    if table.statement.design:
        return None
    if has_worst_cases(table.space, table.statement):
        return best_at_worst
    return believed_best if table.statement.noisy else None


def best_at_worst(table: Table, finished: Rows) -> Answer:
    """The design that is best where each function is worst."""
    statement, rows = table.statement, np.arange(len(table))[finished]
    largest = np.where(table["index"][rows, None] > 0, np.fmax.reduce(table["values"][rows], axis=2), np.nan)
    x, phases, subproblems = (table[name][rows] for name in ("x", "phase", "subproblem"))
    if not (designs := best_designs(table.space, statement, x, phases, subproblems, largest)):
        failing = "Every design failed in some of its conditions. Mend the cause, or narrow their ranges."
        return Answer(None, False, math.nan, len(table), doubts=(failing,) * (table.best is not None))
    best = designs[-1]
    unsettled = (
        "No design has passed a full search for its worst conditions, so x may be worse than fun and the "
        "margins say. Make more trials."
    )
    return Answer(
        int(rows[best.row]),
        best.feasible,
        float(best.worst[-1]),
        len(table) if best.full is None else int(rows[best.full]),
        margins=dict(zip(statement.labels, (0.0 - best.worst[:-1]).tolist(), strict=True)),
        doubts=(unsettled,) * (best.full is None),
        settled=best.full is not None,
        governing={label: int(rows[best.governing[one]]) for label, one in best.labelled(statement).items()},
    )


def believed_best(table: Table, finished: Rows) -> Answer:
    """The trial with the least estimated mean, under noise.

    The best of those that met a noisy limit is likely to have met it by luck. So the limits are modelled
    around the answer, and the answer chosen again among the trials that are sure to meet them.
    """
    from pagsdask.results.noise.estimate import estimate_best
    from pagsdask.results.noise.limits import estimate_margins

    rows = np.arange(len(table))[finished]
    rows = rows[(table["index"][rows] > 0) & table.exact(rows)]
    feasible = table["index"][rows] > table.constraints
    if not feasible.any():
        nearest = min(rows.tolist(), key=table.rank, default=None)
        return Answer(nearest, False, math.nan, stderr=math.nan)
    domain, points = table.space.domain(), table.space.encode(table["x"][rows])
    values, margins = table["values"][rows, -1, 0], table.margins(rows)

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
        found = best_of(feasible & (sureness >= min(SURE, sureness[feasible].max())), np.isfinite(values))
    there = {label: (means[found.row], errors[found.row]) for label, (means, errors) in noisy.items()}
    doubts = tuple(
        f'The limit "{label}" is noisy, and may not hold at x: its mean margin there is estimated at '
        f"{mean:.3g} ± {error:.2g}. Make more trials, or have the function average several runs."
        for label, (mean, error) in there.items()
        if mean < SURE * error
    )
    means = {label: float(mean) for label, (mean, _) in there.items()}
    row, first = rows[[found.row, found.first_as_good]].tolist()
    return Answer(row, True, found.mean, first, found.stderr, means, doubts)
