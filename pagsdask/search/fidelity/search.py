"""Spends cheap trials for as long as they lead to better true ones."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.problem.space import RoundedDomain
from pagsdask.search.fidelity import constants as tuned
from pagsdask.search.fidelity.correction import Correction
from pagsdask.search.fidelity.ledger import Ledger
from pagsdask.search.fidelity.round import Round
from pagsdask.search.protocol import Method, Proposal, Searcher


class _Trial(NamedTuple):
    design: int
    level: int
    phase: int = Phase.CHECK
    ticket: int = 0
    asker: Searcher | None = None
    """None for a design that is run again at another level."""


class FidelitySearch:
    """Rounds of cheap trials, whose best designs are *promoted*: run again at the next level.

    A level has rounds while its promotions gain. Otherwise it must wait for a search on the true level
    alone, which so keeps a share of the cost, and with it its convergence.
    """

    stride, converged = 1, False

    def __init__(self, method: Method, domain: Domain, seed: int) -> None:
        assert domain.fidelity is not None
        self._method, self._seed, self._domain, self._axis = method, seed, domain, domain.fidelity
        self._top = top = len(domain.costs) - 1
        self._costs = np.maximum(domain.costs / domain.costs[-1], 1 / tuned.MOST_RATIO)
        self._ledger = Ledger(_at_true_level(domain, self._axis), top)
        self._true = method.start(self._ledger.domain, seed)
        self._unshared: list[int] = []
        """The true trials that this search has not heard of."""
        self._round: Round | None = None
        self._resumed: int | None = None
        """The level whose round was under way when the absorbed trials ended."""
        self._wasted, self._waited, self._evidence = np.zeros((3, top))
        """Since each level's last gain, what it has cost and what the true search has; and its log odds."""
        self._evidence += 2 * tuned.TRUSTED
        self._new_pairs = False
        self._queue: list[_Trial] = []
        self._pending: dict[int, _Trial] = {}
        self._tickets = itertools.count()

    @np.errstate(all="ignore")
    def ask(self, count: int) -> Proposal:
        slots, tickets = count + len(self._pending), list[int]()
        while len(tickets) < count and (trials := self._next(count - len(tickets), slots)):
            for trial in trials:
                tickets.append(next(self._tickets))
                self._pending[tickets[-1]] = trial
                self._ledger.asked[trial.design].add(trial.level)
        designs, levels, phases = np.array([self._pending[one][:3] for one in tickets], int).reshape(-1, 3).T
        points = np.insert(
            self._ledger.points[designs], self._axis, (levels + 0.5) / len(self._costs), axis=1
        )
        return Proposal(np.array(tickets, np.int64), points, phases)

    @np.errstate(all="ignore")
    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        trials = [self._pending.pop(ticket) for ticket in tickets.tolist()]
        designs, levels, _, theirs = np.array([one[:4] for one in trials], int).reshape(-1, 4).T
        own, first = np.array([one.asker is self._true for one in trials], bool), len(self._ledger.levels)
        self._record(designs[~repeated], levels[~repeated], outcomes[~repeated])
        self._unshared += (first + np.flatnonzero(((levels == self._top) & ~own)[~repeated])).tolist()
        if own.any():
            self._true.tell(theirs[own], outcomes[own], repeated[own])
        if self._round and (own := np.array([one.asker is self._round.searcher for one in trials])).any():
            self._round.tell(theirs[own], designs[own], outcomes[own], repeated[own])

    @np.errstate(all="ignore")
    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if not len(points):
            return
        levels, points = self._domain.level_of(points)[:, self._axis], np.delete(points, self._axis, axis=1)
        self._record(self._ledger.designs_at(points), levels, outcomes)
        if (true := levels == self._top).any():
            self._true.absorb(points[true], outcomes[true])
        self._round, self._new_pairs = None, True
        self._resumed = (
            int(levels[-1])
            if not true[-1] and len(self._ledger.asked[self._ledger.designs[-1]]) == 1
            else None
        )

    def _record(self, designs: Ints, levels: Ints, outcomes: Outcomes) -> None:
        """The accounts follow from the trials alone, whoever chose them."""
        ledger, first = self._ledger, len(self._ledger.levels)
        ledger.add(designs, levels, outcomes)
        for row, (design, level) in enumerate(zip(designs.tolist(), levels.tolist(), strict=True), first):
            earlier, cost = ledger.levels[:row][ledger.designs[:row] == design], self._costs[level]
            self._new_pairs |= len(earlier) > 0 or not outcomes.index[row - first]
            self._wasted[level : level + 1] += cost
            if (source := earlier.max(initial=-1)) not in range(level):
                self._waited += level == self._top
            elif ledger.has_gained(row):
                self._wasted[source] = self._waited[source] = 0
            else:
                self._wasted[source] += cost

    def _next(self, count: int, slots: int) -> list[_Trial]:
        self._review(slots)
        if trials := self._queue[:count]:
            del self._queue[:count]
            return trials
        if current := self._round:
            trials = self._ask(current.searcher, current.level, count)
            if trials or any(one.asker is current.searcher for one in self._pending.values()):
                return trials
        # A level that misleads would only draw the true search away from its own start.
        if self._unshared and self._evidence.max() > tuned.TRUSTED:
            ledger, rows, self._unshared = self._ledger, np.array(self._unshared), []
            self._true.absorb(ledger.points[ledger.designs[rows]], ledger.outcomes(rows))
        return self._ask(self._true, self._top, count)

    def _ask(self, searcher: Searcher, level: int, count: int) -> list[_Trial]:
        tickets, points, phases = searcher.ask(count)
        rows = zip(self._ledger.designs_at(points).tolist(), phases.tolist(), tickets.tolist(), strict=True)
        return [_Trial(design, level, phase, ticket, searcher) for design, phase, ticket in rows]

    def _review(self, slots: int) -> None:
        """End a round that is over. The next begins once its pairs have been run, if a level may spend."""
        while not self._queue:
            if self._round and not self._round.promoted:
                if not self._promote_if_over(self._round, slots):
                    return
            elif any(one.asker is None for one in self._pending.values()):
                return
            elif (level := self._due(slots)) is None:
                self._round = None
                return
            else:
                self._begin_round(level)

    def _promote_if_over(self, current: Round, slots: int) -> bool:
        ledger, level, tried = self._ledger, current.level, len(current.designs)
        higher = (one for one in range(level + 1, self._top) if self._evidence[one] > -tuned.DOUBT)
        above, cost = next(higher, self._top), self._costs[level]
        ratio, spent = self._costs[above] / cost, self._costs[ledger.levels].sum()
        least = max(2 * (ledger.domain.dimension + 1), 3 * slots)
        longest = max(tuned.FIRST_ROUND / cost, tuned.LATER_ROUNDS * spent / cost, least)
        # The longer the truth stands still, the further afield a round looks.
        patience = math.ceil(max(tuned.PATIENCE * ratio, 3, 2 * slots, self._waited[level] / cost / 4))
        current.promoted = tried >= longest or current.has_stalled(patience)
        if current.promoted:
            best = current.best(math.ceil(tuned.PROMOTED * tried / ratio), math.ceil(slots / 2))
            self._queue = [_Trial(design, above) for design in best]
            self._wasted[level] += self._costs[above] * (not best)
        return current.promoted

    def _due(self, slots: int) -> int | None:
        """Of the levels that may spend, the highest that has been tried, or else the lowest."""
        ledger, size = self._ledger, self._ledger.domain.dimension + 1
        counts = np.bincount(ledger.levels, minlength=self._top)[: self._top]
        if self._new_pairs:
            self._new_pairs = False
            for level in np.flatnonzero(counts >= size).tolist():  # Fewer do not show how much it varies.
                self._evidence[level] = Correction(ledger, level).evidence
        if (resumed := self._resumed) is not None:
            self._resumed = None
            return resumed
        credits = np.clip(self._evidence - tuned.TRUSTED, -1, size / 2) * math.ceil(slots / 2)
        shares = np.where(credits > 0, tuned.SHARE, tuned.DOUBTED_SHARE)
        due = np.flatnonzero(self._wasted <= credits + shares * self._waited).tolist()
        return max((level for level in due if counts[level]), default=min(due, default=None))

    def _begin_round(self, level: int) -> None:
        """Unless the best designs of the higher levels must first be run at this one."""
        ledger, self._round = self._ledger, None
        if len(rows := np.flatnonzero(ledger.levels > level)):
            rows = rows[np.lexsort((ledger.merits(ledger.outcomes(rows)).sum(axis=1), -ledger.levels[rows]))]
            best = dict.fromkeys(ledger.designs[rows[: 2 * ledger.domain.dimension + 2]].tolist())
            self._queue = [_Trial(design, level) for design in best if level not in ledger.asked[design]]
        if not self._queue:
            self._round = Round(ledger, level, self._method, self._seed + len(ledger.levels))


def _at_true_level(domain: Domain, axis: int) -> Domain:
    """The problem over the other axes."""
    others, place = np.delete(np.arange(domain.dimension), axis), 1 - 0.5 / domain.levels[axis]

    def lifted(function: Any, by_axis: bool = False) -> Any:
        def call(points: Floats, *more: Any) -> Any:
            found = function(np.insert(points, axis, place, axis=-1), *more)
            return found[..., others] if by_axis else found

        return function and call

    changes = {name: getattr(domain, name)[others] for name in ("levels", "ordered", "zeros", "worst")}
    if isinstance(domain, RoundedDomain):
        changes |= {"nearest": lifted(domain.nearest, True), "spacings": lifted(domain.spacings, True)}
    return replace(
        domain,
        **changes,
        units=np.broadcast_to(domain.units, domain.dimension)[others],
        distinct=domain.distinct and domain.distinct / domain.levels[axis],
        known=lifted(domain.known),
        when=lifted(domain.when, True),
        judge=lifted(domain.judge),
        fidelity=None,
    )
