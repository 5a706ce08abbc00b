"""The top level: it starts from the table, changes the weights of several criteria, and ends the run."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.subproblem import Node, Site, Visit, try_points
from pagsdask.problem.criteria import criteria_of
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.search.nested.block import keys_of
from pagsdask.search.nested.method import Level
from pagsdask.search.pareto.method import Pareto
from pagsdask.search.pareto.weights import TURN_SHARE, Weights


class Root:
    def __init__(self, job: Job, top: Level, monitor: Monitor, site: Site) -> None:
        self._top, self._monitor, self._site = top, monitor, site
        table = monitor.table
        if job.x0 is not None:
            distinct = list({key: row for row, key in enumerate(keys_of(job.x0))}.values())
            try_points(site, job.x0[distinct], Phase.START, 1, monitor.room)
        finished = table["status"] != Status.PENDING
        given = np.isin(table["phase"], (Phase.KNOWN, Phase.START))
        visit = Visit(
            top,
            prefix=np.zeros(0),
            allowance=math.inf,
            room=monitor.room,
            iteration=int(job.x0 is not None),
            several_criteria=job.problem.several_criteria,
            told=np.flatnonzero(finished & given),
            saved=np.flatnonzero(finished & ~given),
        )
        self._node = Node(visit, site)
        self._weights = Weights(job.method.weights, job.seed) if isinstance(job.method, Pareto) else None
        self._turn_start, self._turn_end = -1, 0
        self._settled = 0
        """How many weights in a row have found nothing left to do."""

    @property
    def rows(self) -> Ints:
        """The trials that have been gathered, in an order that does not depend on where they ran."""
        return self._node.rows

    def run_synchronously(self) -> None:
        node, room = self._node, self._node.room
        while not node.cut and self._site.running():
            self._weigh()
            if not node.iterate() and self._solved():
                return
            if node.room < room:
                self._stop_replaying()

    def run_asynchronously(self, width: Callable[[], int]) -> None:
        """Keep `width()` subproblems going."""
        node, tickets = self._node, itertools.count()
        self._stop_replaying()
        while self._site.running() and (node.room or node.flying):
            self._weigh()
            if node.room and (free := width() - len(node.flying)) > 0:
                for visit in node.choose(free):
                    if node.room:
                        node.start(next(tickets), visit)
            if node.flying:
                for _, visit, report in node.collect():
                    node.take(visit, report)
            elif self._solved():
                return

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
        if self._weights is None or node.count < self._turn_end or not table.feasible:
            return
        rows = node.rows
        feasible = rows[table["status"][rows] == Status.OK]
        if len(feasible):
            node.weigh(self._weights.next(criteria_of(table.outcomes(feasible))))
            self._turn_start, self._turn_end = node.count, node.count + math.ceil(TURN_SHARE * len(rows))

    def _solved(self) -> bool:
        """With nothing left to visit: stop the run, unless other weights are still to have their turn."""
        table = self._monitor.table
        exhausted = len(table) >= table.space.domain().size
        if self._weights is not None and self._turn_start >= 0 and not exhausted:
            self._settled = self._settled + 1 if self._node.count == self._turn_start else 0
            self._turn_end = 0
            if self._settled < self._weights.round:
                return False
        converged = any(level.method.eps for level in self._top.chain)
        self._monitor.stop("exhausted" if exhausted else "converged" if converged else "resolution")
        return True
