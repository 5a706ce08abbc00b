"""Takes what an objective with named outputs returned, and stores it with all that follows from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.evaluation.returns import read_outputs
from pagsdask.problem.outcomes import index_and_z
from pagsdask.problem.outputs import MissingOutput
from pagsdask.problem.problem import Problem
from pagsdask.problem.series import for_formulae, in_groups
from pagsdask.store.batch import Evaluation


def judge_rows(problem: Problem, batch: Evaluation, rows: Ints, returned: Any) -> None:
    if (outputs := read_outputs(problem, batch, returned, len(rows))) is None:
        return
    goal = problem.goal
    batch.keep_outputs(rows, outputs)
    if goal.values:
        _check_clashes(problem, outputs)
    if lacking := goal.lacking(outputs):
        raise MissingOutput(lacking)
    used = {name: for_formulae(outputs[name]) for name in goal.used(outputs) if name in outputs}
    for group, alike in in_groups(used, len(rows)):
        chosen = rows[group]
        columns = goal.columns(batch.x[chosen], alike)
        if goal.values:
            batch.keep_outputs(chosen, goal.named_values(columns, len(chosen)))
        for nu, numbers in enumerate(goal.judge(columns, len(chosen)), len(problem.functions)):
            batch.store(problem, chosen, nu, numbers)
    if problem.statement.open_ended:  # With no objective to be NaN, a trial fails by giving no number at all.
        _fail_if_empty(batch, rows, [one for name, one in outputs.items() if name not in goal.values.texts])


def _fail_if_empty(batch: Evaluation, rows: Ints, outputs: list[Any]) -> None:
    if any(one.dtype == object or (one.size and np.isfinite(one).all()) for one in outputs):
        return
    finite = [np.isfinite(one).reshape(len(rows), -1).any(axis=1) for one in outputs]
    batch.values[rows[~np.any(finite or [rows < 0], axis=0)]] = np.nan


def judge_row(problem: Problem, batch: Evaluation, row: int, returned: Any) -> tuple[int, float]:
    """Returns the trial's ν and z."""
    judge_rows(problem, batch, np.array([row]), returned)
    index, z = index_and_z(batch.values[row : row + 1])
    return int(index[0]), float(z[0])


def _check_clashes(problem: Problem, outputs: Mapping[str, Any]) -> None:
    """A function may pass on the values that it was given."""
    values = problem.goal.values
    for name in outputs.keys() & values.texts.keys() - set(values.inputs):
        raise TypeError(f"{values.label(name)}: the objective has an output of that name too. Rename one.")
