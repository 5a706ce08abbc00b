"""Evaluates a batch of points on a worker, and reports the finished ones to the coordinator."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distributed import Status, get_worker

from pagsdask.evaluation.steps.tasks import StepRecord
from pagsdask.execution.remote.channel import Channel
from pagsdask.execution.remote.serialisation import picklable
from pagsdask.store.batch import Evaluation

# A batch reports its finished trials at most this often before its end.
_HOLD_SECONDS = 0.4
# A queued batch waits so long for a task that is about to begin.
_ARRIVAL_SECONDS = 0.05


@dataclass(frozen=True)
class TrialBatch:
    run: str
    task: int
    trials: Evaluation
    """As yet unfinished."""
    device: str
    seconds: float
    """After this long the task starts no further trial."""
    target: float
    timeout: float | None
    suspect: bool
    """Whether the points may be what killed their earlier workers."""
    worker_folder: str


@dataclass
class BatchReport:
    task: int
    trials: Evaluation | None
    """The next finished rows of the batch. None if it was withdrawn before it began."""
    last: bool = True
    seconds: float = 0.0
    """How long the task has run."""
    reruns: int = 0
    record: StepRecord | None = None
    """From the task of a step that has succeeded."""


class Withdrawal(NamedTuple):
    """Takes back a batch that has not begun."""

    task: int
    recall: bool = False
    """Whether a running one is to give back the rows after its present trial."""
    cancel: bool = False
    """Whether the program of a running step is to be ended."""


@dataclass(eq=False)
class _Begun:
    """The rows of `trials` before `ready` may be sent."""

    number: int
    trials: Evaluation
    ready: int = 0
    sent: int = 0
    reruns: int = 0
    recalled: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)
    record: StepRecord | None = None
    started: float = field(default_factory=time.monotonic)
    last_sent: float = field(default_factory=time.monotonic)


class BegunBatches:
    """Those that are running on one worker."""

    def __init__(self, channel: Channel, loop: Any) -> None:
        self._channel, self._loop = channel, loop
        self._lock = threading.Lock()
        self._begun: dict[int, _Begun] = {}
        self._withdrawn: set[int] = set()

    def begin(self, batch: TrialBatch) -> _Begun | None:
        """None if it must not run."""
        with self._lock:
            if batch.task in self._withdrawn or batch.task in self._begun:
                return None
            return self._begun.setdefault(batch.task, _Begun(batch.task, batch.trials.afresh()))

    def advance(self, task: _Begun, ready: int) -> None:
        """So many rows have finished. A long trial after them must not hold them back."""
        with self._lock:
            if task.sent == task.ready and ready < len(task.trials.x):
                seconds = max(task.last_sent + _HOLD_SECONDS - time.monotonic(), 0)
                self._loop.add_callback(self._loop.call_later, seconds, self._send_held, task)
            task.ready = ready

    def end(self, task: _Begun) -> None:
        with self._lock:
            del self._begun[task.number]
            task.ready = task.trials.finished
            self._report(task, last=True)

    def withdraw(self, withdrawal: Withdrawal) -> None:
        """If the batch has ended, its last report arrives first, and the coordinator passes over this one."""
        with self._lock:
            if (task := self._begun.get(withdrawal.task)) is None:
                self._withdrawn.add(withdrawal.task)
                self._channel.send(BatchReport(withdrawal.task, None))
                return
            task.recalled |= withdrawal.recall
            if withdrawal.cancel:
                task.cancelled.set()

    def cancel_all(self) -> None:
        with self._lock:
            for task in self._begun.values():
                task.cancelled.set()

    def _send_held(self, task: _Begun) -> None:
        with self._lock:
            if task.number in self._begun:
                self._report(task, last=False)

    def _report(self, task: _Begun, last: bool) -> None:
        trials = task.trials.piece(task.sent, task.ready)
        if last and task.trials.raised is not None:
            trials.raised = picklable(task.trials.raised)
        task.sent, task.last_sent = task.ready, time.monotonic()
        seconds = task.last_sent - task.started
        self._channel.send(BatchReport(task.number, trials, last, seconds, task.reruns, task.record))


class QueuedBatches:
    """Those that came as messages, which cost far less than tasks. A task goes on to them after its own.

    They go back to the coordinator unless every slot has such a task.
    """

    def __init__(self, begun: BegunBatches, worker: Any, slots: int) -> None:
        self._begun, self._worker, self._slots = begun, worker, slots
        self._queue: deque[TrialBatch] = deque()
        self._takers: set[Any] = set()

    def add(self, batch: TrialBatch) -> None:
        self._queue.append(batch)
        self._check_soon()

    def after(self, batch: TrialBatch) -> Iterator[TrialBatch]:
        """Inside a task: its own batch, and then queued ones until another task needs its thread."""
        self._takers.add(key := self._worker.get_current_task())
        try:
            yield batch
            while self._may_go_on() and not is_cancelled(key):
                yield self._queue.popleft()
        except IndexError:
            pass
        finally:
            self._takers.remove(key)
            self._check_soon()

    def _may_go_on(self) -> bool:
        state = self._worker.state
        return self._worker.status == Status.running and not (state.ready or state.constrained)

    def _check_soon(self) -> None:
        if self._queue and len(self._takers) < self._slots:
            self._worker.loop.add_callback(self._worker.loop.call_later, _ARRIVAL_SECONDS, self._check)

    def _check(self) -> None:
        with suppress(IndexError):
            while len(self._takers) < self._slots:
                self._begun.withdraw(Withdrawal(self._queue.popleft().task))


def is_cancelled(key: Any) -> bool:
    """Inside the task of this key: whether its future has been released, or its client has gone."""
    return bool(get_worker().state.tasks[key].state == "cancelled")


def beginning(batch: TrialBatch) -> tuple[Any, _Begun] | None:
    """Inside a task: the run's plugin, and the batch as begun. None if the task must not run."""
    worker = get_worker()
    plugin: Any = worker.plugins.get(batch.run)
    # Dask gives a dead worker's tasks to a new one at its address, but the search hands them out again.
    if plugin is None or plugin.closed.is_set() or worker.local_directory != batch.worker_folder:
        return None
    return None if (task := plugin.batches.begin(batch)) is None else (plugin, task)


def run_batch(batch: TrialBatch) -> None:
    """The Dask task of a batch. It has no result, since its trials have left as reports."""
    plugin: Any = get_worker().plugins.get(batch.run)
    for one in plugin.queued.after(batch) if plugin else ():
        evaluate_batch(one)


def evaluate_batch(batch: TrialBatch) -> Evaluation | None:
    """Inside any task. Returns the trials as they were reported, or None if the batch was withdrawn."""
    if (begun := beginning(batch)) is None:
        return None
    plugin, task = begun
    trials = task.trials

    def after(row: int, nu: int, z: float) -> bool:
        if not nu and row not in trials.timed_out:
            plugin.pause_after_failure(trials.duration[row])
        plugin.batches.advance(task, row + 1)
        return task.recalled or plugin.closed.is_set()

    try:
        task.reruns = plugin.evaluate(batch, trials, after)
    except BaseException as error:
        trials.raised = error
    if task.ready < trials.finished and not trials.index[task.ready :].any():
        plugin.pause_after_failure(trials.duration[task.ready :].sum())
    plugin.batches.end(task)
    return trials
