"""Positions on a curve, as integers of several words, lowest word first.

A curve of 2^bits cells has positions from 0 to 2^(bits + 1). Cell c has its centre at 2c + 1, so
trials stand at odd positions and the two ends of the curve at even ones.
"""

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.compiled import inlined

# Two spare bits in an int64 hold the carry and the sign.
WORD_BITS = 62
WORD_MASK = (1 << WORD_BITS) - 1
WORD_SPAN = float(1 << WORD_BITS)


def word_count(bits: int) -> int:
    return (bits + 1) // WORD_BITS + 1


def to_words(position: int, bits: int) -> Ints:
    return np.array([position >> WORD_BITS * word & WORD_MASK for word in range(word_count(bits))], np.int64)


def from_words(words: Ints) -> int:
    return sum(word << WORD_BITS * place for place, word in enumerate(words.tolist()))


@inlined
def compare(positions: Ints, one: int, other: int) -> int:
    """Negative, zero or positive as row `one` is before, at or after row `other`."""
    for word in range(positions.shape[1] - 1, -1, -1):
        if positions[one, word] != positions[other, word]:
            return positions[one, word] - positions[other, word]
    return 0


@inlined
def width(positions: Ints, left: int, right: int) -> tuple[float, int]:
    """The distance between two rows as (amount, word), which stands for amount·2^(62·word).

    The subtraction is exact, and only its result is rounded.
    """
    amount, lowest, below, borrow = 0.0, 0, 0, 0
    for word in range(positions.shape[1]):
        digit = positions[right, word] - positions[left, word] - borrow
        borrow = 1 if digit < 0 else 0
        digit &= WORD_MASK
        if word == 0:
            amount = float(digit)
        elif digit:
            amount, lowest = digit * WORD_SPAN + below, word - 1
        below = digit
    return amount, lowest


@inlined
def place_between(positions: Ints, left: int, right: int, share: float, row: int) -> None:
    """Write to `row` the centre of the cell that lies `share` of the way from `left` to `right`."""
    amount, lowest = width(positions, left, right)
    # The limits keep the new centre off both ends.
    offset = max(min(amount * share, amount - 2), 1.0)
    upper = int(offset / WORD_SPAN)
    carry = 0
    for word in range(positions.shape[1]):
        digit = positions[left, word] + carry
        if word == lowest:
            digit += int(offset - upper * WORD_SPAN)
        elif word == lowest + 1:
            digit += upper
        positions[row, word] = digit & WORD_MASK
        carry = digit >> WORD_BITS
    positions[row, 0] |= 1
