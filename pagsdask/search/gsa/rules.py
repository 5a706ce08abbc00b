"""The decision rules of the parallel index algorithm (Barkalov and Lebedev, section 2), compiled.

GSA and PAGS are its cases with no constraints, and MIPIA its case with several segments.

Departures from the paper, each for something that it does not cover:
- μ compares each new trial with its nearest trials of the same index, not with all of them.
- An interval with a pending end is split only when there is no other.
- A failed trial has index 0 like the end of a segment, but gives no reason for hope.
"""

import math

import numpy as np

from pagsdask.compiled import inlined, inner, int64
from pagsdask.curves.positions import WORD_BITS, place_between, width
from pagsdask.search.gsa.line import BLOCKED, LOCAL, LOWER, NONE, PENDING, TOP, Line
from pagsdask.search.gsa.queues import first, precedes, push
from pagsdask.search.gsa.trees import same_index_neighbours


@inlined
def _distance(line: Line, left: int, right: int) -> float:
    """Δ: the N-th root of the share of the curve that lies between two nodes."""
    amount, word = width(line.positions, left, right)
    state = line.state[0]
    return np.exp2((np.log2(amount) + (WORD_BITS * word - state.bits - 1)) / state.dimension)


@inlined
def _measure(line: Line, right: int) -> None:
    node = line.nodes[right]
    left = int64(node.before)
    amount, word = width(line.positions, left, right)
    has_free_cell = word > 0 or amount > 1 + (line.positions[left, 0] & 1)
    node.length = _distance(line, left, right) if has_free_cell else 0.0
    node.stamp += 1


@inlined
def _mu(line: Line, nu: int) -> float:
    """Step 3: 1 until two trials of this index differ."""
    return line.functions[nu].mu if line.functions[nu].mu > 0 else 1.0


@inlined
def characteristic(length: float, left: float, right: float, slope: float) -> float:
    """How promising an interval is whose two ends have the same index.

    `left` and `right` are measured from z*, and `slope` is r·μ. Step 5.
    """
    rise = (right - left) / slope
    return length + rise * rise / length - 2 * (left + right) / slope


@inlined
def _enqueue(line: Line, right: int) -> None:
    """Step 5, for the interval that ends at `right`."""
    state, end = line.state[0], line.nodes[right]
    start = line.nodes[end.before]
    if end.length == 0 or start.nu == PENDING or end.nu == PENDING:
        return
    nu = int64(max(start.nu, end.nu))
    if nu == 0 and max(end.before, right) < state.first_trial:
        push(line, LOWER, math.inf, right)  # A segment with no trial yet.
        return
    if nu == 0:
        # Between failures, expect the worst value seen.
        nu, left_z, right_z = state.top, state.worst, state.worst
    else:
        left_z = start.z if start.nu == nu else end.z
        right_z = end.z if end.nu == nu else start.z
    best = state.queued_best if nu == state.top else -line.functions[nu].reserve
    mu = _mu(line, nu)
    key = characteristic(end.length, left_z - best, right_z - best, state.r * mu)
    if start.nu != end.nu and not _touches_failure(line, right):
        key += end.length  # 2Δ − 4(z − z*)/(rμ)
    push(line, TOP if nu == state.top else LOWER, key, right)
    if state.q > 0 and nu == state.top:
        # Barkalov, Sysoyev, Lebedev and Sovrasov, (7), in units of μ so that it is free of scale.
        gap = math.sqrt((left_z - best) / mu * ((right_z - best) / mu))
        push(line, LOCAL, key / (gap + state.localization), right)


@inlined
def _touches_failure(line: Line, right: int) -> bool:
    left, first_trial = line.nodes[right].before, line.state[0].first_trial
    return (line.nodes[left].nu == 0 and left >= first_trial) or (
        line.nodes[right].nu == 0 and right >= first_trial
    )


@inner
def _requeue(line: Line) -> None:
    """O(k), and needed only when μ, M or r has changed."""
    state = line.state[0]
    state.outdated, state.queued_best = 0, state.best
    for queue in range(len(line.queue_sizes)):
        line.queue_sizes[queue] = 0
    for node in range(state.count):
        _enqueue(line, node)


