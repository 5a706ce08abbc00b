"""The default method of a fit: descents on the residuals' models, beside a general search of their sum."""

import itertools

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.fit import constants as tuned
from pagsdask.search.fit.descent import Descent, Move
from pagsdask.search.fit.history import History
from pagsdask.search.known import KnownConstraints
from pagsdask.search.protocol import Proposal, Searcher
from pagsdask.search.router import Router, merged


def suits(domain: Domain) -> bool:
    return 0 < int(np.count_nonzero(domain.levels == 0)) <= tuned.MOST_AXES


class FitSearch:
    """A descent that holds the best trial goes first. Other trials are shared by weight.

    The `general` search hears of every trial. It sees to discrete variables and to constraints that only a
    trial can check, and keeps the convergence of the index method.
    """

    converged = False

    def __init__(self, domain: Domain, seed: int, general: Searcher) -> None:
        self._dimension, self._general = domain.dimension, general
        self._descents, self._router = Descents(domain, seed), Router(general)
        self._own_trials = self._general_trials = 0

    @property
    def stride(self) -> int:
        return 1 if self._due(1) else self._general.stride

    def ask(self, count: int) -> Proposal:
        proposals: list[Proposal] = []

        def ask(searcher: Searcher, wanted: int) -> int:
            if wanted <= 0:
                return 0
            proposals.append(self._router.ask(searcher, wanted))
            return len(proposals[-1].tickets)

        own = ask(self._descents, self._due(count))
        general = ask(self._general, count - own)
        own += ask(self._descents, count - own - general)
        self._own_trials += own
        self._general_trials += general
        return merged(proposals, self._dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        for delivery in self._router.tell(tickets, outcomes, repeated):
            if delivery.searcher is self._general:
                self._descents.history.add(*delivery.new_trials())

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._router.absorb(points, outcomes)
        self._descents.absorb(points, outcomes)
        # Who made them is not known. They count as shared by weight, so turns rotate with their number.
        weight, count = self._descents.weight, self._descents.history.count
        self._own_trials = round(count * weight / (1 + weight))
        self._general_trials = count - self._own_trials

    def _due(self, count: int) -> int:
        """How many of the next `count` trials belong to the descents."""
        weight, total = self._descents.weight, self._own_trials + self._general_trials + count
        return min(count, max(round(total * weight / (1 + weight)) - self._own_trials, self._descents.urgent))


class Descents:
    """Starts descents: at the best trial whenever none has been there, and else far from the others."""

    stride, converged = 1, False

    def __init__(self, domain: Domain, seed: int) -> None:
        self._domain, self._seed, self.history = domain, seed, History(domain)
        self._random = np.random.default_rng(seed)
        self._known = None if domain.known is None else KnownConstraints(domain)
        self._open: list[Descent] = []
        self._ended: list[Descent] = []
        self._owners: dict[int, Descent] = {}
        self._tickets = itertools.count()
        self._last_probes: list[tuple[Descent, Move]] = []
        self._fruitless = 0
        self._least = np.inf
        """The lowest sum at which a descent has ended."""

    @property
    def weight(self) -> float:
        weight = max(
            tuned.WEIGHT / (1 + (self._fruitless / tuned.RESTARTS_TO_HALVE) ** 2), tuned.LEAST_WEIGHT
        )
        return min(weight, tuned.HINDERED_WEIGHT) if self.history.hindered else weight

    @property
    def urgent(self) -> int:
        """How many points the descent at the best trial has use for."""
        if not self._ended and not self._open:
            return 1
        for descent in self._open:
            if descent.sum <= self.history.least < np.inf and not (self._ended and self.history.hindered):
                return max(descent.capacity - len(descent.pending), 0)
        return len(self._last_probes) or int(self._best_is_unexplored())

    def ask(self, count: int) -> Proposal:
        tickets: list[int] = []
        points = [np.zeros((0, self._domain.dimension))]

        def hand_out(descent: Descent, move: Move) -> None:
            tickets.append(next(self._tickets))
            descent.pending[tickets[-1]], self._owners[tickets[-1]] = move, descent
            points.append(move.point[None])

        if self._best_is_unexplored():
            self._start_at(self.history.best)
        waiting, started = sorted(self._open, key=lambda descent: descent.sum), 0
        while len(tickets) < count and (waiting or max(len(self._open), started) < tuned.MOST_DESCENTS):
            if self._last_probes:
                hand_out(*self._last_probes.pop())
                continue
            started += not waiting
            descent = waiting.pop(0) if waiting else self._restart()
            if (room := min(count - len(tickets), descent.capacity - len(descent.pending))) > 0:
                # Residuals near the limits of a float overflow here and there. Such steps are dropped.
                with np.errstate(all="ignore"):
                    moves = descent.propose(room)
                for move in moves:
                    hand_out(descent, move)
                self._review(descent)
        return Proposal(
            np.array(tickets, np.int64), np.concatenate(points), np.full(len(tickets), Phase.MODEL)
        )

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        descents = [self._owners.pop(ticket) for ticket in tickets.tolist()]
        moves = [one.pending.pop(ticket) for one, ticket in zip(descents, tickets.tolist(), strict=True)]
        rows = self.history.add(np.array([move.point for move in moves]), outcomes)
        # The best comes last, so that it sets the radius.
        with np.errstate(all="ignore"):
            for place in np.argsort(-self.history.sums[rows], kind="stable"):
                descents[place].take(moves[place], int(rows[place]))
        for descent in dict.fromkeys(descents):
            self._review(descent)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        """Go through earlier trials as if descents had made them."""
        history = self.history
        least, rows = history.least, history.add(points, outcomes)
        self._random = np.random.default_rng([self._seed, history.count])
        least = min(least, history.sums[rows[: -tuned.REPLAYED]].min(initial=np.inf))
        for row in rows[-tuned.REPLAYED :].tolist():
            point, total = history.points[row], history.sums[row]
            reached = [one for one in self._open if one.distance(point) <= 1.25 * one.radius]
            if reached:
                descent = min(reached, key=lambda one: one.distance(point))
                descent.adopt(row)
                self._review(descent)
            elif total < least or (total < np.inf and not self._open):
                self._open = [one for one in self._open if one.pending]
                self._start_at(row)
            least = min(least, total)

    def _best_is_unexplored(self) -> bool:
        """Whether another search has found a sum that is clearly below every descent's."""
        least = min([self._least, *(descent.sum for descent in self._open)])
        return self.history.least < (1 - tuned.SETTLED_BEHIND) * least

    def _start_at(self, row: int | None) -> None:
        assert row is not None
        self._opened(self.history.points[row]).adopt(row)

    def _restart(self) -> Descent:
        domain, random, others = self._domain, self._random, [*self._ended[-100:], *self._open]
        starts = np.full((1, domain.dimension), 0.5)
        if others:
            starts = random.random((tuned.RESTART_CANDIDATES, domain.dimension))
            visited = np.array([point for one in others for point in (one.start, one.point)])
            starts = starts[None, ((starts[:, None] - visited) ** 2).sum(axis=2).min(axis=1).argmax()]
            starts = np.where(domain.levels > 0, starts, 0.1 + 0.8 * starts)
            low = (abs(domain.zeros) < tuned.LOW_END) & (random.random(domain.dimension) < 0.5)
            if (len(self._ended) + len(self._open)) % 2 == 0:
                starts[0, low] = np.maximum(domain.zeros[low], 0) + 10 ** random.uniform(
                    -tuned.DECADES, -1, low.sum()
                )
        return self._opened(domain.snap(starts if self._known is None else self._known.enforced(starts))[0])

    def _opened(self, start: Floats) -> Descent:
        self._open.append(Descent(start, self.history, self._known, self._random))
        return self._open[-1]

    def _review(self, descent: Descent) -> None:
        """Close it if it has finished, or has come to where a better one has been."""
        better = (one for one in (*self._ended[-100:], *self._open) if one.sum < descent.sum < np.inf)
        descent.finished = descent.finished or any(
            descent.distance(one.point) < tuned.SAME_PLACE for one in better
        )
        if descent.finished and descent in self._open:
            self._open.remove(descent)
            self._ended.append(descent)
            if descent.sum >= (1 - tuned.SETTLED_BEHIND) * self._least:
                self._fruitless += 1
            elif descent.sum <= self.history.least:
                self._last_probes = [(descent, move) for move in descent.last_probes()]
            self._least = min(self._least, descent.sum)
