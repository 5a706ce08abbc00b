"""Runs a search in this process, one round at a time: ask, evaluate, record, tell."""

import time

from pagsdask.arrays import Ints
from pagsdask.evaluation.devices import gpu_batch
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.broker import Broker
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.signals import Interruptible
from pagsdask.problem.problem import LEAST_VECTOR, Problem

WORKER = "main"
# Cheap trials run back to back for this long before the monitor hears of them.
SLICE_SECONDS = 0.05


def run_rounds(problem: Problem, broker: Broker, monitor: Monitor, batch: int | None) -> None:
    while monitor.running():
        run_round(problem, broker, monitor, batch)


def run_round(problem: Problem, broker: Broker, monitor: Monitor, batch: int | None) -> None:
    least = LEAST_VECTOR if problem.vectorized else 1
    count = batch or max(broker.stride, gpu_batch(broker.iteration) if problem.device == "gpu" else least)
    rows = run_trials(problem, monitor, broker.ask(count, monitor.trials_left))
    if not len(rows):
        broker.tell()
    if ending := broker.ending:
        monitor.stop(ending)


def run_trials(problem: Problem, monitor: Monitor, rows: Ints) -> Ints:
    """Evaluate pending rows. Returns those that were left when the run stopped."""
    while len(rows) and monitor.running():
        part = rows[:1] if monitor.hears_each_trial and not problem.batched else rows
        table, save = monitor.table, None
        batch = table.batch(part)
        if monitor.checkpoint is not None:
            save = monitor.checkpoint.saver(
                batch, part, table["phase"][part], table["iteration"][part], WORKER
            )
        with Interruptible(monitor):
            evaluate(problem, batch, min(monitor.deadline, time.time() + SLICE_SECONDS), monitor.target, save)
        monitor.finish(part, batch, WORKER)
        rows = rows[batch.finished :]
    return rows