@inlined
def _best_interval(line: Line) -> int:
    """Step 6."""
    state = line.state[0]
    if state.outdated:
        _requeue(line)
    if state.q > 0 and state.chosen % (state.q + 1) == state.q:
        local = first(line, LOCAL)
        if local != NONE:
            return local
    best, lower = first(line, TOP), first(line, LOWER)
    if best == NONE:
        best = lower
    elif lower != NONE:
        shift = 4 * (state.best - state.queued_best) / (state.r * _mu(line, state.top))
        if precedes(line.queues[LOWER, 0].key, lower, line.queues[TOP, 0].key + shift, best):
            best = lower
    if best != NONE and line.nodes[best].length <= state.eps:
        state.converged = 1
    return best


@inlined
def link(line: Line, right: int) -> int:
    """Put the next node, whose position is written, before `right` as a pending trial."""
    state, nodes = line.state[0], line.nodes
    node, left = state.count, nodes[right].before
    state.count += 1
    nodes[node].before, nodes[node].after = left, right
    nodes[node].nu, nodes[node].segment = PENDING, nodes[right].segment
    nodes[left].after = nodes[right].before = node
    _measure(line, node)
    _measure(line, right)
    return node


@inlined
def _split(line: Line, right: int) -> int:
    """Step 7."""
    state, end = line.state[0], line.nodes[right]
    start = line.nodes[end.before]
    share = 0.5
    if start.nu == end.nu and end.nu > 0:
        steepness = min(abs(end.z - start.z) / _mu(line, int64(end.nu)) / end.length, 1.0)
        share -= math.copysign(steepness**state.dimension, end.z - start.z) / (2 * state.r)
    place_between(line.positions, int64(end.before), right, share, state.count)
    state.chosen += 1
    return link(line, right)


@inlined
def choose(line: Line) -> int:
    """A new pending node in the best interval whose ends are known; NONE if there is none."""
    right = _best_interval(line)
    return NONE if right == NONE else _split(line, right)


@inner
def choose_blocked(line: Line, count: int) -> None:
    """Up to `count` new nodes that halve the longest intervals, for when every one has a pending end."""
    line.queue_sizes[BLOCKED] = 0
    for node in range(line.state[0].count):
        if line.nodes[node].length > 0:
            push(line, BLOCKED, line.nodes[node].length, node)
    for _ in range(count):
        right = first(line, BLOCKED)
        if right == NONE:
            return
        for part in (_split(line, right), right):
            if line.nodes[part].length > 0:
                push(line, BLOCKED, line.nodes[part].length, part)


@inlined
def _raise_mu(line: Line, left: int, right: int, nu: int) -> None:
    if left == NONE or right == NONE:
        return
    start, end = line.nodes[left], line.nodes[right]
    length = end.length if end.before == left and end.length > 0 else _distance(line, left, right)
    # The cap keeps r·μ finite when a function returns the largest float as a penalty.
    slope = min(abs(end.z - start.z) / length, 1e305)
    if slope > line.functions[nu].mu:
        line.functions[nu].mu = slope
        line.state[0].outdated = 1


@inlined
def record(line: Line, node: int, nu: int, z: float) -> None:
    """Steps 1 to 4 for one outcome. Of two outcomes of one index in one cell, the lower stands."""
    state, trial = line.state[0], line.nodes[node]
    z = min(max(z, -1e290), 1e290)
    if trial.nu > 0:
        if nu != trial.nu or z >= trial.z:
            return
    elif nu == 0:
        trial.nu = 0
        state.failures += 1
    else:
        left, right = same_index_neighbours(line, node, nu)
        trial.nu, trial.z = nu, z
        trial.unfiled, state.unfiled = state.unfiled, node
        _raise_mu(line, left, node, nu)
        _raise_mu(line, node, right, nu)
    trial.z = z
    if nu > state.top:
        state.top, state.best, state.worst, state.outdated = nu, z, z, 1
    elif nu == state.top and nu > 0:
        if (z < state.best and state.q > 0) or (z > state.worst and state.failures > 0):
            state.outdated = 1
        state.best, state.worst = min(state.best, z), max(state.worst, z)
    if not state.outdated:
        for part in (node, int64(trial.after)):
            line.nodes[part].stamp += 1
            _enqueue(line, part)
