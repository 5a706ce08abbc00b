"""The index method on a line, whichever space-filling curve maps that line to the box."""

import numpy as np

from pagsdask.arrays import Floats, Ints, with_room
from pagsdask.compiled import kernel
from pagsdask.curves.positions import compare, to_words, word_count
from pagsdask.search.gsa.line import ENTRY, FUNCTION, NODE, NONE, STATE, Line
from pagsdask.search.gsa.rules import choose, choose_blocked, link, record
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.gsa.trees import locate


class Intervals:
    """Owns the arrays of a `Line`, and grows them for its kernels. `reserves` has one for each constraint."""

    def __init__(
        self, dimension: int, bits: int, segments: int, reserves: Floats, settings: Settings
    ) -> None:
        count = 1 + 2 * segments
        state = np.zeros(1, STATE)
        state["dimension"], state["bits"], state["r"] = dimension, bits, settings.r
        state["eps"], state["q"] = settings.eps or 0.0, settings.q or 0
        state["localization"] = 1.5**-settings.alpha
        state["count"] = state["first_trial"] = count
        state["located"] = state["outdated"] = 1
        nodes = np.zeros(count, NODE)
        starts, ends = np.arange(1, count, 2), np.arange(2, count, 2)
        nodes["after"][starts], nodes["before"][ends], nodes["length"][ends] = ends, starts, 1.0
        nodes["segment"][1:] = np.arange(count - 1) // 2
        positions = np.zeros((count, word_count(bits)), np.int64)
        positions[ends] = to_words(2 << bits, bits)
        functions = np.zeros(len(reserves) + 2, FUNCTION)
        functions["reserve"][1:-1] = reserves
        self.line = Line(
            state,
            nodes,
            positions,
            functions,
            queues=np.zeros((4, 0), ENTRY),
            queue_sizes=np.zeros(4, np.int64),
            children=np.zeros((count, 2, 2), np.int32),
            roots=np.zeros((segments, len(functions)), np.int32),
        )
        self._count = state["count"]

    @property
    def r(self) -> float:
        return float(self.line.state["r"][0])

    @r.setter
    def r(self, value: float) -> None:
        self.line.state["r"], self.line.state["outdated"] = value, 1

    @property
    def converged(self) -> bool:
        return bool(self.line.state["converged"][0])

    def split(self, count: int, longest: bool = False) -> Ints:
        """Up to `count` new pending nodes, one in each of the best intervals.

        The `longest` are taken instead whatever is known of their ends, which costs O(k).
        """
        self.reserve(count)
        start = self._count[0]
        (_split_longest if longest else _split_best)(self.line, count)
        return np.arange(start, self._count[0])

    def insert(self, segments: Ints, positions: Ints) -> Ints:
        """The node at each position. One that was not there is pending."""
        self.reserve(len(positions))
        nodes = np.empty(len(positions), np.int64)
        _insert_all(self.line, segments, positions, nodes)
        return nodes

    def record(self, nodes: Ints, index: Ints, z: Floats) -> None:
        _record_all(
            self.line, np.ascontiguousarray(nodes), np.ascontiguousarray(index), np.ascontiguousarray(z)
        )

    def positions(self, nodes: Ints) -> Ints:
        return self.line.positions[nodes]

    def segments(self, nodes: Ints) -> Ints:
        return self.line.nodes["segment"][nodes].astype(np.int64)

    def reserve(self, extra: int) -> None:
        """Make room for `extra` more nodes. This may replace `line`."""
        line, needed = self.line, self._count[0] + extra
        if needed <= len(line.nodes):
            return
        nodes = with_room(line.nodes, max(needed, 256))
        # Twice the size leaves space for outdated entries; a queue that fills is built again.
        queues = np.empty((len(line.queues), 2 * len(nodes)), ENTRY)
        for queue, size in enumerate(line.queue_sizes):
            queues[queue, :size] = line.queues[queue, :size]
        self.line = line._replace(
            nodes=nodes,
            queues=queues,
            positions=with_room(line.positions, len(nodes)),
            children=with_room(line.children, len(nodes)),
        )


@kernel
def _split_best(line: Line, count: int) -> None:
    for done in range(count):
        if choose(line) == NONE:
            choose_blocked(line, count - done)
            return


@kernel
def _split_longest(line: Line, count: int) -> None:
    choose_blocked(line, count)


@kernel
def _insert_all(line: Line, segments: Ints, positions: Ints, nodes: Ints) -> None:
    for row in range(len(nodes)):
        spare = line.state[0].count
        line.nodes[spare].segment = segments[row]
        for word in range(positions.shape[1]):
            line.positions[spare, word] = positions[row, word]
        right = locate(line, spare)
        nodes[row] = right if compare(line.positions, right, spare) == 0 else link(line, right)


@kernel
def _record_all(line: Line, nodes: Ints, index: Ints, z: Floats) -> None:
    for row in range(len(nodes)):
        record(line, nodes[row], index[row], z[row])
