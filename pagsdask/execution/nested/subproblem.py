"""Adds trials to one subproblem of a nested search, in any process. Each such turn is called a visit.

A subproblem keeps no state but its trials. A visit builds its search from them and goes on, so it makes
the same trials wherever it runs, and a trial that the table already holds is answered from there. That
one rule resumes a checkpoint, extends a budget and replaces a lost task.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Outcomes, Phase, Status
from pagsdask.search.nested.auto import AutoBranching, SectionSearch
from pagsdask.search.nested.block import BlockSearch
from pagsdask.search.nested.branching import Branching
from pagsdask.search.nested.method import Level
from pagsdask.search.pareto.convolution import Convolution, with_objective
from pagsdask.store.table import Table

Prefix = tuple[float, ...]
"""The values of a level's `held` variables."""


def no_rows() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Visit:
    level: Level
    prefix: Floats
    """An x with the variables that the levels above have fixed, and NaN for the others."""
    allowance: float
    """How many trials to add to the subproblem. It never depends on the budget."""
    budget: int
    """How many of them the budget pays for. Those that the table holds are free."""
    iteration: int = 0
    hint: Floats | None = None
    reach: float = 1.0
    several_criteria: bool = False
    convolution: Convolution | None = None
    told: Ints = field(default_factory=no_rows)
    """The rows of the subproblem's earlier trials."""
    saved: Ints = field(default_factory=no_rows)
    """Rows within the subproblem that its search has yet to come to."""
    solved: tuple[Prefix, ...] = ()
    """The subproblems below it that have nothing left to try. This only saves visits that would say so."""

    def detached(self) -> tuple["Visit", Ints]:
        """The same visit for a table of only its own trials, and the rows that make that table."""
        rows = np.concatenate((self.told, np.setdiff1d(self.saved, self.told)))
        told, saved = np.split(np.arange(len(rows)), [len(self.told)])
        return replace(self, told=told, saved=saved), rows

    def outcomes(self, table: Table, rows: Ints) -> Outcomes:
        """The trials as the search sees them, with one objective."""
        outcomes = table.outcomes(rows)
        if self.convolution is not None:
            return self.convolution.outcomes(outcomes)
        # Until the scale of the criteria is known, all feasible points are alike.
        return with_objective(outcomes, 0.0) if self.several_criteria else outcomes


@dataclass(frozen=True, eq=False)
class VisitResult:
    rows: Ints
    """The trials that the visit added, in the order in which one process would make them."""
    spent: int
    iteration: int
    solved: tuple[Prefix, ...]
    """The subproblems that it found to be solved, which may include its own."""
    out_of_budget: bool
    """Whether it ended before its allowance was made, with no budget left."""


class Backend(Protocol):
    """Where a visit runs: in a lone process, in the coordinator of a cluster, or in a Dask task."""

    table: Table

    def running(self) -> bool: ...

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        """Add these new points to the table as finished trials, unless the run stops first."""

    def spawn(self, ticket: int, visit: Visit) -> bool:
        """Start the visit elsewhere. False if it is to run here."""
        return False

    def collect(self) -> list[tuple[int, VisitResult]]:
        """Wait briefly for spawned visits. The trials of those that have ended are then in the table."""
        return []


def solve(visit: Visit, backend: Backend) -> VisitResult:
    if visit.level.below is None:
        return _solve_last(visit, backend)
    node, solved = Node(visit, backend), False
    while node.count < visit.allowance and not (solved or node.out_of_budget) and backend.running():
        solved = not node.iterate()
    found = (*node.newly_solved, *_own(visit, solved))
    return VisitResult(
        node.rows[len(visit.told) :], visit.budget - node.budget, node.iteration, found, node.out_of_budget
    )


def try_points(backend: Backend, x: Floats, phase: Phase, iteration: int, budget: int) -> tuple[Ints, int]:
    """The rows of as many of the distinct points as `budget` allows, from the first, and what they cost."""
    table = backend.table
    rows = table.find(x)
    new = rows >= len(table)
    if not new.any():
        return rows, 0
    count = len(x) if new.sum() <= budget else np.flatnonzero(new)[budget]
    x, new = x[:count], new[:count]
    if new.any():
        backend.evaluate(x[new], phase, iteration)
    rows = table.find(x)
    rows = rows[rows < len(table)]
    return rows[table["status"][rows] != Status.PENDING], int(new.sum())


