"""Runs a nested search on a Dask cluster: starts the subproblems, and answers every task below them."""

import math
import time
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.attempts import Attempt, RunningAttempts
from pagsdask.execution.nested.children import ChildTask, ChildTasks
from pagsdask.execution.nested.coordinator_channel import CoordinatorChannel
from pagsdask.execution.nested.messages import (
    SILENCE_SECONDS,
    AttemptUpdate,
    Instructions,
    StartRequest,
    TaskPath,
)
from pagsdask.execution.nested.root import Root
from pagsdask.execution.nested.subproblem import Visit, VisitResult
from pagsdask.execution.nested.tables import Numbering, merge
from pagsdask.execution.nested.tasks import batch_tasks, results_of, visit_task
from pagsdask.execution.remote.installed import installed
from pagsdask.execution.remote.runner import DaskRunner, next_event
from pagsdask.execution.remote.watcher import ClusterSnapshot, ClusterWatcher
from pagsdask.execution.remote.workers import WorkerPool, running_mean
from pagsdask.problem.outcomes import Phase
from pagsdask.record.table import Table
from pagsdask.search.nested.method import Level

# Spawning a batch costs a few round trips, so a shorter one than this runs in place.
_BATCH_SECONDS = 0.05
# With the budget spent, the last Datasets only put the trials in order, which is worth no longer a wait.
_GATHERING_SECONDS = 20.0


def run_nested_on_dask(job: Job, top: Level, monitor: Monitor, client: Any, synchronous: bool) -> Root:
    with installed(job.problem, client) as run:
        coordinator = Coordinator(job, monitor, client, run, top, synchronous)
        with coordinator.channel, coordinator.watcher, closing(coordinator):
            root = Root(job, top, monitor, coordinator)
            if synchronous:
                root.run_synchronously()
            else:
                root.run_asynchronously(coordinator.width)
            coordinator.wind_down()
    return root


