"""What the trials as a whole say against a run's answer."""

import numpy as np

from pagsdask.problem.outcomes import Status
from pagsdask.store.table import Rows, Table

_LEAST_TRIALS = 10


def no_exact_trial(table: Table) -> str:
    """A sentence if there is no answer although trials at coarse levels gave values."""
    if table.space.fidelity is None or table.best is not None or not table["index"].any():
        return ""
    name = table.space.names[table.space.fidelity]
    return (
        f"No trial at the true level of {name} has given a value, so there is no answer: the other levels "
        "only guide the search. Resume with a larger budget."
    )


def symptoms(table: Table, finished: Rows) -> list[str]:
    status, found = table["status"][finished], [no_exact_trial(table)]
    failed = np.count_nonzero((status == Status.FAILED) | (status == Status.TIMED_OUT))
    if _LEAST_TRIALS <= failed < len(status) < 2 * failed:
        found.append(
            f"{failed:,} of the {len(status):,} trials failed or timed out, so a better design may lie among "
            "them. Mend the cause, or narrow the bounds to where the function works."
        )
    # With constraints, a constant objective is a way to ask for any feasible point.
    if table.constraints or table.statement.several_criteria:
        return found
    valid = status == Status.OK
    values = table["z"][finished][valid]
    flat = len(values) >= _LEAST_TRIALS and values.min() == values.max()
    if flat and np.ptp(table["x"][finished][valid], axis=0).any():
        found.append(
            f"The objective is {table.statement.signed(values[0]):.10g} at every point that gave a value, so "
            "x is no better than any other. Check that the variables reach the function, and that its result "
            "has enough digits."
        )
    return found
