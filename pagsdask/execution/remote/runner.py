"""The base of both Dask runners: what a run holds on a cluster, and how it winds down."""

import math
import queue
import time
from collections.abc import Callable
from typing import Any

from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.remote.demand import Demand
from pagsdask.execution.remote.workers import WorkerPool

_POLL_SECONDS = 0.1
# How long a run that is stopping waits for the trials that are under way.
_GRACE_SECONDS = 1.0


class DaskRunner:
    """One thread runs the loop. Other threads wait for the cluster, and put what they hear in `events`."""

    def __init__(self, job: Job, monitor: Monitor, client: Any, run: str, pool: WorkerPool) -> None:
        self._job, self._monitor, self._client, self._run, self._pool = job, monitor, client, run, pool
        self.events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._demand = Demand(client, run)
        self._winding_down = False

    def _await_last_trials(
        self, under_way: Callable[[], Any], take_in: Callable[[], Any], trial_seconds: float
    ) -> None:
        """Wait briefly. A run that stops by its own choice is in no hurry, and lets its trials end."""
        monitor, seconds = self._monitor, _GRACE_SECONDS
        if monitor.reason in ("target", "callback", "patience") and trial_seconds < math.inf:
            seconds = max(seconds, min(seconds + 2 * trial_seconds, monitor.deadline - time.time()))
        limit = time.monotonic() + seconds
        while under_way() and time.monotonic() < limit:
            take_in()


def next_event(events: "queue.SimpleQueue[Any]") -> Any:
    """None if nothing comes soon, so that the caller can look at its limits."""
    try:
        return events.get(timeout=_POLL_SECONDS)
    except queue.Empty:
        return None
