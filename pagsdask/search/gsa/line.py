"""The flat arrays in which the index method keeps its state.

Each discrete segment is a linked list of nodes in order of position, between two nodes for its ends.
An interval is known by the node at its right end.
"""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Ints, Records
from pagsdask.compiled import int64

# Node 0 is never used, so that zeroed memory means "no node".
NONE = 0
PENDING = -1

NODE = np.dtype(
    [
        ("z", "f8"),
        ("length", "f8"),  # Δ of the interval on its left; 0 once no cell is free there
        ("before", "i4"),
        ("after", "i4"),
        ("nu", "i4"),  # the index ν; 0 for an end or a failed trial; PENDING
        ("segment", "i4"),
        ("stamp", "i4"),  # changes with the interval, which outdates its entries in the queues
        ("unfiled", "i4"),  # the next node that waits to be filed by index
    ]
)
ENTRY = np.dtype([("key", "f8"), ("node", "i4"), ("stamp", "i4")])
FUNCTION = np.dtype([("mu", "f8"), ("reserve", "f8")])
STATE = np.dtype(
    [
        ("dimension", "i8"),
        ("bits", "i8"),
        ("r", "f8"),
        ("eps", "f8"),
        ("q", "i8"),
        ("localization", "f8"),  # 1.5^−α
        ("count", "i8"),  # nodes in use
        ("first_trial", "i8"),  # the nodes before it are ends of segments
        ("chosen", "i8"),
        ("failures", "i8"),
        ("top", "i8"),  # M, the highest index so far
        ("best", "f8"),  # z* of index M
        ("worst", "f8"),
        ("queued_best", "f8"),  # the z* from which the keys of index M are measured
        ("outdated", "i8"),  # whether the queues must be built again
        ("converged", "i8"),
        ("located", "i8"),  # nodes below it are in the tree of positions
        ("unfiled", "i8"),
    ]
)

# The queues. The first holds the intervals of index M, whose characteristics all move by the same
# amount when z* falls, so that a new incumbent leaves it in order. BLOCKED is a last resort, for intervals
# with a pending end. LOCAL serves the mixed global-local rule.
TOP, LOWER, BLOCKED, LOCAL = map(int64, range(4))


class Line(NamedTuple):
    state: Records
    nodes: Records
    positions: Ints
    functions: Records
    """μ and the reserve for each index."""
    queues: Records
    queue_sizes: Ints
    children: Records
    """Shape (nodes, 2 trees, 2 sides): the tree of all positions, and the tree of the node's index."""
    roots: Records
    """Shape (segments, indices): column 0 for all positions, column ν for the trials of index ν."""