class _LastBlockSearch:
    """A `BlockSearch` that asks for whole points, as a `SectionSearch` does."""

    def __init__(
        self, level: Level, prefix: Floats, x: Floats, outcomes: Outcomes, hint: Floats | None
    ) -> None:
        self._block, self._prefix, self._search = level.block, prefix, BlockSearch(level, prefix)
        self._search.absorb(x[:, level.block], outcomes.index, outcomes.z)
        self._first = None if hint is None else hint[level.block]

    def ask(self, count: int) -> Floats:
        blocks, self._first = self._search.ask(count, self._first), None
        x = np.repeat(self._prefix[None], len(blocks), axis=0)
        x[:, self._block] = blocks
        return x

    def tell(self, x: Floats, outcomes: Outcomes) -> None:
        self._search.tell(outcomes)


def _solve_last(visit: Visit, backend: Backend) -> VisitResult:
    level, table = visit.level, backend.table
    known = level, visit.prefix, table["x"][visit.told], visit.outcomes(table, visit.told), visit.hint
    search = SectionSearch(*known, visit.reach) if level.auto else _LastBlockSearch(*known)
    parts, count, spent, solved, out_of_budget = [no_rows()], 0, 0, False, False
    while count < visit.allowance and not out_of_budget and backend.running():
        x = search.ask(int(min(level.parallel, visit.allowance - count)))
        if solved := not len(x):
            break
        rows, cost = try_points(backend, x, Phase.GLOBAL, visit.iteration + len(parts), visit.budget - spent)
        parts.append(rows)
        count, spent, out_of_budget = count + len(rows), spent + cost, len(rows) < len(x)
        if not out_of_budget:
            search.tell(x, visit.outcomes(table, rows))
    return VisitResult(
        np.concatenate(parts), spent, visit.iteration + len(parts) - 1, _own(visit, solved), out_of_budget
    )


def _own(visit: Visit, solved: bool) -> tuple[Prefix, ...]:
    return (tuple(visit.prefix[visit.level.held].tolist()),) if solved else ()


