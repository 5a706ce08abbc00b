"""Finds a point among the trials: a hash table of row numbers, with no Python object for a trial."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.compiled import inner, kernel


class Lookup:
    def __init__(self) -> None:
        self._slots = np.zeros(0, np.int64)
        self._filed = 0

    def find(self, stored: Floats, wanted: Floats) -> Ints:
        """See `Table.find`. `stored` only ever grows between calls."""
        needed = 2 * (len(stored) + len(wanted))
        if needed > len(self._slots):
            self._slots, self._filed = np.zeros(1 << max(needed.bit_length(), 10), np.int64), 0
        rows, used = np.empty((2, len(wanted)), np.int64)
        _find(self._slots, stored, self._filed, np.ascontiguousarray(wanted), rows, used)
        self._filed = len(stored)
        return rows


@inner
def _slot_of(slots: Ints, stored: Floats, wanted: Floats, point: Floats) -> int:
    """The slot that holds `point`, or the empty one where it belongs.

    A slot holds 1 + a row of `stored`, or −1 − a row of `wanted`.
    """
    mixed = np.uint64(0)
    for value in point:
        # Adding 0.0 turns −0.0 into 0.0, which it equals.
        mixed = (mixed ^ np.float64(value + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    slot = int(np.int64(mixed >> np.uint64(24))) & (len(slots) - 1)
    while slots[slot] != 0:
        held = stored[slots[slot] - 1] if slots[slot] > 0 else wanted[-1 - slots[slot]]
        same = True
        for place in range(len(point)):
            same &= held[place] == point[place]
        if same:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _find(slots: Ints, stored: Floats, filed: int, wanted: Floats, rows: Ints, used: Ints) -> None:
    for row in range(filed, len(stored)):
        slot = _slot_of(slots, stored, wanted, stored[row])
        if slots[slot] == 0:
            slots[slot] = row + 1
    new = 0
    for row in range(len(wanted)):
        slot = _slot_of(slots, stored, wanted, wanted[row])
        if slots[slot] == 0:
            slots[slot], rows[row], used[new] = -1 - row, len(stored) + new, slot
            new += 1
        else:
            rows[row] = slots[slot] - 1 if slots[slot] > 0 else rows[-1 - slots[slot]]
    # The caller may not add the new points after all.
    for place in range(new):
        slots[used[place]] = 0
