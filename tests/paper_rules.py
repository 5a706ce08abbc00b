"""The parallel index algorithm as Barkalov and Lebedev print it, step by step and slowly.

It shares no code with the package. A position is an exact fraction on [0, S], and stands for the
centre of its cell. Where the paper leaves a choice, it is made as docs/architecture.md says.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise


@dataclass
class Node:
    x: Fraction
    age: int
    nu: int = 0
    z: float = math.nan


def index_method(outcome, dimension, cells, iterations, r, p=1, reserves=(), segments=1, q=0, alpha=15):
    """Yields each iteration's positions. `outcome(x)` gives (ν, z)."""
    lines = [[Node(Fraction(s), 2 * s), Node(Fraction(s + 1), 2 * s + 1)] for s in range(segments)]
    mus, age = {}, 2 * segments

    def delta(left, right):
        return float(right.x - left.x) ** (1 / dimension)

    def centre(x, left, right):
        cell = min(max(math.floor(x * cells), math.floor(left.x * cells + Fraction(1, 2))), free_below(right))
        return Fraction(2 * cell + 1, 2 * cells)

    def free_below(right):
        return math.ceil(right.x * cells - Fraction(1, 2)) - 1

    def has_room(left, right):
        return math.floor(left.x * cells + Fraction(1, 2)) <= free_below(right)

    def characteristic(left, right, top, lowest, local):
        nu = max(left.nu, right.nu)
        if nu == 0:
            return -math.inf if local else math.inf
        mu = mus.get(nu) or 1.0  # Step 3
        best = lowest if nu == top else -reserves[nu - 1]  # Step 4
        length, ends = delta(left, right), [end.z - best for end in (left, right) if end.nu == nu]
        if left.nu == right.nu:  # Step 5
            value = length + (right.z - left.z) ** 2 / ((r * mu) ** 2 * length) - 2 * sum(ends) / (r * mu)
        else:
            value = 2 * length - 4 * ends[0] / (r * mu)
        if not local:
            return value
        return value / (math.sqrt(ends[0] * ends[-1]) / mu + 1.5**-alpha) if nu == top else -math.inf

    def next_point(left, right):  # Step 7
        x = (left.x + right.x) / 2
        if left.nu == right.nu > 0:
            rise = right.z - left.z
            x -= Fraction(math.copysign((abs(rise) / (mus.get(left.nu) or 1.0)) ** dimension, rise) / (2 * r))
        return centre(x, left, right)

    for _ in range(iterations):
        trials = [node for line in lines for node in line if node.nu > 0]
        top = max((node.nu for node in trials), default=0)  # Step 2
        lowest = min((node.z for node in trials if node.nu == top), default=0.0)
        intervals = [pair for line in lines for pair in pairwise(line) if has_room(*pair)]
        new = []
        while len(new) < p:
            if intervals:  # Step 6
                local = q and (age - 2 * segments) % (q + 1) == q
                ranks = [(characteristic(*pair, top, lowest, local), -pair[1].age) for pair in intervals]
                left, right = intervals.pop(ranks.index(max(ranks)))
                x = next_point(left, right)
            else:  # Fewer intervals than p, as at the start: halve the longest.
                pairs = [pair for line in lines for pair in pairwise(line)]
                left, right = max(pairs, key=lambda pair: (pair[1].x - pair[0].x, -pair[1].age))
                x = centre((left.x + right.x) / 2, left, right)
            new.append(Node(x, age))
            age += 1
            lines[math.floor(x)].append(new[-1])
            lines[math.floor(x)].sort(key=lambda node: node.x)  # Step 1
        yield [node.x for node in new]
        for node in new:
            node.nu, node.z = outcome(node.x)
            alike = [other for other in lines[math.floor(node.x)] if other.nu == node.nu]
            for left, right in pairwise(alike):
                if node in (left, right):
                    mus[node.nu] = max(mus.get(node.nu, 0), abs(right.z - left.z) / delta(left, right))
