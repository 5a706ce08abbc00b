"""Five space-filling curves behind one interface. Barkalov, Sovrasov and Lebedev, section 3."""

import itertools
from typing import Protocol

from pagsdask.arrays import Floats, Ints
from pagsdask.curves.hilbert import Hilbert
from pagsdask.curves.variants import NonUnivalent, Rotated, Shifted, Smooth

# A trial on the non-univalent curve has up to 2^N positions, and the shifted curves' cube is 2^N boxes.
_MOST_DOUBLINGS = 8
# Leaves a float64 the bits to tell apart the positions on a cell's arc.
_SMOOTH_DENSITY = 44


class Curve(Protocol):
    @property
    def bits(self) -> int:
        """The line has 2^bits cells."""

    def points(self, positions: Ints) -> Floats:
        """The point at each position. On a shifted curve it may lie outside the unit cube."""

    def preimages(self, points: Floats) -> tuple[Ints, Ints]:
        """Every position that stands for one of the points, and for each, that point's row."""


def make_curves(kind: str, count: int | None, dimension: int, density: int) -> list[Curve]:
    if kind in ("shifted", "non-univalent") and dimension > _MOST_DOUBLINGS:
        cost = (
            "positions for each trial"
            if kind == "non-univalent"
            else "points outside the box for each inside"
        )
        raise ValueError(
            f"curve={kind!r} costs about 2**{dimension} {cost}, so it takes at most {_MOST_DOUBLINGS} "
            'variables. Use curve="rotated".'
        )
    if kind == "rotated":
        most = dimension * (dimension - 1) + 1
        _check_count(count, most, f"{dimension} variables have N(N − 1) + 1 = {most} rotations")
        planes = itertools.combinations(range(dimension), 2)
        turns = [turn for first, second in planes for turn in ((first, second), (second, first))]
        base = Hilbert(dimension, density)
        return [base, *(Rotated(base, *turn) for turn in turns[: (count or 2) - 1])]
    if kind == "shifted":
        _check_count(count, density + 1, f"at density {density} a further shift is less than a cell")
        return [Shifted(Hilbert(dimension, density + 1), number) for number in range(count or 2)]
    if kind == "smooth":
        return [Smooth(Hilbert(dimension, min(density, _SMOOTH_DENSITY)))]
    if kind == "non-univalent":
        return [NonUnivalent(Hilbert(dimension, density + 1))]
    return [Hilbert(dimension, density)]


def _check_count(count: int | None, most: int, reason: str) -> None:
    if count is not None and count > most:
        raise ValueError(f"curves={count}: {reason}. Give at most {most}.")
