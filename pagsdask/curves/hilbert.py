"""The Hilbert evolvent and its inverse.

The construction is Skilling's (Programming the Hilbert curve, 2004): deal the bits of the cell's number
to the N axes in turn, then undo a Gray code and each depth's reflections and exchanges.
"""

from dataclasses import dataclass

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.compiled import inlined, inner, kernel
from pagsdask.curves.positions import WORD_BITS, word_count

# So many cells stay in the processor's nearest cache while they are worked on.
_AT_A_TIME = 128


@dataclass(frozen=True)
class Hilbert:
    """A path through the centres of the 2^(dimension·density) cells of the unit cube."""

    dimension: int
    density: int

    @property
    def bits(self) -> int:
        return self.dimension * self.density

    def points(self, positions: Ints) -> Floats:
        points = np.empty((len(positions), self.dimension))
        _points_at(positions, self.density, np.empty((self.dimension, _AT_A_TIME), np.int64), points)
        return points

    def positions(self, points: Floats) -> Ints:
        """The position of the cell that holds each point."""
        side = 1 << self.density
        cells = np.clip((points * side).astype(np.int64, order="C"), 0, side - 1)
        positions = np.zeros((len(points), word_count(self.bits)), np.int64)
        _positions_of(cells, self.density, positions)
        return positions

    def preimages(self, points: Floats) -> tuple[Ints, Ints]:
        return self.positions(points), np.arange(len(points))


@inner
def _turn(first: int, other: int, depth: int) -> tuple[int, int]:
    """Below `depth`, reflect the first axis if the other has that bit, or else exchange the two."""
    lower = (1 << depth) - 1
    reflect = -((other >> depth) & 1)
    exchanged = (first ^ other) & lower & ~reflect
    return first ^ exchanged ^ (lower & reflect), other ^ exchanged


@inlined
def cells_at(positions: Ints, start: int, count: int, density: int, cells: Ints) -> None:
    """Write the grid coordinates of `count` positions, from row `start` on, to the columns of `cells`.

    The innermost loops run over the positions, so that the processor takes several at a time.
    """
    dimension = len(cells)
    for axis in range(dimension):
        for column in range(count):
            cells[axis, column] = 0
    word, bit = 0, 1
    for depth in range(density):
        for axis in range(dimension - 1, -1, -1):
            for column in range(count):
                cells[axis, column] |= ((positions[np.uint64(start + column), word] >> bit) & 1) << depth
            bit += 1
            if bit == WORD_BITS:
                word, bit = word + 1, 0
    for column in range(count):
        carried = cells[dimension - 1, column] >> 1
        for axis in range(dimension):
            cells[axis, column], carried = cells[axis, column] ^ carried, cells[axis, column]
    for depth in range(1, density):
        for axis in range(dimension - 1, 0, -1):
            for column in range(count):
                cells[0, column], cells[axis, column] = _turn(cells[0, column], cells[axis, column], depth)
        for column in range(count):
            cells[0, column] = _turn(cells[0, column], cells[0, column], depth)[0]


@kernel
def _points_at(positions: Ints, density: int, cells: Ints, points: Floats) -> None:
    side = 1 / (1 << density)
    for start in range(0, len(points), cells.shape[1]):
        count = min(cells.shape[1], len(points) - start)
        cells_at(positions, start, count, density, cells)
        for column in range(count):
            for axis in range(len(cells)):
                points[start + column, axis] = (cells[axis, column] + 0.5) * side


@kernel
def _positions_of(cells: Ints, density: int, positions: Ints) -> None:
    """The steps of `cells_at`, backwards. Overwrites `cells`."""
    dimension = cells.shape[1]
    for row in range(len(cells)):
        first = cells[row, 0]
        for depth in range(density - 1, 0, -1):
            first = _turn(first, first, depth)[0]
            for axis in range(1, dimension):
                first, cells[row, axis] = _turn(first, cells[row, axis], depth)
        cells[row, 0] = first
        for axis in range(1, dimension):
            cells[row, axis] ^= cells[row, axis - 1]
        flips = 0
        for depth in range(1, density):
            flips ^= cells[row, dimension - 1] >> depth
        positions[row, 0] = 1
        word, bit = 0, 1
        for depth in range(density):
            for axis in range(dimension - 1, -1, -1):
                positions[row, word] |= (((cells[row, axis] ^ flips) >> depth) & 1) << bit
                bit += 1
                if bit == WORD_BITS:
                    word, bit = word + 1, 0