class Coordinator(DaskRunner):
    def __init__(
        self, job: Job, monitor: Monitor, client: Any, run: str, top: Level, synchronous: bool
    ) -> None:
        super().__init__(job, monitor, client, run, WorkerPool(job.problem, mixed=False))
        self._top, self._synchronous, self.table = top, synchronous, monitor.table
        self._numbering = Numbering(self.table, top.chain[-1].start)
        self.channel = CoordinatorChannel(client, run, self.events.put)
        self.watcher = ClusterWatcher(client, self.channel.after_messages)
        self._children = ChildTasks(client, TaskPath(run, (), None), None, self.channel.after_messages)
        self._attempts = RunningAttempts(self.table, len(top.chain))
        self._on_gpu = job.problem.device == "gpu"
        self._slots = 0
        """As of the last snapshot. The pool would count them anew for every answer."""
        self._trial_seconds = math.inf
        self._reminded = self._last_trial = time.monotonic()

    def running(self) -> bool:
        self._monitor.running(self.watcher.waiting_for())
        if self._monitor.reason == "max_trials":
            return not self._winding_down and time.monotonic() < self._last_trial + _GATHERING_SECONDS
        return not self._winding_down and self._monitor.reason is None

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        """Start points, which belong to no subproblem."""
        while not self._slots and self.running():
            self.collect()
        for task in batch_tasks(x, max(self._slots, 1), 0, phase, iteration, self._on_gpu):
            self._children.submit(task)
        while self._children and self.running():
            self.collect()

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._children.submit(visit_task(ticket, visit, self.table, self._job.problem))
        return True

    def collect(self) -> list[tuple[int, VisitResult]]:
        if (event := next_event(self.events)) is None:
            return []
        if isinstance(event, ChildTask):
            trials = None if self._winding_down else self._children.settle(event, self.running)
            return results_of(event, trials, self.table)
        if isinstance(event, ClusterSnapshot):
            self._review(event)
        elif isinstance(event, StartRequest):
            self._attempts.add(event)
        elif isinstance(event, AttemptUpdate):
            self._read(event)
        else:
            self.watcher.waiting_for()  # It raises if the client has closed.
            raise self.watcher.scheduler_lost(event) if isinstance(event, OSError) else event
        for attempt in self._attempts.admit():
            first = replace(self._instructions(attempt), recovered=self._attempts.recovered(attempt.request))
            self.channel.answer(attempt.request.attempt, first)
        return []

    def width(self) -> int:
        """How many subproblems an asynchronous top level keeps going."""
        each = self._leaves() * self._worthwhile_batches()
        # One more hides the round trip between two short visits.
        return max(math.ceil(self._slots / each), 1) + (self._trial_seconds < 1)

    def wind_down(self) -> None:
        """Tell every task to stop, and take in what they have finished."""
        self._winding_down = True
        self._children.cancel()
        self._await_last_trials(lambda: self._attempts.by_name, self.collect, self._trial_seconds)

    def close(self) -> None:
        """Leave the word to stop for tasks that are still in a trial."""
        self._children.cancel()
        self._demand.withdraw()
        for name in self._attempts.by_name:
            self.channel.answer(name, Instructions(go=False))
            self.channel.forget(name)

    def _read(self, update: AttemptUpdate) -> None:
        attempt = self._attempts.by_name.get(update.attempt)
        # One that was given up for lost has been replaced, and its trials were counted as run again.
        if attempt is not None:
            self.table.reruns += update.reruns
            if update.trials is not None and len(update.trials):
                self._take_in(update.trials, update.raised)
            self._attempts.update(attempt, update)
        if update.wants is not None:
            numbered = replace(self._instructions(attempt), first_number=self.table.next_number)
            self.table.take_numbers(update.wants)
            self.channel.answer(update.attempt, numbered)
        if update.leaving:
            self.channel.forget(update.attempt)

    def _take_in(self, trials: Table, raised: BaseException | None) -> None:
        table, first = self.table, len(self.table)
        trials["subproblem"][:] = self._numbering(trials["x"][0], trials["phase"][0])
        rows = merge(table, trials)
        self._monitor.take_in(rows, np.flatnonzero(rows >= first), raised, trials.errors)
        self._trial_seconds = running_mean(self._trial_seconds, max(float(trials["duration"].mean()), 1e-7))
        self._last_trial = time.monotonic()

    def _instructions(self, attempt: Attempt | None) -> Instructions:
        if attempt is None or attempt.revoked or not self.running():
            return Instructions(go=False)
        subproblems = self._top.parallel if self._synchronous else max(len(self._children) - 1, 1)
        spare = math.ceil(self._slots / (subproblems * self._leaves()))
        return Instructions(
            go=True,
            seconds_left=self._monitor.deadline - time.time(),
            target=self._monitor.target,
            timeout=self._job.trial_timeout,
            trial_seconds=self._trial_seconds,
            fan_out=max(min(spare, self._worthwhile_batches()), 1),
            suspect=self._attempts.is_suspect(attempt.request),
        )

    def _leaves(self) -> int:
        """How many subproblems of the last level run under one of the second."""
        return math.prod(level.parallel for level in self._top.chain[1:-1])

    def _worthwhile_batches(self) -> int:
        """Into how many tasks an iteration of the last level can usefully be split."""
        trials = self._top.chain[-1].parallel
        # A GPU's task holds the resource, and runs each iteration as one batch.
        return 1 if self._on_gpu else int(min(max(trials * self._trial_seconds / _BATCH_SECONDS, 1), trials))

    def _review(self, snapshot: ClusterSnapshot) -> None:
        self._pool.update(snapshot)
        self._slots = self._pool.slots
        for attempt in self._attempts.remove_lost(self._pool):
            self.channel.forget(attempt.request.attempt, lost=True)
        if not self._winding_down:
            useful = self._top.width if self._synchronous else math.inf
            tasks = max(len(self._children), len(self._attempts.by_name))
            self._demand.update(self._slots, tasks, min(useful, self._monitor.trials_left))
        if time.monotonic() > self._reminded + SILENCE_SECONDS / 4:
            self._reminded = time.monotonic()
            for attempt in self._attempts.waiting:
                self.channel.answer(attempt.request.attempt, None)
