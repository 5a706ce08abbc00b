"""Hands pending rows of the table to workers as Dask tasks, until each has its own result.

Each task is pinned to a worker. That lets the coordinator suit it to the worker, and tells it exactly what a
lost worker took with it. This is what the tasks of whole trials and those of steps have in common.
"""

import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import dask
from distributed import KilledWorker

from pagsdask.arrays import Ints
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.remote.batches import BatchReport, TrialBatch, Withdrawal
from pagsdask.execution.remote.channel import Channel
from pagsdask.execution.remote.failures import Failures
from pagsdask.execution.remote.losses import SUSPECT_LOSSES
from pagsdask.execution.remote.requests import in_requests, release
from pagsdask.execution.remote.workers import TASK_SECONDS, Opening, WorkerId, WorkerPool, WorkerState
from pagsdask.problem.problem import Problem


@dataclass(eq=False)
class PinnedTask:
    number: int
    worker: WorkerState
    losses: int
    sent: float = field(default_factory=time.monotonic)
    future: Any = None
    """None if the batch runs inside another task."""
    withdrawal: Withdrawal | None = None
    """The latest that its worker has been sent."""


Task = TypeVar("Task", bound=PinnedTask)


def _room_of(worker: WorkerState) -> int:
    """For how many second runs. A worker that is barred from new points may have those."""
    return max(worker.depth * worker.slots - worker.tasks, 0) * worker.size * worker.available


class Dispatcher(ABC, Generic[Task]):
    """A task starts no further trial after one that meets `target`."""

    width = 1
    """How many slots one trial can use."""

    def __init__(self, job: Job, monitor: Monitor, client: Any, channel: Channel, target: float) -> None:
        self._job, self._monitor, self._client = job, monitor, client
        self._channel, self._target = channel, target
        self.pool = WorkerPool(job.problem, self.slot_cores(job.problem))
        self.tasks: dict[int, Task] = {}
        self._done: list[Any] = []
        """Futures to release later, when the scheduler is not busy refilling their slots."""
        self.failures = Failures(monitor, self.pool, client.cluster, job.problem.batched)
        self.submitted = -math.inf
        """When the run last sent tasks to the scheduler."""
        self._serial = itertools.count()
        self._stopping = False

    @staticmethod
    def slot_cores(problem: Problem) -> int:
        """How many of a worker's threads make a slot."""
        return 1

    @property
    @abstractmethod
    def busy(self) -> bool:
        """Whether any row is pending."""

    @property
    @abstractmethod
    def waiting(self) -> int:
        """Above 0 if there is work that no task holds."""

    @property
    @abstractmethod
    def trial_seconds(self) -> float:
        """Infinite until a trial has been timed."""

    @abstractmethod
    def wanted(self, openings: list[Opening], lead: float) -> int:
        """How many more rows would fill the slots that are free, or should be within `lead` seconds."""

    @abstractmethod
    def add(self, rows: Ints) -> None: ...

    def lend(self, rows: Ints, worker: WorkerId) -> TrialBatch | None:
        """In place of `add`: the rows as a batch for a task that is running on the worker, if that suits."""
        return None

    @abstractmethod
    def shares(self, openings: list[Opening]) -> list[tuple[WorkerState, Any]]:
        """The tasks that the waiting work makes, for `submit`."""

    @abstractmethod
    def submit(self, shares: list[tuple[WorkerState, Any]]) -> None: ...

    @abstractmethod
    def judge(self, waiting: bool = False) -> Ints:
        """Store the held failures that are their points', and run again those that need it.

        `waiting` says that there are no new points for idle workers. Returns the rows that have finished.
        """

    @abstractmethod
    def take_in(self, report: BatchReport) -> Ints:
        """Returns the rows that have now finished."""

    @abstractmethod
    def recall_stale(self) -> None:
        """For when there is nothing more to hand out."""

    @abstractmethod
    def stop(self) -> None:
        """Let no further trial start."""

    def review(self, gone: set[WorkerState]) -> None:
        """Take back the work of workers that have gone, and that of tasks which Dask has not run."""
        self.release_done()
        for task in list(self.tasks.values()):
            status = "pending" if task.future is None else task.future.status
            error = task.future.exception() if status == "error" else None
            if error is not None and not isinstance(error, KilledWorker):
                self._retire(task)
                error.add_note("pagsdask: the scheduler and every worker need the same version of pagsdask.")
                self._monitor.fail(error)
            elif task.worker in gone:
                self._lose(task)
            elif status != "pending":
                # A reconnection cancels every future, but a trial that has begun runs on.
                self._withdraw(task)
        self.failures.review(idle=self.busy and not self.tasks and not self._stopping)

    def release_done(self) -> None:
        release(self._client, [future for future in self._done if future is not None])
        self._done.clear()

    def release(self) -> None:
        self._done += [task.future for task in self.tasks.values()]
        self.release_done()

    @abstractmethod
    def _retire(self, task: Task) -> None:
        """It has ended, or will never begin."""

    @abstractmethod
    def _lose(self, task: Task) -> None:
        """Its worker has gone."""

    def _second_runs(self, busy: set[WorkerId], waiting: bool) -> list[tuple[WorkerState, Ints]]:
        may_run = self.failures.held and not self._stopping and self._client.status == "running"
        return self.failures.second_runs(busy, waiting, _room_of) if may_run else []

    def _batch_of(self, task: Task, rows: Ints, seconds: float = 2 * TASK_SECONDS) -> TrialBatch:
        return TrialBatch(
            run=self._channel.run,
            task=task.number,
            trials=self._monitor.table.batch(rows),
            device=task.worker.device,
            seconds=min(seconds, self._monitor.deadline - time.time()),
            target=self._target,
            timeout=self._job.trial_timeout,
            suspect=task.losses >= SUSPECT_LOSSES,
            worker_folder=task.worker.id.folder,
        )

    def _map(self, function: Callable[..., Any], calls: list[Any], resources: Any) -> None:
        """Submit tasks together, whatever their workers, which costs Dask a fifth of one by one.

        Each call is a task, the first parts of its key, its batch, and the function's further arguments.
        """
        for group in in_requests(calls, lambda call: call[2].trials.x):
            tasks, names, *arguments = zip(*group, strict=True)
            workers = {
                (*name, self._channel.run, task.number): [task.worker.id.address]
                for task, name in zip(tasks, names, strict=True)
            }
            with dask.annotate(workers=workers.get):
                futures = self._client.map(function, *arguments, key=list(workers), resources=resources)
            for task, future in zip(tasks, futures, strict=True):
                task.future, self.tasks[task.number] = future, task
            self.submitted = time.monotonic()

    def _withdraw(self, task: Task, recall: bool = False, cancel: bool = False) -> None:
        """As `Withdrawal`. Whatever the worker does, it sends a last report."""
        withdrawal = Withdrawal(task.number, recall, cancel)
        if task.withdrawal is None or withdrawal > task.withdrawal:
            task.withdrawal = withdrawal
            self._channel.send(withdrawal, task.worker.id.mailbox)
