"""Finds the known trials that cannot be taken as they stand, and words what the user is told of them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Status, widened
from pagsdask.problem.problem import Problem
from pagsdask.problem.statement import Statement
from pagsdask.problem.variables import Real
from pagsdask.store.table import Table

_MOST_NAMED = 5
# Two copies of one value may have been written with six digits.
_AGREEMENT = 1e-5
# Single precision holds a decimal no more closely than this.
_DECIMAL_NOISE = 2e-7
_MOST_DIGITS = 7

RowName = Callable[[int], str]


def listing(sentence: str, items: Iterable[str], count: int) -> str:
    """A warning about `known`, with a line for each of the first few of its `count` items."""
    lines = [*islice(items, _MOST_NAMED), *[f"and {count - _MOST_NAMED} more."] * (count > _MOST_NAMED)]
    return "\n  ".join((f"known: {sentence}", *lines))


def disagree(table: Table, rows: Ints, other: Table, others: Ints) -> Bools:
    """For each pair of trials, whether they gave different numbers. A failure contradicts nothing."""
    width = max(table["values"].shape[2], other["values"].shape[2])
    first, second = widened(table["values"][rows], width), widened(other["values"][others], width)
    apart = ~np.isclose(first, second, rtol=_AGREEMENT, atol=0) & ~np.isnan(first) & ~np.isnan(second)
    return apart.any(axis=(1, 2)) & (table["index"][rows] > 0) & (other["index"][others] > 0)


def advice_on_noise(table: Table) -> str:
    if table.statement.several_criteria:
        return "Correct them or, if the results scatter, give their mean."
    return "Correct them or, if the results scatter, give noisy=True, with which all count."


def outcome(table: Table, row: int) -> str:
    """What a trial gave, in a few words."""
    if row in table.predicted:
        return "stopped early"
    if table["index"][row] <= table.constraints:
        return f"infeasible by {table['z'][row]:.6g}" if table["index"][row] else "failed"
    values = table["values"][row, -1]
    return " and ".join(f"{one:.8g}" for one in table.statement.signed(values[~np.isnan(values)]))


def one_for_each_point(table: Table, name: RowName) -> tuple[Ints, str]:
    """The rows to keep, and a warning if some at one point disagree.

    Of those the middle one is kept, since the best of several measurements is the likeliest to be a slip.
    """
    points = Table(table.space, table.statement).find(table["x"])
    index = np.where(
        table["status"] == Status.STOPPED, 0, table["index"]
    )  # Any result outranks a prediction.
    order = np.lexsort((table["z"], -index, points))
    firsts = np.flatnonzero(np.diff(points[order], prepend=-1))
    valid = np.bincount(points[index > 0], minlength=len(firsts))
    kept = order[firsts + valid // 2]
    disputed = np.unique(points[disagree(table, np.arange(len(table)), table, kept[points])])

    def lines() -> Iterator[str]:
        for point in disputed:
            rows = np.flatnonzero(points == point)[: 2 * _MOST_NAMED].tolist()
            yield "; ".join(f"{name(row)}: {outcome(table, row)}" for row in rows)

    sentence = f"trials at the same point disagree, and only the middle one counts. {advice_on_noise(table)}"
    return np.sort(kept), listing(sentence, lines(), len(disputed)) if len(disputed) else ""


def lost_to_rounding(problem: Problem, x: Floats, measured: Bools, name: RowName) -> Iterator[str]:
    """A warning for each known constraint that `measured` rows miss by less than their last digits allow."""
    for place, constraint in problem.known.items():
        excess = constraint.components(x)
        if not len(rows := np.flatnonzero(measured & (excess > 0).any(axis=1))):
            continue
        excess, reach = excess[rows], np.zeros((len(rows), excess.shape[1]))
        for column, kind in enumerate(problem.space.variables):
            if isinstance(kind, Real) and not kind.step:
                moved = np.stack((x[rows], x[rows]))
                moved[:, :, column] += np.outer(
                    [-0.5, 0.5], _last_digit(x[measured, column], x[rows, column])
                )
                reach += np.fmax(np.fmax(*(excess - constraint.components(one) for one in moved)), 0)
        near = (excess < reach * (1 - _AGREEMENT)) | (excess <= 0)
        if len(misses := np.flatnonzero(near.all(axis=1))):
            text = problem.statement.constraints[place].text
            label = f'"{text}"' if text else problem.label(place + 1)
            yield listing(
                f"{len(misses)} of {len(x)} trials miss {label} "
                "by no more than the rounding of their numbers. They count as infeasible, and their values "
                "are not used. Give more digits, or widen the constraint.",
                (f"{name(rows[one])}: by {excess[one].max():.3g}" for one in misses),
                len(misses),
            )


def _last_digit(column: Floats, values: Floats) -> Floats:
    """Its worth in each of `values`, whose column was rounded to fixed decimals or to significant digits."""

    def leading(numbers: Floats) -> Floats:
        return 10 ** np.floor(np.log10(np.where(numbers == 0, 1, abs(numbers))))

    def unit(numbers: Floats, coarsest: float) -> float:
        for one in coarsest * 0.1 ** np.arange(_MOST_DIGITS):
            if np.allclose(np.round(numbers / one) * one, numbers, rtol=_DECIMAL_NOISE, atol=0):
                return float(one)
        return 0.0

    decimals = unit(column, min(leading(column).max(), 1))
    return np.maximum(
        decimals, np.minimum(unit(column / leading(column), 1) * leading(values), 1) * (values != 0)
    )


def other_inputs(earlier: Statement, problem: Problem) -> Iterator[str]:
    """What a run's functions were given, apart from the point, that this call would not give them."""
    now, goal, objective = problem.statement, problem.goal, problem.objective
    if earlier.cases and now.cases and earlier.cases != now.cases:
        raise ValueError(
            "known was run with other cases, so its outputs do not hold for these. Leave it out."
        )
    # A function may read any value, but one that a limit uses is taken to be for that limit alone.
    in_limits = {name for one in goal.relations for side in one.sides for name, _ in side.definitions}
    unknown = set(goal.values.inputs) - in_limits
    read = set().union(
        *(getattr(one, "names", unknown) for one in getattr(objective, "functions", [objective]))
    )
    read = {
        name
        for used in read & goal.values.texts.keys()
        for name, _ in goal.values.expressions[used].definitions
    }
    for name in (name for name in now.changed_values(earlier) if name in read):
        yield (
            f'known: its trials were run with {name} = "{earlier.values[name]}", and this call has '
            f'"{now.values[name]}". If that alters the outputs, leave known out.'
        )
