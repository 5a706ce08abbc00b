"""The separable stage of Barkalov, Sysoyev, Lebedev and Sovrasov, section 4.4."""

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.local.routine import Observation
from pagsdask.search.protocol import Proposal


class SeparableStage:
    """One-dimensional GSA along each axis in turn, with the others fixed at the best point so far.

    It begins at `start`, or else at the centre of the box.
    """

    stride = 1

    def __init__(self, domain: Domain, settings: Settings, start: Observation | None) -> None:
        self._domain, self._settings = domain, Settings(r=settings.r, eps=settings.separable_eps)
        self._best = start
        self._base = domain.snap(np.full(domain.dimension, 0.5))
        self._pending: dict[int, Floats] = {}
        self._axis = -1
        self._next_axis()

    @property
    def converged(self) -> bool:
        """Whether every axis is done."""
        return self._axis == self._domain.dimension

    def ask(self, count: int) -> Proposal:
        tickets, places = np.empty(0, np.int64), np.empty((0, 1))
        while not self.converged:
            if not self._line.converged:
                tickets, places, _ = self._line.ask(count)
            if len(tickets) or self._pending:
                break
            self._next_axis()
        points = np.repeat(self._base[None], len(tickets), axis=0)
        if len(tickets):
            points[:, [self._axis]] = places
            points = self._domain.snap(points)
            self._pending.update(zip(tickets.tolist(), points, strict=True))
        return Proposal(tickets, points, np.full(len(tickets), Phase.SEPARABLE))

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        self._line.tell(tickets, outcomes, repeated)
        best = Observation.best(
            np.array([self._pending.pop(ticket) for ticket in tickets.tolist()]), outcomes
        )
        if best.nu and best.beats(self._best):
            self._best = best

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        """The stage follows only its own trials."""

    def _next_axis(self) -> None:
        self._axis += 1
        if self._best is not None:
            self._base = self._best.point
        if not self.converged:
            self._line = IndexSearch(self._domain.part(np.array([self._axis])), self._settings)
