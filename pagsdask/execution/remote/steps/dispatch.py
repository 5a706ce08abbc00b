"""Hands out the steps and cases of pending trials as they become ready, and puts each trial together.

A task has the futures of the steps before it as its arguments, so Dask moves their results and files from
worker to worker. The coordinator gets only their numbers.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.evaluation.steps.graph import StepGraph
from pagsdask.evaluation.steps.plan import PlannedStep
from pagsdask.evaluation.trials import finish_with, meets_constraints
from pagsdask.execution.remote.batches import BatchReport
from pagsdask.execution.remote.dispatch import Dispatcher, PinnedTask
from pagsdask.execution.remote.losses import MOST_LOSSES, after_loss, after_signal, too_many_losses
from pagsdask.execution.remote.steps.outcome import CONSTRAINTS
from pagsdask.execution.remote.steps.placing import Placer, capacity
from pagsdask.execution.remote.steps.runs import PendingTrial, State, StepRun, StepRuns
from pagsdask.execution.remote.steps.task import run_step
from pagsdask.execution.remote.workers import Opening, WorkerState, running_mean
from pagsdask.problem.outcomes import SetupError
from pagsdask.store.batch import Evaluation

_ONE_ROW = np.zeros(1, np.int64)


@dataclass(eq=False, kw_only=True)
class _StepTask(PinnedTask):
    run: StepRun
    began: float
    cancelled: bool = False


def _raise(error: Any) -> None:
    raise error


class StepDispatcher(Dispatcher[_StepTask]):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._problem = problem = self._job.problem
        assert isinstance(problem.objective, StepGraph)
        self._graph = graph = problem.objective
        self._runs, self._placer = StepRuns(graph), Placer(self.pool)
        self._places = {task: place for place, task in enumerate(graph.tasks)}
        self._pending: dict[int, PendingTrial] = {}
        self._finished: list[int] = []
        """Rows that have finished, of which the caller has yet to hear."""
        self._seconds: dict[PlannedStep, float] = {}
        self._trial_seconds = math.inf
        self._setup_error: BaseException | None = None
        first = [
            step
            for step in graph.steps
            if not (step.reusable or any(not one.reusable for one in step.earlier))
        ]
        self._first_cores = max(sum(step.count * step.cores for step in first), 1)
        self.width = max(step.count * step.cores for step in graph.steps)

    @property
    def busy(self) -> bool:
        return bool(self._pending or self._finished)

    @property
    def waiting(self) -> int:
        """How many steps have runs that are ready, and rows that `judge` is to return."""
        return len(self._runs.ready) + len(self._finished)

    @property
    def trial_seconds(self) -> float:
        return self._trial_seconds

    def wanted(self, openings: list[Opening], lead: float) -> int:
        """Enough for the slots that the pending trials leave idle. Fewer teach the search more."""
        soon = time.monotonic() + lead
        cores = sum(worker.slots - worker.tasks for worker in self.pool.with_free_slots())
        for task in self.tasks.values() if lead else ():
            if (
                (step := task.run.step) is not None
                and step.is_last
                and task.sent + self._seconds.get(step, math.inf) < soon
            ):
                cores += step.cores
        if (cores := cores - self._runs.ready_cores) <= 0:
            return 0
        room = math.ceil(self._placer.most_trials(self._graph.steps, self._seconds)) - len(self._pending)
        return min(math.ceil(cores / self._first_cores), room)

    def add(self, rows: Ints) -> None:
        problem, table = self._problem, self._monitor.table
        for row in rows.tolist():
            x, batch = table["x"][row].copy(), table.batch(np.array([row]))
            trial = PendingTrial(row, x, int(table["number"][row]), self._graph.keys(problem, x))
            # Formulae in the variables cost less to compute than to send.
            if len(problem.known) == len(problem.functions) - 1:
                if not meets_constraints(problem, batch):
                    self._monitor.finish(np.array([row]), batch, "")
                    self._finished.append(row)
                    continue
                trial.checked = batch
            self._pending[row] = trial
            self._advance(trial, None)

    def shares(self, openings: list[Opening]) -> list[tuple[WorkerState, Any]]:
        return list(self._placer.place(self._runs))

    def submit(self, shares: list[tuple[WorkerState, Any]]) -> None:
        grouped = defaultdict(list)
        for worker, run in shares:
            if any(map(self._is_lost, run.needs)):
                self._placer.count(worker, run.step, -1)
                self._plan_again(run)
            else:
                grouped[run.step].append((worker, run))
        for step, placed in grouped.items():
            calls = [self._call_for(worker, run) for worker, run in placed]
            self._map(run_step, calls, (step and step.resources) or None)
            for task, *_ in calls:
                task.run.future = task.future

    def judge(self, waiting: bool = False) -> Ints:
        if self.failures.held:
            busy = {task.worker.id for task in self.tasks.values()}
            self._settled(self.failures.settle(busy, waiting))
            for worker, rows in self._second_runs(busy, waiting):
                for row in rows.tolist():
                    self._run_again(self._pending[row], worker)
        finished, self._finished = self._finished, []
        return np.array(finished, np.int64)

    def take_in(self, report: BatchReport) -> Ints:
        if (task := self.tasks.get(report.task)) is not None:
            self._retire(task)
            if task.run.state is State.SENT:
                self._take_report(task, report)
            if self._stopping and self._monitor.lets_trials_end and self._client.status == "running":
                self.submit(self.shares([]))
            self._end_dropped()
        finished, self._finished = self._finished, []
        return np.array(finished, np.int64)

    def review(self, gone: set[WorkerState]) -> None:
        super().review(gone)
        for run in [run for run in self._runs.done if self._is_lost(run)]:
            self._plan_again(run)
        for task in self.tasks.values():
            # It would wait for ever for what it needs. Unless it has begun, it is withdrawn.
            if any(need.state is State.DROPPED for need in task.run.needs):
                self._withdraw(task)
        self._end_dropped()
        for step in self._graph.steps if not self._stopping else ():
            if step.resources:
                self._placer.check_resources(step, self._setup_error)

    def recall_stale(self) -> None:
        """A step that has not begun may be fetching its files, so none is taken back."""

    def stop(self) -> None:
        self._stopping = True
        for trial in [trial for trial in self._pending.values() if trial.started is None]:
            self._runs.halt(self._pending.pop(trial.row))

    def release(self) -> None:
        self._done += [
            run.future for run in (*self._runs.done, *self._runs.dropped) if run.future is not None
        ]
        super().release()

    def _call_for(self, worker: WorkerState, run: StepRun) -> tuple[Any, ...]:
        """As `_map` takes it."""
        task, first = (
            _StepTask(next(self._serial), worker, run.losses, run=run, began=time.time()),
            run.trials[0],
        )
        for trial in run.trials:
            trial.started = trial.started or task.began
        case = f", case {run.task.case + 1}" if run.task and run.task.step.cases else ""
        name = run.step.name if run.step else "constraints", f"trial {first.number}{case}"
        place = CONSTRAINTS if run.task is None else self._places[run.task]
        return (
            task,
            name,
            self._batch_of(task, np.array([first.row])),
            place,
            [need.future for need in run.needs],
        )

    def _take_report(self, task: _StepTask, report: BatchReport) -> None:
        run, found, worker = task.run, report.trials, task.worker
        if found is None:
            self._plan_again(run)
            return
        if report.record is None and after_signal(self._monitor, found.raised):
            return
        for trial in run.trials:
            trial.details.copy_details(_ONE_ROW, replace(found, outputs={}), _ONE_ROW)
        if isinstance(found.raised, SetupError):
            self._setup_error = found.raised
            self.failures.note_unable(worker.id, found.raised)
            self._monitor.table.reruns += 1
            self._plan_again(run)
        elif run.task is None:
            self._take_constraints(run.trials[0], found, report.record is not None, worker)
        elif report.record is None:
            for trial in list(run.trials):
                trial.failed = [run.task]
                self._finish(trial, lambda: _raise(found.raised), worker)
        else:
            step = run.task.step
            self._seconds[step] = running_mean(
                self._seconds.get(step, math.inf), max(report.record.seconds, 1e-6)
            )
            if step.is_last:
                self.failures.count(worker.id, 1, task.began, 0)
            self._runs.finish(run, report.record)
            for trial in list(run.trials):
                if len(trial.records) == len(self._graph.tasks) or trial.failed:
                    self._advance(trial, worker)

    def _take_constraints(
        self, trial: PendingTrial, found: Evaluation, met: bool, worker: WorkerState
    ) -> None:
        batch = self._monitor.table.batch(np.array([trial.row]))
        batch.append(found)
        self._runs.halt(trial)
        if met:
            trial.checked, trial.failed = batch, []
            self._advance(trial, worker)
        else:
            trial.failed = [None]
            self._end(trial, batch, worker)

    def _advance(self, trial: PendingTrial, worker: WorkerState | None) -> None:
        """Plan what the trial lacks, or end it if that is nothing. `worker` ran its latest task."""
        if trial.failed and all(task in trial.records for task in trial.failed):
            trial.failed, trial.second_worker = [], None
        self._runs.plan(trial)
        if len(trial.records) == len(self._graph.tasks):
            trial.failed = list(self._graph.tasks)  # If its outputs are unsound, any of them may be why.
            self._finish(trial, lambda: self._graph.returned(self._problem, trial.records), worker)
        elif (second := trial.second_worker) is not None and second.available:
            runs = [
                run for task in trial.failed if (run := trial.runs.get(task)) and run.state is State.READY
            ]
            if runs := [run for run in runs if capacity(second, run.step)]:
                for run in runs:
                    self._placer.occupy(second, run, self._runs)
                self.submit([(second, run) for run in runs])

    def _finish(self, trial: PendingTrial, result: Callable[[], Any], worker: WorkerState | None) -> None:
        assert trial.checked is not None
        self._end(trial, finish_with(self._problem, trial.checked, result), worker)

    def _end(self, trial: PendingTrial, batch: Evaluation, worker: WorkerState | None) -> None:
        """With the last of its tasks, or with a failure, which may yet prove to be the worker's."""
        now, rows = time.time(), np.array([trial.row])
        batch.copy_details(_ONE_ROW, trial.details, _ONE_ROW)
        batch.start[0], batch.duration[0] = trial.started or now, now - (trial.started or now)
        self._runs.halt(trial, keep_results=True)
        if worker is None:  # Every step was reused.
            self._monitor.finish(rows, batch, "")
            self._settled(rows)
            return
        if batch.index[0]:
            self._trial_seconds = running_mean(self._trial_seconds, max(float(batch.duration[0]), 1e-6))
        trial.failed_on.add(worker)
        trial.second_worker = None
        self._settled(self.failures.take_in(rows, batch, worker.id)[0])

    def _settled(self, rows: Ints) -> None:
        for row in rows.tolist():
            self._runs.halt(self._pending.pop(row))
            self._finished.append(row)

    def _run_again(self, trial: PendingTrial, worker: WorkerState) -> None:
        """Run the tasks that failed on another worker, to see whose fault it was."""
        others = [one for one in self._placer.sound_workers() if one not in trial.failed_on]
        if not any(capacity(one, task and task.step) for task in trial.failed for one in others):
            self._settled(self.failures.confirm(trial.row))
            return
        self._monitor.table.reruns += 1
        affected = [trial]
        for task in trial.failed:
            if task is not None:
                trial.records.pop(task, None)
            if task in trial.runs:
                affected += self._runs.drop(trial.runs[task])
        trial.second_worker = worker
        for one in dict.fromkeys(affected):
            if one is trial or self._is_under_way(one):
                self._advance(one, None)

    def _is_under_way(self, trial: PendingTrial) -> bool:
        """False while its failure awaits a verdict."""
        return self._pending.get(trial.row) is trial and (not trial.failed or trial.second_worker is not None)

    def _is_lost(self, run: StepRun) -> bool:
        """Whether the result of a run that is done has gone with its worker, or with a connection."""
        there = run.worker is not None and self.pool.workers.get(run.worker.id) is run.worker
        return run.state is State.DROPPED or not there or run.future.status not in ("pending", "finished")

    def _plan_again(self, run: StepRun) -> None:
        lost = [need for need in run.needs if need.state is State.DONE and self._is_lost(need)]
        for trial in dict.fromkeys(trial for one in (*lost, run) for trial in self._runs.drop(one)):
            if self._is_under_way(trial):
                self._advance(trial, None)
                if (again := trial.runs.get(run.task)) is not None:
                    again.losses = max(again.losses, run.losses)

    def _end_dropped(self) -> None:
        """End the programs of runs that no trial needs any more, and free their results."""
        dropped, self._runs.dropped = self._runs.dropped, []
        if not (futures := {id(run.future): run.future for run in dropped if run.future is not None}):
            return
        running = [
            task for task in self.tasks.values() if task.run.state is State.DROPPED and not task.cancelled
        ]
        for task in running:
            task.cancelled = True
            del futures[id(task.future)]
            self._withdraw(task, cancel=True)
        self._done += futures.values()

    def _retire(self, task: _StepTask) -> None:
        del self.tasks[task.number]
        self._placer.count(task.worker, task.run.step, -1)
        if task.cancelled:
            self._done.append(task.future)

    def _lose(self, task: _StepTask) -> None:
        run = task.run
        self._retire(task)
        if run.state is not State.SENT or self._stopping:
            return
        run.losses = after_loss(run.losses, task.worker.has_nanny)
        self._monitor.table.reruns += 1
        if run.losses >= MOST_LOSSES:
            point = self._problem.space.argument(run.trials[0].x)
            raise too_many_losses(
                f"At x = {point}, {run.task or 'a constraint'} has lost its worker again and again."
            )
        self._plan_again(run)
