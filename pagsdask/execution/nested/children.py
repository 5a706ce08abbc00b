"""Submits the Dask tasks of the visits below one subproblem, each again and again until it gives a result."""

import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray
from distributed import KilledWorker

from pagsdask.execution.nested.subproblem import Visit, VisitResult
from pagsdask.execution.nested.tables import part_of, to_send
from pagsdask.execution.remote.requests import in_requests
from pagsdask.store.dataset import from_dataset, to_dataset
from pagsdask.store.table import Table

# Dask gives up on a task after a few deaths of its workers, and we after so many such failures.
_MOST_FAILURES = 10


@dataclass(frozen=True)
class Call:
    """The one argument of a visit's task. Dask would search a tuple or a dict for tasks."""

    run: str
    depth: int
    """Stands for the visit's level, which each worker has been sent once."""
    visit: dict[str, Any]
    trials: Table
    """Those to which the visit's rows refer."""
    since: int
    """How many rows the coordinator's table had when the top level started this branch."""


@dataclass(eq=False)
class ChildTask:
    ticket: int
    label: str
    call: Call
    failures: int = 0
    workers: list[str] | None = None
    future: Any = None
    outcome: Any = None
    """Its result, or its error. None if it gave up."""


def as_result(table: Table, result: VisitResult) -> xarray.Dataset:
    """What a task returns: the trials that its visit added, with the rest of `result` as an attribute."""
    rest = {name: value for name, value in vars(result).items() if name != "rows"}
    return to_dataset(part_of(table, result.rows)).assign_attrs(visit=json.dumps(rest, default=int))


class ChildTasks:
    """`deliver` gets each task as it ends, in another thread. Its owner then passes it to `settle`."""

    def __init__(
        self, client: Any, function: Callable[[Call], Any], table: Table, deliver: Callable[[ChildTask], Any]
    ) -> None:
        self._client, self._function, self._table, self._deliver = client, function, table, deliver
        self._tasks: set[ChildTask] = set()
        self._unsent: list[ChildTask] = []

    def __len__(self) -> int:
        return len(self._tasks)

    def add(self, ticket: int, visit: Visit, run: str, depth: int, since: int) -> None:
        detached, rows = visit.detached()
        call = Call(run, depth, vars(detached) | {"level": None}, to_send(self._table, rows), since)
        self._tasks.add(task := ChildTask(ticket, f"level{visit.level.number}-subproblem", call))
        self._unsent.append(task)

    def submit(self, workers: list[str] | None) -> bool:
        """Send the tasks that are due, for these workers if possible. Returns whether there were any."""
        unsent, self._unsent = self._unsent, []
        for tasks in in_requests(unsent, lambda task: task.call.trials["x"]):
            futures = self._client.map(
                self._function,
                [task.call for task in tasks],
                key=[(task.label, task.call.run, uuid.uuid4().hex[:16]) for task in tasks],
                priority=tasks[0].call.depth,  # What has been begun is finished first.
                workers=workers,
                allow_other_workers=bool(workers),
            )
            for task, future in zip(tasks, futures, strict=True):
                task.future, task.workers = future, workers
                self._client.loop.add_callback(self._fetch, task)
        return bool(unsent)

    def settle(self, task: ChildTask) -> tuple[Table, VisitResult] | None:
        """The trials of the task's visit, and its result in them. If it has none, it is due again."""
        task.future.release()
        outcome, task.outcome = task.outcome, None
        if isinstance(outcome, xarray.Dataset):
            self._tasks.remove(task)
            trials = from_dataset(outcome, self._table.space)
            result = VisitResult(np.arange(len(trials)), **json.loads(outcome.attrs["visit"]))
            return trials, replace(result, solved=tuple(map(tuple, result.solved)))
        task.failures += outcome is not None
        if not isinstance(outcome, KilledWorker | OSError | None) or task.failures > _MOST_FAILURES:
            raise outcome
        self._unsent.append(task)
        return None

    def reconsider(self, available: set[str]) -> None:
        """Make tasks due again if none of their workers is left, or Dask may keep them from new ones."""
        for task in self._tasks if available else ():
            if task.workers and available.isdisjoint(task.workers):
                task.future.release()

    def cancel(self) -> None:
        # Dask cancels a task that nobody wants, and unlike `Client.cancel` this waits for no scheduler.
        tasks, self._tasks, self._unsent = self._tasks, set(), []
        for task in tasks:
            if task.future is not None:
                task.future.release()

    async def _fetch(self, task: ChildTask) -> None:
        try:
            # Through the scheduler, which gives up on a worker as soon as it is lost. A task's own client
            # would go on trying to connect to it.
            task.outcome = await self._client.gather(task.future, direct=False, asynchronous=True)
        except Exception as error:
            # A future is cancelled when it is released, or when its client reconnects.
            task.outcome = None if task.future.cancelled() else error
        if task in self._tasks:
            self._deliver(task)
