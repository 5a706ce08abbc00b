"""How a run stands, in a few words for its progress bar."""

import numpy as np

from pagsdask.problem.outcomes import Status
from pagsdask.problem.worst import has_worst_cases
from pagsdask.results.answer import best_at_worst
from pagsdask.store.table import Table


def standing(table: Table) -> str:
    space = table.space
    if space.fidelity is None or table.statement.design:
        return _best_so_far(table)
    levels = table["x"][table.finished()][:, space.fidelity]
    counts = [np.count_nonzero(levels == one) for one in space.values_of(space.fidelity)]
    by_level = f"{'+'.join(map(str, counts))} by level"
    return f"{by_level}, {_best_so_far(table)}" if counts[-1] else by_level


def _best_so_far(table: Table) -> str:
    statement = table.statement
    if has_worst_cases(table.space, statement) and not statement.design:
        answer = best_at_worst(table, table.finished())
        value = statement.signed(answer.value)
        return f"best at its worst {value:.8g}" if answer.settled and answer.feasible else "no answer yet"
    if not table.feasible:
        return "none feasible yet"
    if statement.several_criteria or statement.design:
        counted = table.exact(slice(None)) | bool(statement.design)
        return f"{np.count_nonzero(counted & (table['status'] == Status.OK))} feasible"
    return f"best {'seen ' * statement.noisy}{statement.signed(table['z'][table.best]):.8g}"
