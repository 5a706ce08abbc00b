"""The base of both Dask runners: what a run holds on a cluster, what it hears, and how it winds down."""

import math
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pagsdask.evaluation.steps.graph import StepGraph
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.remote.batch_dispatch import BatchDispatcher
from pagsdask.execution.remote.channel import COORDINATOR, Channel
from pagsdask.execution.remote.demand import Demand
from pagsdask.execution.remote.dispatch import Dispatcher
from pagsdask.execution.remote.installed import Installed, InstalledProblem, installed
from pagsdask.execution.remote.steps.dispatch import StepDispatcher
from pagsdask.execution.remote.watcher import ClusterSnapshot, ClusterWatcher

POLL_SECONDS = 0.1
# How long a run that is stopping waits for the trials that are under way.
_GRACE_SECONDS = 1.0
_SETTLING_SECONDS = 1.0
# When many trials end together, the first slots are refilled before the last results are read.
_EVENTS_A_TURN = 64
# Tasks cost Dask far less when they are submitted together. So after a submission, results are gathered for
# this share of a trial's time, and at most for `POLL_SECONDS`.
_GATHERING_SHARE = 0.005


class DaskRunner:
    """One thread runs the loop. Other threads wait for the cluster, and put what they hear in `events`."""

    def __init__(self, job: Job, monitor: Monitor, client: Any, target: float) -> None:
        """A batch starts no further trial after one that meets `target`."""
        self._job, self._monitor, self._client = job, monitor, client
        self._run = f"pagsdask-{uuid.uuid4().hex}"
        """The name under which the workers hold the problem. It is unique, so it serves in task keys too."""
        self.events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._channel = Channel(client, self._run, COORDINATOR)
        kind = StepDispatcher if isinstance(job.problem.objective, StepGraph) else BatchDispatcher
        self._trials: Dispatcher[Any] = kind(job, monitor, client, self._channel, target)
        self._pool = self._trials.pool
        self._demand = Demand(client, self._run)
        self._watcher = ClusterWatcher(client, self.events.put)
        self._started, self._winding_down = time.monotonic(), False

    @contextmanager
    def on_the_cluster(self, plugin: InstalledProblem) -> Iterator[None]:
        """An error in the block goes to the monitor. Trials that are about to finish are still taken in."""
        plugin.run, plugin.cores = self._run, self._trials.slot_cores(self._job.problem)
        with ExitStack() as stack:
            stack.enter_context(installed(self._client, plugin, self._channel, self.events.put))
            stack.enter_context(self._watcher)
            stack.callback(self._trials.release)
            stack.callback(self._wind_down)
            try:
                yield
            except Exception as error:
                self._monitor.fail(self._watcher.loss() or error)

    def _take_in_events(self, seconds: float = POLL_SECONDS) -> None:
        """Waits only briefly for the first, so that the caller can look at its limits."""
        gathered = 0.0
        for _ in range(_EVENTS_A_TURN):
            try:
                event = self.events.get(timeout=seconds)
            except queue.Empty:
                return
            if isinstance(event, bytes):
                event = pickle.loads(event)
            if isinstance(event, BaseException):
                raise event
            if isinstance(event, ClusterSnapshot):
                self._trials.review(set(self._pool.update(event)))
                self._review()
            elif isinstance(event, Installed):
                self._pool.admit(event.worker)
            elif isinstance(event, threading.Event):  # Another thread has done what the loop waits for.
                event.set()
                return
            else:
                self._take_in(event)
            if (trial_seconds := self._trials.trial_seconds) < math.inf:
                gathered = self._trials.submitted + min(_GATHERING_SHARE * trial_seconds, POLL_SECONDS)
            seconds = max(gathered - time.monotonic(), 0)

    def _take_in(self, message: Any) -> None:
        raise NotImplementedError

    def _review(self) -> None:
        """Called when the pool has had a new snapshot."""
        raise NotImplementedError

    def _may_ask_for_workers(self) -> bool:
        """A run that has workers first puts them to work, and may need no more."""
        settled = time.monotonic() - self._started > _SETTLING_SECONDS or not self._pool.workers
        return self._job.workers is None and settled and not self._winding_down

    def _stop_tasks(self) -> None:
        self._trials.stop()

    def _wind_down(self) -> None:
        """Wait briefly. A run that stops by its own choice is in no hurry, and lets its trials end."""
        self._winding_down = True
        self._demand.withdraw()
        self._stop_tasks()
        monitor, trials, seconds = self._monitor, self._trials, _GRACE_SECONDS
        if monitor.lets_trials_end and trials.trial_seconds < math.inf:
            seconds = max(seconds, min(seconds + 2 * trials.trial_seconds, monitor.deadline - time.time()))
        limit = time.monotonic() + seconds
        while trials.tasks and self._client.status == "running" and time.monotonic() < limit:
            self._take_in_events()
        # Those that have arrived count, however long they take to read.
        for _ in range(0, self.events.qsize(), _EVENTS_A_TURN):
            self._take_in_events(0)
        trials.judge()
