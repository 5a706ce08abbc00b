"""The Hilbert evolvent and its inverse.

The construction is Skilling's (Programming the Hilbert curve, 2004): deal the bits of the cell's number
to the N axes in turn, then undo a Gray code and each level's reflections and exchanges.
"""

from dataclasses import dataclass

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.compiled import inner, kernel
from pagsdask.curves.positions import WORD_BITS, word_count


@dataclass(frozen=True)
class Hilbert:
    """A path through the centres of the 2^(dimension·density) cells of the unit cube."""

    dimension: int
    density: int

    @property
    def bits(self) -> int:
        return self.dimension * self.density

    def points(self, positions: Ints) -> Floats:
        cells = np.empty((len(positions), self.dimension), np.int64)
        _cells_at(positions, self.density, cells)
        return (cells + 0.5) * 2.0**-self.density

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
def _turn(first: int, other: int, level: int) -> tuple[int, int]:
    """Below `level`, reflect the first axis if the other has that bit, or else exchange the two."""
    lower = (1 << level) - 1
    reflect = -((other >> level) & 1)
    exchanged = (first ^ other) & lower & ~reflect
    return first ^ exchanged ^ (lower & reflect), other ^ exchanged


@inner
def cell_at(positions: Ints, row: int, density: int, cell: Ints) -> None:
    """Write the grid coordinates of the cell at `positions[row]`."""
    dimension = len(cell)
    for axis in range(dimension):
        cell[axis] = 0
    word, bit = 0, 1
    for level in range(density):
        for axis in range(dimension - 1, -1, -1):
            cell[axis] |= ((positions[row, word] >> bit) & 1) << level
            bit += 1
            if bit == WORD_BITS:
                word, bit = word + 1, 0
    first = cell[0] ^ (cell[dimension - 1] >> 1)
    for axis in range(dimension - 1, 0, -1):
        cell[axis] ^= cell[axis - 1]
    for level in range(1, density):
        for axis in range(dimension - 1, 0, -1):
            first, cell[axis] = _turn(first, cell[axis], level)
        first = _turn(first, first, level)[0]
    cell[0] = first


@kernel
def _cells_at(positions: Ints, density: int, cells: Ints) -> None:
    for row in range(len(cells)):
        cell_at(positions, row, density, cells[row])


@kernel
def _positions_of(cells: Ints, density: int, positions: Ints) -> None:
    """The steps of `cell_at`, backwards. Overwrites `cells`."""
    dimension = cells.shape[1]
    for row in range(len(cells)):
        first = cells[row, 0]
        for level in range(density - 1, 0, -1):
            first = _turn(first, first, level)[0]
            for axis in range(1, dimension):
                first, cells[row, axis] = _turn(first, cells[row, axis], level)
        cells[row, 0] = first
        for axis in range(1, dimension):
            cells[row, axis] ^= cells[row, axis - 1]
        flips = 0
        for level in range(1, density):
            flips ^= cells[row, dimension - 1] >> level
        positions[row, 0] = 1
        word, bit = 0, 1
        for level in range(density):
            for axis in range(dimension - 1, -1, -1):
                positions[row, word] |= (((cells[row, axis] ^ flips) >> level) & 1) << bit
                bit += 1
                if bit == WORD_BITS:
                    word, bit = word + 1, 0
