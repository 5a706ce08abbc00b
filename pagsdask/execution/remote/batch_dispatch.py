"""Hands out whole trials, as many to a task as suit its worker's speed."""

import itertools
import math
import time
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.evaluation.programs import functions_of
from pagsdask.execution.remote.batches import BatchReport, TrialBatch, run_batch
from pagsdask.execution.remote.dispatch import Dispatcher, PinnedTask
from pagsdask.execution.remote.losses import (
    MOST_LOSSES,
    SUSPECT_LOSSES,
    after_loss,
    after_signal,
    too_many_losses,
)
from pagsdask.execution.remote.workers import Opening, WorkerId, WorkerState
from pagsdask.problem.problem import Problem
from pagsdask.store.batch import Evaluation

# A task this old gives back the trials that it has not begun, if a slot elsewhere has nothing to do.
_STALE_SECONDS = 1.0


@dataclass(eq=False, kw_only=True)
class _Task(PinnedTask):
    rows: Ints
    lent: bool = False
    received: int = 0
    succeeded: bool = False
    """Whether any of its trials has."""


class BatchDispatcher(Dispatcher[_Task]):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._waiting = 0
        self._backlog: deque[tuple[Ints, int]] = deque()
        """The rows that no task holds, with the number of workers that they have lost."""
        self._ends: dict[int, float] = {}
        """When each long task is expected to end, in the order of their starts."""
        self._killed: defaultdict[int, set[str]] = defaultdict(set)
        """The names of the workers that each row has lost."""
        self._deadly: dict[int, int] = {}
        """How many workers each held row has lost, if any."""
        self._reviewed = self._has_queued = False
        self._going_on: list[Any] = []
        """The futures of tasks whose own batch has ended. They may still be running queued ones."""

    @staticmethod
    def slot_cores(problem: Problem) -> int:
        return max(getattr(function, "cores", None) or 1 for function in functions_of(problem))

    @property
    def busy(self) -> bool:
        return bool(self.tasks or self.waiting or self.failures.held)

    @property
    def waiting(self) -> int:
        """How many rows no task holds."""
        return self._waiting

    @property
    def trial_seconds(self) -> float:
        return self.pool.trial_seconds

    def wanted(self, openings: list[Opening], lead: float) -> int:
        return sum(size for _, size in openings) - self.waiting + (self._ending_within(lead) if lead else 0)

    def add(self, rows: Ints) -> None:
        if len(rows):
            self._backlog.append((rows, 0))
            self._waiting += len(rows)

    def lend(self, rows: Ints, worker: WorkerId) -> TrialBatch | None:
        state = self.pool.workers.get(worker)
        # Only a task of its own can claim a GPU.
        if (
            state is None
            or not state.takes_points
            or state.tasks >= state.slots
            or self._job.problem.device == "gpu"
        ):
            return None
        task = self._new_task(state, rows, 0)
        task.lent, self.tasks[task.number] = True, task
        return self._batch_of(task, rows, math.inf)

    def shares(self, openings: list[Opening]) -> list[Opening]:
        if not self.waiting:
            return []
        places: dict[WorkerState, Any] = {worker: itertools.count(worker.tasks) for worker, _ in openings}
        idle = [(worker, size) for worker, size in openings if next(places[worker]) < worker.slots]
        # Too few trials to go round are for the slots that are idle, not for the queues of busy ones.
        few = self.waiting <= sum(size for _, size in idle)
        return self.pool.share_out(self.waiting, idle if few else openings)

    def submit(self, shares: list[Opening]) -> None:
        tasks = []
        for worker, size in shares:
            # A batch that would wait behind others needs no task of its own, unless the last one came back.
            queued = (
                worker.tasks >= worker.slots and worker.found_busy == -math.inf and worker.device == "cpu"
            )
            task = self._new_task(worker, *self._take_waiting(size))
            if queued:
                self._has_queued, self.tasks[task.number] = True, task
                self._channel.send(self._batch_of(task, task.rows), worker.id.mailbox)
            else:
                tasks.append(task)
        self._send(tasks)

    def judge(self, waiting: bool = False) -> Ints:
        busy = {task.worker.id for task in self.tasks.values()} if self.failures.held else set()
        rows, tasks = self.failures.settle(busy, waiting), []
        for worker, again in self._second_runs(busy, waiting):
            self._monitor.table.reruns += len(again)
            for part in np.split(again, range(worker.size, len(again), worker.size)):
                losses = max(self._deadly.get(row, 0) for row in part.tolist())
                tasks.append(self._new_task(worker, part, losses))
        self._send(tasks)
        return rows

    def take_in(self, report: BatchReport) -> Ints:
        monitor, task, trials = self._monitor, self.tasks.get(report.task), report.trials
        if task is None:
            return np.zeros(0, np.int64)
        if trials is None:
            task.worker.found_busy = time.monotonic()
            task.worker.absent_since = min(task.worker.absent_since, task.worker.found_busy)
            self._retire(task)
            return task.rows[:0]
        last = report.last
        if after_signal(monitor, trials.raised):
            whole = int(np.append(trials.index, 0).argmin())
            last, trials = last or whole < trials.finished, trials.piece(0, whole)
        rows = task.rows[task.received :][: trials.finished]
        task.received += trials.finished
        task.succeeded = task.succeeded or bool(trials.index.any())
        if last:
            monitor.table.reruns += report.reruns
            # A broken worker would seem very quick.
            timed = task.succeeded or self.failures.blame.has_last_word(task.worker.id)
            if timed and task.received and task.losses < SUSPECT_LOSSES:
                self.pool.measure(task.worker, task.received, report.seconds)
            task.worker.found_busy = -math.inf
            self._retire(task)
        return self._take_trials(rows, trials, task.worker.id, task.losses)

    def review(self, gone: set[WorkerState]) -> None:
        self._reviewed = True
        futures, self._going_on = self._going_on, []
        for future in futures:
            (self._done if future.done() else self._going_on).append(future)
        super().review(gone)

    def release(self) -> None:
        self._done += self._going_on
        super().release()

    def recall_stale(self) -> None:
        """It looks once for each review."""
        if self._reviewed and not self.waiting and self.pool.has_idle_slot:
            since = time.monotonic() - _STALE_SECONDS
            for task in self.tasks.values():
                # A lent batch has begun, and keeps the trial that is running.
                if task.sent < since and not (task.lent and len(task.rows) == 1):
                    self._withdraw(task, recall=True)
        self._reviewed = False

    def stop(self) -> None:
        self._stopping = True
        for task in self.tasks.values():
            self._withdraw(task, recall=True)

    def _take_trials(self, rows: Ints, trials: Evaluation, worker: WorkerId, losses: int) -> Ints:
        """Take in what a worker found for these pending rows. Returns those that have now finished."""
        proven = False
        if losses >= SUSPECT_LOSSES:
            self._deadly.update(dict.fromkeys(rows.tolist(), losses))
            others = {one.name for one in self.pool.workers.values() if one.id != worker}
            proven = all(others <= self._killed[row] for row in rows.tolist())
        finished, unstarted = self.failures.take_in(rows, trials, worker, proven)
        self._monitor.table.reruns += len(unstarted)
        self._put_back(unstarted, losses)
        return finished

    def _send(self, tasks: list[_Task]) -> None:
        for device, resources in (("gpu", {"GPU": 1}), ("cpu", None)):
            chosen = [task for task in tasks if task.worker.device == device]
            calls = [(task, ("pagsdask-trials",), self._batch_of(task, task.rows)) for task in chosen]
            self._map(run_batch, calls, resources)

    def _ending_within(self, seconds: float) -> int:
        """How many trials will be wanted for the slots that should come free so soon, or are just overdue."""
        now, count, overdue = time.monotonic(), 0, []
        for number, end in self._ends.items():
            if end > now + seconds:
                break
            if end < now - seconds:
                overdue.append(number)
            else:
                count += len(self.tasks[number].rows)
        for number in overdue:
            del self._ends[number]
        return count

    def _take_waiting(self, size: int) -> tuple[Ints, int]:
        """Up to so many rows, and the number of workers that they have lost."""
        backlog = self._backlog
        rows, losses = backlog.popleft()
        while len(rows) < size and backlog and backlog[0][1] == losses:
            rows = np.concatenate((rows, backlog.popleft()[0]))
        if len(rows) > size:
            backlog.appendleft((rows[size:], losses))
        self._waiting -= len(rows[:size])
        return rows[:size], losses

    def _put_back(self, rows: Ints, losses: int) -> None:
        """For rows that a task has not run."""
        if held := [row for row in rows.tolist() if row in self.failures.held] if self.failures.held else []:
            for row in held:
                self.failures.blame.put_back(row)
                self._deadly[row] = losses
            self._monitor.table.reruns -= len(held)  # They are counted when they are sent again.
            rows = np.setdiff1d(rows, held)
        if len(rows):
            self._backlog.appendleft((rows, losses))
            self._waiting += len(rows)

    def _new_task(self, worker: WorkerState, rows: Ints, losses: int) -> _Task:
        now = time.monotonic()
        task = _Task(next(self._serial), worker, losses, now, rows=rows)
        self.pool.count_task(worker, 1)
        if worker.depth == 1 and (seconds := self.pool.seconds_of(worker)) < math.inf:
            self._ends[task.number] = now + len(task.rows) * seconds
        return task

    def _retire(self, task: _Task) -> None:
        del self.tasks[task.number]
        self._ends.pop(task.number, None)
        goes_on = self._has_queued and task.future is not None and task.received
        (self._going_on if goes_on else self._done).append(task.future)
        self.pool.count_task(task.worker, -1)
        self._put_back(task.rows[task.received :], task.losses)

    def _lose(self, task: _Task) -> None:
        task.losses = after_loss(task.losses, task.worker.has_nanny)
        self._retire(task)
        rows, table = task.rows[task.received :], self._monitor.table
        if self._stopping or not len(rows):
            return
        table.reruns += len(rows)
        for row in rows.tolist():
            self._killed[row].add(task.worker.name)
        if task.losses >= MOST_LOSSES:
            raise too_many_losses(
                f"The trial at x = {table.space.argument(table['x'][rows[0]])} has lost its worker again and "
                "again, even from a process of its own."
            )
