"""The search without a runner, for those who run their own trials."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pagsdask.checks import whole
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.broker import Broker
from pagsdask.options import read_earlier_trials, read_method, read_seed
from pagsdask.problem.outcomes import Status
from pagsdask.problem.problem import Problem
from pagsdask.problem.space import Space
from pagsdask.record.batch import Evaluation
from pagsdask.record.known import add_known
from pagsdask.record.result import Result
from pagsdask.record.table import Table


@dataclass(frozen=True, eq=False)
class Trial:
    """A point to try. `x` has the form that an objective would get."""

    x: Any
    number: int
    _row: bytes = field(repr=False)
    _asked: float = field(repr=False)


class Search:
    """Hands out points, and takes their values in any order.

    `constraints` is how many there are. The other arguments are those of `minimize`.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        constraints: int = 0,
        method: Any = "auto",
        x0: Any = None,
        known: Any = None,
        seed: Any = None,
    ) -> None:
        space = Space(bounds)
        self._table = Table(space, whole("constraints", constraints, least=0))
        if known is not None:
            outline = self._told(None, [None] * self._table.constraints)
            add_known(self._table, read_earlier_trials(known, outline))
        starts = None if x0 is None else space.read_points("x0", x0)
        self._broker = Broker(read_method(method), read_seed(seed), self._table, starts)

    def ask(self, n: int = 1) -> list[Trial]:
        """Up to `n` new points. Fewer come only when the space is exhausted, or an `eps` is reached."""
        table, now = self._table, time.time()
        self._broker.tell()
        rows = self._broker.ask(whole("n", n), room=int(n))
        return [
            Trial(table.space.argument(x), row, x.tobytes(), now)
            for row, x in zip(rows.tolist(), table["x"][rows], strict=True)
        ]

    def tell(self, trial: Trial, value: float | None = None, constraints: Sequence[Any] = ()) -> None:
        """Report a trial. NaN or infinity marks it as failed.

        `constraints` holds their values in order, at least up to the first that is above 0. After such a
        one, `value` may be left out.
        """
        table = self._table
        if (
            not isinstance(trial, Trial)
            or table["x"][trial.number : trial.number + 1].tobytes() != trial._row
        ):
            raise ValueError(f"trial={trial!r}: give one that this search's ask() returned.")
        if table["status"][trial.number] != Status.PENDING:
            raise ValueError(f"Trial {trial.number} has been told already. Tell each trial once.")
        if not np.iterable(constraints) or len(constraints) > table.constraints:
            raise ValueError(
                f"constraints={constraints!r}: give a list of at most {table.constraints} values, the number "
                "in Search(..., constraints=)."
            )
        rows = np.array([trial.number])
        batch = Evaluation.of(table["x"][rows], table.constraints)
        evaluate(self._told(value, [*constraints, *[None] * (table.constraints - len(constraints))]), batch)
        if batch.raised is not None:
            raise ValueError(
                f"tell(value={value!r}, constraints={constraints!r}): give a number for each constraint "
                "up to the first above 0, and if none is, for value. For a failed trial give NaN."
            )
        batch.start[0], batch.duration[0] = trial._asked, time.time() - trial._asked
        table.finish(rows, batch, "")

    def result(self) -> Result:
        """The best so far, and every trial that has been told."""
        self._broker.tell()
        return Result(self._table, self._broker.ending or "running")

    def __reduce__(self) -> Any:
        raise TypeError(
            "A Search cannot be pickled or copied. Save search.result().trials with to_netcdf, and go on "
            "with Search(..., known=path)."
        )

    def _told(self, value: Any, constraints: list[Any]) -> Problem:
        """A problem whose functions return these, so that they are read just as a run reads them."""
        functions = [lambda x, told=told: told for told in [*constraints, value]]
        return Problem(self._table.space, functions[-1], tuple(functions[:-1]))
