"""A compiled quadratic programme whose limits give way where they contradict each other.

A violation v costs v² / (2·SOFTNESS). That only adds to the diagonal of the dual problem, which Lawson and
Hanson's active-set method solves. So there is always a step, and repeated limits do no harm.
"""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.compiled import vector_kernel
from pagsdask.search.local.linear import add, backward, cholesky, dot, forward

SOFTNESS = 1e-10
# The largest piece becomes a variable t above them all, which costs t + t² / (2·_FLATNESS).
_FLATNESS = 300.0


@vector_kernel
def soft_step(
    inverse: Floats, values: Floats, jacobian: Floats, pieces: int, low: Floats, high: Floats, accuracy: float
) -> tuple[Floats, Floats]:
    """The step d in a box with the least ½·dᵀ·H·d + the largest piece, and each row's multiplier.

    `inverse` is H⁻¹. Of the rows of `values + jacobian @ d`, those after the `pieces` must be at most 0.
    """
    count, size = jacobian.shape
    most = min(count + size + 1, 4 * size + 40)
    normals, pulls = np.zeros((most, size + 1)), np.zeros((most, size + 1))
    gram, factor, vectors = np.zeros((most, most)), np.zeros((most, most)), np.zeros((3, most))
    targets, duals, aims = vectors[0], vectors[1], vectors[2]
    members, taken = np.zeros(most, np.int64), np.zeros(count + 2 * size, np.int64)
    move, multipliers, active = np.zeros(size + 1), np.zeros(count), 0
    move[size] = -_FLATNESS
    for _ in range(4 * most):
        worst, entering = accuracy, -1
        for row in range(count + 2 * size):
            if row < count:
                excess = values[row] + dot(jacobian[row], move, size) - (row < pieces) * move[size]
            else:
                axis = (row - count) // 2
                excess = move[axis] - high[axis] if (row - count) % 2 else low[axis] - move[axis]
            if excess > worst and not taken[row]:
                worst, entering = excess, row
        if entering < 0 or active == most:
            break
        normal, pull = normals[active], pulls[active]
        for axis in range(size):
            normal[axis] = jacobian[entering, axis] if entering < count else 0.0
        if entering < count:
            targets[active] = values[entering] + (entering < pieces) * _FLATNESS
        else:
            axis, upper = divmod(entering - count, 2)
            normal[axis], targets[active] = (1.0, -high[axis]) if upper else (-1.0, low[axis])
        for axis in range(size):
            pull[axis] = dot(inverse[axis], normal, size)
        normal[size] = -1.0 * (entering < pieces)
        pull[size] = _FLATNESS * normal[size]
        for j in range(active + 1):
            gram[active, j] = gram[j, active] = dot(normals[j], pull, size + 1)
        gram[active, active] += 1e-13 * gram[active, active] + SOFTNESS * (entering < count)
        members[active], duals[active], taken[entering] = entering, 0.0, 1
        valid, active = active, active + 1
        while active:
            cholesky(gram, factor, valid, active)
            forward(factor, targets, aims, active)
            backward(factor, aims, active)
            share, leaving = 1.0, -1
            for j in range(active):
                if aims[j] < 0 and duals[j] / (duals[j] - aims[j]) < share:
                    share, leaving = duals[j] / (duals[j] - aims[j]), j
            for j in range(active):
                duals[j] += share * (aims[j] - duals[j])
            if leaving < 0:
                break
            # A row that leaves as it enters is violated only by rounding, and stays out.
            taken[members[leaving]] = members[leaving] == entering
            valid, active = leaving, active - 1
            members[leaving], targets[leaving], duals[leaving] = (
                members[active],
                targets[active],
                duals[active],
            )
            for axis in range(size + 1):
                normals[leaving, axis], pulls[leaving, axis] = normals[active, axis], pulls[active, axis]
            for j in range(active):
                gram[leaving, j] = gram[j, leaving] = gram[active, active if j == leaving else j]
        for axis in range(size + 1):
            move[axis] = -_FLATNESS * (axis == size)
        for j in range(active):
            add(move, -duals[j], pulls[j], size + 1)
    for j in range(active):
        if members[j] < count:
            multipliers[members[j]] = duals[j]
    for axis in range(size):
        move[axis] = min(max(move[axis], low[axis]), high[axis])
    return move[:size], multipliers
