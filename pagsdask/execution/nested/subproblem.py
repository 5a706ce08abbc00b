"""One visit to a subproblem. The same code serves this process, the coordinator and every task.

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
from pagsdask.record.table import Table
from pagsdask.search.nested.block import BlockSearch
from pagsdask.search.nested.branching import Branching, Choice
from pagsdask.search.nested.method import Level
from pagsdask.search.pareto.convolution import Convolution, with_objective

Prefix = tuple[float, ...]


def no_rows() -> Ints:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Visit:
    level: Level
    prefix: Floats
    """The variables that the levels above have fixed."""
    allowance: float
    """How many trials to add to the subproblem. It never depends on the budget."""
    room: int
    """How many of them the budget pays for. Those that the table holds are free."""
    iteration: int = 0
    hint: Floats | None = None
    several_criteria: bool = False
    convolution: Convolution | None = None
    told: Ints = field(default_factory=no_rows)
    """The rows of the subproblem's earlier trials."""
    saved: Ints = field(default_factory=no_rows)
    """Rows within the subproblem that its search has yet to come to."""
    solved: tuple[Prefix, ...] = ()
    """The subproblems below it that have nothing left to try. This only saves visits that would say so."""

    def outcomes(self, table: Table, rows: Ints) -> Outcomes:
        """The trials as the search sees them, with one objective."""
        outcomes = table.outcomes(rows)
        if self.convolution is not None:
            return self.convolution.outcomes(outcomes)
        # Until the scale of the criteria is known, all feasible points are alike.
        return with_objective(outcomes, 0.0) if self.several_criteria else outcomes


@dataclass(frozen=True, eq=False)
class Report:
    rows: Ints
    """The trials that the visit added, in the order in which one process would make them."""
    spent: int
    iteration: int
    solved: tuple[Prefix, ...]
    """The subproblems that it found to be solved, which may include its own."""
    cut: bool
    """Whether it ended for want of room."""


class Site(Protocol):
    """Where a visit runs."""

    @property
    def table(self) -> Table: ...

    def running(self) -> bool: ...

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        """Add these new points to the table as finished trials, unless the run stops first."""

    def spawn(self, ticket: int, visit: Visit) -> bool:
        """Start the visit elsewhere. False if it is to run here."""

    def collect(self) -> list[tuple[int, Report]]:
        """Wait briefly for spawned visits. The trials of those that have ended are then in the table."""


def solve(visit: Visit, site: Site) -> Report:
    if visit.level.below is None:
        return _solve_last(visit, site)
    node, solved = Node(visit, site), False
    while node.count < visit.allowance and not (solved or node.cut) and site.running():
        solved = not node.iterate()
    found = (*node.newly_solved, *_own(visit, solved))
    return Report(node.rows[len(visit.told) :], visit.room - node.room, node.iteration, found, node.cut)


def try_points(site: Site, x: Floats, phase: Phase, iteration: int, room: int) -> tuple[Ints, int]:
    """The rows of as many of the distinct points as `room` allows, from the first, and what they cost."""
    table = site.table
    rows = table.find(x)
    new = rows >= len(table)
    if not new.any():
        return rows, 0
    count = len(x) if new.sum() <= room else np.flatnonzero(new)[room]
    x, new = x[:count], new[:count]
    if new.any():
        site.evaluate(x[new], phase, iteration)
    rows = table.find(x)
    rows = rows[rows < len(table)]
    return rows[table["status"][rows] != Status.PENDING], int(new.sum())


def _solve_last(visit: Visit, site: Site) -> Report:
    level, table = visit.level, site.table
    search = BlockSearch(level, visit.prefix)
    earlier = visit.outcomes(table, visit.told)
    search.absorb(table["x"][visit.told, level.block], earlier.index, earlier.z)
    first = None if visit.hint is None else visit.hint[level.block]
    parts, count, spent, solved, cut = [no_rows()], 0, 0, False, False
    while count < visit.allowance and not cut and site.running():
        blocks, first = search.ask(int(min(level.parallel, visit.allowance - count)), first), None
        if solved := not len(blocks):
            break
        x = np.empty((len(blocks), len(table.space)))
        x[:, : level.start], x[:, level.block] = visit.prefix, blocks
        rows, cost = try_points(site, x, Phase.GLOBAL, visit.iteration + len(parts), visit.room - spent)
        parts.append(rows)
        count, spent, cut = count + len(rows), spent + cost, len(rows) < len(x)
        if not cut:
            outcomes = visit.outcomes(table, rows)
            search.tell(outcomes.index, outcomes.z)
    return Report(np.concatenate(parts), spent, visit.iteration + len(parts) - 1, _own(visit, solved), cut)


def _own(visit: Visit, solved: bool) -> tuple[Prefix, ...]:
    return (tuple(visit.prefix.tolist()),) if solved else ()


