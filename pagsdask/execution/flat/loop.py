"""Runs a search on a Dask cluster. Futures live here; pending points live in the search.

Each task is pinned to a worker. That lets its size suit the worker's speed, and tells the search exactly
which trials a lost worker took with it.
"""

import itertools
import math
import pickle
import queue
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from distributed import KilledWorker

from pagsdask.arrays import Ints
from pagsdask.execution.broker import Broker
from pagsdask.execution.flat.reports import Address, Inbox, Report
from pagsdask.execution.flat.task import Order, carry_out, recall
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.remote.demand import Demand
from pagsdask.execution.remote.installed import in_background, shipped
from pagsdask.execution.remote.serialisation import piece
from pagsdask.execution.remote.watcher import Census, Roll
from pagsdask.execution.remote.workers import TASK_SECONDS, Crew, Hand

_POLL_SECONDS = 0.1
# Pending trials teach nothing, so they stay below this share of all trials.
_PENDING_SHARE = 0.25
# Points that have lost this many workers run in a child process, which shows whether they are the cause.
_SUSPECT_LOSSES = 2
_MOST_LOSSES = 10
# A task this old gives back the trials that it has not begun, if a slot elsewhere has nothing to do.
_STALE_SECONDS = 1.0
# How long a last report may lag behind the end of its future.
_LAG_SECONDS = 5.0
# How long a run that is stopping waits for the trials that are under way.
_GRACE_SECONDS = 1.0
# A new slot is worth asking for if it would get this much work, and this many trials.
_WORTHWHILE_SECONDS, _WORTHWHILE_TRIALS = 5.0, 4


def run_on_dask(job: Job, broker: Broker, monitor: Monitor, client: Any) -> None:
    with (
        shipped(job.problem, client) as name,
        Inbox(client, name) as inbox,
        Census(client, inbox.queue.put) as census,
    ):
        loop = _Loop(job, broker, monitor, client, name, inbox)
        try:
            loop.search(census)
        except Exception as error:
            monitor.fail(error)
        finally:
            loop.wind_down()


@dataclass(eq=False)
class _Task:
    address: Address
    future: Any
    hand: Hand
    rows: Ints
    losses: int
    sent: float
    reported: int = 0
    recalled: bool = False
    ended: float = math.inf


