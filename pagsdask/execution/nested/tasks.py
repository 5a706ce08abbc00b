"""The Dask task of a nested search, which makes one visit to a subproblem.

Above the last level it spawns a task for each visit of its own. On the last it chooses points, which become
rows of the coordinator's table and are dispatched like those of any search.
"""

import functools
import queue
import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray
from distributed import get_client, get_worker, secede

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.nested.children import Call, ChildTask, ChildTasks, as_result
from pagsdask.execution.nested.messages import Answer, Begin, Evaluate, Question
from pagsdask.execution.nested.subproblem import Visit, VisitResult, solve
from pagsdask.execution.nested.tables import merge
from pagsdask.execution.remote.batches import TrialBatch, Withdrawal, evaluate_batch, is_cancelled
from pagsdask.execution.remote.installed import InstalledProblem
from pagsdask.execution.remote.runner import POLL_SECONDS
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.problem import Problem
from pagsdask.search.nested.method import Level
from pagsdask.store.table import Table


class _Unwanted(Exception):
    """The run has ended, the worker is closing, or Dask has cancelled the task."""


class NestedPlugin(InstalledProblem):
    """Also holds the levels, and passes the coordinator's answers to the tasks that have asked."""

    def __init__(self, problem: Problem, top: Level) -> None:
        super().__init__(problem)
        bare: dict[str, Any] = {"problem": None, "below": None}
        self._bare_levels = [replace(level, **bare) for level in top.chain]

    @functools.cached_property
    def levels(self) -> list[Level]:
        """With the problem, which travels apart and is opened only on a worker."""
        chain: list[Any] = [None]
        for level in reversed(self._bare_levels):
            chain.insert(0, replace(level, problem=self.problem(), below=chain[0]))
        return chain[:-1]

    def setup(self, worker: Any) -> None:
        self._askers: dict[str, queue.SimpleQueue[Any]] = {}
        super().setup(worker)

    def ask(self, content: Evaluate | Begin, wanted: Callable[[], bool]) -> Any:
        """Waits for the answer, for as long as the task is `wanted`."""
        answers = self._askers[asker := uuid.uuid4().hex] = queue.SimpleQueue()
        self.channel.send(Question(self.worker, asker, content))
        # An answer that has taken the asker's entry is on its way.
        while wanted() or self._askers.pop(asker, None) is None:
            try:
                return answers.get(timeout=POLL_SECONDS)
            except queue.Empty:
                pass
        raise _Unwanted

    def receive(self, message: Any) -> None:
        if not isinstance(message, Answer):
            super().receive(message)
        elif (answers := self._askers.pop(message.asker, None)) is not None:
            answers.put(message.content)
        elif isinstance(message.content, TrialBatch):
            self.batches.withdraw(Withdrawal(message.content.task))


def solve_subproblem(call: Call) -> xarray.Dataset | None:
    """The trials that the visit has added. None if it gave up, and may be run again."""
    plugin: Any = get_worker().plugins.get(call.run)
    if plugin is None:  # The run has ended, or this worker has yet to get the problem.
        time.sleep(POLL_SECONDS)
        return None
    backend = _TaskBackend(call, plugin)
    try:
        result = backend.solve(Visit(**call.visit | {"level": plugin.levels[call.depth]}))
    except Exception:
        # A closing worker takes its client with it, which is no fault of the search.
        if backend.running():
            raise
        return None
    return as_result(backend.table, result) if backend.running() else None


class _TaskBackend:
    def __init__(self, call: Call, plugin: NestedPlugin) -> None:
        self._call, self._plugin, self._worker = call, plugin, get_worker()
        self._key = self._worker.get_current_task()
        self.table = Table(plugin.problem().space, plugin.problem().statement)
        merge(self.table, call.trials)
        self._ended: queue.SimpleQueue[ChildTask] = queue.SimpleQueue()
        self._has_slot, self._wanted = True, True

    def solve(self, visit: Visit) -> VisitResult:
        if visit.level.below is None:
            return solve(visit, self)
        self._give_up_slot()
        earlier, preferred = self._ask(Begin(visit.prefix, self._call.since))
        self._preferred = preferred and [*preferred, self._worker.address]  # So that one is always left.
        recovered = self._take_in(earlier)
        budget = max(visit.budget - len(recovered), 0)
        self._children = ChildTasks(get_client(), solve_subproblem, self.table, self._ended.put)
        try:
            result = solve(replace(visit, budget=budget, saved=np.union1d(visit.saved, recovered)), self)
        finally:
            self._children.cancel()
        return replace(result, spent=result.spent + visit.budget - budget)

    def running(self) -> bool:
        """Dask cancels a task when its parent stops or is lost, so that reaches every level."""
        self._wanted = self._wanted and not is_cancelled(self._key) and not self._plugin.closed.is_set()
        return self._wanted

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        answer = self._ask(Evaluate(x, phase, iteration, has_slot=True)) if self._has_slot else None
        if isinstance(answer, TrialBatch):
            trials = evaluate_batch(answer)
            # Only the coordinator can tell whether a failure is its point's.
            if trials is not None and trials.index.all() and trials.raised is None:
                rows = self.table.add(x, phase, iteration, numbers=trials.number)
                self.table.finish(rows, trials, str(self._worker.name))
                return
        if not isinstance(answer, Table):
            self._give_up_slot()
            answer = self._ask(Evaluate(x, phase, iteration, has_slot=False))
        self._take_in(answer)

    def spawn(self, ticket: int, visit: Visit) -> bool:
        self._children.add(ticket, visit, self._call.run, self._call.depth + 1, self._call.since)
        return True

    def collect(self) -> list[tuple[int, VisitResult]]:
        self._children.submit(self._preferred)
        try:
            task = self._ended.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return []
        if (settled := self._children.settle(task)) is None:
            return []
        trials, result = settled
        return [(task.ticket, replace(result, rows=merge(self.table, trials)))]

    def _ask(self, content: Evaluate | Begin) -> Any:
        return self._plugin.ask(content, self.running)

    def _take_in(self, trials: Table) -> Ints:
        """Returns the rows of those that are new."""
        before = len(self.table)
        merge(self.table, trials)
        return np.arange(before, len(self.table))

    def _give_up_slot(self) -> None:
        """A waiting task holds no slot, so even one thread serves any depth."""
        if self._has_slot:
            secede()
        self._has_slot = False
