"""The two Dask tasks of a nested search: one works on a subproblem, and one evaluates some of its points.

Each returns its trials as a Dataset, or None if it was told to stop.
"""

import json
import queue
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from distributed import get_worker, secede, worker_client

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.nested.children import ChildTask, ChildTasks
from pagsdask.execution.nested.messages import TaskPath
from pagsdask.execution.nested.subproblem import Visit, VisitResult, no_rows, solve, try_points
from pagsdask.execution.nested.tables import merge, part_of
from pagsdask.execution.nested.task_channel import TaskChannel
from pagsdask.execution.remote.runner import next_event
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.problem import Problem
from pagsdask.record.batch import Evaluation
from pagsdask.record.dataset import from_dataset, to_dataset
from pagsdask.record.table import Table


def visit_task(ticket: int, visit: Visit, table: Table, problem: Problem) -> ChildTask:
    """A task that takes along the trials of its subproblem, the told ones first."""
    rows = np.concatenate((visit.told, np.setdiff1d(visit.saved, visit.told)))
    told, saved = np.split(np.arange(len(rows)), [len(visit.told)])
    arguments = (replace(visit, told=told, saved=saved), part_of(table, rows))
    on_gpu = problem.device == "gpu" and visit.level.below is None
    return ChildTask(ticket, f"level{visit.level.number}-subproblem", solve_subproblem, arguments, on_gpu)


def batch_tasks(
    x: Floats, count: int, fixed: int, phase: Phase, iteration: int, on_gpu: bool
) -> list[ChildTask]:
    """`count` tasks that share the points, whose first `fixed` variables are the same."""
    parts = np.array_split(x, min(count, len(x)))
    return [
        ChildTask(0, "nested-trials", evaluate_points, (part, fixed, phase, iteration), on_gpu)
        for part in parts
    ]


def results_of(task: ChildTask, trials: xarray.Dataset | None, table: Table) -> list[tuple[int, VisitResult]]:
    """Gather what a task returned into `table`, and describe it as `Backend.collect` does."""
    if trials is None:
        return []
    rows, attributes = merge(table, from_dataset(trials, table.space)), trials.attrs
    spent, iteration = attributes["spent"], attributes["last_iteration"]
    solved = tuple(map(tuple, json.loads(attributes["solved"])))
    return [(task.ticket, VisitResult(rows, spent, iteration, solved, bool(attributes["out_of_budget"])))]


def solve_subproblem(path: TaskPath, visit: Visit, earlier: Table) -> xarray.Dataset | None:
    def work(backend: _TaskBackend) -> VisitResult:
        merge(backend.table, earlier)
        recovered = backend.recover()
        budget = max(visit.budget - len(recovered), 0)
        result = solve(replace(visit, budget=budget, saved=np.union1d(visit.saved, recovered)), backend)
        return replace(result, spent=result.spent + visit.budget - budget)

    return _attempt(work, path, visit.prefix, visit.budget, spreads=True)


def evaluate_points(
    path: TaskPath, x: Floats, fixed: int, phase: Phase, iteration: int
) -> xarray.Dataset | None:
    def work(backend: _TaskBackend) -> VisitResult:
        backend.recover()
        rows, _ = try_points(backend, x, phase, iteration, len(x))
        return VisitResult(rows, len(x), iteration, solved=(), out_of_budget=False)

    return _attempt(work, path, x[0, :fixed], len(x), spreads=False)


def _attempt(
    work: Callable[["_TaskBackend"], VisitResult], path: TaskPath, prefix: Floats, budget: int, spreads: bool
) -> xarray.Dataset | None:
    plugin: Any = get_worker().plugins.get(path.run)
    if plugin is None:  # The run has ended.
        return None
    try:
        with ExitStack() as stack:
            backend = _TaskBackend(path, prefix, budget, plugin, stack, spreads)
            return backend.returned(work(backend))
    except Exception:
        # A closing worker takes its client with it, which is no fault of the search.
        if plugin.closed.is_set():
            return None
        raise


class _TaskBackend:
    def __init__(
        self, path: TaskPath, prefix: Floats, budget: int, plugin: Any, stack: ExitStack, spreads: bool
    ) -> None:
        self._path, self._plugin, self._stack = path, plugin, stack
        self._fixed, self._left, self._spreads = len(prefix), budget, spreads
        self._problem: Problem = plugin.problem()
        self.table = Table(self._problem.space, self._problem.statement)
        self._channel = stack.enter_context(TaskChannel(path, prefix, self.table, plugin.closed))
        self._ended: queue.SimpleQueue[ChildTask] = queue.SimpleQueue()
        self._children: ChildTasks | None = None

    def recover(self) -> Ints:
        """Take in what earlier attempts have made. Returns the rows."""
        recovered = self._channel.instructions.recovered
        return no_rows() if recovered is None else merge(self.table, recovered)

    def returned(self, result: VisitResult) -> xarray.Dataset | None:
        if not self._channel.open:
            return None
        return to_dataset(part_of(self.table, result.rows)).assign_attrs(
            spent=result.spent,
            last_iteration=result.iteration,
            solved=json.dumps(result.solved),
            out_of_budget=int(result.out_of_budget),
        )

    def running(self) -> bool:
        return self._channel.running()

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        fan_out = self._channel.instructions.fan_out if self._spreads and len(x) > 1 else 1
        # Once it has spawned tasks it has given up its slot, and must not take it again.
        if fan_out == 1 and self._children is None:
            for part in [x] if self._problem.batched else x[:, None]:
                if self._channel.may_start(len(part), self._left):
                    self._evaluate_here(part, phase, iteration)
            return
        children = self._spawned()
        for task in batch_tasks(x, fan_out, self._fixed, phase, iteration, on_gpu=False):
            children.submit(task)
        while children and self.running():
            self.collect()

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._spawned().submit(visit_task(ticket, visit, self.table, self._problem))
        return True

    def collect(self) -> list[tuple[int, VisitResult]]:
        if (task := next_event(self._ended)) is None:
            return []
        return results_of(task, self._spawned().settle(task, self._channel.ask), self.table)

    def _spawned(self) -> ChildTasks:
        if self._children is None:
            # A waiting task holds no slot, so even one thread serves any depth. Left to itself,
            # `worker_client` would also wait for a slot again, just to return.
            secede()
            client = self._stack.enter_context(worker_client())
            self._children = ChildTasks(client, self._path, self._channel.attempt, self._ended.put)
            self._stack.callback(self._children.cancel)
        return self._children

    def _evaluate_here(self, x: Floats, phase: Phase, iteration: int) -> None:
        told = self._channel.instructions
        batch = Evaluation.of(x, self.table.constraints, self._channel.take_numbers(len(x)))
        reruns = self._plugin.evaluate(self._problem, batch, told.timeout, told.suspect, keep_child=True)
        self._left -= len(x)
        if not batch.index.any() and not batch.timed_out:
            self._plugin.pause_after_failure(batch.duration.sum())
        if self._plugin.closed.is_set():
            self._channel.abandon(len(x))
        else:
            self._channel.record(batch, phase, iteration, reruns)
