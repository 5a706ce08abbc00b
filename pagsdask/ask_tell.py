"""The search without a runner, for those who run their own trials."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Number
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.checks import flag, whole
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.broker import Broker
from pagsdask.options import file_path, read_earlier_trials, read_method
from pagsdask.problem.outcomes import Status
from pagsdask.problem.outputs import by_name
from pagsdask.problem.problem import Problem
from pagsdask.read_problem import read_problem
from pagsdask.record.checkpoints.checkpoint import Checkpoint
from pagsdask.record.checkpoints.journal import InUse
from pagsdask.record.front import result_of
from pagsdask.record.known import add_known
from pagsdask.record.result import Result
from pagsdask.record.table import Table
from pagsdask.search.pareto.method import Pareto

# How long a call waits for another process's call on the same checkpoint.
_LOCK_SECONDS = 10.0
_MOST_REFUSED = 10_000


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to try. `x` has the form that an objective would get."""

    x: Any
    number: int
    _row: bytes = field(repr=False)


class Search:
    """Hands out points, and takes their values or outputs in any order.

    Args:
        constraints: How many values `tell` will get for them; or a list as for `minimize`. `ask` then hands
            out only points that meet all those that need no outputs. Keep functions among them cheap, as
            `tell` calls them too.
        objectives: As for `pareto`, or how many unnamed criteria `tell` will get. `result()` is a `Front`.
        maximize: Whether to seek the maximum of the one objective.
        fit: Whether `tell` will get residuals, as the function of `pagsdask.fit` returns them.
        checkpoint: A file that keeps every trial, also those that were asked for and not yet told. Any number
            of processes may take turns at it.

    The other arguments are those of `minimize`.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        objective: str | Sequence[str] | None = None,
        objectives: Any = None,
        maximize: bool = False,
        fit: bool = False,
        noisy: bool = False,
        constraints: Any = 0,
        method: Any = "auto",
        x0: Any = None,
        known: Any = None,
        known_columns: Mapping[str, str] | None = None,
        seed: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        self._told = whole("constraints", constraints, least=0) if isinstance(constraints, Number) else 0
        """How many constraints get their values from `tell`."""
        if isinstance(constraints, Number):
            constraints = [_returning(None)] * self._told
        options = {"objective": objective, "objectives": objectives, "constraints": constraints, "seed": seed}
        given = {name: value for name, value in options.items() if value is not None} | {"noisy": noisy}
        several = objectives is not None
        self._problem = problem = read_problem(
            _returning(None), bounds, given, several, flag("maximize", maximize), flag("fit", fit)
        )
        self._method = Pareto(read_method(method, problem)) if several else read_method(method, problem)
        self._starts = None if x0 is None else problem.space.read_points("x0", x0)
        self._known = read_earlier_trials(known, problem, known_columns)
        self._path = (
            None
            if checkpoint is None
            else os.path.abspath(os.path.expanduser(file_path("checkpoint", checkpoint)))
        )
        self._checkpoint: Checkpoint | None = None
        if self._path is None:
            self._begin(Table(problem.space, problem.statement))
            return
        if problem.domain.dimension:
            self._method.start(problem.domain, problem.seed)  # Its refusals come before any file is made.
        with self._turn():
            pass

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told, by any process that shares the checkpoint."""
        with self._turn():
            return self._trials(np.flatnonzero(self._table["status"] == Status.PENDING))

    def ask(self, n: int = 1) -> list[Trial]:
        """Up to `n` new points. Fewer come only when the space is exhausted, or an `eps` is reached."""
        wanted = whole("n", n)
        with self._turn():
            table, chosen = self._table, np.zeros(0, np.int64)
            first = len(table)
            while len(chosen) < wanted and len(table) - first - len(chosen) < _MOST_REFUSED:
                self._broker.tell()
                count = wanted - len(chosen)
                rows = self._broker.ask(count, room=count)
                table["start"][rows] = time.time()
                allowed = self._allowed(rows)
                chosen = np.concatenate((chosen, allowed))
                if len(allowed) == len(rows):
                    break
            self._save(np.arange(first, len(table)))
            if not len(chosen) and len(table) - first >= _MOST_REFUSED:
                raise ValueError(
                    f"None of {_MOST_REFUSED:,} points met the constraints. {self._result().message}"
                )
            return self._trials(chosen)

    def tell(self, trial: Trial | int, value: Any = None, constraints: Sequence[Any] = ()) -> None:
        """Report a trial, or the trial with this number. NaN or infinity marks it as failed.

        `value` is the objective, the criteria, the residuals, or the outputs that expressions name.
        `constraints` holds their values in order, at least up to the first that is above 0. After such a
        one, `value` may be left out.
        """
        if not np.iterable(constraints) or len(constraints) > self._told:
            raise ValueError(
                f"constraints={constraints!r}: give a list of at most {self._told} values, the number "
                "in Search(..., constraints=)."
            )
        problem, outputs = self._problem, by_name(value)
        if (
            problem.expressions
            and outputs is not None
            and (lacking := problem.lacking(list(map(str, outputs))))
        ):
            raise ValueError(f"{lacking} For an output that could not be measured give NaN.")
        told = [*constraints, *[None] * (self._told - len(constraints))]
        functions = (*map(_returning, told), *problem.constraints[self._told :])
        with self._turn():
            rows = np.array([self._row_of(trial)])
            table, asked = self._table, float(self._table["start"][rows[0]])
            batch = table.batch(rows)
            # Functions that return these values have them read just as a run reads them.
            evaluate(replace(problem, objective=_returning(value), constraints=functions), batch)
            if batch.raised is not None:
                raise self._unreadable(value, constraints, batch.raised) from batch.raised
            if conflict := table.residual_conflict(batch.residuals.values()):
                raise ValueError(conflict)
            batch.start[0], batch.duration[0] = asked, time.time() - asked
            table.finish(rows, batch, "")
            self._save(rows)

    def result(self) -> Result:
        """The best so far, and every trial that has been told."""
        with self._turn():
            return self._result()

    def __reduce__(self) -> Any:
        raise TypeError(
            "A Search cannot be pickled or copied. Give it a checkpoint=, with which any process can go on; "
            "or save search.result().trials with to_netcdf, and go on with Search(..., known=path)."
        )

    def _result(self) -> Result:
        self._broker.tell()
        return result_of(self._table, self._broker.ending or "running")

    def _begin(self, table: Table) -> None:
        self._table, problem, starts = table, self._problem, self._starts
        if starts is not None:
            starts = starts[table.find(starts) >= len(table)]
        if self._known is not None:
            self._save(add_known(table, self._known))
        self._broker = Broker(self._method, problem.seed, table, problem.domain, starts)
        self._broker.stop_replaying()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Hold the checkpoint's lock, with all that other processes have added to the file."""
        if self._path is None:
            yield
            return
        checkpoint, deadline = None, time.monotonic() + _LOCK_SECONDS
        while checkpoint is None:
            try:
                current = self._checkpoint is not None and self._checkpoint.reopen()
                checkpoint = (
                    self._checkpoint if current else Checkpoint(self._path, self._problem, by_hand=True)
                )
            except InUse:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
        try:
            self._checkpoint = checkpoint
            if not current:
                self._begin(checkpoint.table)
            yield
        except BaseException:
            # The table may now be ahead of the file, so the next call reads the file again.
            self._checkpoint = None
            raise
        finally:
            checkpoint.release()

    def _save(self, rows: Ints) -> None:
        if self._checkpoint is not None and len(rows):
            self._checkpoint.save(rows)

    def _allowed(self, rows: Ints) -> Ints:
        """The rows that meet the constraints which can be checked here. The others end as infeasible."""
        problem, table = self._problem, self._table
        called = len(problem.functions) - 1
        if called == self._told:
            return rows
        for row in rows[:, None]:
            batch = table.batch(row)
            evaluate(replace(problem, objective=_not_yet), batch)
            if not isinstance(batch.raised, _NotYet):
                table.finish(row, batch, "")
                if batch.raised is not None:
                    raise batch.raised
        return rows[table["status"][rows] == Status.PENDING]

    def _trials(self, rows: Ints) -> list[Trial]:
        table = self._table
        return [
            Trial(table.space.argument(x), number, x.tobytes())
            for number, x in zip(table["number"][rows].tolist(), table["x"][rows], strict=True)
        ]

    def _row_of(self, trial: Any) -> int:
        table = self._table
        number = trial.number if isinstance(trial, Trial) else trial
        is_number = isinstance(number, Integral) and not isinstance(number, bool)
        # The numbers rise with the rows.
        row = int(np.searchsorted(table["number"], number)) if is_number else len(table)
        found = row < len(table) and table["number"][row] == number
        if not found or (isinstance(trial, Trial) and table["x"][row].tobytes() != trial._row):
            pending = table["number"][table["status"] == Status.PENDING].tolist()
            raise ValueError(
                f"trial={trial!r}: give one that this search's ask() returned, or its number. Those not yet "
                f"told are {pending[:20]}."
            )
        if table["status"][row] != Status.PENDING:
            raise ValueError(f"Trial {number} has been told already. Tell each trial once.")
        return row

    def _unreadable(self, value: Any, constraints: Any, error: BaseException) -> ValueError:
        problem: Problem = self._problem
        if problem.expressions or problem.several_criteria or problem.statement.is_fit:
            return ValueError(f"tell(value={value!r}): {error} For a failed trial give NaN.")
        return ValueError(
            f"tell(value={value!r}, constraints={constraints!r}): give a number for each constraint "
            "up to the first above 0, and if none is, for value. For a failed trial give NaN."
        )


class _NotYet(Exception):
    """The point has met every constraint that comes before the objective."""


def _not_yet(x: Any) -> None:
    raise _NotYet


def _returning(value: Any) -> Any:
    return lambda x: value
