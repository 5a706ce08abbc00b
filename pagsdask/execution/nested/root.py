"""The top level of a nested search: it resumes from the table, weighs several criteria, and ends the run."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.subproblem import Backend, Node, Visit, try_points
from pagsdask.execution.nested.tables import Numbering
from pagsdask.execution.serial.loop import run_trials
from pagsdask.execution.untried import Untried
from pagsdask.problem.criteria import criteria_of
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.search.nested.block import keys_of
from pagsdask.search.nested.method import Level
from pagsdask.search.pareto.method import Pareto
from pagsdask.search.pareto.weights import Turns, Weights

# An asynchronous top level chooses at most so many times while all its visits are replaced.
_CHOICES_A_WIDTH = 32


class Root:
    def __init__(self, job: Job, top: Level, monitor: Monitor, backend: Backend) -> None:
        self._top, self._monitor, self._backend = top, monitor, backend
        table = monitor.table
        if job.x0 is not None:
            distinct = list({key: row for row, key in enumerate(keys_of(job.x0))}.values())
            try_points(backend, job.x0[distinct], Phase.START, 1, monitor.trials_left)
        finished = table["status"] != Status.PENDING
        given = np.isin(table["phase"], (Phase.KNOWN, Phase.START))
        visit = Visit(
            top,
            prefix=np.full(len(table.space), np.nan),
            allowance=math.inf,
            budget=monitor.trials_left,
            iteration=int(job.x0 is not None),
            several_criteria=job.problem.several_criteria,
            told=np.flatnonzero(finished & given),
            saved=np.flatnonzero(finished & ~given),
        )
        self._node = Node(visit, backend)
        self._untried = Untried.if_needed(
            table.space, job.problem.domain, lambda x: table.fresh(table.find(x))
        )
        self._turns = Turns(Weights(job.method.weights, job.seed)) if isinstance(job.method, Pareto) else None

    @property
    def rows(self) -> Ints:
        """The trials that have been gathered, in an order that does not depend on where they ran."""
        return self._node.rows

    def run_synchronously(self) -> None:
        node, budget = self._node, self._node.budget
        while not node.out_of_budget and self._backend.running():
            self._weigh()
            if (self._exhausted() or not node.iterate()) and self._solved():
                return
            if node.budget < budget:
                self._stop_replaying()

    def run_asynchronously(self, width: Callable[[], int]) -> None:
        """Keep `width()` subproblems going."""
        node, tickets, chosen = self._node, itertools.count(), deque[Visit]()
        self._stop_replaying()
        while self._backend.running() and (node.budget or node.running):
            if not chosen:
                self._weigh()
            while node.budget and (free := width() - len(node.running)) > 0 and not self._exhausted():
                # Choosing costs in proportion to the subproblems, so a wide search chooses many at once.
                chosen = chosen or deque(node.choose(max(free, width() // _CHOICES_A_WIDTH)))
                if not chosen:
                    break
                node.start(next(tickets), self._within_share(chosen.popleft(), width()))
            if node.running:
                for _, visit, result in node.collect():
                    node.take(visit, result)
            elif self._solved():
                return

    def _within_share(self, visit: Visit, width: int) -> Visit:
        """The last of the budget is shared out, so that it keeps all the slots busy."""
        level = visit.level
        share = level.width * math.ceil(self._node.budget / width / level.width)
        # Visits below "auto" are short as it is, and each may cost a run of a step.
        whole = level.subproblem_trials or self._top.auto
        return visit if whole else replace(visit, allowance=min(visit.allowance, share))

    def _stop_replaying(self) -> None:
        """Learn from the saved trials that the search has not come to, as after a change of settings."""
        node = self._node
        if len(node.saved):
            unknown = np.setdiff1d(node.saved, node.rows)
            node.absorb(unknown)
            node.iteration = max(node.iteration, self._monitor.table.nit if len(unknown) else 0)
            node.saved = node.saved[:0]

    def _weigh(self) -> None:
        """Take the next weights if their turn has come."""
        node, table = self._node, self._monitor.table
        if self._turns is None or not self._turns.over(node.count) or not table.feasible:
            return
        rows = node.rows
        feasible = rows[table["status"][rows] == Status.OK]
        if len(feasible):
            node.weigh(self._turns.begin(node.count, len(rows), criteria_of(table.outcomes(feasible))))

    def _exhausted(self) -> bool:
        """Whether every point that the known constraints allow has been handed out."""
        return self._untried is not None and self._untried.exhausted

    def _solved(self) -> bool:
        """With nothing left to visit: stop the run, unless other weights are still to have their turn."""
        table, turns = self._monitor.table, self._turns
        exhausted = len(table) >= table.space.domain().size or self._exhausted()
        if turns and turns.number and not exhausted and not turns.end_early(self._node.count):
            return False
        converged = any(level.method.eps for level in self._top.chain)
        self._monitor.stop("exhausted" if exhausted else "converged" if converged else "resolution")
        return True


class LocalBackend(Backend):
    """Runs the whole tree in this process, one visit after another."""

    def __init__(self, job: Job, top: Level, monitor: Monitor) -> None:
        self._problem, self._monitor, self.table = job.problem, monitor, monitor.table
        self._numbering = Numbering(self.table, top.chain[-1].held)

    def running(self) -> bool:
        return self._monitor.running()

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        rows = self.table.add(x, phase, iteration, self._numbering(x[0], phase))
        run_trials(self._problem, self._monitor, rows)