class Node:
    """A subproblem above the last level. It lends its room to the visits that it starts."""

    def __init__(self, visit: Visit, site: Site) -> None:
        self._visit, self._site = visit, site
        self.room, self.iteration, self.saved = visit.room, visit.iteration, visit.saved
        self.count = 0
        """How many trials its own visits have added."""
        self.cut = False
        self.flying: dict[int, Visit] = {}
        self._landed: list[tuple[int, Report]] = []
        self._hint = visit.hint
        self._parts = [visit.told]
        self.weigh(visit.convolution)
        self._note_solved(visit.solved)

    @property
    def rows(self) -> Ints:
        return np.concatenate(self._parts)

    def weigh(self, convolution: Convolution | None) -> None:
        """Judge every trial afresh, by this convolution."""
        self._visit = replace(self._visit, convolution=convolution)
        self._branching = Branching(self._visit.level, self._visit.prefix)
        self._teach(self.rows)
        self.newly_solved: list[Prefix] = []
        self._solved_below: defaultdict[Prefix, list[Prefix]] = defaultdict(list)

    def absorb(self, rows: Ints) -> None:
        self._parts.append(rows)
        self._teach(rows)

    def choose(self, count: int) -> list[Visit]:
        """Up to `count` visits to make next, beside those that are flying."""
        visit = self._visit
        busy = [flying.prefix[visit.level.block] for flying in self.flying.values()]
        choices = self._branching.choose(count, visit.allowance - self.count, busy, self._hint)
        self._hint = None
        return [self._visit_to(choice) for choice in choices]

    def iterate(self) -> bool:
        """One synchronous iteration. False if there is nothing left to visit.

        Room goes to the visits in order, so a budget ends the same series of trials however many run at once.
        """
        visits = self.choose(self._visit.level.parallel)
        waiting, reports = deque(range(len(visits))), {}
        while (waiting or self.flying) and not self.cut and self._site.running():
            short = any(flying.room < flying.allowance for flying in self.flying.values())
            if waiting and not (self._landed or short) and (self.room or not self.flying):
                ticket = waiting.popleft()
                self.start(ticket, visits[ticket])
                continue
            for ticket, _, report in self.collect():
                reports[ticket] = report
                if report.cut:
                    # A visit that ends early leaves room, with which this one can go on.
                    visits[ticket] = replace(
                        visits[ticket], saved=np.union1d(visits[ticket].saved, report.rows)
                    )
                    waiting.appendleft(ticket)
            cut = any(report.cut for report in reports.values())
            self.cut = cut and not self.room and not self.flying
        for ticket, _, report in self.collect() if self._landed else ():
            reports[ticket] = report
        for ticket in sorted(reports):
            self.take(visits[ticket], reports[ticket])
        return bool(visits)

    def start(self, ticket: int, visit: Visit) -> None:
        visit = self.flying[ticket] = replace(visit, room=int(min(visit.allowance, self.room)))
        self.room -= visit.room
        # With no room a visit is only a replay, which needs no task.
        if not visit.room or len(visit.saved):
            report = solve(replace(visit, room=0), self._site)
            if not (report.cut and visit.room):
                self._landed.append((ticket, report))
                return
        if not self._site.spawn(ticket, visit):
            self._landed.append((ticket, solve(visit, self._site)))

    def collect(self) -> list[tuple[int, Visit, Report]]:
        """The visits that have ended. What they did not spend is room again."""
        landed, self._landed = self._landed or self._site.collect(), []
        self.room += sum(self.flying[ticket].room - report.spent for ticket, report in landed)
        return [(ticket, self.flying.pop(ticket), report) for ticket, report in landed]

    def take(self, visit: Visit, report: Report) -> None:
        self.absorb(report.rows)
        self.count += len(report.rows)
        self.iteration = max(self.iteration, report.iteration)
        if visit.convolution is self._visit.convolution:
            self.newly_solved += report.solved
            self._note_solved(report.solved)

    def _note_solved(self, prefixes: tuple[Prefix, ...]) -> None:
        block = self._visit.level.block
        for prefix in prefixes:
            if len(prefix) == block.stop:
                self._branching.mark_solved(np.array(prefix[block]))
            else:
                self._solved_below[prefix[block]].append(prefix)

    def _teach(self, rows: Ints) -> None:
        table = self._site.table
        self._branching.add(rows, table["x"][rows], self._visit.outcomes(table, rows))

    def _visit_to(self, choice: Choice) -> Visit:
        visit = self._visit
        assert visit.level.below is not None
        prefix = np.concatenate((visit.prefix, choice.block))
        return replace(
            visit,
            level=visit.level.below,
            prefix=prefix,
            allowance=choice.allowance,
            iteration=self.iteration,
            hint=choice.hint,
            told=self._branching.rows(choice.block),
            saved=within(self._site.table, self.saved, prefix),
            solved=tuple(self._solved_below.get(tuple(choice.block.tolist()), ())),
        )


def within(table: Table, rows: Ints, prefix: Floats) -> Ints:
    """Those of the rows whose x starts with `prefix`."""
    for place, value in enumerate(prefix):
        rows = rows[table["x"][rows, place] == value]
    return rows
