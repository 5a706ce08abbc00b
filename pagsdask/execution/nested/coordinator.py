"""The top of a tree on a cluster: it starts the subproblems, and answers every task below them."""

import math
import queue
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.errands import Errands, Task
from pagsdask.execution.nested.messages import SILENCE_SECONDS, Answer, Errand, Hello, Note
from pagsdask.execution.nested.post import Post
from pagsdask.execution.nested.roster import Attempt, Roster
from pagsdask.execution.nested.subproblem import Report, Visit
from pagsdask.execution.nested.tables import Numbering, merge
from pagsdask.execution.nested.tasks import POLL_SECONDS, batch_tasks, report_of, visit_task
from pagsdask.execution.remote.demand import Demand
from pagsdask.execution.remote.installed import shipped
from pagsdask.execution.remote.watcher import Census, Roll
from pagsdask.problem.outcomes import Phase
from pagsdask.record.table import Table
from pagsdask.search.nested.method import Level

# Spawning a batch costs a few round trips, so a shorter one than this runs in place.
_BATCH_SECONDS = 0.05
# After a stop, tasks have this long to report what they have finished.
_GRACE_SECONDS = 1.0
# With the budget spent, the last Datasets only put the trials in order, which is worth no longer a wait.
_GATHERING_SECONDS = 20.0


@contextmanager
def coordinating(
    job: Job, top: Level, monitor: Monitor, numbering: Numbering, client: Any, synchronous: bool
) -> Iterator["Coordinator"]:
    with ExitStack() as stack:
        run = stack.enter_context(shipped(job.problem, client))
        coordinator = Coordinator(job, top, monitor, numbering, client, run, synchronous)
        stack.enter_context(coordinator.post)
        stack.enter_context(coordinator.census)
        stack.callback(coordinator.dismiss)
        yield coordinator
        coordinator.wind_down()


