"""Tells from finished trials that the problem was set up wrongly, so that no further point would help."""

from pagsdask.arrays import Ints
from pagsdask.problem.problem import Problem
from pagsdask.problem.series import SeriesError
from pagsdask.store.batch import MISSING_RESIDUALS
from pagsdask.store.table import Table

# What so many trials all lack is taken to be lacking everywhere.
_ALWAYS = 12


def fault_of_setup(problem: Problem, table: Table, rows: Ints) -> str | None:
    """What to tell the user, now that these rows have finished."""
    # An output that one trial lacks fails that trial. One that no trial has had is a wrong name.
    if table.outputs and not problem.skip_errors and (lacking := problem.goal.lacking(table.outputs)):
        return f'{lacking} If only some trials lack it, return NaN for it there, or give on_error="skip".'
    all_failed = not table.residuals if problem.statement.is_fit else table.best is None
    if all_failed and len(table.errors) >= _ALWAYS and (shared := _shared_error(table)):
        return shared
    if table.unit_conflict or not table.residuals:
        return table.unit_conflict
    return table.residual_conflict(map(table.residuals.get, rows.tolist()))


def _shared_error(table: Table) -> str | None:
    """Residuals that are always missing, or series that never suit, are no fault of the points."""
    errors = table.errors.values()
    error = next(iter(errors))
    if not error.startswith((MISSING_RESIDUALS, SeriesError.__name__)) or any(one != error for one in errors):
        return None
    remedy = ". Leave out the missing measurements, or give them as data=, whose gaps are left out."
    said = error + remedy if error.startswith(MISSING_RESIDUALS) else error.partition(": ")[2]
    return f"The first {len(errors)} trials failed alike. {said}"
