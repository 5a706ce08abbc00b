"""The tasks that one subproblem has spawned. Each is submitted again until it gives a result."""

import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker

from pagsdask.execution.nested.messages import Errand
from pagsdask.execution.remote.installed import in_background

# Dask gives up on a task after a few deaths of its workers, and we after so many such verdicts.
_MOST_VERDICTS = 10


@dataclass(eq=False)
class Task:
    ticket: int
    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    on_gpu: bool
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    verdicts: int = 0
    future: Any = None
    outcome: Any = None
    """Its result, or its error. None if it gave up."""


class Errands:
    """`deliver` gets each task as it ends, in another thread. Its owner then passes it to `settle`."""

    def __init__(self, client: Any, own: Errand, attempt: str | None, deliver: Callable[[Task], Any]) -> None:
        self._client, self._own, self._attempt, self._deliver = client, own, attempt, deliver
        self._tasks: set[Task] = set()

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, task: Task) -> None:
        errand = Errand(self._own.run, (*self._own.lineage, task.name), self._attempt)
        task.future = future = self._client.submit(
            task.function,
            errand,
            *task.arguments,
            key=(task.label, self._own.run, uuid.uuid4().hex[:16]),
            resources={"GPU": 1} if task.on_gpu else None,
            # What has been begun is finished first.
            priority=len(errand.lineage),
        )
        self._tasks.add(task)
        # Fetching waits for the worker, which answers nothing while a trial holds the GIL.
        future.add_done_callback(lambda _: in_background(self._fetch, task, future))

    def settle(self, task: Task) -> Any:
        """The task's result. None if it has none and must be submitted again."""
        self._tasks.discard(task)
        task.future.release()
        outcome, task.outcome, task.future = task.outcome, None, None
        if not isinstance(outcome, BaseException):
            return outcome
        task.verdicts += 1
        if not isinstance(outcome, KilledWorker | CancelledError) or task.verdicts > _MOST_VERDICTS:
            raise outcome
        return None

    def cancel(self) -> None:
        # Dask cancels a task that nobody wants, and unlike `Client.cancel` this waits for no scheduler.
        while self._tasks:
            with suppress(Exception):
                self._tasks.pop().future.release()

    def _fetch(self, task: Task, future: Any) -> None:
        try:
            task.outcome = future.result()
        except BaseException as error:
            task.outcome = error
        if task in self._tasks:
            self._deliver(task)
