"""Four evolvents that are built on the Hilbert curve. Barkalov, Sovrasov and Lebedev, sections 3.2 to 3.5."""

import itertools
from dataclasses import dataclass

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.curves.hilbert import Hilbert
from pagsdask.curves.positions import from_words, to_words, word_count


@dataclass(frozen=True)
class _Variant:
    base: Hilbert

    @property
    def bits(self) -> int:
        return self.base.bits


@dataclass(frozen=True)
class Rotated(_Variant):
    """The curve turned a quarter about the cube's centre, from axis `first` towards axis `second`."""

    first: int
    second: int

    def points(self, positions: Ints) -> Floats:
        return _turned(self.base.points(positions), self.first, self.second)

    def preimages(self, points: Floats) -> tuple[Ints, Ints]:
        return self.base.preimages(_turned(points, self.second, self.first))


def _turned(points: Floats, first: int, second: int) -> Floats:
    turned = points.copy()
    turned[:, first], turned[:, second] = 1 - points[:, second], points[:, first]
    return turned


@dataclass(frozen=True)
class Shifted(_Variant):
    """The curve through a cube of side 2 that holds the unit cube.

    Curve 0 has the unit cube in its corner, and curve l is moved by 2^−l along the diagonal. `base` has
    one more halving than the user's density, so that cells keep their size and all curves share one grid.
    """

    number: int

    @property
    def _shift(self) -> float:
        return 2.0**-self.number if self.number else 0.0

    def points(self, positions: Ints) -> Floats:
        return 2 * self.base.points(positions) - self._shift

    def preimages(self, points: Floats) -> tuple[Ints, Ints]:
        # A point on an upper face belongs to the cell inside.
        inside = np.where(points == 1, 1 - 2.0**-self.base.density, points)
        return self.base.preimages((inside + self._shift) / 2)


class NonUnivalent(_Variant):
    """Maps each cell to a corner, which up to 2^N cells share. It reaches the faces of the box.

    Cell c goes to its corner with even coordinates, so that all cells around a corner go to it. `base` is
    one halving finer than the grid of corners.
    """

    def points(self, positions: Ints) -> Floats:
        return self._corners(self.base.points(positions))

    def preimages(self, points: Floats) -> tuple[Ints, Ints]:
        half = 2.0 ** -(self.base.density + 1)
        offsets = np.array(list(itertools.product((-half, half), repeat=self.base.dimension)))
        centres = self._corners(points)[:, None] + offsets
        rows, cells = np.nonzero(((centres > 0) & (centres < 1)).all(axis=2))
        return self.base.positions(centres[rows, cells]), rows

    def _corners(self, points: Floats) -> Floats:
        side = 2.0 ** (self.base.density - 1)
        return np.round(points * side) / side


class Smooth(_Variant):
    """The polyline through the cell centres, with each corner replaced by a cubic Hermite arc.

    Within a cell, an arc joins the middles of the faces by which the polyline enters and leaves, at the
    polyline's own velocity, so that the derivative is continuous.
    """

    # Each cell's arc has 2^4 positions.
    _ARC_BITS = 4

    @property
    def bits(self) -> int:
        return self.base.bits + self._ARC_BITS

    def points(self, positions: Ints) -> Floats:
        places = [divmod(from_words(words), 2 << self._ARC_BITS) for words in positions]
        shares = np.array([within / (2 << self._ARC_BITS) for _, within in places])
        return self.arcs([cell for cell, _ in places], shares.reshape(-1, 1))[:, 0]

    def preimages(self, points: Floats) -> tuple[Ints, Ints]:
        """The position, on the arc of each point's cell, that is nearest to it."""
        cells = [from_words(words) >> 1 for words in self.base.positions(points)]
        odd = np.arange(1, 2 << self._ARC_BITS, 2)
        gaps = self.arcs(cells, odd[None] / (2 << self._ARC_BITS)) - points[:, None]
        nearest = odd[(gaps**2).sum(axis=2).argmin(axis=1)].tolist()
        places = [(cell << self._ARC_BITS + 1) + within for cell, within in zip(cells, nearest, strict=True)]
        return _rows(places, self.bits), np.arange(len(points))

    def arcs(self, cells: list[int], shares: Floats) -> Floats:
        """Shape (cells, shares, N): the points at these shares of the way along each cell's arc."""
        last = (1 << self.base.bits) - 1
        before, centre, after = (
            self.base.points(
                _rows([2 * min(max(cell + step, 0), last) + 1 for cell in cells], self.base.bits)
            )[:, None]
            for step in (-1, 0, 1)
        )
        t = shares[:, :, None]
        # With these ends and tangents, the cubic's leading term vanishes.
        return centre + (1 - t) ** 2 * (before - centre) / 2 + t**2 * (after - centre) / 2


def _rows(positions: list[int], bits: int) -> Ints:
    return np.array([to_words(position, bits) for position in positions], np.int64).reshape(
        -1, word_count(bits)
    )
