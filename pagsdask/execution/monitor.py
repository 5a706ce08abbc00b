"""Takes in finished trials, wherever they ran, and decides when the run is over."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.evaluation.programs import warn_if_outputs_never_come
from pagsdask.execution.belief import Belief
from pagsdask.execution.budget import Budget
from pagsdask.execution.patience import Patience
from pagsdask.execution.setup_faults import fault_of_setup
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.problem import Problem
from pagsdask.results.answer import estimator_for
from pagsdask.results.front import answer_rows, result_of
from pagsdask.results.report.progress import ProgressBar, Spent
from pagsdask.results.result import Result
from pagsdask.results.standing import standing
from pagsdask.store.batch import Evaluation
from pagsdask.store.checkpoints.checkpoint import Checkpoint
from pagsdask.store.table import Table
from pagsdask.visible import visible


@dataclass(frozen=True)
class Limits:
    max_trials: int | None = None
    max_time: float | None = None
    target: float | None = None
    """In the sign that searches minimise."""
    patience: int | None = None
    max_cost: float | None = None


class Monitor:
    def __init__(
        self,
        problem: Problem,
        table: Table,
        limits: Limits,
        callback: Callable[[Result], Any] | None = None,
        progress: bool = False,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.table = table
        self.checkpoint = checkpoint
        self.callback = callback
        self.deadline = math.inf if limits.max_time is None else time.time() + limits.max_time
        self.budget = Budget(table, limits.max_trials, limits.max_cost)
        estimator = estimator_for(table)
        self._belief = estimator and Belief(estimator, limits.target, limits.patience)
        decisive = estimator is None and problem.space.fidelity is None
        self.target = limits.target if limits.target is not None and decisive else -math.inf
        """Any trial with a value this low ends the run."""
        self.reason: str | None = None
        self.error: BaseException | None = None
        self._problem = problem
        self._patience = None if limits.patience is None else Patience(limits.patience)
        self._limits = limits
        self._progress = progress
        self._bar: ProgressBar | None = None
        self._data_checked = False
        self._shown = len(table.warnings)
        if checkpoint is not None:
            checkpoint.begin(limits.max_trials, limits.max_time, limits.max_cost)

    @property
    def trials_left(self) -> int:
        """How many more trials may be handed out."""
        return self.budget.trials_left

    @property
    def hears_each_trial(self) -> bool:
        """Whether the run may stop after any trial, for a reason that only the monitor knows."""
        limits = self._limits
        target_is_judged_here = limits.target is not None and self.target == -math.inf
        return bool(self.callback or limits.patience or limits.max_cost or target_is_judged_here)

    @property
    def lets_trials_end(self) -> bool:
        """Whether the run has stopped by its own choice, and so is in no hurry."""
        return self.reason in ("target", "callback", "patience", "max_cost")

    def stop(self, reason: str) -> None:
        """The first reason stands. Safe to call from another thread or a signal handler."""
        self.reason = self.reason or reason

    def running(self, waiting_for: str = "") -> bool:
        """Whether to go on. Loops ask at least every few tenths of a second, which moves the bar too."""
        table = self.table
        self._check_target()
        if ending := self.budget.ending:
            self.stop(ending)
        if self._belief is not None and table.feasible:
            if self.reason is None and self._belief.out_of_patience(table):
                self.stop("patience")
        elif self._patience is not None and self._patience.over(table):
            self.stop("patience")
        if time.time() >= self.deadline:
            self.stop("max_time")
        if self._progress and self._bar is None:
            deadline = None if self._limits.max_time is None else self.deadline
            self._bar = ProgressBar(self._spent(), self._limits.max_trials, self._limits.max_cost, deadline)
        if self._bar is not None and self._bar.due:
            self._bar.show(
                self._spent(), f"waiting for {waiting_for}" if waiting_for else standing(self.table)
            )
        return self.reason is None

    def finish(self, rows: Ints, batch: Evaluation, worker: str) -> None:
        """Take in the finished part of `batch`, whose points are those of the pending `rows`."""
        self.table.finish(rows, batch, worker)
        rows, unsaved = rows[: batch.finished], np.arange(batch.saved, batch.finished)
        if batch.raised is not None:
            self.fail(batch.raised)
            # Once the fault is mended, these points deserve another try.
            unsaved = np.setdiff1d(unsaved, list(batch.errors))
        if not len(rows):
            return
        self.save(rows[unsaved])
        self._discard_folders()
        if self._patience is not None:
            self._patience.count(self.table, rows)
        self._check_outputs(rows)
        self._show_warnings()
        self._check_target()
        self._call_back()

    def warn(self, sentence: str) -> None:
        """Say what speaks against the answer: now, and in the result."""
        self.table.warn(sentence)
        self._show_warnings()

    def fail(self, error: BaseException) -> None:
        """End the run with an error. The first one stands."""
        self.error = self.error or error
        self.reason = "error"

    def save(self, rows: Ints) -> None:
        if self.checkpoint is not None and len(rows):
            self.checkpoint.save(rows)

    def result(self) -> Result:
        return result_of(self.table, self.reason or "running")

    def close(self) -> None:
        try:
            self._show_warnings()
            if self._bar is not None:
                self._bar.close(self._spent(), standing(self.table))
        finally:
            if self.checkpoint is not None:
                self.checkpoint.close(self.reason or "running")

    def _show_warnings(self) -> None:
        """Trials bring their own, from wherever they ran."""
        if len(self.table.warnings) > self._shown:
            new, self._shown = list(self.table.warnings)[self._shown :], len(self.table.warnings)
            for sentence in new:
                warnings.warn(visible(sentence), stacklevel=1)

    def _call_back(self) -> None:
        if self.callback is None or self.reason not in (None, "target"):
            return
        try:
            if self.callback(self.result()):
                self.stop("callback")
        except StopIteration:
            self.stop("callback")

    def _discard_folders(self) -> None:
        """For a program that keeps only the folders of the best trial, or of the front."""
        table = self.table
        program: Any = self._problem.objective
        if not table.folders or getattr(program, "keep", None) != "best":
            return
        best = set(answer_rows(self.result()))
        # The folders of known trials belong to another run.
        rows = [row for row in table.folders if row not in best and table["phase"][row] != Phase.KNOWN]
        for row in rows:
            program.discard(table.folders.pop(row))
        if rows and self.checkpoint is not None:
            self.checkpoint.unlink(rows)

    def _check_outputs(self, rows: Ints) -> None:
        problem, table = self._problem, self.table
        if fault := fault_of_setup(problem, table, rows):
            self.fail(ValueError(fault))
        if problem.goal.data is not None and table.residuals and not self._data_checked:
            self._data_checked = True
            for sentence in problem.goal.data.doubts(table.outputs):
                self.warn(sentence)
        warn_if_outputs_never_come(table, rows)

    def _check_target(self) -> None:
        table, target = self.table, self._limits.target
        if target is None or self.reason is not None or not table.feasible:
            return
        if self._belief.on_target(table) if self._belief else table["z"][table.best] <= target:
            self.stop("target")

    def _spent(self) -> Spent:
        return Spent(self.table.nfev, self.table.cost)
