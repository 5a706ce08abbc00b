"""The trial table: flat columns with one row for every point that was handed out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints, with_room
from pagsdask.problem.outcomes import Outcomes, Phase, Status, status_of, widened
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.store.batch import Evaluation
from pagsdask.store.columns import COLUMNS, MEASURED
from pagsdask.store.details import Details
from pagsdask.store.reports import Rules, rules_from

Rows = Ints | slice
# A rule for stopping comes from so many of the best trials, and the worst, which keeps it quick to make.
_RIVALS = 50


class Table(Details):
    """A row is added when its point is handed out, and filled in when its trial ends.

    `table[name]` is a column. `x` and `values` are as in `Evaluation`. Objectives are held as searches
    minimise them, and `statement.signed` gives the user's sign.
    """

    def __init__(self, space: Space, statement: Statement) -> None:
        super().__init__()
        self.space = space
        self.statement = statement
        self.constraints = len(statement.constraints)
        self.workers: dict[str, int] = {"": 0}
        """The number in the `worker` column for each name."""
        self.known = 0
        """Rows that came from earlier runs, and cost this one nothing."""
        self.nfev = 0
        self.nit = 0
        self.next_number = 0
        """Trials that were pending at a stop leave gaps in the numbers, and none in the table."""
        self.reruns = 0
        """Trials that were started again because their worker was lost."""
        self.made_by: list[str] = []
        """A digest of each version of the user's functions that may have given some of the trials."""
        self.best: int | None = None
        """The row of the highest index and, within it, of the lowest z. The earliest of equals.

        Only `exact` trials count.
        """
        self._count = 0
        self._columns: dict[str, Any] = {name: np.zeros(0, one.kind) for name, one in COLUMNS.items()}
        self._columns["x"] = np.zeros((0, len(space)))
        self._columns["values"] = np.zeros((0, self.constraints + 1, 1))
        self._columns["reported"] = np.zeros(0, np.int64)  # How many reports each trial has.
        self._lookup: Any = None

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> Any:
        return self._columns[name][: self._count]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_columns": {name: self[name] for name in self._columns}, "_lookup": None}

    @property
    def spent(self) -> int:
        """How much of the budget is used: finished and pending trials."""
        return self._count - self.known

    @property
    def cost(self) -> float:
        """Of the finished trials."""
        uniform = self.space.fidelity is None and not self.reports
        return float(self.nfev if uniform else self.costs()[self.finished()].sum())

    @property
    def usual_reports(self) -> int:
        """How many reports a trial makes that runs to its end. 1 if there is none yet."""
        if not self.reports:
            return 1
        counts = self["reported"][(self["reported"] > 0) & (self["index"] > 0) & self.exact(slice(None))]
        return round(np.median(counts)) if len(counts) else 1

    def costs(self) -> Floats:
        """What each trial has cost this run, or may: in the units of a `Fidelity`, or else in reports."""
        costs, status = self.space.cost_of(self["x"]) * (self["phase"] != Phase.KNOWN), self["status"]
        if not self.reports:
            return costs
        if self.space.fidelity is None:
            return costs * np.where(status == Status.PENDING, self.usual_reports, self["reported"].clip(1))
        return costs * np.where(status == Status.STOPPED, self["reported"] / self.usual_reports, 1).clip(0, 1)

    def exact(self, rows: Rows) -> Bools:
        """Which rows may be the answer: those at the true level that were not stopped early."""
        return self.space.is_exact(self["x"][rows]) & (self["status"][rows] != Status.STOPPED)

    @property
    def feasible(self) -> bool:
        return self.best is not None and bool(self._columns["index"][self.best] > self.constraints)

    def find(self, x: Floats) -> Ints:
        """The row of each x. Those not in the table get the rows that adding them in order would give."""
        if self._lookup is None:
            from pagsdask.store.lookup import Lookup

            self._lookup = Lookup()
        return self._lookup.find(self["x"], x)

    def fresh(self, rows: Ints) -> Bools:
        """Which of the rows that `find` gave are the first mention of a new point."""
        highest_before = np.maximum.accumulate(np.concatenate(([self._count - 1], rows[:-1])))
        return rows > highest_before

    def add(
        self, x: Floats, phase: Any, iteration: Any, subproblem: Any = 0, numbers: Ints | None = None
    ) -> Ints:
        """New pending rows. By default they get the next numbers."""
        if numbers is None:
            numbers = self.take_numbers(len(x))
        elif len(numbers):
            self.next_number = max(self.next_number, int(numbers.max()) + 1)
        rows = slice(self._count, self._count + len(x))
        if rows.stop > len(self._columns["x"]):
            for name, column in self._columns.items():
                self._columns[name] = with_room(column, max(rows.stop, 64))
        own = self._columns
        own["x"][rows], own["phase"][rows], own["number"][rows] = x, phase, numbers
        own["iteration"][rows], own["subproblem"][rows] = iteration, subproblem
        self._count = rows.stop
        return np.arange(rows.start, rows.stop)

    def take_numbers(self, count: int) -> Ints:
        """Numbers that no other trial of the run gets."""
        self.next_number += count
        return np.arange(self.next_number - count, self.next_number)

    def batch(self, rows: Ints) -> Evaluation:
        """Pending rows, ready to run."""
        own = self._columns
        return Evaluation.of(own["x"][rows], self.constraints, own["number"][rows], self.rules_for(rows))

    def rules_for(self, rows: Ints) -> list[Rules]:
        """As `Evaluation.rules`. Trials compete within a subproblem; coarse ones and samples never do."""
        if not self.reports or self.statement.design:
            return []
        keys = list(zip(self["iteration"][rows].tolist(), self["subproblem"][rows].tolist(), strict=True))
        found = {key: self.rules(key[0], (self["subproblem"] == key[1]) | (not key[1])) for key in set(keys)}
        return [found[key] if exact else {} for key, exact in zip(keys, self.exact(rows), strict=True)]

    def rules(self, iteration: int, rivals: Bools) -> Rules:
        """When a trial of this iteration is to give up, by the reports of its `rivals`.

        Only earlier iterations count, so that with `batch` neither the workers nor a resume change a trial.
        """
        ended = (self["status"] == Status.OK) & (self["iteration"] < iteration) & (self["reported"] > 0)
        rows = np.flatnonzero(rivals & ended & self.exact(slice(None)))
        if len(rows) > _RIVALS:
            rows = rows[np.argsort(self["z"][rows], kind="stable")[[*range(_RIVALS), -1]]]
        earlier = [self.reports[row] for row in rows.tolist()]
        return rules_from(earlier, self["z"][rows], -1.0 if self.statement.maximises else 1.0)

    def finish(self, rows: Ints, batch: Evaluation, worker: str) -> None:
        """Fill in the pending `rows`, which hold the points of `batch`, as far as it has finished."""
        done = slice(batch.finished)
        index = batch.index[done]
        status = status_of(index, self.constraints)
        status[batch.timed_out] = Status.TIMED_OUT
        if batch.predicted:
            status[[row for row in batch.predicted if row < batch.finished]] = Status.STOPPED
        self.copy_details(rows[done], batch, np.arange(batch.finished))
        columns = {name: getattr(batch, name)[done] for name in (*MEASURED, "values")}
        self._fill(rows[done], columns | {"worker": self.worker_number(worker), "status": status})

    def extend(self, other: "Table", rows: Rows, renumber: bool = False) -> Ints:
        """Append finished rows of a table with the same variables and constraints."""
        chosen = np.arange(*rows.indices(len(other))) if isinstance(rows, slice) else rows
        columns = {name: other[name][chosen] for name in other._columns}
        # Only the workers of these rows come along, since a part of a table travels to tasks.
        used, places = np.unique(columns["worker"], return_inverse=True)
        names = list(other.workers)
        columns["worker"] = np.array([self.worker_number(names[one]) for one in used], np.int32)[places]
        if renumber:
            del columns["number"]
        return self.restore(columns, other, chosen)

    def restore(self, columns: Mapping[str, Any], details: Details, chosen: Ints | None = None) -> Ints:
        """Append stored trials, whose `details` are in its `chosen` rows. Absent columns get defaults."""
        columns = {name: one.default for name, one in COLUMNS.items() if name != "number"} | dict(columns)
        rows = self.add(columns["x"], columns["phase"], columns["iteration"], numbers=columns.get("number"))
        known = int(np.count_nonzero(self["phase"][rows] == Phase.KNOWN))
        self.copy_details(rows, details, np.arange(len(rows)) if chosen is None else chosen)
        self._fill(rows, columns)
        self.known += known
        self.nfev -= known + int(np.count_nonzero(self["status"][rows] == Status.PENDING))
        return rows

    def emptied(self) -> "Table":
        """A table of the same run with no rows."""
        table = Table(self.space, self.statement)
        table.workers, table.units, table.warnings = dict(self.workers), dict(self.units), dict(self.warnings)
        table.next_number, table.reruns, table.made_by = self.next_number, self.reruns, list(self.made_by)
        return table

    def revised(self, corrected: "Table", withdrawn: Ints) -> "Table":
        """A new table, with the trials of `corrected` in their numbers' places and the `withdrawn` left out.

        This one stays as it is, since results and searches refer to its rows.
        """
        both = self.emptied()
        both.extend(self, np.flatnonzero(~np.isin(self["number"], [*corrected["number"], *withdrawn])))
        both.extend(corrected, slice(None))
        table = both.emptied()
        table.extend(both, np.argsort(both["number"]))
        return table

    def worker_number(self, name: str) -> int:
        return self.workers.setdefault(name, len(self.workers))

    def outcomes(self, rows: Rows) -> Outcomes:
        outcomes = Outcomes(self["index"][rows].astype(np.int64), self["z"][rows], self["values"][rows])
        if self.statement.is_fit or self.outputs:
            chosen = range(self._count)[rows] if isinstance(rows, slice) else rows.tolist()
        if self.statement.is_fit:
            outcomes.residuals = np.fromiter(map(self.residuals.get, chosen), object, len(chosen))
        if self.outputs:
            outcomes.outputs = np.fromiter(self.outputs_of(chosen), object, len(chosen))
        if self.predicted and (stopped := self["status"][rows] == Status.STOPPED).any():
            outcomes.values = outcomes.values.copy()
            outcomes.values[stopped, -1, 0] = outcomes.z[stopped]
        return outcomes

    def margins(self, rows: Rows) -> Floats:
        """How far inside each constraint the trials lie: below 0 where it is violated, NaN if not known."""
        return 0.0 - np.fmax.reduce(self["values"][rows, :-1], axis=2)

    def finished(self) -> Rows:
        """The rows that are not pending; a slice where possible, which copies nothing."""
        if self.nfev + self.known == self._count:
            return slice(self._count)
        return np.flatnonzero(self["status"] != Status.PENDING)

    def _fill(self, rows: Ints, columns: Mapping[str, Any]) -> None:
        if not len(rows):
            return
        own = self._columns
        own["values"] = widened(own["values"], columns["values"].shape[2])
        own["values"][rows] = widened(columns["values"], own["values"].shape[2])
        for name in (COLUMNS.keys() & columns.keys()) - {"status"}:
            own[name][rows] = columns[name]
        if self.reports:
            own["reported"][rows] = [
                sum(map(len, self.reports.get(row, {}).values())) for row in rows.tolist()
            ]
        # The status goes last: a reader in another thread takes it to mean that the row is whole.
        own["status"][rows] = columns["status"]
        self.nfev += len(rows)
        self.nit = max(self.nit, int(own["iteration"][rows].max()))
        index = own["index"][rows]
        if self.space.fidelity is not None or self.predicted:
            index = index * self.exact(rows)
        if top := index.max():
            leader = int(rows[np.where(index == top, own["z"][rows], np.inf).argmin()])
            self.best = leader if self.best is None else min(self.best, leader, key=self.rank)

    def rank(self, row: int) -> tuple[int, float, int]:
        return -self._columns["index"][row], self._columns["z"][row], row
