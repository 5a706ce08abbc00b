"""The index method as an ask/tell search: the interval search, laid along a curve."""

import math
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.curves.family import Curve, make_curves
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa import constants as tuned
from pagsdask.search.gsa.curve_set import CurveSetSearch
from pagsdask.search.gsa.intervals import Intervals
from pagsdask.search.gsa.segments import Segments
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.protocol import Proposal, Searcher


class IndexSearch:
    """The search along one curve on which a trial has one position."""

    stride = 1

    def __init__(self, domain: Domain, settings: Settings) -> None:
        self.segments, (self.curve,), reserves = _layout(domain, settings)
        self.intervals = Intervals(
            len(self.segments.curve_axes), self.curve.bits, self.segments.count, reserves, settings
        )

    @property
    def converged(self) -> bool:
        return self.intervals.converged

    def ask(self, count: int) -> Proposal:
        nodes = self.intervals.split(count)
        on_curve = self.curve.points(self.intervals.positions(nodes))
        points = self.segments.join(self.intervals.segments(nodes), on_curve)
        return Proposal(nodes, points, np.full(len(nodes), Phase.GLOBAL))

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        # Many cells round to one integer. Repeats count as failures, or the search would stay there.
        self.intervals.record(tickets, np.where(repeated, 0, outcomes.index), outcomes.z)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        segments, on_curve = self.segments.split(points)
        nodes = self.intervals.insert(segments, self.curve.preimages(on_curve)[0])
        self.intervals.record(nodes, outcomes.index, outcomes.z)


def index_search(domain: Domain, settings: Settings) -> Searcher:
    """The index method on any kind and number of curves."""
    if settings.curve in ("single", "smooth"):
        return IndexSearch(domain, settings)
    segments, curves, reserves = _layout(domain, settings)
    if boxed := settings.curve == "shifted":
        # Δ is a share of the side of the curves' cube, which is twice the box's.
        reserves = np.append(0.0, reserves)
        settings = replace(settings, eps=settings.eps and settings.eps / 2)
    dimension = len(segments.curve_axes)
    lines = [Intervals(dimension, curve.bits, segments.count, reserves, settings) for curve in curves]
    return CurveSetSearch(curves, lines, segments, boxed)


def _layout(domain: Domain, settings: Settings) -> tuple[Segments, list[Curve], Floats]:
    """The segments, the curves through the other axes, and a reserve for each constraint."""
    reserves = settings.reserves
    if np.ndim(reserves) and np.size(reserves) != domain.constraints:
        raise ValueError(
            f"reserves has {np.size(reserves)} entries for {domain.constraints} constraints: "
            "give one for each, or one number for all."
        )
    segments = Segments(domain, settings.max_segments)
    along = domain.part(segments.curve_axes)
    density = _density(along, settings.density, settings.eps)
    curves = make_curves(settings.curve, settings.curves, along.dimension, density)
    return segments, curves, np.broadcast_to(reserves, domain.constraints)


def _density(along: Domain, chosen: int | None, eps: float | None) -> int:
    """Enough halvings to reach every discrete value, and unless the user chose, to resolve `eps`."""
    needed = max(int(along.levels.max()) - 1, 1).bit_length()
    if chosen is not None:
        return max(chosen, needed)
    if along.levels.all():
        return needed
    fine = math.ceil(-math.log2(eps)) + tuned.SPARE_DENSITY if eps else 0
    return min(max(tuned.LEAST_DENSITY, tuned.LEAST_BITS // along.dimension, needed, fine), tuned.MAX_DENSITY)
