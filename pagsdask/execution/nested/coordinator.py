"""Runs a nested search on a Dask cluster: starts the subproblems, and answers every task below them."""

import math
import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.attempts import Attempt, RunningAttempts
from pagsdask.execution.nested.children import GPU, ChildTask, ChildTasks
from pagsdask.execution.nested.coordinator_channel import CoordinatorChannel
from pagsdask.execution.nested.messages import (
    STOP,
    Answer,
    AttemptUpdate,
    Instructions,
    Points,
    StartRequest,
    TaskPath,
)
from pagsdask.execution.nested.root import Root
from pagsdask.execution.nested.subproblem import Visit, VisitResult, no_rows
from pagsdask.execution.nested.tables import Numbering, merge, to_send
from pagsdask.execution.nested.task_channel import NestedPlugin
from pagsdask.execution.nested.tasks import result_of, visit_task
from pagsdask.execution.remote.batch_dispatch import BatchDispatcher
from pagsdask.execution.remote.batches import BatchReport
from pagsdask.execution.remote.losses import SUSPECT_LOSSES, after_signal
from pagsdask.execution.remote.runner import DaskRunner
from pagsdask.execution.remote.workers import WorkerId, running_mean
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.search.nested.method import Level
from pagsdask.store.dataset import from_dataset
from pagsdask.store.table import Table

