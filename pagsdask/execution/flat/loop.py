"""Runs one search on a Dask cluster, and refills each free slot with a task of trials."""

import math
import time
from contextlib import ExitStack
from typing import Any

from pagsdask.execution.broker import Broker
from pagsdask.execution.flat.choosing import SearchInThread
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.remote.installed import InstalledProblem
from pagsdask.execution.remote.runner import POLL_SECONDS, DaskRunner
from pagsdask.execution.remote.workers import Opening

# Pending trials teach nothing, so they stay below this share of all trials.
_PENDING_SHARE = 0.25
# Cheap trials would then begin with a task each. So this share of the budget may be pending from the start,
# up to so many trials a slot.
_BUDGET_SHARE, _FIRST_TRIALS = 0.08, 16
# A point that is chosen before its slot is free knows less. So that is done only if choosing takes more than
# the first of these shares of a trial's time, and no earlier than the second.
_LEAST_LEAD, _MOST_LEAD = 0.01, 0.25
# A new slot is worth asking for if it would get this much work, and this many trials.
_WORTHWHILE_SECONDS, _WORTHWHILE_TRIALS = 5.0, 4


def run_flat_on_dask(job: Job, broker: Broker, monitor: Monitor, client: Any) -> None:
    loop = FlatLoop(job, monitor, client, broker)
    with loop.on_the_cluster(InstalledProblem(job.problem)):
        loop.search()


class FlatLoop(DaskRunner):
    def __init__(self, job: Job, monitor: Monitor, client: Any, broker: Broker) -> None:
        super().__init__(job, monitor, client, monitor.target if job.batch is None else -math.inf)
        self._broker = broker
        self._chose = time.monotonic()
        self._choosing_seconds = 0.0
        """The longest that choosing has taken lately."""

    def search(self) -> None:
        broker = self._broker
        with ExitStack() as stack:
            if self._job.batch is None:
                broker.stop_replaying()
                if broker.searcher is not None:
                    apart: Any = SearchInThread(broker.searcher, self._serve, self.events.put)
                    stack.callback(apart.close)
                    stack.callback(setattr, broker, "searcher", broker.searcher)
                    broker.searcher = apart
            while self._going():
                self._turn()

    def _turn(self) -> None:
        broker, trials, table = self._broker, self._trials, self._monitor.table
        before = broker.iteration, table.nfev
        if self._watcher.waiting_for() != "the scheduler":
            self._hand_out()
            self._choose()
            self._hand_out()
        if not trials.busy and (ending := broker.ending):
            self._monitor.stop(ending)
        elif (broker.iteration, table.nfev) != before:
            # More slots may have come free, or an iteration came whole from the checkpoint.
            self._take_in_events(0)
        else:
            trials.recall_stale()
            if not trials.waiting and len(trials.judge(waiting=True)):
                return
            self._take_in_events(min(max(self._lead() / 2 or POLL_SECONDS, 0.01), POLL_SECONDS))

    def _serve(self) -> None:
        """What goes on while the search chooses."""
        self._take_in_events()
        if self._trials.busy and self._client.status == "running":
            self._hand_out()

    def _going(self) -> bool:
        monitor = self._monitor
        if monitor.running(self._watcher.waiting_for()):
            return True
        # Which trials of an iteration end before one meets the target depends on the cluster, so all do.
        unfinished = self._job.batch is not None and self._trials.busy
        return unfinished and monitor.reason == "target" and time.time() < monitor.deadline

    def _openings(self) -> list[Opening]:
        # Tasks shrink again towards the end of the budget, so that they end together.
        done, left = len(self._monitor.table), self._monitor.trials_left + self._trials.waiting
        at_first = min(_BUDGET_SHARE * (done + left), _FIRST_TRIALS * self._pool.slots)
        pending = max(min(_PENDING_SHARE * done, left), at_first)
        return self._pool.openings(pending if self._job.batch is None else None)

    def _choose(self) -> None:
        trials, left, started = self._trials, self._monitor.trials_left, time.monotonic()
        if self._job.batch is not None:
            wanted = 0 if trials.busy else self._job.batch
        elif wanted := left:
            wanted = trials.wanted(self._openings(), self._lead())
        if wanted > 0 or not trials.busy:
            self._broker.tell()
        if wanted > 0 and self._monitor.reason is None:
            trials.add(self._broker.ask(wanted, left))
            now = time.monotonic()
            fading = math.exp((self._chose - now) / (2 * self._trials.trial_seconds))
            self._choosing_seconds, self._chose = max(now - started, fading * self._choosing_seconds), now

    def _lead(self) -> float:
        """How long before a slot comes free its next points are chosen."""
        seconds, trial = self._choosing_seconds, self._trials.trial_seconds
        return min(2 * seconds, _MOST_LEAD * trial) if seconds > _LEAST_LEAD * trial else 0.0

    def _hand_out(self) -> None:
        trials, batch = self._trials, self._job.batch
        if not (trials.waiting or trials.failures.held) or not self._going():
            return
        trials.judge()
        if not trials.waiting:
            return
        shares = trials.shares(self._openings())
        if batch is not None:
            # Old tasks and placeholders go first, or an adaptive cluster would see more than a batch.
            trials.release_done()
            self._demand.withdraw(keep=max(batch * trials.width - len(trials.tasks) - len(shares), 0))
        trials.submit(shares)

    def _take_in(self, message: Any) -> None:
        self._trials.take_in(message)

    def _review(self) -> None:
        if self._may_ask_for_workers():
            table = self._monitor.table
            left = max(self._monitor.trials_left + table.spent - table.nfev, 1)
            at_once = self._job.batch or left / _WORTHWHILE_TRIALS
            useful = min(at_once, left, left * self._trials.trial_seconds / _WORTHWHILE_SECONDS)
            self._demand.update(self._pool, len(self._trials.tasks), useful * self._trials.width)
