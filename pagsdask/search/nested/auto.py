"""The default method as a level of a nested search.

It searches the variables of the levels below too, and learns from every trial that they make. So each point
that it proposes both names a subproblem and predicts its solution, from the trials of all the others.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.problem.section import Section
from pagsdask.search.methods import Auto, AutoFit
from pagsdask.search.nested import constants as tuned
from pagsdask.search.nested.block import keys_of, random_for
from pagsdask.search.nested.branching import Assignment, Branching
from pagsdask.search.nested.method import Level
from pagsdask.search.protocol import Searcher


class SectionSearch:
    """The default method over all that `prefix` leaves free, within `reach` of `hint`. It never repeats."""

    def __init__(
        self, level: Level, prefix: Floats, x: Floats, outcomes: Outcomes, hint: Floats | None, reach: float
    ) -> None:
        """`x` and `outcomes` are the subproblem's earlier trials. The rows of `hint` are tried first."""
        self.level, self.prefix, self.reach = level, prefix, reach
        space, self._random = level.problem.space, random_for(level, prefix, len(x))
        hints = x[:0] if hint is None else np.atleast_2d(hint)
        self._hints = space.at_rest(np.where(np.isnan(prefix), hints, prefix))
        self._section: Any = Section(space, prefix, hint, reach) if len(level.held) else space
        self._known: dict[bytes, tuple[Outcomes, int]] = {}
        self._tickets: dict[bytes, list[int]] = {}
        """For each pending point, those under which the search has proposed it."""
        self._unshared: list[tuple[Floats, Outcomes]] = []
        self.tell(x, outcomes)

    @cached_property
    def _search(self) -> Searcher:
        """A visit that tries only its hint needs none."""
        problem = replace(self.level.problem, space=self._section)
        domain, method = problem.domain, AutoFit() if problem.statement.is_fit else Auto()
        if problem.several_criteria:  # They reach it as one, of which the goal's expressions know nothing.
            domain = replace(domain, judge=None, outputs=())
        return method.start(domain, int(self._random.integers(1 << 31)))

    def ask(self, count: int) -> Floats:
        """Up to `count` new points. None once all are used up."""
        section, found = self._section, self._offer(self._hints, count)
        for _ in range(tuned.PATIENCE):
            found += self._propose(count - len(found)) if len(found) < count else []
        if len(found) < count:
            shape = tuned.DRAWS_A_POINT * (len(self._known) + count), len(section.free)
            found += self._offer(section.decode(self._random.random(shape)), count - len(found))
        return np.reshape(found, (-1, len(section)))

    def tell(self, x: Floats, outcomes: Outcomes) -> None:
        """Take in trials, whoever chose them."""
        own, foreign = [], self._section.covers(x) if self.reach < 1 else np.ones(len(x), np.bool_)
        for row, key in enumerate(keys_of(x)):
            tickets = self._tickets.pop(key, [])
            own += [(ticket, row, place) for place, ticket in enumerate(tickets)]
            foreign[row] &= not tickets and key not in self._known
            self._known[key] = outcomes, row
        if own:
            numbers, rows, places = np.array(own).T.copy()
            self._search.tell(numbers, outcomes[rows], places > 0)
        if foreign.any():
            self._unshared.append((self._section.encode(x[foreign]), outcomes[foreign]))

    def _propose(self, count: int) -> list[Floats]:
        while self._unshared:
            self._search.absorb(*self._unshared.pop(0))
        tickets, points, _ = self._search.ask(count)
        found = self._offer(x := self._section.decode(points), count)
        for ticket, key in zip(tickets.tolist(), keys_of(x), strict=True):
            if key in self._known:
                outcomes, row = self._known[key]
                self._search.tell(np.array([ticket]), outcomes[row : row + 1], np.ones(1, np.bool_))
            else:
                self._tickets[key].append(ticket)
        return found

    def _offer(self, x: Floats, most: int) -> list[Floats]:
        """Up to so many of these points, which are new. They are then pending."""
        points = dict(zip(keys_of(x), x, strict=True))
        keys = [key for key in points if key not in self._known and key not in self._tickets][:most]
        self._tickets |= {key: [] for key in keys}
        return [points[key] for key in keys]


class AutoBranching(Branching):
    """Visits the subproblem of each point that its search proposes, to try it and to search around it."""

    def __init__(self, search: SectionSearch) -> None:
        super().__init__(search.level, search.prefix)
        self._search, self._waiting = search, list[Floats]()

    def add(self, rows: Ints, x: Floats, outcomes: Outcomes) -> None:
        super().add(rows, x, outcomes)
        self._search.tell(x, outcomes)

    def choose(
        self, count: int, most: float, busy: list[Floats], hint: Floats | None = None
    ) -> list[Assignment]:
        below, visits = self._below, list[Assignment]()
        count = math.ceil(min(count, most / below.width))
        points, self._waiting = [*self._waiting, *self._search.ask(max(count - len(self._waiting), 0))], []
        taken, best = set(keys_of(np.array(busy)) if busy else ()), self._best_x[self._ranking()[:1]]
        for x in points:
            (key,) = keys_of(x[None, self._level.block])
            if key in taken or len(visits) == count or most <= 0:
                self._waiting.append(x)
                continue
            steps = np.diff(self._level.problem.space.encode(np.vstack((x, best))), axis=0)
            reach = min([tuned.MOST_REACH, self._search.reach, *tuned.REACH * np.linalg.norm(steps, axis=1)])
            wanted = below.dimension + tuned.EXTRA_TRIALS
            if key in self._places or reach < tuned.LEAST_REACH:
                wanted, reach = 1, max(reach, tuned.LEAST_REACH)
            elif below.subproblem_trials:
                wanted, reach = below.subproblem_trials, 1.0
            trials = int(min(below.width * math.ceil(wanted / below.width), most))
            visits.append(Assignment(x[self._level.block], trials, x, reach))
            taken.add(key)
            most -= trials
        return visits