# Spreading an iteration costs a few round trips, so parts shorter than this run in place.
_BATCH_SECONDS = 0.05
# With the budget spent, the last Datasets only put the trials in order, which is worth no longer a wait.
_GATHERING_SECONDS = 20.0
# Shorter trials share a question, and longer ones get their numbers ahead.
_AHEAD_SECONDS = 1.0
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
        super().__init__(job, monitor, client)
        self._top, self._synchronous, self.table = top, synchronous, monitor.table
        self._numbering = Numbering(self.table, top.chain[-1].held)
        self._channel = CoordinatorChannel(client, self._run)
        self._children = ChildTasks(client, TaskPath(self._run, (), None), None, self.events.put)
        self._attempts = RunningAttempts(self.table)
        self._awaited: dict[int, Attempt] = {}
        """For each pending row, the attempt that sent its point."""
        self._results: list[tuple[int, VisitResult]] = []
        self._places: tuple[str, ...] = ()
        self._recent_tasks: deque[int] = deque(maxlen=_RECENT_SNAPSHOTS)
        self._seconds, self._last_trial = math.inf, time.monotonic()
        # How many subproblems of the last level run under one of the second.
        self._leaves = math.prod(level.parallel for level in top.chain[1:-1])

    def running(self) -> bool:
        if self._winding_down:
            return False
        self._monitor.running(self._watcher.waiting_for())
        if self._monitor.reason == "max_trials":
            return time.monotonic() < self._last_trial + _GATHERING_SECONDS
        return self._monitor.reason is None

    def await_workers(self) -> None:
        while not self._pool.slots and self.running():
            self.collect()
        self._offer_places()

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        """Start points, which belong to no subproblem."""
        self._trials.add(self.table.add(x, phase, iteration))
        while self._trials.busy and self.running():
            self.collect()

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._children.submit(visit_task(ticket, visit, self.table, self._job.problem))
        return True

    def collect(self) -> list[tuple[int, VisitResult]]:
        self._take_in_events()
        results, self._results = self._results, []
        return results

    def width(self) -> int:
        """How many subproblems an asynchronous top level keeps going."""
        each = self._leaves * self._worthwhile_batches() * self._trials.width
        # One more hides the round trip between two short visits.
        return max(math.ceil(self._pool.slots / each), 1) + (self._seconds < 1)

    def _take_in_events(self, *seconds: float) -> None:
        self._children.flush()
        self._hand_out()
        super()._take_in_events(*seconds)
        for attempt in self._attempts.admit(self._tell_to_stop):
            self._answer(attempt, trials=self._attempts.recovered(attempt.request))
        self._channel.flush()
        self._hand_out()

    def _hand_out(self) -> None:
        trials = self._trials
        if (trials.waiting or trials.failures.held) and self._client.status == "running" and self.running():
            self._note_finished(trials.judge(waiting=not trials.waiting))
            if trials.waiting:
                trials.submit(trials.shares(self._pool.openings(None)))
        trials.recall_stale()

    def _take_in(self, message: Any) -> None:
        if isinstance(message, AttemptUpdate):
            self._read(message)
        elif isinstance(message, BatchReport):
            self._note_finished(self._trials.take_in(message))
        elif isinstance(message, StartRequest):
            if (attempt := self._attempts.by_name.get(message.attempt)) is None:
                self._attempts.add(message)
            else:
                self._answer_again(attempt)
        elif not self._winding_down:
            self._settle(message)

    def _settle(self, task: ChildTask) -> None:
        if (dataset := self._children.settle(task, self.running)) is not None:
            # Only if a report was lost has it any new trials.
            rows = self._keep(from_dataset(dataset, self.table.space), None)
            self._results.append((task.ticket, result_of(dataset, rows)))

    def _read(self, update: AttemptUpdate) -> None:
        if (attempt := self._attempts.by_name.get(update.attempt)) is None:
            # It was given up for lost and has been replaced, and its trials were counted as run again.
            if update.question is not None:
                self._channel.answer(update.worker, Answer(update.attempt, None, STOP))
            return
        before = self.table.nfev
        if update.trials is not None:
            self._keep(update.trials, update.raised)
            self._count(update.worker, slice(len(self.table) - (self.table.nfev - before), None))
        repeated = update.question == attempt.question
        self._attempts.update(attempt, update, self.table.nfev - before)
        if update.result is not None and not attempt.revoked:
            self._take_result(attempt, *update.result)
        elif repeated:
            self._answer_again(attempt)
        elif update.points is not None and not attempt.revoked and self.running():
            self._spread(attempt, update.points)
        elif update.question is not None:
            first = self.table.next_number
            self.table.take_numbers(0 if update.ahead else update.wants)
            self._answer(attempt, first_number=first)

    def _count(self, worker: WorkerId, rows: slice) -> None:
        """Let these trials, which a task has run itself, speak for its worker."""
        good = self.table["index"][rows] > 0
        began = self.table["start"][rows][good].max(initial=-math.inf)
        self._trials.failures.count(worker, int(good.sum()), began, int((~good).sum()))

    def _take_result(self, attempt: Attempt, x: Floats, result: VisitResult) -> None:
        rows = self.table.find(x)
        if (rows < len(self.table)).all() and (task := self._children.take(attempt.request.path.lineage[0])):
            self._results.append((task.ticket, replace(result, rows=rows)))

    def _keep(self, trials: Table, raised: BaseException | None) -> Ints:
        """Take in those of the trials that are new. Returns the rows of all that are kept."""
        table, first = self.table, len(self.table)
        if after_signal(self._monitor, raised):
            trials.space = table.space
            trials, raised = to_send(trials, np.flatnonzero(trials["index"] > 0)), None
        rows = merge(table, trials) if len(trials) else no_rows()
        new = np.arange(first, len(table))
        table["subproblem"][new] = self._numbering.of_each(table["x"][new])
        failed = [place for place, row in enumerate(new.tolist()) if row in table.errors] if raised else ()
        self._monitor.take_in(new, new - first, raised, failed)
        self._time(new)
        return rows

    def _spread(self, attempt: Attempt, points: Points) -> None:
        """Have an iteration of the last level evaluated on whichever slots are free."""
        table, (x, phase, iteration, failed) = self.table, points
        attempt.rows = table.find(x)
        new, request = attempt.rows >= len(table), attempt.request
        numbers = failed.number if failed is not None and new.all() else None
        rows = table.add(x[new], phase, iteration, self._numbering(x[0], phase), numbers)
        # A task that waits for its points keeps its unit of the resource.
        self._trials.claims_gpus = False
        if failed is not None and new.all() and isinstance(self._trials, BatchDispatcher):
            losses = SUSPECT_LOSSES * self._attempts.is_suspect(request)
            self._trials.take_trials(rows, failed, request.worker, losses)
        else:
            self._trials.add(rows)
        pending = attempt.rows[table["status"][attempt.rows] == Status.PENDING].tolist()
        self._awaited.update(dict.fromkeys(pending, attempt))
        attempt.pending = len(pending)
        if not pending:
            self._answer(attempt, trials=to_send(table, attempt.rows))

    def _note_finished(self, rows: Ints) -> None:
        self._time(rows)
        for row in rows.tolist():
            if (attempt := self._awaited.pop(row, None)) is not None:
                attempt.pending -= 1
                if not attempt.pending and attempt.request.attempt in self._attempts.by_name:
                    self._answer(attempt, trials=to_send(self.table, attempt.rows))

    def _time(self, rows: Ints) -> None:
        if len(rows):
            self._seconds = running_mean(self._seconds, max(float(self.table["duration"][rows].mean()), 1e-7))
            self._last_trial = time.monotonic()

    def _answer(self, attempt: Attempt, **fields: Any) -> None:
        attempt.answer = (
            STOP if attempt.revoked or not self.running() else self._instructions(attempt, fields)
        )
        self._answer_again(attempt)

    def _answer_again(self, attempt: Attempt) -> None:
        request, answer = attempt.request, attempt.answer
        if answer is not None and answer.go:
            answer = replace(answer, seconds_left=self._monitor.deadline - time.time())
        self._channel.answer(request.worker, Answer(request.attempt, attempt.question, answer))

    def _tell_to_stop(self, attempt: Attempt) -> None:
        self._channel.answer(attempt.request.worker, Answer(attempt.request.attempt, None, STOP))

    def _instructions(self, attempt: Attempt, fields: dict[str, Any]) -> Instructions:
        subproblems = self._top.parallel if self._synchronous else max(len(self._children) - 1, 1)
        if len(attempt.request.path.lineage) < len(self._top.chain) - 1:
            # The parents of the last level share the places between them.
            parents = min(subproblems * self._leaves // self._top.chain[-2].parallel, len(self._places)) or 1
            fields["places"] = self._places[attempt.number % parents :: parents]
        spread = self._pool.slots > subproblems * self._leaves and self._worthwhile_batches() > 1
        last = len(attempt.request.path.lineage) == len(self._top.chain) - 1
        if last and not spread and self._seconds > _AHEAD_SECONDS and not self._job.problem.batched:
            fields["spare_number"] = int(self.table.take_numbers(1)[0])
            attempt.unreported = max(attempt.unreported, 1)
        failures, worker = self._trials.failures, attempt.request.worker
        if last and not failures.blame.has_last_word(worker):
            fields |= {"excusable": failures.blame.excusable(worker), "patience": failures.blame.patience}
        if last and (failures.held or failures.troubled):
            needed = worker in self._pool.workers and self._pool.workers[worker].tasks > 0
            fields["vacate"] = needed or not failures.blame.may_start(worker)
        return Instructions(
            go=True,
            target=self._monitor.target,
            timeout=self._job.trial_timeout,
            trial_seconds=self._seconds,
            spread=spread,
            suspect=self._attempts.is_suspect(attempt.request),
            **fields,
        )

    def _worthwhile_batches(self) -> int:
        """Into how many tasks an iteration of the last level can usefully be split."""
        trials = self._top.chain[-1].parallel
        if self._job.problem.device == "gpu":  # An iteration is one batch.
            return 1
        return int(min(max(trials * self._seconds / _BATCH_SECONDS, 1), trials))

    def _offer_places(self) -> None:
        """Dask places tasks only roughly, and knows neither of the problem's arrival nor of trials' cores."""
        workers = self._pool.workers.values()
        usual = all(one.available and one.device == "cpu" and one.slots == one.threads for one in workers)
        own_slots = len(self._top.chain) == 2 and self._worthwhile_batches() == 1
        slots = [
            (worker.device == "cpu", slot, worker.id.address if worker.device == "cpu" else GPU)
            for worker in (workers if own_slots or not usual else ())
            for slot in range(worker.slots * worker.available)
        ]
        self._places = tuple(place for *_, place in sorted(slots))
        self._children.offer(self._places)

    def _review(self) -> None:
        self._attempts.review(self._pool, self._tell_to_stop)
        for worker in self._channel.workers:
            if self._attempts.is_lost(worker):
                self._channel.forget(worker)
        if self._winding_down:
            return
        for attempt in self._attempts.by_name.values():
            if attempt.unreported and (busy := self._pool.workers.get(attempt.request.worker)) is not None:
                busy.absent_since = math.inf  # It will be free once its trial has ended.
        self._offer_places()
        self._recent_tasks.append(
            max(len(self._children), len(self._attempts.by_name), len(self._trials.tasks))
        )
        if self._may_ask_for_workers():
            useful = self._top.width if self._synchronous else math.inf
            left = self._monitor.trials_left + len(self._awaited)
            self._demand.update(
                self._pool.slots, max(self._recent_tasks), min(useful, left) * self._trials.width
            )

    def _stop_tasks(self) -> None:
        super()._stop_tasks()
        self._children.cancel()
        for attempt in self._attempts.by_name.values():
            self._tell_to_stop(attempt)
        self._channel.flush()

    def _under_way(self) -> bool:
        return bool(self._attempts.by_name) or super()._under_way()

    def _trial_seconds(self) -> float:
        return self._seconds

    def _release(self) -> None:
        super()._release()
        self._channel.close()
