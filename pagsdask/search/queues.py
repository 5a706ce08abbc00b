"""Priority queues of intervals: heaps with four children a parent, which is one cache line.

An outdated entry is left in place and dropped when it surfaces.
"""

from pagsdask.compiled import inner
from pagsdask.search.line import NONE, Line


@inner
def precedes(key: float, node: int, other_key: float, other_node: int) -> bool:
    """Of equal keys, the interval whose right end is older goes first."""
    return key > other_key or (key == other_key and node < other_node)


@inner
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


@inner
def first(line: Line, queue: int) -> int:
    """The node of the best current entry, which is left at the head; NONE if there is none."""
    heap = line.queues[queue]
    while line.queue_sizes[queue] > 0:
        if heap[0].stamp == line.nodes[heap[0].node].stamp:
            return heap[0].node
        line.queue_sizes[queue] -= 1
        last = line.queue_sizes[queue]
        slot = 0
        while 4 * slot + 1 < last:
            child = 4 * slot + 1
            for other in range(child + 1, min(child + 4, last)):
                if precedes(heap[other].key, heap[other].node, heap[child].key, heap[child].node):
                    child = other
            if not precedes(heap[child].key, heap[child].node, heap[last].key, heap[last].node):
                break
            heap[slot] = heap[child]
            slot = child
        heap[slot] = heap[last]
    return NONE
