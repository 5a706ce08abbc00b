"""How a task of a nested search sends its trials to the calling process, and asks whether to go on."""

import math
import pickle
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
from distributed import Queue, get_client, get_worker

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.nested.messages import (
    SILENCE_SECONDS,
    AttemptUpdate,
    Instructions,
    StartRequest,
    TaskPath,
)
from pagsdask.execution.nested.tables import part_of
from pagsdask.execution.remote.serialisation import picklable
from pagsdask.execution.remote.workers import WorkerId
from pagsdask.problem.outcomes import Phase
from pagsdask.record.batch import Evaluation
from pagsdask.record.table import Table

# Trials run for this long between two questions. A finished one is held for at most twice as long.
_ASK_SECONDS = 0.25
# A task that only waits for others asks this often.
_IDLE_SECONDS = 1.0


class TaskChannel:
    """One attempt at a task. Its trials go into `table`, and from there to the coordinator."""

    def __init__(self, path: TaskPath, prefix: Floats, table: Table, closed: threading.Event) -> None:
        self.attempt = f"{path.run}-{uuid.uuid4().hex}"
        self.instructions = Instructions(go=False)
        self._path, self._prefix, self._table, self._closed = path, prefix, table, closed
        self._worker = get_worker()
        self._lock = threading.Lock()
        self._leaving = threading.Event()
        self._unsent: list[Ints] = []
        self._raised: BaseException | None = None
        self._reruns = self._credit = self._granted = 0
        self._asked = self._sent = self._deadline = 0.0
        self._trial_seconds = math.inf
        self._halted = False

    def __enter__(self) -> "TaskChannel":
        client, worker = get_client(), self._worker
        self._inbox, self._answers = Queue(self._path.run, client), Queue(self.attempt, client)
        worker_id = WorkerId(worker.address, worker.local_directory)
        request = StartRequest(self.attempt, self._path, self._prefix, worker_id, worker.nanny is not None)
        self._inbox.put(cloudpickle.dumps(request))
        threading.Thread(target=self._keep_sending, name="pagsdask-subproblem", daemon=True).start()
        self._receive()
        self._trial_seconds = self.instructions.trial_seconds
        return self

    def __exit__(self, *exception: object) -> None:
        self._leaving.set()
        self._send(leaving=True)
        self._inbox.close()
        self._answers.close()

    @property
    def open(self) -> bool:
        """Whether the attempt may go on, as far as it has heard."""
        halted = self._halted or self._closed.is_set()
        return self.instructions.go and not halted and time.monotonic() < self._deadline

    def running(self) -> bool:
        return self.ask() if time.monotonic() > self._asked + _IDLE_SECONDS else self.open

    def may_start(self, count: int, most: int) -> bool:
        """Whether to start `count` trials now, of at most `most` that the attempt has left."""
        if count > self._credit or time.monotonic() > self._asked + _ASK_SECONDS:
            self.ask(max(min(int(_ASK_SECONDS / self._trial_seconds), most), count))
        self._credit -= count
        return self.open

    def take_numbers(self, count: int) -> Ints:
        """For the trials that `may_start` has just allowed."""
        end = self.instructions.first_number + self._granted - self._credit
        return np.arange(end - count, end)

    def ask(self, wants: int = 0) -> bool:
        if self.open:
            self._credit = self._granted = wants
            self._send(wants)
            self._receive()
        return self.open

    def record(self, batch: Evaluation, phase: Phase, iteration: int, reruns: int) -> None:
        table, done = self._table, slice(batch.finished)
        with self._lock:
            rows = table.add(batch.x[done], phase, iteration, numbers=batch.number[done])
            table.finish(rows, batch, str(self._worker.name))
            self._unsent.append(rows)
            self._reruns += reruns
            self._raised = self._raised or batch.raised
        if batch.finished:
            self._trial_seconds = max(float(batch.duration[batch.finished - 1]), 1e-5)
        reached = (batch.index[done] > table.constraints) & (batch.z[done] <= self.instructions.target)
        self._halted |= batch.raised is not None or bool(reached.any())

    def abandon(self, count: int) -> None:
        """Drop trials that a closing worker may have broken. They will run again elsewhere."""
        with self._lock:
            self._reruns += count

    def _keep_sending(self) -> None:
        """A long trial must not hold back those before it."""
        with suppress(Exception):  # The task meets a lost scheduler by itself.
            while not self._leaving.wait(_ASK_SECONDS / 2):
                if self._unsent and time.monotonic() > self._sent + 1.5 * _ASK_SECONDS:
                    self._send()
                if self._closed.is_set():
                    # The run has ended, and nobody else will answer.
                    with self._lock:
                        if not self._leaving.is_set():
                            self._answers.put(pickle.dumps(Instructions(go=False)))
                    return

    def _send(self, wants: int | None = None, leaving: bool = False) -> None:
        with self._lock:
            trials = part_of(self._table, np.concatenate(self._unsent)) if self._unsent else None
            raised = self._raised and picklable(self._raised)
            update = AttemptUpdate(self.attempt, trials, raised, self._reruns, wants, leaving)
            self._unsent, self._raised, self._reruns, self._sent = [], None, 0, time.monotonic()
            self._inbox.put(cloudpickle.dumps(update))

    def _receive(self) -> None:
        answer: Any = None
        try:
            while answer is None:  # Which means: wait.
                answer = pickle.loads(self._answers.get(timeout=SILENCE_SECONDS))
        except TimeoutError:
            answer = Instructions(go=False)
        self.instructions, self._asked = answer, time.monotonic()
        self._deadline = self._asked + answer.seconds_left
