"""The parallel search over a set of curves. Barkalov, Sovrasov and Lebedev, section 4.2."""

import itertools

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.curves.family import Curve
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa import constants as tuned
from pagsdask.search.gsa.intervals import Intervals
from pagsdask.search.gsa.segments import Segments
from pagsdask.search.protocol import Proposal


class CurveSetSearch:
    """One interval search for each curve. They propose in turn, and every trial stands on all of them.

    A lone non-univalent curve runs here too, since its trials also have several positions.

    With `boxed`, the curves leave the unit cube, and staying in it is a first constraint g₀, (6), which
    is settled here at no cost in trials.
    """

    stride = 1

    def __init__(self, curves: list[Curve], lines: list[Intervals], segments: Segments, boxed: bool) -> None:
        self._curves, self._lines, self._segments, self._boxed = curves, lines, segments, boxed
        self._turn = 0
        self._next_ticket = 0
        self._pending: dict[int, Floats] = {}
        self.outside = 0
        """How many proposed points violated g₀."""

    @property
    def converged(self) -> bool:
        return any(line.converged for line in self._lines)

    def ask(self, count: int) -> Proposal:
        proposed: list[Floats] = []
        run_out = 0
        while len(proposed) < count and run_out < len(self._curves):
            # Each curve takes its share at once, so that no curve's points block all of another's best.
            share = max((count - len(proposed)) // len(self._curves), 1)
            points = self._propose(self._turn, share)
            run_out = 0 if len(points) else run_out + 1
            self._turn = (self._turn + 1) % len(self._curves)
            self._place(points)  # A pending node blocks the point on every curve.
            proposed.extend(points)
        tickets = np.arange(self._next_ticket, self._next_ticket + len(proposed))
        self._next_ticket += len(proposed)
        self._pending.update(zip(tickets.tolist(), proposed, strict=True))
        points = np.array(proposed).reshape(len(proposed), self._segments.dimension)
        return Proposal(tickets, points, np.full(len(tickets), Phase.GLOBAL))

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        points = np.array([self._pending.pop(ticket) for ticket in tickets.tolist()])
        self._share(points, np.where(repeated, 0, outcomes.index), outcomes.z)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._share(points, outcomes.index, outcomes.z)

    def _propose(self, number: int, count: int) -> Floats:
        """At least one point in the cube from this curve, unless it has no cell left."""
        curve, line = self._curves[number], self._lines[number]
        for attempt in itertools.count():
            # Pending trials can block every interval in the cube, while those outside never run out.
            nodes = line.split(count, longest=attempt >= tuned.PATIENCE and attempt % 2 == 1)
            on_curve = curve.points(line.positions(nodes))
            excess = abs(on_curve - 0.5).max(axis=1) - 0.5
            inside = excess <= 0
            line.record(nodes[~inside], np.ones((~inside).sum(), np.int64), excess[~inside])
            self.outside += int((~inside).sum())
            if inside.any() or not len(nodes):
                break
        return self._segments.join(line.segments(nodes[inside]), on_curve[inside])

    def _place(self, points: Floats) -> list[tuple[Ints, Ints]]:
        """On each line, the nodes that stand for the points, and the row of the point for each."""
        segments, on_curve = self._segments.split(points)
        placed = []
        for curve, line in zip(self._curves, self._lines, strict=True):
            positions, rows = curve.preimages(on_curve)
            placed.append((line.insert(segments[rows], positions), rows))
        return placed

    def _share(self, points: Floats, index: Ints, z: Floats) -> None:
        index = np.where(index > 0, index + self._boxed, 0)
        for line, (nodes, rows) in zip(self._lines, self._place(points), strict=True):
            line.record(nodes, index[rows], z[rows])
