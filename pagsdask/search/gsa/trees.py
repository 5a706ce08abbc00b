"""Treaps that find a position, or the nearest trial of an index, on the index method's line.

Nodes are filed only when a question comes, so a plain search never pays for them.
"""

import numpy as np

from pagsdask.compiled import inlined, inner, int64
from pagsdask.curves.positions import compare
from pagsdask.search.gsa import constants as tuned
from pagsdask.search.gsa.line import NONE, Line

_ALL = int64(0)


@inner
def _priority(node: int) -> int:
    """A hash (splitmix64's mixing) in place of a random number, so that nothing is stored."""
    mixed = np.uint64(node) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return int64((mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB))


@inner
def _file(line: Line, column: int, node: int) -> None:
    tree, children, segment = min(column, 1), line.children, line.nodes[node].segment
    priority = _priority(node)
    parent, side, below = NONE, 0, int64(line.roots[segment, column])
    while below != NONE and _priority(below) > priority:
        parent, side = below, int(compare(line.positions, node, below) > 0)
        below = children[parent, tree, side]
    if parent == NONE:
        line.roots[segment, column] = node
    else:
        children[parent, tree, side] = node
    # Share the displaced subtree between the new node's two sides.
    lower, lower_side, upper, upper_side = node, 0, node, 1
    while below != NONE:
        if compare(line.positions, below, node) < 0:
            children[lower, tree, lower_side] = below
            lower, lower_side, below = below, 1, children[below, tree, 1]
        else:
            children[upper, tree, upper_side] = below
            upper, upper_side, below = below, 0, children[below, tree, 0]
    children[lower, tree, lower_side] = children[upper, tree, upper_side] = NONE


@inner
def _around(line: Line, column: int, node: int) -> tuple[int, int]:
    """In one tree, the last node before `node`'s position and the first one at or after it."""
    left = right = NONE
    below = int64(line.roots[line.nodes[node].segment, column])
    while below != NONE:
        if compare(line.positions, below, node) < 0:
            left, below = below, line.children[below, min(column, 1), 1]
        else:
            right, below = below, line.children[below, min(column, 1), 0]
    return left, right


@inner
def locate(line: Line, node: int) -> int:
    """The first node at or after the position of `node`, which is not in the list yet."""
    state = line.state[0]
    while state.located < state.count:
        _file(line, _ALL, state.located)
        state.located += 1
    return _around(line, _ALL, node)[1]


@inlined
def same_index_neighbours(line: Line, node: int, nu: int) -> tuple[int, int]:
    """The nearest trial of index `nu` on each side of `node` in its segment, or NONE."""
    nodes = line.nodes
    left, right = int64(nodes[node].before), int64(nodes[node].after)
    for _ in range(tuned.NEAR):
        if left != NONE and nodes[left].nu != nu:
            left = nodes[left].before
        elif right != NONE and nodes[right].nu != nu:
            right = nodes[right].after
        else:
            return left, right
    return _far_neighbours(line, node, nu)


@inner
def _far_neighbours(line: Line, node: int, nu: int) -> tuple[int, int]:
    nodes, state = line.nodes, line.state[0]
    while state.unfiled != NONE:
        _file(line, int64(nodes[state.unfiled].nu), state.unfiled)
        state.unfiled = nodes[state.unfiled].unfiled
    return _around(line, int64(nu), node)
