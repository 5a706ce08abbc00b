"""The index method as an ask/tell search: the interval search, laid along a curve."""

import math
from collections.abc import Sequence

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.curves.family import make_curves
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa.curve_set import CurveSetSearch
from pagsdask.search.gsa.intervals import Intervals
from pagsdask.search.gsa.segments import Segments
from pagsdask.search.protocol import Proposal, Searcher

MAX_DIMENSION = 100
# The finest curves add a level, and beyond 52 neighbouring cell centres are the same float64.
MAX_DENSITY = 51


class IndexSearch:
    """The search along one curve on which a trial has one position. See `pagsdask.GSA` for the settings."""

    stride = 1

    def __init__(
        self,
        domain: Domain,
        r: float,
        eps: float | None = None,
        density: int | None = None,
        reserves: float | Sequence[float] = 0.0,
        q: int | None = None,
        alpha: float = 15.0,
        max_segments: int = 64,
        curve: str = "single",
    ) -> None:
        self.segments, along, margins = _layout(domain, max_segments, reserves)
        (self.curve,) = make_curves(curve, 1, along.dimension, _density(along, density, eps))
        self.intervals = Intervals(
            along.dimension, self.curve.bits, self.segments.count, margins, r, eps or 0.0, q or 0, alpha
        )

    @property
    def r(self) -> float:
        return self.intervals.r

    @r.setter
    def r(self, value: float) -> None:
        self.intervals.r = value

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


def index_search(
    domain: Domain,
    r: float,
    eps: float | None,
    density: int | None,
    reserves: float | Sequence[float],
    q: int | None,
    alpha: float,
    max_segments: int,
    curve: str,
    curves: int | None,
) -> Searcher:
    """The index method on any kind and number of curves."""
    if curve in ("single", "smooth"):
        return IndexSearch(domain, r, eps, density, reserves, q, alpha, max_segments, curve)
    segments, along, margins = _layout(domain, max_segments, reserves)
    family = make_curves(curve, curves, along.dimension, _density(along, density, eps))
    boxed = curve == "shifted"
    if boxed:
        # Δ is a share of the side of the curves' cube, which is twice the box's.
        margins, eps = np.append(0.0, margins), eps and eps / 2

    def new_line() -> Intervals:
        return Intervals(
            along.dimension, family[0].bits, segments.count, margins, r, eps or 0.0, q or 0, alpha
        )

    return CurveSetSearch(family, new_line, segments, boxed)


def _layout(
    domain: Domain, max_segments: int, reserves: float | Sequence[float]
) -> tuple[Segments, Domain, Floats]:
    """The segments, the part of the domain that lies along the curve, and a reserve for each constraint."""
    if domain.dimension > MAX_DIMENSION:
        raise ValueError(
            f"bounds has {domain.dimension} free variables, and the search takes at most "
            f"{MAX_DIMENSION}. Fix the least important ones, as (value, value)."
        )
    if np.ndim(reserves) and np.size(reserves) != domain.constraints:
        raise ValueError(
            f"reserves has {np.size(reserves)} entries for {domain.constraints} constraints: "
            "give one for each, or one number for all."
        )
    segments = Segments(domain, max_segments)
    return segments, domain.part(segments.curve_axes), np.broadcast_to(reserves, domain.constraints)


def _density(along: Domain, chosen: int | None, eps: float | None) -> int:
    """Enough levels to reach every discrete value, and unless the user chose, to resolve `eps`."""
    needed = max(int(along.levels.max()) - 1, 1).bit_length()
    if chosen is not None:
        return max(chosen, needed)
    if along.levels.all():
        return needed
    fine = math.ceil(-math.log2(eps)) + 2 if eps else 0
    # Few dimensions get more levels, so that no budget runs out of cells.
    return min(max(12, 32 // along.dimension, needed, fine), MAX_DENSITY)
