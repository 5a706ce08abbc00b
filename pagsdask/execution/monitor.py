"""Takes in finished trials, wherever they ran, and decides when the run is over."""

import math
import sys
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.problem.outcomes import Status
from pagsdask.record.batch import Evaluation
from pagsdask.record.checkpoint import Checkpoint
from pagsdask.record.front import Front
from pagsdask.record.result import Result
from pagsdask.record.table import Table
from pagsdask.report.progress import ProgressBar


@dataclass(frozen=True)
class Limits:
    max_trials: int | None = None
    max_time: float | None = None
    target: float | None = None


class Monitor:
    def __init__(
        self,
        table: Table,
        limits: Limits,
        callback: Callable[[Result], Any] | None = None,
        progress: bool = False,
        checkpoint: Checkpoint | None = None,
        several_criteria: bool = False,
    ) -> None:
        self.table = table
        self.checkpoint = checkpoint
        self.callback = callback
        self.deadline = math.inf if limits.max_time is None else time.time() + limits.max_time
        self.target = -math.inf if limits.target is None else limits.target
        self.reason: str | None = None
        self.error: BaseException | None = None
        self._several_criteria = several_criteria
        self._limits = limits
        self._progress = progress
        self._bar: ProgressBar | None = None

    @property
    def trials_left(self) -> int:
        """How many more trials may be handed out."""
        return max((self._limits.max_trials or sys.maxsize) - self.table.spent, 0)

    def stop(self, reason: str) -> None:
        """The first reason stands. Safe to call from another thread or a signal handler."""
        self.reason = self.reason or reason

    def running(self, waiting_for: str = "") -> bool:
        """Whether to go on. Loops ask at least every few tenths of a second, which moves the bar too."""
        table = self.table
        self._check_target()
        if table.nfev >= (self._limits.max_trials or sys.maxsize):
            self.stop("max_trials")
        if time.time() >= self.deadline:
            self.stop("max_time")
        if self._progress and self._bar is None:
            deadline = None if self._limits.max_time is None else self.deadline
            self._bar = ProgressBar(table.nfev, self._limits.max_trials, deadline)
        if self._bar is not None and self._bar.due:
            self._bar.show(table.nfev, f"waiting for {waiting_for}" if waiting_for else self._standing())
        return self.reason is None

    def finish(self, rows: Ints, batch: Evaluation, worker: str) -> None:
        """Take in the finished part of `batch`, whose points are those of the pending `rows`."""
        self.table.finish(rows, batch, worker)
        self.take_in(
            rows[: batch.finished], np.arange(batch.saved, batch.finished), batch.raised, batch.errors
        )

    def take_in(
        self, rows: Ints, unsaved: Ints, raised: BaseException | None, errors: Collection[int]
    ) -> None:
        """Save rows that have just finished, and tell the callback. `unsaved` and `errors` index `rows`."""
        if raised is not None:
            self.fail(raised)
            # Once the fault is mended, these points deserve another try.
            unsaved = np.setdiff1d(unsaved, list(errors))
        if len(rows):
            self.save(rows[unsaved])
            self._check_target()
            self._call_back()

    def fail(self, error: BaseException) -> None:
        """End the run with an error. The first one stands."""
        self.error = self.error or error
        self.reason = "error"

    def save(self, rows: Ints) -> None:
        if self.checkpoint is not None and len(rows):
            self.checkpoint.save(rows)

    def result(self) -> Result:
        return (Front if self._several_criteria else Result)(self.table, self.reason or "running")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close(self.table.nfev, self._standing())
        if self.checkpoint is not None:
            self.checkpoint.close(self.reason or "running")

    def _call_back(self) -> None:
        if self.callback is None or self.reason not in (None, "target"):
            return
        try:
            if self.callback(self.result()):
                self.stop("callback")
        except StopIteration:
            self.stop("callback")

    def _check_target(self) -> None:
        if (
            self.target > -math.inf
            and self.table.feasible
            and self.table["z"][self.table.best] <= self.target
        ):
            self.stop("target")

    def _standing(self) -> str:
        if self._several_criteria and self.table.feasible:
            return f"{np.count_nonzero(self.table['status'] == Status.OK)} feasible"
        return f"best {self.table['z'][self.table.best]:.8g}" if self.table.feasible else "none feasible yet"
