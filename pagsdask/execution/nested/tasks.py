"""The two Dask tasks of a tree: a visit to a subproblem, and a batch of its trials.

Each returns its trials as a Dataset, or None if it was told to stop.
"""

import json
import math
import queue
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from distributed import get_worker, secede, worker_client

from pagsdask.arrays import Floats, Ints
from pagsdask.evaluation.trials import Evaluation, evaluate
from pagsdask.execution.nested.errands import Errands, Task
from pagsdask.execution.nested.link import Link
from pagsdask.execution.nested.messages import Errand
from pagsdask.execution.nested.subproblem import Report, Visit, no_rows, solve, try_points
from pagsdask.execution.nested.tables import merge, part_of
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.problem import Problem
from pagsdask.record.dataset import from_dataset, to_dataset
from pagsdask.record.table import Table

POLL_SECONDS = 0.1


def visit_task(ticket: int, visit: Visit, table: Table, problem: Problem) -> Task:
    """A task that takes along the trials of its subproblem, the told ones first."""
    rows = np.concatenate((visit.told, np.setdiff1d(visit.saved, visit.told)))
    told, saved = np.split(np.arange(len(rows)), [len(visit.told)])
    arguments = (replace(visit, told=told, saved=saved), part_of(table, rows))
    on_gpu = problem.device == "gpu" and visit.level.below is None
    return Task(ticket, f"level{visit.level.number}-subproblem", solve_subproblem, arguments, on_gpu)


def batch_tasks(x: Floats, count: int, fixed: int, phase: Phase, iteration: int, on_gpu: bool) -> list[Task]:
    """`count` tasks that share the points, whose first `fixed` variables are the same."""
    parts = np.array_split(x, min(count, len(x)))
    return [Task(0, "nested-trials", run_batch, (part, fixed, phase, iteration), on_gpu) for part in parts]


def report_of(trials: xarray.Dataset, table: Table) -> Report:
    """Gather a task's trials into `table`."""
    rows, attributes = merge(table, from_dataset(trials, table.space)), trials.attrs
    spent, iteration = attributes["spent"], attributes["last_iteration"]
    solved = tuple(map(tuple, json.loads(attributes["solved"])))
    return Report(rows, spent, iteration, solved, bool(attributes["cut"]))


def solve_subproblem(errand: Errand, visit: Visit, earlier: Table) -> xarray.Dataset | None:
    def work(site: _TaskSite) -> Report:
        merge(site.table, earlier)
        recovered = site.recover()
        room = max(visit.room - len(recovered), 0)
        report = solve(replace(visit, room=room, saved=np.union1d(visit.saved, recovered)), site)
        return replace(report, spent=report.spent + visit.room - room)

    return _attempt(work, errand, visit.prefix, visit.room, spreads=True)


def run_batch(errand: Errand, x: Floats, fixed: int, phase: Phase, iteration: int) -> xarray.Dataset | None:
    def work(site: _TaskSite) -> Report:
        site.recover()
        rows, _ = try_points(site, x, phase, iteration, len(x))
        return Report(rows, len(x), iteration, solved=(), cut=False)

    return _attempt(work, errand, x[0, :fixed], len(x), spreads=False)


def _attempt(
    work: Callable[["_TaskSite"], Report], errand: Errand, prefix: Floats, room: int, spreads: bool
) -> xarray.Dataset | None:
    shipment: Any = get_worker().plugins.get(errand.run)
    if shipment is None:  # The run has ended.
        return None
    try:
        with ExitStack() as stack:
            site = _TaskSite(errand, prefix, room, shipment, stack, spreads)
            return site.returned(work(site))
    except Exception:
        # A closing worker takes its client with it, which is no fault of the search.
        if shipment.desk.closed.is_set():
            return None
        raise


class _TaskSite:
    def __init__(
        self, errand: Errand, prefix: Floats, room: int, shipment: Any, stack: ExitStack, spreads: bool
    ) -> None:
        self._errand, self._shipment, self._stack = errand, shipment, stack
        self._fixed, self._left, self._spreads = len(prefix), room, spreads
        self._problem: Problem = shipment.problem()
        self.table = Table(self._problem.space, len(self._problem.constraints))
        self._link = stack.enter_context(Link(errand, prefix, self.table, shipment.desk.closed))
        self._ended: queue.SimpleQueue[Task] = queue.SimpleQueue()
        self._errands: Errands | None = None

    def recover(self) -> Ints:
        """Take in what earlier attempts have made. Returns the rows."""
        return no_rows() if self._link.recovered is None else merge(self.table, self._link.recovered)

    def returned(self, report: Report) -> xarray.Dataset | None:
        if not self._link.open:
            return None
        return to_dataset(part_of(self.table, report.rows)).assign_attrs(
            spent=report.spent,
            last_iteration=report.iteration,
            solved=json.dumps(report.solved),
            cut=int(report.cut),
        )

    def running(self) -> bool:
        return self._link.running()

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        fan_out = self._link.answer.fan_out if self._spreads and len(x) > 1 else 1
        # Once it has spawned tasks it has given up its slot, and must not take it again.
        if fan_out == 1 and self._errands is None:
            for part in [x] if self._problem.batched else x[:, None]:
                if self._link.may_start(len(part), self._left):
                    self._evaluate_here(part, phase, iteration)
            return
        errands = self._spawned()
        for task in batch_tasks(x, fan_out, self._fixed, phase, iteration, on_gpu=False):
            errands.submit(task)
        while errands and self.running():
            self.collect()

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._spawned().submit(visit_task(ticket, visit, self.table, self._problem))
        return True

    def collect(self) -> list[tuple[int, Report]]:
        try:
            task = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return []
        if (trials := self._spawned().settle(task)) is not None:
            return [(task.ticket, report_of(trials, self.table))]
        self._link.ask()
        if self._link.open:
            self._spawned().submit(task)
        return []

    def _spawned(self) -> Errands:
        if self._errands is None:
            # A waiting task holds no slot, so even one thread serves any depth. Left to itself,
            # `worker_client` would also wait for a slot again, just to return.
            secede()
            client = self._stack.enter_context(worker_client())
            self._errands = Errands(client, self._errand, self._link.attempt, self._ended.put)
            self._stack.callback(self._errands.cancel)
        return self._errands

    def _evaluate_here(self, x: Floats, phase: Phase, iteration: int) -> None:
        answer, problem, reruns = self._link.answer, self._problem, 0
        batch = Evaluation.of(x, len(problem.constraints))
        if answer.timeout is None and not answer.suspect:
            evaluate(problem, batch)
        else:
            with self._shipment.child(keep=True) as child:
                child.evaluate(problem, batch, math.inf, -math.inf, answer.timeout, None, not answer.timeout)
                reruns, child.reruns = child.reruns, 0
        self._left -= len(x)
        if not batch.index.any() and not batch.timed_out:
            self._shipment.desk.pause_after_failure(batch.duration.sum())
        if self._shipment.desk.closed.is_set():
            self._link.abandon(len(x))
        else:
            self._link.record(batch, phase, iteration, reruns)
