"""Runs sequential GSA in this process, at the cost of one kernel call a trial or none.

It makes the same trials as `run_rounds` with `batch=1`.
"""

import functools
import time
from typing import Any

import numpy as np

from pagsdask.compiled import entry_point
from pagsdask.evaluation.jitted import Addresses
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.broker import Broker
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.serial.kernel import Frame, run_jitted, step
from pagsdask.execution.serial.loop import SLICE_SECONDS, WORKER, run_round
from pagsdask.execution.signals import Interruptible
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.problem import Problem
from pagsdask.search.gsa.line import PENDING
from pagsdask.store.batch import AfterTrial, Evaluation

_LONGEST_SLICE = 16384


def run_stepped(problem: Problem, broker: Broker, monitor: Monitor, frame: Frame) -> None:
    while broker.starting and monitor.running():
        run_round(problem, broker, monitor, 1)
    if monitor.running():
        _Stepper(problem, broker, monitor, frame).run()


class _Stepper:
    def __init__(self, problem: Problem, broker: Broker, monitor: Monitor, frame: Frame) -> None:
        self._problem, self._broker, self._monitor, self._frame = problem, broker, monitor, frame
        searcher: Any = broker.searcher
        self._intervals = searcher.intervals
        self._step: Any = None
        # Compiled code cannot save a trial, and the next one may take long.
        self._addresses = Addresses.of(problem) if monitor.checkpoint is None else None

    def run(self) -> None:
        monitor, table, size = self._monitor, self._monitor.table, 1
        self._replay()
        while monitor.running():
            size = 1 if monitor.hears_each_trial or table.reports else min(size, monitor.trials_left)
            x, take = self._prepare(size)
            if take(-1, PENDING, 0.0):
                monitor.stop("converged" if self._intervals.converged else "resolution")
                return
            batch = Evaluation.of(x[:-1], table.constraints, table.next_number + np.arange(size))
            iterations = table.nit + 1 + np.arange(size)
            if table.reports:
                batch.rules = [table.rules(iterations[0], np.ones(len(table), np.bool_))]
            if monitor.checkpoint is not None:
                rows, phases = len(table) + np.arange(size), np.full(size, Phase.GLOBAL)
                take = _first_saving(monitor.checkpoint.saver(batch, rows, phases, iterations, WORKER), take)
            started = time.time()
            with Interruptible(monitor):
                if self._addresses is None:
                    deadline = min(monitor.deadline, started + SLICE_SECONDS)
                    evaluate(self._problem, batch, deadline, monitor.target, take)
                else:
                    self._run_jitted(batch, x, self._addresses)
            seconds = max(time.time() - started, 1e-6)
            done = slice(batch.finished)
            monitor.finish(table.add(x[done], Phase.GLOBAL, iterations[done]), batch, WORKER)
            size = min(int(batch.finished * SLICE_SECONDS / seconds) + 1, 4 * size, _LONGEST_SLICE)

    def _prepare(self, size: int) -> tuple[Any, Any]:
        """Rows for `size` trials and the one after, and the function that takes each outcome."""
        self._intervals.reserve(size + 1)
        x = np.zeros((size + 1, len(self._problem.space)))
        state = (self._intervals.line, self._frame, x)
        self._step = self._step or entry_point(step, *state, 0, 0, 0.0)
        return x, functools.partial(self._step, *state)

    def _run_jitted(self, batch: Evaluation, x: Any, addresses: Addresses) -> None:
        progress, started = np.zeros(2, np.int64), time.time()
        arrays = (batch.index, batch.z, batch.values, np.zeros(x.shape[1]), progress)
        try:
            run_jitted(self._intervals.line, self._frame, x, addresses.array, self._monitor.target, *arrays)
        except Exception as error:
            row, nu = progress.tolist()
            batch.fail(self._problem, [row], nu, error, not self._problem.skip_errors)
            step(self._intervals.line, self._frame, x, row, 0, 0.0)
            progress[0] += 1
        finally:
            # Compiled code reads no clock, so the trials share the time evenly.
            batch.finished = int(progress[0])
            batch.duration[:] = (time.time() - started) / max(batch.finished, 1)
            batch.start[:] = started + batch.duration * np.arange(len(batch.x))

    def _replay(self) -> None:
        """Answer the search from the saved trials for as long as it asks for just those."""
        table, rows = self._monitor.table, self._broker.untold()
        x, take = self._prepare(len(rows))
        saved, replayed = table["x"][rows], 0
        ended = take(-1, PENDING, 0.0)
        for nu, z in zip(table["index"][rows].tolist(), table["z"][rows].tolist(), strict=True):
            if ended or x[replayed].tobytes() != saved[replayed].tobytes():
                break
            ended = take(replayed, nu, z)
            replayed += 1
        self._broker.stop_replaying(replayed)


def _first_saving(save: AfterTrial, take: AfterTrial) -> AfterTrial:
    return lambda row, nu, z: save(row, nu, z) or take(row, nu, z)