class _Loop:
    def __init__(
        self,
        job: Job,
        broker: Broker,
        monitor: Monitor,
        client: Any,
        name: str,
        inbox: Inbox,
    ) -> None:
        self._job, self._broker, self._monitor = job, broker, monitor
        self._client, self._name, self._inbox = client, name, inbox.queue
        self._topic = inbox.topic
        self._crew = Crew(job.problem)
        self._demand = Demand(client, name)
        self._tasks: dict[int, _Task] = {}
        self._backlog: deque[tuple[Ints, int]] = deque()
        """Pending rows that no task holds, with the number of workers that they have lost."""
        self._serial = itertools.count()
        self._started = time.monotonic()
        self._winding_down = False

    def search(self, census: Census) -> None:
        monitor, broker = self._monitor, self._broker
        if self._job.batch is None:
            broker.stop_replaying()
        while monitor.running(lacking := census.waiting_for()) or self._completing_iteration():
            iteration = broker.iteration
            if lacking != "the scheduler":
                self._hand_out()
            if not self._tasks and not self._backlog:
                if ending := broker.ending:
                    monitor.stop(ending)
                if ending or broker.iteration > iteration:  # An iteration came whole from the checkpoint.
                    continue
            self._listen()

    def wind_down(self) -> None:
        """Take in what is about to finish, and leave nothing on the cluster."""
        monitor, self._winding_down = self._monitor, True
        try:
            self._demand.withdraw()
            self._recall(list(self._tasks.values()))
            patience = time.time() + _GRACE_SECONDS
            if monitor.reason in ("target", "callback") and (each := self._crew.trial_seconds) < math.inf:
                patience = max(patience, min(patience + 2 * each, monitor.deadline))
            while self._tasks and time.time() < patience and self._client.status == "running":
                self._listen()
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
        pending = min(_PENDING_SHARE * len(monitor.table), monitor.room)
        openings = self._crew.openings(pending if batch is None else None)
        waiting = sum(len(rows) for rows, _ in self._backlog)
        if batch is None:
            self._broker.tell()
            wanted = sum(size for _, size in openings) - waiting
        elif wanted := 0 if self._tasks or waiting else batch:
            self._broker.tell()
        if wanted > 0 and len(rows := self._broker.ask(wanted, monitor.room)):
            self._backlog.append((rows, 0))
            waiting += len(rows)
        # Too few trials to go round are for the slots that are idle, not for the queues of busy ones.
        idle = self._idle(openings)
        shares = self._crew.deal(waiting, idle if waiting <= sum(n for _, n in idle) else openings)
        if batch is not None:
            # The stand-ins go first, or an adaptive cluster would see more tasks than a batch has.
            self._demand.withdraw(keep=max(batch - len(self._tasks) - len(shares), 0))
        for hand, size in shares:
            self._submit(hand, size)

    @staticmethod
    def _idle(openings: list[tuple[Hand, int]]) -> list[tuple[Hand, int]]:
        places: dict[Hand, Any] = {hand: itertools.count(hand.tasks) for hand, _ in openings}
        return [(hand, size) for hand, size in openings if next(places[hand]) < hand.slots]

    def _submit(self, hand: Hand, size: int) -> None:
        job, monitor, backlog = self._job, self._monitor, self._backlog
        rows, losses = backlog.popleft()
        while len(rows) < size and backlog and backlog[0][1] == losses:
            rows = np.concatenate((rows, backlog.popleft()[0]))
        if len(rows) > size:
            backlog.appendleft((rows[size:], losses))
        order = Order(
            address=Address(self._topic, self._name, next(self._serial)),
            x=monitor.table["x"][rows[:size]],
            constraints=monitor.table.constraints,
            device=hand.device,
            seconds=min(2 * TASK_SECONDS, monitor.deadline - time.time()),
            target=monitor.target if job.batch is None else -math.inf,
            timeout=job.trial_timeout,
            suspect=losses >= _SUSPECT_LOSSES,
            incarnation=hand.incarnation,
        )
        future = self._client.submit(
            carry_out,
            order,
            key=("pagsdask-trials", self._name, order.address.task),
            workers=[hand.address],
            resources={"GPU": 1} if hand.device == "gpu" else None,
        )
        hand.tasks += 1
        task = _Task(order.address, future, hand, rows[:size], losses, time.monotonic())
        self._tasks[order.address.task] = task

    def _listen(self) -> None:
        try:
            messages = [self._inbox.get(timeout=_POLL_SECONDS)]
        except queue.Empty:
            return
        messages += [self._inbox.get() for _ in range(self._inbox.qsize())]
        rolls = [message for message in messages if isinstance(message, Roll)]
        for message in messages:
            if not isinstance(message, Roll):
                self._read(pickle.loads(message))
        if rolls:
            self._review(rolls[-1])

    def _read(self, report: Report) -> None:
        monitor, task, trials = self._monitor, self._tasks.get(report.task), report.trials
        if task is None:
            return
        if trials is None:
            task.hand.found_busy = time.monotonic()
            self._retire(task)
            return
        if isinstance(trials.raised, KeyboardInterrupt):
            monitor.stop("interrupted")
        if monitor.reason in ("interrupted", "terminated"):
            # The signal may have reached the programs that trials run, so failures prove nothing.
            whole = int(np.append(trials.index, 0).argmin())
            report.last, trials = report.last or whole < trials.finished, piece(trials, 0, whole)
        rows = task.rows[task.reported :][: trials.finished]
        task.reported += trials.finished
        monitor.table.reruns += report.reruns
        if report.last:
            if task.reported and task.losses < _SUSPECT_LOSSES:
                task.hand.measure(task.reported, report.seconds)
            task.hand.found_busy = -math.inf
            self._retire(task)
        monitor.finish(rows, trials, task.hand.name)

    def _retire(self, task: _Task) -> None:
        del self._tasks[task.address.task]
        task.future.release()
        task.hand.tasks -= 1
        if task.reported < len(task.rows):
            self._backlog.appendleft((task.rows[task.reported :], task.losses))

    def _review(self, roll: Roll) -> None:
        gone, now = set(self._crew.update(roll)), time.monotonic()
        for task in list(self._tasks.values()):
            if task.future.status == "error" and not isinstance(
                error := task.future.exception(), KilledWorker
            ):
                self._retire(task)
                error.add_note("pagsdask: the scheduler and every worker need the same version of pagsdask.")
                self._monitor.fail(error)
            elif task.hand in gone or now - task.ended > _LAG_SECONDS:
                self._lose(task)
            elif task.future.done():
                task.ended = min(task.ended, now)
        if self._winding_down:
            return
        if any(hand.available and hand.tasks < hand.slots for hand in self._crew.hands.values()):
            self._recall([task for task in self._tasks.values() if now - task.sent > _STALE_SECONDS])
        if self._job.workers is None and (now - self._started > _STALE_SECONDS or not self._crew.hands):
            self._ask_for_workers()

    def _lose(self, task: _Task) -> None:
        # A worker without a nanny does not come back, so there is none to spare for a second try.
        task.losses += 1 if task.hand.has_nanny or task.losses else _SUSPECT_LOSSES
        self._retire(task)
        rows, table = task.rows[task.reported :], self._monitor.table
        if self._winding_down or not len(rows):
            return
        table.reruns += len(rows)
        if task.losses >= _MOST_LOSSES:
            raise RuntimeError(
                f"The trial at x = {table.space.argument(table['x'][rows[0]])} has lost its worker again and "
                "again, even from a process of its own. It may take longer than a worker lives, or more "
                "memory than a job has: raise the walltime or the memory, or give a trial_timeout. The "
                "finished trials are in this error's `result`."
            )

    def _recall(self, tasks: list[_Task]) -> None:
        addresses = defaultdict(list)
        for task in tasks:
            if not task.recalled:
                task.recalled = True
                addresses[task.hand.address].append(task.address)
        if addresses and self._client.status == "running":
            in_background(
                self._client.run, recall, dict(addresses), workers=list(addresses), on_error="ignore"
            )

    def _ask_for_workers(self) -> None:
        table = self._monitor.table
        left = max(self._monitor.room + table.spent - table.nfev, 1)
        at_once = self._job.batch or left / _WORTHWHILE_TRIALS
        useful = min(at_once, left, left * self._crew.trial_seconds / _WORTHWHILE_SECONDS)
        self._demand.update(self._crew.slots, len(self._tasks), useful)
