"""Submits the Dask tasks below one subproblem, each again and again until it gives a result."""

import random
import uuid
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from distributed import KilledWorker

from pagsdask.execution.nested.messages import TaskPath
from pagsdask.execution.remote.installed import in_background

GPU = "GPU"
"""A place for a task: any worker that has a unit of this resource. Other places are workers' addresses."""

# Dask gives up on a task after a few deaths of its workers, and we after so many such failures.
_MOST_FAILURES = 10


@dataclass(eq=False)
class ChildTask:
    ticket: int
    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    device: str | None
    """The run's device, if the task runs trials. Any other holds its slot only for a moment."""
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    failures: int = 0
    place: str | None = None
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
        self._places: tuple[str, ...] = ()
        self._room: Counter[str] = Counter()
        self._free: deque[str] = deque()
        self._random = random.Random(0)

    def __len__(self) -> int:
        return len(self._tasks)

    def offer(self, places: tuple[str, ...]) -> None:
        """Where tasks may run trials: one entry for each slot, the GPUs' first. None leaves it to Dask."""
        if places == self._places:
            return
        self._places, self._room = places, Counter(places)
        self._room.subtract(task.place for task in self._tasks if task.place is not None)
        self._free, left = deque(), self._room.copy()
        for place in places:
            left[place] -= 1
            if left[place] >= 0:
                self._free.append(place)
        if places and places[0] != GPU:
            for task in self._tasks:
                if task.place == GPU:  # It would wait for ever.
                    in_background(task.future.cancel)

    def submit(self, task: ChildTask) -> None:
        path = TaskPath(self._own.run, (*self._own.lineage, task.name), self._attempt)
        task.place = place = self._take_place(task.device)
        where: dict[str, Any] = {}
        if place is not None:
            where = (
                {"resources": {GPU: 1}} if place == GPU else {"workers": place, "allow_other_workers": True}
            )
        task.future = future = self._client.submit(
            task.function,
            path,
            "gpu" if place == GPU else "cpu",
            *task.arguments,
            key=(task.label, self._own.run, uuid.uuid4().hex[:16]),
            # What has been begun is finished first.
            priority=len(path.lineage),
            **where,
        )
        self._tasks.add(task)
        # Fetching waits for the worker, which answers nothing while a trial holds the GIL.
        future.add_done_callback(lambda _: in_background(self._fetch, task, future))

    def settle(self, task: ChildTask, may_retry: Callable[[], bool]) -> Any:
        """The task's result. If it has none, that is None, and the task is submitted again."""
        self._tasks.discard(task)
        task.future.release()
        if task.place is not None:
            self._room[task.place] += 1
            if self._room[task.place] > 0:
                (self._free.appendleft if task.place == GPU else self._free.append)(task.place)
        outcome, task.outcome, task.future = task.outcome, None, None
        if isinstance(outcome, CancelledError):  # As every future is when its client reconnects.
            outcome = None
        elif isinstance(outcome, BaseException):
            task.failures += 1
            if not isinstance(outcome, KilledWorker | OSError) or task.failures > _MOST_FAILURES:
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

    def _take_place(self, device: str | None) -> str | None:
        on_gpu = self._places[0] == GPU if self._places else device == "gpu"
        if (device is None and on_gpu) or not (self._places or on_gpu):
            return None
        if not self._free:  # The task will have to wait, which is shortest for a GPU.
            self._free.append(GPU if on_gpu else self._random.choice(self._places))
        place = self._free.popleft()
        self._room[place] -= 1
        return place

    def _fetch(self, task: ChildTask, future: Any) -> None:
        try:
            task.outcome = future.result()
        except BaseException as error:
            task.outcome = error
        if task in self._tasks:
            self._deliver(task)
