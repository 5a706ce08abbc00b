"""Priority queues of intervals: heaps with four children a parent, which is one cache line.

An outdated entry is left in place and dropped when it surfaces.
"""

import numpy as np

from pagsdask.arrays import Records
from pagsdask.compiled import inlined
from pagsdask.search.gsa.line import NONE, Line


@inlined
def precedes(key: float, node: int, other_key: float, other_node: int) -> bool:
    """Of equal keys, the interval whose right end is older goes first."""
    return (key > other_key) | ((key == other_key) & (node < other_node))  # No branch to mispredict.


@inlined
def push(line: Line, queue: int, key: float, node: int) -> None:
    heap = line.queues[queue]
    slot = line.queue_sizes[queue]
    if slot == len(heap):
        line.state[0].outdated = 1
        return
    line.queue_sizes[queue] += 1
    while slot > 0:
        parent = (slot - 1) >> 2
        if not precedes(key, node, heap[parent].key, heap[parent].node):
            break
        heap[slot] = heap[parent]
        slot = parent
    heap[slot].key, heap[slot].node, heap[slot].stamp = key, node, line.nodes[node].stamp


@inlined
def first(line: Line, queue: int) -> int:
    """The node of the best current entry, which is left at the head; NONE if there is none."""
    heap = line.queues[queue]
    while line.queue_sizes[queue] > 0:
        if heap[0].stamp == line.nodes[heap[0].node].stamp:
            return heap[0].node
        line.queue_sizes[queue] -= 1
        _drop_head(heap, line.queue_sizes[queue])
    return NONE


@inlined
def _leads(heap: Records, one: int, other: int) -> bool:
    # Unsigned, so that numba adds no test for counting from the end.
    mine, theirs = heap[np.uint64(one)], heap[np.uint64(other)]
    return precedes(mine.key, mine.node, theirs.key, theirs.node)


@inlined
def _drop_head(heap: Records, last: int) -> None:
    slot, child = 0, 1
    while child < last:
        if child + 3 <= last:
            # A knockout round in arithmetic. If the last entry takes part and wins, it stays above.
            left = child + _leads(heap, child + 1, child)
            right = child + 2 + _leads(heap, child + 3, child + 2)
            child = left + (right - left) * _leads(heap, right, left)
        else:
            child += _leads(heap, child + 1, child)
        if not _leads(heap, child, last):
            break
        heap[np.uint64(slot)] = heap[np.uint64(child)]
        slot, child = child, 4 * child + 1
    heap[slot] = heap[last]
