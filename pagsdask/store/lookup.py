"""Finds a point among the trials: a hash table of row numbers, with no Python object for a trial."""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.compiled import inlined, inner, kernel

# A slot holds 31 bits of its point's hash above 1 + its row, so a probe seldom needs the point itself.
_ROW_BITS = 32
_ROW_MASK = (1 << _ROW_BITS) - 1
_FEW_STORED, _FEW_WANTED = 128, 4096


class Lookup:
    def __init__(self) -> None:
        self._slots = np.zeros(0, np.int64)
        self._filed = 0

    def find(self, stored: Floats, wanted: Floats) -> Ints:
        """See `Table.find`. `stored` only ever grows between calls."""
        if len(stored) <= _FEW_STORED and len(wanted) <= _FEW_WANTED:
            return _find_among_few(stored, wanted)
        needed = 2 * (len(stored) + len(wanted))
        old = self._slots[:0]
        if needed > len(self._slots):
            old, self._slots = self._slots, np.zeros(1 << max(needed.bit_length(), 10), np.int64)
        rows, firsts, used = np.empty((3, len(wanted)), np.int64)
        _find(self._slots, old, stored, self._filed, np.ascontiguousarray(wanted), rows, firsts, used)
        self._filed = len(stored)
        return rows


def _find_among_few(stored: Floats, wanted: Floats) -> Ints:
    """Without the kernel, so that the first trials of the first run ever need not wait for the compiler."""
    rows: dict[tuple[float, ...], int] = {}
    for row, point in enumerate(stored.tolist()):
        rows.setdefault(tuple(point), row)
    repeats = len(stored) - len(rows)
    return np.array([rows.setdefault(tuple(one), len(rows) + repeats) for one in wanted.tolist()], np.int64)


@inlined
def _hash(points: Floats, row: int) -> int:
    mixed = np.uint64(0)
    for place in range(points.shape[1]):
        # Adding 0.0 turns −0.0 into 0.0, which it equals.
        bits = np.float64(points[row, place] + 0.0).view(np.uint64)
        mixed = (mixed ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
    return int(np.int64(mixed >> np.uint64(_ROW_BITS + 1)))


@inlined
def _home(slots: Ints, tag: int) -> int:
    """Slots are in the order of their hashes, so that moving to a larger table is one sweep."""
    return (tag * len(slots)) >> (_ROW_BITS - 1)


@inlined
def _file(slots: Ints, entry: int) -> None:
    slot = _home(slots, entry >> _ROW_BITS)
    while slots[slot] != 0:
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot] = entry


@inner
def _same(points: Floats, row: int, others: Floats, other: int) -> bool:
    same = True
    for place in range(points.shape[1]):
        same &= points[row, place] == others[other, place]
    return same


@kernel
def _find(
    slots: Ints, old: Ints, stored: Floats, filed: int, wanted: Floats, rows: Ints, firsts: Ints, used: Ints
) -> None:
    for entry in old:
        if entry != 0:
            _file(slots, entry)
    for row in range(filed, len(stored)):
        _file(slots, (_hash(stored, row) << _ROW_BITS) + row + 1)
    # Hashing first leaves a short loop, in which the waits for memory overlap.
    for row in range(len(wanted)):
        rows[row] = _hash(wanted, row)
    new = 0
    for row in range(len(wanted)):
        tag = rows[row]
        slot = _home(slots, tag)
        while slots[slot] != 0:
            held = rows[row] = (slots[slot] & _ROW_MASK) - 1
            if slots[slot] >> _ROW_BITS == tag and (
                _same(wanted, row, stored, held)
                if held < len(stored)
                else _same(wanted, row, wanted, firsts[held - len(stored)])
            ):
                break
            slot = (slot + 1) & (len(slots) - 1)
        else:
            rows[row], firsts[new], used[new] = len(stored) + new, row, slot
            slots[slot] = (tag << _ROW_BITS) + rows[row] + 1
            new += 1
    # The caller may not add the new points after all.
    for place in range(new):
        slots[used[place]] = 0
