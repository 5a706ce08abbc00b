"""Runs one search on a Dask cluster, and refills each free slot with a task of trials.

Each task is pinned to a worker. That lets its size suit the worker's speed, and tells the search exactly
which trials a lost worker took with it.
"""

import itertools
import math
import pickle
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import KilledWorker

from pagsdask.arrays import Ints
from pagsdask.execution.broker import Broker
from pagsdask.execution.flat.channel import LoopChannel, TaskId, TaskUpdate
from pagsdask.execution.flat.task import FlatPlugin, TrialBatch, recall, run_batch
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.remote.installed import in_background, installed
from pagsdask.execution.remote.losses import SUSPECT_LOSSES, after_loss, too_many_losses
from pagsdask.execution.remote.runner import DaskRunner, next_event
from pagsdask.execution.remote.watcher import ClusterSnapshot, ClusterWatcher
from pagsdask.execution.remote.workers import TASK_SECONDS, WorkerPool, WorkerState

# Pending trials teach nothing, so they stay below this share of all trials.
_PENDING_SHARE = 0.25
_MOST_LOSSES = 10
# A task this old gives back the trials that it has not begun, if a slot elsewhere has nothing to do.
_STALE_SECONDS = 1.0
# How long a last update may lag behind the end of its future.
_LAG_SECONDS = 5.0
# A new slot is worth asking for if it would get this much work, and this many trials.
_WORTHWHILE_SECONDS, _WORTHWHILE_TRIALS = 5.0, 4


def run_flat_on_dask(job: Job, broker: Broker, monitor: Monitor, client: Any) -> None:
    with installed(job.problem, client, FlatPlugin) as run:
        loop = _Loop(job, monitor, client, run, broker)
        with loop.channel, ClusterWatcher(client, loop.events.put) as watcher:
            try:
                loop.search(watcher)
            except Exception as error:
                monitor.fail(error)
            finally:
                loop.wind_down()


@dataclass(eq=False)
class _Task:
    id: TaskId
    future: Any
    worker: WorkerState
    rows: Ints
    losses: int
    sent: float
    received: int = 0
    recalled: bool = False
    ended: float = math.inf


