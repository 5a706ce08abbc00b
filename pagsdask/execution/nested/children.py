"""Submits the Dask tasks below one subproblem, each again and again until it gives a result."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker

from pagsdask.execution.nested.messages import TaskPath
from pagsdask.execution.remote.installed import in_background

# Dask gives up on a task after a few deaths of its workers, and we after so many such failures.
_MOST_FAILURES = 10


@dataclass(eq=False)
class ChildTask:
    ticket: int
    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    on_gpu: bool
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    failures: int = 0
    future: Any = None
    outcome: Any = None
    """Its result, or its error. None if it gave up."""


class ChildTasks:
    """`deliver` gets each task as it ends, in another thread. Its owner then passes it to `settle`."""

    def __init__(
        self, client: Any, own: TaskPath, attempt: str | None, deliver: Callable[[ChildTask], Any]
    ) -> None:
        self._client, self._own, self._attempt, self._deliver = client, own, attempt, deliver
        self._tasks: set[ChildTask] = set()

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, task: ChildTask) -> None:
        path = TaskPath(self._own.run, (*self._own.lineage, task.name), self._attempt)
        task.future = future = self._client.submit(
            task.function,
            path,
            *task.arguments,
            key=(task.label, self._own.run, uuid.uuid4().hex[:16]),
            resources={"GPU": 1} if task.on_gpu else None,
            # What has been begun is finished first.
            priority=len(path.lineage),
        )
        self._tasks.add(task)
        # Fetching waits for the worker, which answers nothing while a trial holds the GIL.
        future.add_done_callback(lambda _: in_background(self._fetch, task, future))

    def settle(self, task: ChildTask, may_retry: Callable[[], bool]) -> Any:
        """The task's result. If it has none, that is None, and the task is submitted again."""
        self._tasks.discard(task)
        task.future.release()
        outcome, task.outcome, task.future = task.outcome, None, None
        if isinstance(outcome, BaseException):
            task.failures += 1
            if not isinstance(outcome, KilledWorker | CancelledError) or task.failures > _MOST_FAILURES:
                raise outcome
            outcome = None
        if outcome is None and may_retry():
            self.submit(task)
        return outcome

    def cancel(self) -> None:
        # Dask cancels a task that nobody wants, and unlike `Client.cancel` this waits for no scheduler.
        while self._tasks:
            with suppress(Exception):
                self._tasks.pop().future.release()

    def _fetch(self, task: ChildTask, future: Any) -> None:
        try:
            task.outcome = future.result()
        except BaseException as error:
            task.outcome = error
        if task in self._tasks:
            self._deliver(task)
