"""Stands between a search and the table of trials, so that only noise gets a point tried twice."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.execution.repeats import Repeats
from pagsdask.execution.untried import Untried
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Phase, Status
from pagsdask.search.methods import GSA
from pagsdask.search.protocol import Method, Searcher
from pagsdask.store.table import Table

# In place of a ticket, for a point that the search did not choose.
_FOREIGN = -1
# After so many rounds of nothing but repeats, the search is given new points to think about.
_PATIENCE = 100
# Or after so many, where each round must move its points onto known constraints, which is slow.
_SHORT_PATIENCE = 16
_NOT_LISTED = (
    "The run ended because no untried point could be found that meets the constraints. The space is too "
    "large to list, so a few may be left."
)


class Broker:
    """Turns proposals into pending rows of the table, and finished rows into what the search is told.

    Trials that the table already holds are *replayed*: the search runs again from its start and is
    answered from the table, which brings it back to the very state it was in. From the first point
    that the table lacks, it absorbs the remaining trials instead.
    """

    def __init__(
        self,
        method: Method,
        seed: int,
        table: Table,
        domain: Domain,
        x0: Floats | None = None,
        admit: Callable[[Floats], int] = len,
    ) -> None:
        """`admit` says how many of some new points the budget allows."""
        self.table, self._admit = table, admit
        self.iteration = 0
        self._points, self._size = domain.size, np.inf if domain.noisy else domain.size
        """How many distinct points there are, and how many trials there can be."""
        # With every variable fixed there is one point and nothing to search.
        self.searcher: Searcher | None = method.start(domain, seed) if domain.dimension else None
        self._random = np.random.default_rng(seed)
        self._starts = np.zeros((0, len(table.space))) if x0 is None else x0
        self._untold = np.ones(len(table), np.bool_)
        self._untold_count = len(table)
        self._waiting = np.zeros((0, 3), np.int64)  # ticket, row, whether it is a repeat
        self._out_of_points: str | None = None
        self._unrounded = _unrounded(table)
        self._untried = Untried.if_needed(table.space, domain, self._is_new)
        self._as_in_papers = isinstance(getattr(method, "scalar", method), GSA)
        """The papers' method also tries points that break a known constraint, and learns from them."""
        slow = self._untried is not None and domain.known is not None and not self._as_in_papers
        self._patience = self._most_patience = _SHORT_PATIENCE if slow else _PATIENCE
        self._absorb(np.flatnonzero(table["phase"] == Phase.KNOWN))
        if len(pending := np.flatnonzero(table["status"] == Status.PENDING)):
            # Another process asked for these. The search absorbs each when it ends.
            self._untold[pending] = False
            self._untold_count -= len(pending)
            self._waiting = np.array([(_FOREIGN, row, 0) for row in pending], np.int64)
        self._repeats = Repeats(table, self.untold()) if domain.noisy else None

    @property
    def stride(self) -> int:
        return 1 if self.searcher is None else self.searcher.stride

    @property
    def ending(self) -> str | None:
        """Why there will be no more trials, once none is pending."""
        if len(self._waiting) or self.starting:
            return None
        if self._exhausted():
            return "exhausted"
        return "converged" if self.searcher is not None and self.searcher.converged else self._out_of_points

    @property
    def starting(self) -> bool:
        """Whether start points are still to be handed out."""
        return bool(len(self._starts))

    def ask(self, count: int, room: int) -> Ints:
        """The new rows of an iteration of `count` points, but no more than `room` of them.

        The search is asked for all `count`, so that what it does never depends on the budget.
        """
        first, found, idle = len(self.table), 0, 0
        if self.starting:
            x, self._starts = self._starts[:count], self._starts[count:]
            found += self._enter(np.full(len(x), _FOREIGN), x, Phase.START, room)
        while found < count and len(self.table) - first < room and not self._exhausted():
            left = room - (len(self.table) - first)
            if self.searcher is not None and self.searcher.converged:
                break
            covered = self._repeats is not None and self._repeats.has_covered(self._points, self.untold())
            searcher = None if covered or idle >= self._patience else self.searcher
            proposal = searcher.ask(count - found) if searcher else None
            if proposal is not None and len(proposal.tickets):
                x = self.table.space.decode(proposal.points)
                subproblems = self._subproblems(proposal.tickets, x)
                entered = self._enter(proposal.tickets, x, proposal.phases, left, subproblems)
                if entered == len(x):
                    found, self._patience = found + entered, min(self._patience + 1, self._most_patience)
                    break
            elif len(self._waiting) and proposal is not None:
                break
            elif self._repeats is not None and self._points < np.inf:
                x = self._repeats.promising(count - found, self.untold(), self._random)
                entered = self._enter(np.full(len(x), _FOREIGN), x, Phase.RANDOM, left)
            elif proposal is not None and self._size == np.inf:
                self._out_of_points = "resolution"
                break
            elif not (entered := self._enter_unseen(count - found, left)):
                self._out_of_points = "exhausted"
                break
            found, idle = found + entered, 0 if entered else idle + 1
        self.iteration += found > 0
        if len(self.table) > first and self._untold_count:
            self.stop_replaying()
            self.table["iteration"][first:] = self.iteration
        return np.arange(first, len(self.table))

    def tell(self) -> None:
        """Pass on every awaited outcome that the table now has, in the order of asking."""
        ready = self.table["status"][self._waiting[:, 1]] != Status.PENDING
        (tickets, rows, repeated), self._waiting = self._waiting[ready].T, self._waiting[~ready]
        if self.searcher is None or not len(rows):
            return
        own = tickets != _FOREIGN
        if not own.all():
            self._teach(rows[~own])
        if own.any():
            self.searcher.tell(tickets[own], self.table.outcomes(rows[own]), repeated[own] != 0)

    def finish(self) -> None:
        """A search that the user keeps, as a generator is, expects every result."""
        if (finish := getattr(self.searcher, "finish", None)) is not None:
            self.tell()
            finish()

    def untold(self) -> Ints:
        """The saved rows that have not been replayed."""
        return np.flatnonzero(self._untold)

    def stop_replaying(self, replayed: int = 0) -> None:
        """Have the search absorb the untold rows, but for the first `replayed`."""
        rows = self.untold()
        if len(rows) > replayed:
            self.iteration = max(self.iteration, self.table.nit)
        self._absorb(rows[replayed:])
        self._untold, self._untold_count = np.zeros(0, np.bool_), 0

    def _subproblems(self, tickets: Ints, x: Floats) -> Any:
        if (numbered := getattr(self.searcher, "subproblems", None)) is None:
            return 0
        column = np.append(self.table["subproblem"], 0)
        return numbered(tickets, column.take(self.table.find(x), mode="clip"), int(column.max()))

    def _exhausted(self) -> bool:
        if self._untried is not None and self._untried.exhausted:
            return not self.starting
        return len(self.table) >= self._size and not self.table.space.rounded

    def _is_new(self, x: Floats) -> Bools:
        return self.table.fresh(self.table.find(self._as_saved(x)))

    def _as_saved(self, x: Floats) -> Floats:
        if not self._unrounded or not len(x):
            return x
        return np.array([self._unrounded.get(point.tobytes(), point) for point in x])

    def _absorb(self, rows: Ints) -> None:
        self._untold[rows] = False
        self._untold_count -= len(rows)
        self._teach(rows)

    def _teach(self, rows: Ints) -> None:
        if self.searcher is not None and len(rows):
            table, outcomes = self.table, self.table.outcomes(rows)
            outcomes.phases, outcomes.subproblems = table["phase"][rows], table["subproblem"][rows]
            self.searcher.absorb(table.space.encode(table["x"][rows]), outcomes)

    def _enter(
        self, tickets: Ints, x: Floats, phases: Ints | int, room: int, subproblems: Ints | int = 0
    ) -> int:
        """Find or add the rows of proposed points. Returns how many are news to the search."""
        table, x = self.table, self._as_saved(x)
        rows = table.find(x) if self._repeats is None else self._repeats.rows_for(x, self._untold_count > 0)
        news = table.fresh(rows)
        affordable = rows < len(table) + min(room, self._admit(x[news]))
        added = news & affordable
        phases, subproblems = (one if isinstance(one, int) else one[added] for one in (phases, subproblems))
        table.add(x[added], phases, self.iteration + 1, subproblems)
        if self._untold_count:
            for place, row in enumerate(rows.tolist()):
                if row < len(self._untold) and self._untold[row]:
                    news[place], self._untold[row] = True, False
                    self._untold_count -= 1
        entries = np.empty((len(rows), 3), np.int64)
        entries[:, 0], entries[:, 1], entries[:, 2] = tickets, rows, ~news
        if news.all():
            self._waiting = np.concatenate((self._waiting, entries[affordable]))
            return len(rows)
        # A repeat of a trial that the search has heard of is answered at once. Others wait with it.
        entries = entries[affordable & (news | (tickets != _FOREIGN))]
        awaited = np.isin(entries[:, 1], np.concatenate((self._waiting[:, 1], rows[news])))
        self._waiting = np.concatenate((self._waiting, entries[awaited]))
        if self.searcher is not None and not awaited.all():
            tickets, rows, _ = entries[~awaited].T
            self.searcher.tell(tickets.copy(), table.outcomes(rows), np.ones(len(rows), np.bool_))
        return int(news.sum())

    def _enter_unseen(self, count: int, room: int) -> int:
        """Random points that are new, for when the search has only repeats. 0 if there seem to be none."""
        space, draws = self.table.space, 2 * count
        if self._untried is not None and (space.rounded or not self._as_in_papers):
            return self._enter_untried(self._untried, count, room)
        while self._size < np.inf or draws < 4 * count + 10_000:
            x = space.decode(self._random.random((draws, len(space.free))))
            rows = self.table.find(x)
            unseen = self.table.fresh(rows) | np.isin(rows, self.untold())
            if unseen.any():
                x = x[unseen][:count]
                return self._enter(np.full(len(x), _FOREIGN), x, Phase.RANDOM, room)
            draws = min(2 * draws, 1 << 20)
        return 0

    def _enter_untried(self, untried: Untried, count: int, room: int) -> int:
        """As `_enter_unseen`, with only points that the known constraints allow."""
        if not self._as_in_papers:
            # With few points left a search seldom finds one, and each round of it costs time.
            self._patience = max(self._patience // 4, 1)
        # In a replay, the saved trials say which points came at this turn.
        rows = self.untold()[:count]
        x = self.table["x"][rows] if len(rows) else untried.some(count, self.table["x"], self._random)
        if not len(x) and not untried.listed:
            self.table.warn(_NOT_LISTED)
        return self._enter(np.full(len(x), _FOREIGN), x, Phase.RANDOM, room) if len(x) else 0


def _unrounded(table: Table) -> dict[bytes, Floats]:
    """Saved points with more digits than their program got, by the point that gives the same deck."""
    if not table.space.rounded:
        return {}
    x = table["x"][table["phase"] != Phase.KNOWN]
    as_run = table.space.as_run(x)
    differs = (as_run != x).any(axis=1)
    aliases = {
        one.tobytes(): saved for one, saved in zip(as_run[differs][::-1], x[differs][::-1], strict=True)
    }
    for one in as_run[~differs]:
        aliases.pop(one.tobytes(), None)
    return aliases
