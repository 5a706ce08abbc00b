"""Runs a search on a Dask cluster. Futures live here; pending points live in the search."""

import itertools
import math
import queue
import time
from contextlib import suppress
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.execution.broker import Broker
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.shipping import run_trials, shipped

# A task costs Dask some milliseconds, so cheap trials share one until it lasts about this long.
_TASK_SECONDS = 0.2
# Below this, the round trip between two tasks is worth hiding behind a second task for each slot.
_SHORT_TASK_SECONDS = 0.5
_POLL_SECONDS = 0.1


def run_on_dask(job: Job, broker: Broker, monitor: Monitor, client: Any) -> None:
    with shipped(job.problem, client) as name:
        loop = _Loop(job, broker, monitor, client, name)
        try:
            loop.run()
        finally:
            loop.cancel()


class _Loop:
    def __init__(self, job: Job, broker: Broker, monitor: Monitor, client: Any, name: str) -> None:
        self._job, self._broker, self._monitor, self._client, self._name = job, broker, monitor, client, name
        self._tasks: dict[Any, Ints] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._serial = itertools.count()
        self._trial_seconds = math.inf
        self._slots, self._counted = 0, 0.0

    def run(self) -> None:
        monitor, broker = self._monitor, self._broker
        if self._job.batch is None:
            broker.stop_replaying()
        while monitor.running("" if self._count_slots() else "workers"):
            if self._job.batch is None:
                broker.tell()
                self._refill()
            elif not self._tasks:
                broker.tell()
                self._submit(broker.ask(self._job.batch, monitor.room), self._slots)
            if self._tasks:
                self._collect()
            elif ending := broker.ending:
                monitor.stop(ending)
        if monitor.reason in ("target", "callback") and self._trial_seconds < math.inf:
            patience = min(time.time() + 1 + 2 * self._trial_seconds, monitor.deadline)
            while self._tasks and time.time() < patience:
                self._collect()

    def cancel(self) -> None:
        with suppress(Exception):
            self._client.cancel(list(self._tasks))
        self._tasks.clear()

    def _count_slots(self) -> int:
        if time.time() - self._counted > 0.5:
            self._slots, self._counted = sum(self._client.nthreads().values()), time.time()
        return self._slots

    def _refill(self) -> None:
        slots = max(self._slots, 1)
        wanted = slots * (2 if self._trial_seconds < _SHORT_TASK_SECONDS else 1)
        if (free := wanted - len(self._tasks)) > 0:
            # Pending trials teach nothing, so they stay a small share of the finished ones.
            size = max(min(self._task_size(), len(self._monitor.table) // (4 * wanted)), 1)
            self._submit(self._broker.ask(free * size, self._monitor.room), free)

    def _task_size(self) -> int:
        return int(min(max(_TASK_SECONDS / self._trial_seconds, 1), 16384))

    def _submit(self, rows: Ints, least_tasks: int) -> None:
        if not len(rows):
            return
        monitor = self._monitor
        count = min(max(math.ceil(len(rows) / self._task_size()), least_tasks), len(rows))
        for part in np.array_split(rows, count):
            key = ("trials", self._name, next(self._serial))
            future = self._client.submit(
                run_trials, self._name, monitor.table["x"][part], 2 * _TASK_SECONDS, monitor.target, key=key
            )
            self._tasks[future] = part
            future.add_done_callback(self._done.put)

    def _collect(self) -> None:
        try:
            futures = [self._done.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            return
        while not self._done.empty():
            futures.append(self._done.get())
        for future, (batch, worker) in zip(futures, self._client.gather(futures), strict=True):
            rows = self._tasks.pop(future)
            future.release()
            self._monitor.finish(rows, batch, worker)
            measured = max(batch.duration[: batch.finished].mean(), 1e-7)
            first = self._trial_seconds == math.inf
            self._trial_seconds = measured if first else 0.8 * self._trial_seconds + 0.2 * measured
            if self._monitor.reason is None:
                self._submit(rows[batch.finished :], self._slots)
