"""Runs a nested search on a Dask cluster: starts the top level's visits, and answers every task."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.children import ChildTask, ChildTasks
from pagsdask.execution.nested.messages import Answer, Begin, Evaluate, Question
from pagsdask.execution.nested.root import Root
from pagsdask.execution.nested.subproblem import Visit, VisitResult, no_rows, within
from pagsdask.execution.nested.tables import Numbering, to_send
from pagsdask.execution.nested.tasks import NestedPlugin, solve_subproblem
from pagsdask.execution.remote.runner import DaskRunner
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.search.nested.method import Level
from pagsdask.store.table import Table

# Spreading an iteration costs a few round trips, so parts shorter than this run in place.
_BATCH_SECONDS = 0.05
# With the budget spent, the last Datasets only put the trials in order, which is worth no longer a wait.
_ORDERING_SECONDS = 20.0
# The moment between two iterations is not worth telling an adaptive cluster of.
_RECENT_SNAPSHOTS = 4


def run_nested_on_dask(job: Job, top: Level, monitor: Monitor, client: Any, synchronous: bool) -> Ints:
    """Returns the rows that the top level has gathered."""
    coordinator, root = Coordinator(job, monitor, client, top, synchronous), None
    with coordinator.on_the_cluster(NestedPlugin(job.problem, top)):
        root = Root(job, top, monitor, coordinator)
        coordinator.await_workers()
        if synchronous:
            root.run_synchronously()
        else:
            root.run_asynchronously(coordinator.width)
    return no_rows() if root is None else root.rows


class Coordinator(DaskRunner):
    def __init__(self, job: Job, monitor: Monitor, client: Any, top: Level, synchronous: bool) -> None:
        super().__init__(job, monitor, client, monitor.target)
        self._levels, self._synchronous, self.table = top.chain, synchronous, monitor.table
        self._numbering = Numbering(self.table, top.chain[-1].held)
        self._children = ChildTasks(client, solve_subproblem, self.table, self.events.put)
        self._waiters: defaultdict[int, list[tuple[Ints, Callable[[], Any]]]] = defaultdict(list)
        """For a pending row, the rows that are awaited with it and what is then to be done."""
        self._results: list[tuple[int, VisitResult]] = []
        self._recent_tasks: deque[int] = deque(maxlen=_RECENT_SNAPSHOTS)
        self._spent = math.inf
        """When the last trial of the budget ended."""
        # How many subproblems of the last level run under one of the second.
        self._leaves = math.prod(level.parallel for level in top.chain[1:-1])

    def running(self) -> bool:
        self._monitor.running(self._watcher.waiting_for())
        if self._monitor.reason in ("max_trials", "max_cost"):
            self._spent = min(self._spent, time.monotonic())
            return time.monotonic() < self._spent + _ORDERING_SECONDS
        return self._monitor.reason is None

    def await_workers(self) -> None:
        while not self._pool.slots and self.running():
            self.collect()

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        """Start points, which belong to no subproblem."""
        self._trials.add(self.table.add(x, phase, iteration))
        while self._trials.busy and self.running():
            self.collect()

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._children.add(ticket, visit, self._run, 1, len(self.table))
        return True

    def collect(self) -> list[tuple[int, VisitResult]]:
        if self._children.submit(self._pool.preferred):
            self._trials.submitted = time.monotonic()
        self._hand_out()
        self._take_in_events()
        results, self._results = self._results, []
        return results

    def width(self) -> int:
        """How many subproblems an asynchronous top level keeps going."""
        each = self._leaves * self._worthwhile_batches() * self._trials.width
        return max(math.ceil(self._pool.slots / each), 1)

    def _hand_out(self) -> None:
        trials = self._trials
        if (trials.waiting or trials.failures.held) and self._client.status == "running" and self.running():
            self._note_finished(trials.judge(waiting=not trials.waiting))
            if trials.waiting:
                trials.submit(trials.shares(self._pool.openings(None)))
        trials.recall_stale()

    def _take_in(self, message: Any) -> None:
        if not isinstance(message, Question | ChildTask):
            self._note_finished(self._trials.take_in(message))
        elif self._winding_down or not self.running():
            return
        elif isinstance(message, ChildTask):
            self._settle(message)
        elif isinstance(message.content, Begin):
            self._answer(message, (self._made_earlier(message.content), self._pool.preferred))
        else:
            self._evaluate_for(message, message.content)

    def _settle(self, task: ChildTask) -> None:
        if (settled := self._children.settle(task)) is not None:
            trials, result = settled
            result = replace(result, rows=self.table.find(trials["x"]))
            # The result may have overtaken the report of its last trial.
            self._when_finished(result.rows, lambda: self._results.append((task.ticket, result)))

    def _made_earlier(self, begin: Begin) -> Table:
        rows = within(self.table, np.arange(begin.since, len(self.table)), begin.prefix)
        return to_send(self.table, rows[self.table["status"][rows] != Status.PENDING])

    def _evaluate_for(self, question: Question, points: Evaluate) -> None:
        table, (x, phase, iteration, has_slot) = self.table, points
        rows, first = table.find(x), len(table)
        # A visit has its budget in advance, but with noise its second run may ask for other points.
        room = min(self._monitor.trials_left, self._monitor.budget.admit(x[rows >= first]))
        kept = rows < first + room
        rows, new = rows[kept], x[kept & (rows >= first)]
        if len(new):
            added = table.add(new, phase, iteration, self._numbering(new[0], phase))
            in_place = has_slot and len(new) == len(x) and not self._spreads()
            if in_place and (batch := self._trials.lend(added, question.worker)) is not None:
                self._answer(question, batch)
                return
            self._trials.add(added)
        if has_slot and Status.PENDING in table["status"][rows]:
            self._answer(question, None)
        else:
            self._when_finished(rows, lambda: self._answer(question, to_send(table, rows)))

    def _answer(self, question: Question, content: Any) -> None:
        self._channel.send(Answer(question.asker, content), question.worker.mailbox)

    def _when_finished(self, rows: Ints, then: Callable[[], Any]) -> None:
        if len(pending := rows[self.table["status"][rows] == Status.PENDING]):
            self._waiters[int(pending[-1])].append((pending, then))
        else:
            then()

    def _note_finished(self, rows: Ints) -> None:
        for row in self._waiters.keys() & rows.tolist():
            for waiter in self._waiters.pop(row):
                self._when_finished(*waiter)

    def _spreads(self) -> bool:
        """Whether an iteration of the last level is to be shared among slots that would be idle."""
        subproblems = self._levels[0].parallel if self._synchronous else len(self._children)
        return self._worthwhile_batches() > 1 and self._pool.slots > subproblems * self._leaves

    def _worthwhile_batches(self) -> int:
        """Into how many tasks an iteration of the last level can usefully be split."""
        trials = self._levels[-1].parallel
        if self._job.problem.device == "gpu":  # An iteration is one batch.
            return 1
        return int(min(max(trials * self._trials.trial_seconds / _BATCH_SECONDS, 1), trials))

    def _review(self) -> None:
        self._children.reconsider({key.address for key, one in self._pool.workers.items() if one.available})
        self._recent_tasks.append(max(len(self._children), len(self._trials.tasks)))
        if self._may_ask_for_workers():
            table = self.table
            useful = self._levels[0].width if self._synchronous else math.inf
            left = self._monitor.trials_left + table.spent - table.nfev
            self._demand.update(self._pool, max(self._recent_tasks), min(useful, left) * self._trials.width)

    def _stop_tasks(self) -> None:
        super()._stop_tasks()
        self._children.cancel()
