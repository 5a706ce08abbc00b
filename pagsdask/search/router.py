"""Joins several searches under one set of tickets, and takes each outcome back to the one that asked."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.local.routine import Observation, joined
from pagsdask.search.protocol import Proposal, Searcher

# A ticket is the number of its request, followed by this many bits for its row there.
_ROW_BITS = 32
# A scheduler fills a large request in about so many parts, since each part takes time.
PARTS = 4


@dataclass(slots=True)
class _Request:
    """The points that one searcher gave for one request."""

    searcher: Searcher
    proposal: Proposal
    pending: int


class Delivery(NamedTuple):
    searcher: Searcher
    points: Floats
    outcomes: Outcomes
    repeated: Bools

    def new_trials(self) -> tuple[Floats, Outcomes]:
        new = ~self.repeated
        return self.points[new], self.outcomes[new]


class Router:
    """The `global_search` also learns from the trials of all the others."""

    def __init__(self, global_search: Searcher, repair: Callable[[Floats], Floats] | None = None) -> None:
        """`repair` moves points before they are tried. A searcher takes the outcome for its own point's."""
        self.global_search, self._repair = global_search, repair
        self.incumbent: Observation | None = None
        """The best trial so far that did not fail."""
        self.finder: Searcher | None = None
        """The searcher that found it."""
        self.pending = 0
        """How many points are under way."""
        self._requests: dict[int, _Request] = {}
        self._issued = 0
        # The global search takes in others' trials in bulk, when it is next asked.
        self._unshared: list[tuple[Floats, Outcomes]] = []

    def ask(self, searcher: Searcher, count: int) -> Proposal:
        if searcher is self.global_search and self._unshared:
            points, outcomes = zip(*self._unshared, strict=True)
            searcher.absorb(np.concatenate(points), joined(list(outcomes)))
            self._unshared.clear()
        proposal = searcher.ask(count)
        if size := len(proposal.tickets):
            if self._repair is not None:
                proposal = proposal._replace(points=self._repair(proposal.points))
            self._issued, self.pending = self._issued + 1, self.pending + size
            self._requests[self._issued] = _Request(searcher, proposal, size)
        first = self._issued << _ROW_BITS
        return Proposal(np.arange(first, first + size), proposal.points, proposal.phases)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> list[Delivery]:
        """Deliver the outcomes request by request. Returns who got which."""
        numbers = tickets >> _ROW_BITS
        if not len(numbers):
            return []
        # Tickets mostly come back in the order given, so a request is a slice.
        cuts = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(numbers)]
        parts = itertools.starmap(slice, itertools.pairwise(cuts))
        return [self._deliver(tickets[part], outcomes[part], repeated[part]) for part in parts]

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._note(None, points, outcomes)
            self._unshared.append((points, outcomes))

    def _deliver(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> Delivery:
        number = int(tickets[0]) >> _ROW_BITS
        request = self._requests[number]
        request.pending, self.pending = request.pending - len(tickets), self.pending - len(tickets)
        if not request.pending:
            del self._requests[number]
        rows = tickets - (number << _ROW_BITS)
        points = request.proposal.points[rows]
        self._note(request.searcher, points, outcomes)
        if request.searcher is not self.global_search:
            self._unshared.append((points, outcomes))
        request.searcher.tell(request.proposal.tickets[rows], outcomes, repeated)
        return Delivery(request.searcher, points, outcomes, repeated)

    def _note(self, searcher: Searcher | None, points: Floats, outcomes: Outcomes) -> None:
        incumbent = self.incumbent
        if incumbent and not ((outcomes.z < incumbent.z) | (outcomes.index > incumbent.nu)).any():
            return
        best = Observation.best(points, outcomes)
        if best.nu and best.beats(self.incumbent):
            self.incumbent, self.finder = best, searcher


def merged(proposals: list[Proposal], dimension: int) -> Proposal:
    if not proposals:
        return Proposal(np.empty(0, np.int64), np.empty((0, dimension)), np.empty(0, np.int64))
    return (
        proposals[0] if len(proposals) == 1 else Proposal(*map(np.concatenate, zip(*proposals, strict=True)))
    )