class Node:
    """A subproblem above the last level. It lends its budget to the visits that it starts."""

    def __init__(self, visit: Visit, backend: Backend) -> None:
        self._visit, self._backend = visit, backend
        self.budget, self.iteration, self.saved = visit.budget, visit.iteration, visit.saved
        self.count = 0
        """How many trials its own visits have added."""
        self.out_of_budget = False
        self.running: dict[int, Visit] = {}
        self._ended: list[tuple[int, VisitResult]] = []
        self._hint = visit.hint
        self._parts = [visit.told]
        self.weigh(visit.convolution)
        self._mark_solved(visit.solved)

    @property
    def rows(self) -> Ints:
        return np.concatenate(self._parts)

    def weigh(self, convolution: Convolution | None) -> None:
        """Judge every trial afresh, by this convolution."""
        visit = self._visit = replace(self._visit, convolution=convolution)
        table, rows = self._backend.table, self.rows
        x, outcomes = table["x"][rows], visit.outcomes(table, rows)
        self._branching = (
            AutoBranching(SectionSearch(visit.level, visit.prefix, x, outcomes, self._hint, visit.reach))
            if visit.level.auto
            else Branching(visit.level, visit.prefix)
        )
        self._branching.add(rows, x, outcomes)
        self.newly_solved: list[Prefix] = []
        self._solved_below: defaultdict[Prefix, list[Prefix]] = defaultdict(list)

    def absorb(self, rows: Ints) -> None:
        table = self._backend.table
        self._parts.append(rows)
        self._branching.add(rows, table["x"][rows], self._visit.outcomes(table, rows))

    def choose(self, count: int) -> list[Visit]:
        """Up to `count` visits to make next, beside those that are running."""
        visit = self._visit
        busy = [other.prefix[visit.level.block] for other in self.running.values()]
        choices = self._branching.choose(count, visit.allowance - self.count, busy, self._hint)
        self._hint = None
        return [self._visit_to(*choice) for choice in choices]

    def iterate(self) -> bool:
        """One synchronous iteration. False if there is nothing left to visit.

        The visits get their budgets in order, so the trials are the same however many run at once.
        """
        visits = self.choose(self._visit.level.parallel)
        waiting, results = deque(range(len(visits))), {}
        while (waiting or self.running) and not self.out_of_budget and self._backend.running():
            short = any(visit.budget < visit.allowance for visit in self.running.values())
            if waiting and not (self._ended or short) and (self.budget or not self.running):
                ticket = waiting.popleft()
                self.start(ticket, visits[ticket])
                continue
            for ticket, _, result in self.collect():
                results[ticket] = result
                if result.out_of_budget:
                    # A visit that ends early leaves budget, with which this one can go on.
                    visits[ticket] = replace(
                        visits[ticket], saved=np.union1d(visits[ticket].saved, result.rows)
                    )
                    waiting.appendleft(ticket)
            out_of_budget = any(result.out_of_budget for result in results.values())
            self.out_of_budget = out_of_budget and not self.budget and not self.running
        for ticket, _, result in self.collect() if self._ended else ():
            results[ticket] = result
        for ticket in sorted(results):
            self.take(visits[ticket], results[ticket])
        return bool(visits)

    def start(self, ticket: int, visit: Visit) -> None:
        visit = self.running[ticket] = replace(visit, budget=int(min(visit.allowance, self.budget)))
        self.budget -= visit.budget
        # With no budget a visit is only a replay, which needs no task.
        if not visit.budget or len(visit.saved):
            result = solve(replace(visit, budget=0), self._backend)
            if not (result.out_of_budget and visit.budget):
                self._ended.append((ticket, result))
                return
        if not self._backend.spawn(ticket, visit):
            self._ended.append((ticket, solve(visit, self._backend)))

    def collect(self) -> list[tuple[int, Visit, VisitResult]]:
        """The visits that have ended. What they did not spend returns to the budget."""
        ended, self._ended = self._ended or self._backend.collect(), []
        self.budget += sum(self.running[ticket].budget - result.spent for ticket, result in ended)
        return [(ticket, self.running.pop(ticket), result) for ticket, result in ended]

    def take(self, visit: Visit, result: VisitResult) -> None:
        self.absorb(result.rows)
        self.count += len(result.rows)
        self.iteration = max(self.iteration, result.iteration)
        # A level of "auto" proposes whole points, which even a solved subproblem must try.
        if visit.convolution is self._visit.convolution and not self._visit.level.auto:
            self.newly_solved += result.solved
            self._mark_solved(result.solved)

    def _mark_solved(self, prefixes: tuple[Prefix, ...]) -> None:
        level = self._visit.level
        block = slice(len(level.held), len(level.held) + len(level.block))
        for prefix in prefixes:
            if len(prefix) == block.stop:
                self._branching.mark_solved(np.array(prefix[block]))
            else:
                self._solved_below[prefix[block]].append(prefix)

    def _visit_to(self, block: Floats, allowance: int, hint: Floats | None, reach: float) -> Visit:
        visit = self._visit
        assert visit.level.below is not None
        prefix = visit.prefix.copy()
        prefix[visit.level.block] = block
        return replace(
            visit,
            level=visit.level.below,
            prefix=prefix,
            allowance=allowance,
            iteration=self.iteration,
            hint=hint,
            reach=reach,
            told=self._branching.rows(block),
            saved=within(self._backend.table, self.saved, prefix),
            solved=tuple(self._solved_below.get(tuple(block.tolist()), ())),
        )


def within(table: Table, rows: Ints, prefix: Floats) -> Ints:
    """Those of the rows whose x has the values of `prefix`, where that is not NaN."""
    for place in np.flatnonzero(~np.isnan(prefix)):
        rows = rows[table["x"][rows, place] == prefix[place]]
    return rows