class _Loop(DaskRunner):
    def __init__(self, job: Job, monitor: Monitor, client: Any, run: str, broker: Broker) -> None:
        super().__init__(job, monitor, client, run, WorkerPool(job.problem, mixed=True))
        self._broker = broker
        self.channel = LoopChannel(client, run, self.events.put)
        self._tasks: dict[int, _Task] = {}
        self._backlog: deque[tuple[Ints, int]] = deque()
        """Pending rows that no task holds, with the number of workers that they have lost."""
        self._serial = itertools.count()
        self._started = time.monotonic()

    def search(self, watcher: ClusterWatcher) -> None:
        monitor, broker = self._monitor, self._broker
        if self._job.batch is None:
            broker.stop_replaying()
        while monitor.running(lacking := watcher.waiting_for()) or self._completing_iteration():
            iteration = broker.iteration
            if lacking != "the scheduler":
                self._hand_out()
            if not self._tasks and not self._backlog:
                if ending := broker.ending:
                    monitor.stop(ending)
                if ending or broker.iteration > iteration:  # An iteration came whole from the checkpoint.
                    continue
            self._take_in_events()

    def wind_down(self) -> None:
        """Take in what is about to finish, and leave nothing on the cluster."""
        self._winding_down = True
        try:
            self._demand.withdraw()
            self._recall(list(self._tasks.values()))
            self._await_last_trials(
                lambda: self._tasks and self._client.status == "running",
                self._take_in_events,
                self._pool.trial_seconds,
            )
        finally:
            for task in self._tasks.values():
                task.future.release()

    def _completing_iteration(self) -> bool:
        """Which trials end before the one that meets the target depends on the cluster, so all of them do."""
        monitor = self._monitor
        unfinished = self._job.batch is not None and bool(self._tasks or self._backlog)
        return unfinished and monitor.reason == "target" and time.time() < monitor.deadline

    def _hand_out(self) -> None:
        monitor, batch = self._monitor, self._job.batch
        # Tasks shrink again as the budget runs out, so that they end together.
        pending = min(_PENDING_SHARE * len(monitor.table), monitor.trials_left)
        openings = self._pool.openings(pending if batch is None else None)
        waiting = sum(len(rows) for rows, _ in self._backlog)
        if batch is None:
            self._broker.tell()
            wanted = sum(size for _, size in openings) - waiting
        elif wanted := 0 if self._tasks or waiting else batch:
            self._broker.tell()
        if wanted > 0 and len(rows := self._broker.ask(wanted, monitor.trials_left)):
            self._backlog.append((rows, 0))
            waiting += len(rows)
        # Too few trials to go round are for the slots that are idle, not for the queues of busy ones.
        idle = self._idle(openings)
        shares = self._pool.share_out(waiting, idle if waiting <= sum(n for _, n in idle) else openings)
        if batch is not None:
            # The placeholders go first, or an adaptive cluster would see more tasks than a batch has.
            self._demand.withdraw(keep=max(batch - len(self._tasks) - len(shares), 0))
        for worker, size in shares:
            self._submit(worker, size)

    @staticmethod
    def _idle(openings: list[tuple[WorkerState, int]]) -> list[tuple[WorkerState, int]]:
        places: dict[WorkerState, Any] = {worker: itertools.count(worker.tasks) for worker, _ in openings}
        return [(worker, size) for worker, size in openings if next(places[worker]) < worker.slots]

    def _submit(self, worker: WorkerState, size: int) -> None:
        job, monitor, backlog = self._job, self._monitor, self._backlog
        rows, losses = backlog.popleft()
        while len(rows) < size and backlog and backlog[0][1] == losses:
            rows = np.concatenate((rows, backlog.popleft()[0]))
        if len(rows) > size:
            backlog.appendleft((rows[size:], losses))
        batch = TrialBatch(
            id=TaskId(self.channel.topic, self._run, next(self._serial)),
            x=monitor.table["x"][rows[:size]],
            numbers=monitor.table["number"][rows[:size]],
            constraints=monitor.table.constraints,
            device=worker.device,
            seconds=min(2 * TASK_SECONDS, monitor.deadline - time.time()),
            target=monitor.target if job.batch is None else -math.inf,
            timeout=job.trial_timeout,
            suspect=losses >= SUSPECT_LOSSES,
            worker_folder=worker.id.folder,
        )
        future = self._client.submit(
            run_batch,
            batch,
            key=("pagsdask-trials", self._run, batch.id.number),
            workers=[worker.id.address],
            resources={"GPU": 1} if worker.device == "gpu" else None,
        )
        worker.tasks += 1
        task = _Task(batch.id, future, worker, rows[:size], losses, time.monotonic())
        self._tasks[batch.id.number] = task

    def _take_in_events(self) -> None:
        if (first := next_event(self.events)) is None:
            return
        messages = [first, *(self.events.get() for _ in range(self.events.qsize()))]
        snapshots = [message for message in messages if isinstance(message, ClusterSnapshot)]
        for message in messages:
            if not isinstance(message, ClusterSnapshot):
                self._take_in(pickle.loads(message))
        if snapshots:
            self._review(snapshots[-1])

    def _take_in(self, update: TaskUpdate) -> None:
        monitor, task, trials = self._monitor, self._tasks.get(update.task), update.trials
        if task is None:
            return
        if trials is None:
            task.worker.found_busy = time.monotonic()
            self._retire(task)
            return
        if isinstance(trials.raised, KeyboardInterrupt):
            monitor.stop("interrupted")
        if monitor.reason in ("interrupted", "terminated"):
            # The signal may have reached the programs that trials run, so failures prove nothing.
            whole = int(np.append(trials.index, 0).argmin())
            update.last, trials = update.last or whole < trials.finished, trials.piece(0, whole)
        rows = task.rows[task.received :][: trials.finished]
        task.received += trials.finished
        monitor.table.reruns += update.reruns
        if update.last:
            if task.received and task.losses < SUSPECT_LOSSES:
                task.worker.measure(task.received, update.seconds)
            task.worker.found_busy = -math.inf
            self._retire(task)
        monitor.finish(rows, trials, task.worker.name)

    def _retire(self, task: _Task) -> None:
        del self._tasks[task.id.number]
        task.future.release()
        task.worker.tasks -= 1
        if task.received < len(task.rows):
            self._backlog.appendleft((task.rows[task.received :], task.losses))

    def _review(self, snapshot: ClusterSnapshot) -> None:
        gone, now = set(self._pool.update(snapshot)), time.monotonic()
        for task in list(self._tasks.values()):
            error = task.future.exception() if task.future.status == "error" else None
            if error is not None and not isinstance(error, KilledWorker):
                self._retire(task)
                error.add_note("pagsdask: the scheduler and every worker need the same version of pagsdask.")
                self._monitor.fail(error)
            elif task.worker in gone or now - task.ended > _LAG_SECONDS:
                self._lose(task)
            elif task.future.done():
                task.ended = min(task.ended, now)
        if self._winding_down:
            return
        if any(worker.available and worker.tasks < worker.slots for worker in self._pool.workers.values()):
            self._recall([task for task in self._tasks.values() if now - task.sent > _STALE_SECONDS])
        if self._job.workers is None and (now - self._started > _STALE_SECONDS or not self._pool.workers):
            self._ask_for_workers()

    def _lose(self, task: _Task) -> None:
        task.losses = after_loss(task.losses, task.worker.has_nanny)
        self._retire(task)
        rows, table = task.rows[task.received :], self._monitor.table
        if self._winding_down or not len(rows):
            return
        table.reruns += len(rows)
        if task.losses >= _MOST_LOSSES:
            raise too_many_losses(
                f"The trial at x = {table.space.argument(table['x'][rows[0]])} has lost its worker again and "
                "again, even from a process of its own."
            )

    def _recall(self, tasks: list[_Task]) -> None:
        by_worker = defaultdict(list)
        for task in tasks:
            if not task.recalled:
                task.recalled = True
                by_worker[task.worker.id.address].append(task.id)
        if by_worker and self._client.status == "running":
            in_background(
                self._client.run, recall, dict(by_worker), workers=list(by_worker), on_error="ignore"
            )

    def _ask_for_workers(self) -> None:
        table = self._monitor.table
        left = max(self._monitor.trials_left + table.spent - table.nfev, 1)
        at_once = self._job.batch or left / _WORTHWHILE_TRIALS
        useful = min(at_once, left, left * self._pool.trial_seconds / _WORTHWHILE_SECONDS)
        self._demand.update(self._pool.slots, len(self._tasks), useful)
