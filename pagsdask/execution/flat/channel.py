"""Carries finished trials from the workers to a flat search, as Dask events and not as futures' results.

An event is pushed, so the search never waits for a worker that is busy or has died, and it can leave
while its task still runs, so a slow trial does not hold back those before it.
"""

import itertools
import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import cloudpickle

from pagsdask.execution.remote.serialisation import picklable
from pagsdask.record.batch import Evaluation

# A finished trial waits for the rest of its task for at most the sum of these.
_HOLD_SECONDS = 0.3
_TICK_SECONDS = 0.1


@dataclass(frozen=True)
class TaskId:
    """Names a task, and says where its updates go."""

    topic: str
    run: str
    number: int


@dataclass
class TaskUpdate:
    task: int
    trials: Evaluation | None
    """The task's next rows. None if it was recalled before it began."""
    last: bool
    seconds: float = 0.0
    """How long the task has run."""
    reruns: int = 0


@dataclass
class RunningTask:
    """The rows of `batch` before `ready` may be sent."""

    id: TaskId
    batch: Evaluation
    ready: int = 0
    sent: int = 0
    reruns: int = 0
    recalled: bool = False
    started: float = field(default_factory=time.monotonic)
    last_sent: float = field(default_factory=time.monotonic)


class WorkerChannel:
    """Knows the tasks of one run on one worker, and sends their finished trials."""

    def __init__(self, log_event: Callable[[str, Any], None], closed: threading.Event) -> None:
        self._log_event, self._closed = log_event, closed
        self._lock = threading.Lock()
        self._running: dict[int, RunningTask] = {}
        self._withdrawn: set[int] = set()
        self._sender: threading.Thread | None = None

    def begin(self, task_id: TaskId, batch: Evaluation) -> RunningTask | None:
        """None if the task must not run."""
        with self._lock:
            if task_id.number in self._withdrawn or self._closed.is_set():
                return None
            if self._sender is None:
                self._sender = threading.Thread(target=self._keep_sending, name="pagsdask", daemon=True)
                self._sender.start()
            self._running[task_id.number] = task = RunningTask(task_id, batch)
            return task

    def end(self, task: RunningTask) -> None:
        with self._lock:
            del self._running[task.id.number]
            task.ready = task.batch.finished
            self._send_ready(task, last=True)

    def recall(self, task_id: TaskId) -> None:
        """Give a task's rows back: all if it has not begun, and otherwise those after its present trial."""
        with self._lock:
            if task_id.number in self._running:
                self._running[task_id.number].recalled = True
            else:
                # If it has ended, the search has its last update by the time that this one comes.
                self._withdrawn.add(task_id.number)
                self._send(task_id, TaskUpdate(task_id.number, None, last=True))

    def _keep_sending(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                for task in self._running.values():
                    if task.sent < task.ready and time.monotonic() > task.last_sent + _HOLD_SECONDS:
                        self._send_ready(task, last=False)

    def _send_ready(self, task: RunningTask, last: bool) -> None:
        trials = task.batch.piece(task.sent, task.ready)
        if last and task.batch.raised is not None:
            trials.raised = picklable(task.batch.raised)
        task.sent, task.last_sent = task.sent + trials.finished, time.monotonic()
        seconds, reruns = task.last_sent - task.started, task.reruns if last else 0
        self._send(task.id, TaskUpdate(task.id.number, trials, last, seconds, reruns))

    def _send(self, task_id: TaskId, update: TaskUpdate) -> None:
        # A worker that is closing may have broken the trial, so it says nothing and counts as lost.
        if not self._closed.is_set():
            self._log_event(task_id.topic, {"run": task_id.run, "update": cloudpickle.dumps(update)})


class LoopChannel:
    """`deliver` gets each of the run's updates, pickled."""

    # A scheduler keeps the last thousand events of every topic for ever, so runs reuse a few topics.
    _FEW = 16
    _taken: ClassVar[set[str]] = set()
    _lock = threading.Lock()

    def __init__(self, client: Any, run: str, deliver: Callable[[bytes], Any]) -> None:
        self._client, self._run, self._deliver = client, run, deliver

    def __enter__(self) -> "LoopChannel":
        # Chosen by the run's name, so that runs of other processes seldom have to be overheard.
        first = zlib.crc32(self._run.encode()) % self._FEW
        with self._lock:
            topics = (f"pagsdask-{number}" for number in itertools.count(first))
            self.topic = next(topic for topic in topics if topic not in self._taken)
            self._taken.add(self.topic)
        self._client.subscribe_topic(self.topic, self._receive)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._client.status == "running":
            self._client.unsubscribe_topic(self.topic)
        self._taken.remove(self.topic)

    def _receive(self, event: tuple[float, Any]) -> None:
        if event[1]["run"] == self._run:
            self._deliver(event[1]["update"])
