"""`Search`, which hands out points and takes their results."""

import os
import time
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.ask_tell.asking import MOST_REFUSED, Asker
from pagsdask.ask_tell.fixing import ask_with_fixed
from pagsdask.ask_tell.moved import allowing_for_moves
from pagsdask.ask_tell.points import Trial, read_fixed, trials_of
from pagsdask.ask_tell.store import Store
from pagsdask.ask_tell.telling import Told, returning
from pagsdask.checks import flag, whole
from pagsdask.doubts import collecting_doubts
from pagsdask.options import file_path, for_criteria, read_earlier_trials, read_method
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.points import read_points
from pagsdask.read_problem import read_problem
from pagsdask.results.front import result_of
from pagsdask.results.result import Result
from pagsdask.store.table import Table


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

    The other arguments are those of `minimize` and `fit`.
    """

    _legend: Mapping[str, dict[str, str]] = {}
    """Only a run file has one."""

    def __init__(
        self,
        bounds: Any,
        *,
        objective: str | Sequence[str] | None = None,
        objectives: Any = None,
        maximize: bool = False,
        fit: bool = False,
        noisy: bool = False,
        robust: bool = False,
        constraints: Any = 0,
        values: Mapping[str, str | float] | None = None,
        data: Any = None,
        along: str | Mapping[str, str] | None = None,
        sigma: Any = None,
        data_columns: Mapping[str, str] | None = None,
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
            constraints = [returning(None)] * self._told
        options = {"objective": objective, "objectives": objectives, "constraints": constraints, "seed": seed}
        options |= {
            "values": values,
            "data": data,
            "along": along,
            "sigma": sigma,
            "data_columns": data_columns,
        }
        options |= {"noisy": noisy, "robust": robust}
        given = {name: value for name, value in options.items() if value is not None}
        several = objectives is not None
        with collecting_doubts() as doubts:
            self._problem = problem = read_problem(
                returning(None),
                bounds,
                given,
                several,
                flag("maximize", maximize),
                flag("fit", fit) or data is not None,
                self._legend,
            )
            earlier = read_earlier_trials(known, problem, known_columns)
        self._method = for_criteria(read_method(method, problem)) if several else read_method(method, problem)
        self._starts = read_points(problem.space, "x0", [] if x0 is None else x0)
        if checkpoint is not None:
            checkpoint = os.path.abspath(os.path.expanduser(file_path("checkpoint", checkpoint)))
            if problem.domain.dimension:
                self._method.start(problem.domain, problem.seed)  # It refuses before any file is made.
        self._store = Store(problem, checkpoint)
        self._asker: Asker | None = None
        with self._store.turn():
            self._store.add_known(earlier, doubts)
            self._search()

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told, by any process that shares the checkpoint."""
        with self._store.turn():
            return trials_of(self._store.table, self._store.pending())

    def ask(self, n: int = 1, *, fixed: Mapping[Any, Any] | None = None) -> list[Trial]:
        """Up to `n` new points. Fewer come only when the space is exhausted, or an `eps` is reached.

        `fixed` maps some variables to the values that they must have in these points.
        """
        wanted, store = whole("n", n), self._store
        held = {} if fixed is None else read_fixed(self._problem.space, fixed)
        with store.turn():
            table, first = store.table, len(store.table)
            if held:
                self._asker = None  # It would not hear of these trials.
                chosen = ask_with_fixed(table, held, wanted, self._starts_left(), self._start)
            else:
                chosen = self._search().ask(wanted)
            store.save(np.arange(first, len(table)))
            if not len(chosen) and len(table) - first >= MOST_REFUSED:
                advice = "Hold fewer variables, or at other values." if held else self._result().message
                raise ValueError(f"None of {MOST_REFUSED:,} points met the constraints. {advice}")
            return trials_of(table, chosen)

    def tell(
        self, trial: Trial | int, value: Any = None, constraints: Sequence[Any] = (), *, x: Any = None
    ) -> None:
        """Report a trial, or the trial with this number. Telling it again corrects it.

        `value` is the objective, the criteria, the residuals, or the outputs that expressions name. NaN or
        infinity marks the trial as failed. `constraints` holds their values in order, at least up to the
        first that is above 0. After such a one, `value` may be left out. `x` is the point that was really
        run, or a mapping with just the variables that were not as asked.
        """
        told = Told(self._problem, self._told, value, constraints, x)
        with self._store.turn():
            told.record(self._store, trial)

    def withdraw(self, trial: Trial | int) -> None:
        """Take back a trial, told or pending. Its point counts as untried, and `tell` can enter it again."""
        with self._store.turn():
            table, row = self._store.find(trial)
            if table is self._store.table:
                self._store.withdraw(row)

    def result(self) -> Result:
        """The best so far, and every trial that has been told."""
        with self._store.turn():
            return self._result()

    def __reduce__(self) -> Any:
        raise TypeError(
            "A Search cannot be pickled or copied. Give it a checkpoint=, with which any process can go on; "
            "or save search.result().trials with to_netcdf, and go on with Search(..., known=path)."
        )

    def _trial_at(self, point: Any) -> int:
        """The number by which to tell a result at a point that `ask` may not have given."""
        x = read_points(self._problem.space, "x", point)
        with self._store.turn():
            table = self._store.table
            same = np.flatnonzero((table["x"] == x).all(axis=1))
            if table.statement.noisy:
                same = np.intersect1d(same, self._store.pending())
            if not len(same):
                same, self._asker = table.add(x, Phase.START, table.nit + 1), None
                table["start"][same] = time.time()
                self._store.save(same)
            return int(table["number"][same[0]])

    def _result(self) -> Result:
        return result_of(self._store.table, self._search().reason())

    def _search(self) -> Asker:
        """It starts again when a trial has been revised, or another process has added some."""
        if self._asker is None or self._asker.table is not self._store.table:
            self._asker = self._start(self._store.table, self._starts_left())
        return self._asker

    def _start(self, table: Table, starts: Floats) -> Asker:
        checks = len(self._problem.functions) - 1 > self._told
        method = allowing_for_moves(self._method, table.space, self._store.table, self._store.asked)
        return Asker(self._problem, method, table, starts, checks)

    def _starts_left(self) -> Floats:
        asked, starts = self._store.asked, self._starts
        return starts[asked.find(starts) >= len(asked)] if len(starts) else starts