class Coordinator:
    def __init__(
        self,
        job: Job,
        top: Level,
        monitor: Monitor,
        numbering: Numbering,
        client: Any,
        run: str,
        synchronous: bool,
    ) -> None:
        self._job, self._top, self._monitor, self._numbering = job, top, monitor, numbering
        self._synchronous = synchronous
        self.table = monitor.table
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.post = Post(client, run, self._events.put)
        self.census = Census(client, self.post.after_messages)
        self._errands = Errands(client, Errand(run, (), None), None, self.post.after_messages)
        self._demand = Demand(client, run)
        self._roster = Roster(self.table, len(top.chain))
        self._on_gpu = job.problem.device == "gpu"
        self._slots, self._had_slots = 0, False
        self._trial_seconds = math.inf
        self._reminded = self._last_trial = time.monotonic()
        self._ending = False

    def running(self) -> bool:
        self._monitor.running(self.census.waiting_for())
        if self._monitor.reason == "max_trials":
            return not self._ending and time.monotonic() < self._last_trial + _GATHERING_SECONDS
        return not self._ending and self._monitor.reason is None

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        """Start points, which belong to no subproblem."""
        while not self._slots and self.running():
            self.collect()
        for task in batch_tasks(x, max(self._slots, 1), 0, phase, iteration, self._on_gpu):
            self._errands.submit(task)
        while self._errands and self.running():
            self.collect()

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._errands.submit(visit_task(ticket, visit, self.table, self._job.problem))
        return True

    def collect(self) -> list[tuple[int, Report]]:
        try:
            event = self._events.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return []
        if isinstance(event, Task):
            return self._settle(event)
        if isinstance(event, Roll):
            self._call_roll(event)
        elif isinstance(event, Hello):
            self._roster.enrol(event)
        elif isinstance(event, Note):
            self._read(event)
        else:
            raise self._explained(event)
        for attempt in self._roster.admit():
            recovered = self._roster.recovered(attempt.hello)
            self.post.answer(attempt.hello.attempt, replace(self._answer(attempt), recovered=recovered))
        return []

    def width(self) -> int:
        """How many subproblems an asynchronous top level keeps going."""
        each = self._leaves() * self._worthwhile_batches()
        # One more hides the round trip between two short visits.
        return max(math.ceil(self._slots / each), 1) + (self._trial_seconds < 1)

    def wind_down(self) -> None:
        """Tell every task to stop, and take in what they have finished."""
        self._ending, patience = True, _GRACE_SECONDS
        self._errands.cancel()
        if self._monitor.reason in ("target", "callback") and self._trial_seconds < math.inf:
            patience = max(patience, min(1 + 2 * self._trial_seconds, self._monitor.deadline - time.time()))
        limit = time.monotonic() + patience
        while self._roster.attempts and time.monotonic() < limit:
            self.collect()

    def dismiss(self) -> None:
        """Leave the word to stop for tasks that are still in a trial."""
        self._errands.cancel()
        self._demand.withdraw()
        for name in self._roster.attempts:
            self.post.answer(name, Answer(go=False))
            self.post.forget(name)

    def _settle(self, task: Task) -> list[tuple[int, Report]]:
        if self._ending:
            return []
        if (trials := self._errands.settle(task)) is None:
            if self.running():
                self._errands.submit(task)
            return []
        return [(task.ticket, report_of(trials, self.table))]

    def _read(self, note: Note) -> None:
        attempt = self._roster.attempts.get(note.attempt)
        # One that was given up for lost has been replaced, and its trials were counted as run again.
        if attempt is not None:
            self.table.reruns += note.reruns
            if note.trials is not None and len(note.trials):
                self._take(note.trials, note.raised)
            self._roster.update(attempt, note)
        if note.wants is not None:
            self.post.answer(note.attempt, self._answer(attempt))
        if note.leaving:
            self.post.forget(note.attempt)

    def _take(self, trials: Table, raised: BaseException | None) -> None:
        table, first = self.table, len(self.table)
        trials["subproblem"][:] = self._numbering(trials["x"][0], trials["phase"][0])
        rows = merge(table, trials)
        if raised is not None:
            self._monitor.fail(raised)
            # Once the fault is mended, these points deserve another try.
            rows = np.delete(rows, list(trials.errors))
        self._monitor.announce(rows[rows >= first])
        measured, self._last_trial = max(float(trials["duration"].mean()), 1e-7), time.monotonic()
        unknown = self._trial_seconds == math.inf
        self._trial_seconds = measured if unknown else 0.7 * self._trial_seconds + 0.3 * measured

    def _answer(self, attempt: Attempt | None) -> Answer:
        if attempt is None or attempt.revoked or not self.running():
            return Answer(go=False)
        subproblems = self._top.parallel if self._synchronous else max(len(self._errands) - 1, 1)
        spare = math.ceil(self._slots / (subproblems * self._leaves()))
        return Answer(
            go=True,
            seconds_left=self._monitor.deadline - time.time(),
            target=self._monitor.target,
            timeout=self._job.trial_timeout,
            trial_seconds=self._trial_seconds,
            fan_out=max(min(spare, self._worthwhile_batches()), 1),
            suspect=self._roster.is_suspect(attempt.hello),
        )

    def _leaves(self) -> int:
        """How many subproblems of the last level run under one of the second."""
        return math.prod(level.parallel for level in self._top.chain[1:-1])

    def _worthwhile_batches(self) -> int:
        """Into how many tasks an iteration of the last level can usefully be split."""
        trials = self._top.chain[-1].parallel
        # A GPU's task holds the resource, and runs each iteration as one batch.
        return 1 if self._on_gpu else int(min(max(trials * self._trial_seconds / _BATCH_SECONDS, 1), trials))

    def _call_roll(self, roll: Roll) -> None:
        for attempt in self._roster.call_roll(roll.workers):
            self.post.forget(attempt.hello.attempt, lost=True)
        self._slots = sum(map(self._slots_of, roll.workers.values()))
        self._had_slots |= self._slots > 0
        if roll.workers and not self._had_slots:
            raise RuntimeError(
                f'device="gpu", and none of the cluster\'s {len(roll.workers)} workers has the resource '
                '"GPU". Start those that have a GPU with --resources GPU=1, or give device="cpu".'
            )
        if not self._ending:
            useful = self._top.width if self._synchronous else math.inf
            tasks = max(len(self._errands), len(self._roster.attempts))
            self._demand.update(self._slots, tasks, min(useful, self._monitor.room))
        if time.monotonic() > self._reminded + SILENCE_SECONDS / 4:
            self._reminded = time.monotonic()
            for attempt in self._roster.waiting:
                self.post.answer(attempt.hello.attempt, None)

    def _slots_of(self, worker: dict[str, Any]) -> int:
        gpus = int(worker["resources"].get("GPU", 0))
        return min(worker["nthreads"], gpus) if self._on_gpu else worker["nthreads"]

    def _explained(self, error: BaseException) -> BaseException:
        self.census.waiting_for()  # It raises if the client has closed.
        if not isinstance(error, OSError):
            return error
        return ConnectionError(
            f"The scheduler is lost: {error}. The finished trials are in this error's `result`. With a "
            "checkpoint, the same call resumes."
        )
