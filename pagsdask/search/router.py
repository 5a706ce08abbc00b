"""An index search and the routines that work beside it, under one set of tickets."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.local.routine import Trial, joined
from pagsdask.search.protocol import Proposal, Searcher

# A ticket is the number of its lot, followed by this many bits for its row there.
_ROW_BITS = 32


@dataclass(slots=True)
class _Lot:
    """The points that one member gave for one request."""

    member: Searcher
    proposal: Proposal
    pending: int


class Report(NamedTuple):
    member: Searcher
    points: Floats
    outcomes: Outcomes
    repeated: Bools


class Team:
    """Takes each outcome back to the member that asked for it, and to the index search in any case."""

    def __init__(self, backbone: Searcher) -> None:
        self.backbone = backbone
        self.record: Trial | None = None
        """The best trial so far that did not fail."""
        self.leader: Searcher | None = None
        """The member that found it."""
        self._lots: dict[int, _Lot] = {}
        self._issued = 0
        # The index search takes in others' trials in bulk, when it is next asked.
        self._unshared: list[tuple[Floats, Outcomes]] = []

    def ask(self, member: Searcher, count: int) -> Proposal:
        if member is self.backbone and self._unshared:
            points, outcomes = zip(*self._unshared, strict=True)
            member.absorb(np.concatenate(points), joined(list(outcomes)))
            self._unshared.clear()
        proposal = member.ask(count)
        if size := len(proposal.tickets):
            self._issued += 1
            self._lots[self._issued] = _Lot(member, proposal, size)
        first = self._issued << _ROW_BITS
        return Proposal(np.arange(first, first + size), proposal.points, proposal.phases)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> list[Report]:
        """Deliver the outcomes lot by lot, and report who got which."""
        numbers = tickets >> _ROW_BITS
        if not len(numbers):
            return []
        # Tickets mostly come back in the order given, so a lot is a slice.
        cuts = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(numbers)]
        parts = itertools.starmap(slice, itertools.pairwise(cuts))
        return [self._deliver(tickets[part], outcomes[part], repeated[part]) for part in parts]

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        if len(points):
            self._note(None, points, outcomes)
            self._unshared.append((points, outcomes))

    def _deliver(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> Report:
        number = int(tickets[0]) >> _ROW_BITS
        lot = self._lots[number]
        lot.pending -= len(tickets)
        if not lot.pending:
            del self._lots[number]
        rows = tickets - (number << _ROW_BITS)
        points = lot.proposal.points[rows]
        self._note(lot.member, points, outcomes)
        if lot.member is not self.backbone:
            self._unshared.append((points, outcomes))
        lot.member.tell(lot.proposal.tickets[rows], outcomes, repeated)
        return Report(lot.member, points, outcomes, repeated)

    def _note(self, member: Searcher | None, points: Floats, outcomes: Outcomes) -> None:
        record = self.record
        if record and not ((outcomes.z < record.z) | (outcomes.index > record.level)).any():
            return
        best = Trial.best(points, outcomes)
        if best.level and best.beats(self.record):
            self.record, self.leader = best, member


def merged(proposals: list[Proposal], dimension: int) -> Proposal:
    if not proposals:
        return Proposal(np.empty(0, np.int64), np.empty((0, dimension)), np.empty(0, np.int64))
    return (
        proposals[0] if len(proposals) == 1 else Proposal(*map(np.concatenate, zip(*proposals, strict=True)))
    )
