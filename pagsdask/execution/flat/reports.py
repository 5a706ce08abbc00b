"""Finished trials go from a worker to the search as Dask events, not as the results of futures.

An event is pushed, so the search never waits for a worker that is busy or has died, and it can leave
while its task still runs, so a slow trial does not hold back those before it.
"""

import itertools
import queue
import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import cloudpickle

from pagsdask.evaluation.trials import Evaluation
from pagsdask.execution.remote.serialisation import fit_to_travel, piece

# A finished trial waits for the rest of its task for at most the sum of these.
_HOLD_SECONDS = 0.3
_TICK_SECONDS = 0.1
# The signal that ends a job also ends the programs that its trials run, which looks like a bad point.
# So a failure that took a while is reported after a pause, by when a doomed worker has gone as well.
_DOUBTFUL_SECONDS = 0.1
_PAUSE_SECONDS = 0.3


@dataclass(frozen=True)
class Address:
    """Where a task's reports go."""

    topic: str
    run: str
    task: int


@dataclass
class Report:
    task: int
    trials: Evaluation | None
    """The task's next rows."""
    last: bool
    seconds: float = 0.0
    """How long the task has run."""
    reruns: int = 0


@dataclass
class Progress:
    """A running task. The rows of `batch` before `ready` may be reported."""

    address: Address
    batch: Evaluation
    ready: int = 0
    sent: int = 0
    reruns: int = 0
    recalled: bool = False
    started: float = field(default_factory=time.monotonic)
    reported: float = field(default_factory=time.monotonic)


class Desk:
    """Knows the tasks of one run on one worker, and reports for them."""

    def __init__(self, log_event: Callable[[str, Any], None]) -> None:
        self.closed = threading.Event()
        self._log_event = log_event
        self._lock = threading.Lock()
        self._running: dict[int, Progress] = {}
        self._withdrawn: set[int] = set()
        self._clerk: threading.Thread | None = None

    def begin(self, address: Address, batch: Evaluation) -> Progress | None:
        """None if the task must not run."""
        with self._lock:
            if address.task in self._withdrawn or self.closed.is_set():
                return None
            if self._clerk is None:
                self._clerk = threading.Thread(target=self._keep_reporting, name="pagsdask", daemon=True)
                self._clerk.start()
            self._running[address.task] = progress = Progress(address, batch)
            return progress

    def end(self, progress: Progress) -> None:
        with self._lock:
            del self._running[progress.address.task]
            progress.ready = progress.batch.finished
            self._report(progress, last=True)

    def recall(self, address: Address) -> None:
        """Give a task's rows back: all if it has not begun, and otherwise those after its present trial."""
        with self._lock:
            if address.task in self._running:
                self._running[address.task].recalled = True
            else:
                # If it has ended, the search has its last report by the time that this one comes.
                self._withdrawn.add(address.task)
                self._send(address, Report(address.task, None, last=True))

    def pause_after_failure(self, seconds: float) -> None:
        """`seconds` is how long the failed trials took."""
        if seconds > _DOUBTFUL_SECONDS:
            self.closed.wait(min(_PAUSE_SECONDS, seconds / 2))

    def close(self) -> None:
        self.closed.set()
        with self._lock:
            for progress in self._running.values():
                progress.recalled = True

    def _keep_reporting(self) -> None:
        while not self.closed.wait(_TICK_SECONDS):
            with self._lock:
                for progress in self._running.values():
                    if (
                        progress.sent < progress.ready
                        and time.monotonic() > progress.reported + _HOLD_SECONDS
                    ):
                        self._report(progress, last=False)

    def _report(self, progress: Progress, last: bool) -> None:
        trials = piece(progress.batch, progress.sent, progress.ready)
        if last and progress.batch.raised is not None:
            trials.raised = fit_to_travel(progress.batch.raised)
        progress.sent, progress.reported = progress.sent + trials.finished, time.monotonic()
        seconds, reruns = progress.reported - progress.started, progress.reruns if last else 0
        self._send(progress.address, Report(progress.address.task, trials, last, seconds, reruns))

    def _send(self, address: Address, report: Report) -> None:
        # A worker that is closing may have broken the trial, so it says nothing and counts as lost.
        if not self.closed.is_set():
            self._log_event(address.topic, {"run": address.run, "report": cloudpickle.dumps(report)})


class Inbox:
    """The queue in which a run's reports arrive, pickled."""

    # A scheduler keeps the last thousand events of every topic for ever, so runs reuse a few topics.
    _FEW = 16
    _taken: ClassVar[set[str]] = set()
    _lock = threading.Lock()

    def __init__(self, client: Any, run: str) -> None:
        self._client, self._run = client, run
        self.queue: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __enter__(self) -> "Inbox":
        # Chosen by the run's name, so that runs of other processes seldom have to be overheard.
        first = zlib.crc32(self._run.encode()) % self._FEW
        with self._lock:
            topics = (f"pagsdask-{number}" for number in itertools.count(first))
            self.topic = next(topic for topic in topics if topic not in self._taken)
            self._taken.add(self.topic)
        self._client.subscribe_topic(self.topic, self._deliver)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._client.status == "running":
            self._client.unsubscribe_topic(self.topic)
        self._taken.remove(self.topic)

    def _deliver(self, event: tuple[float, Any]) -> None:
        if event[1]["run"] == self._run:
            self.queue.put(event[1]["report"])
