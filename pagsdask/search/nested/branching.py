"""Chooses which subproblems of a nested search to visit next, and with how many trials.

A point of an upper block stands for its subproblem's best trial: the highest index, then the lowest z.

The papers solve each subproblem to the end before its value is used, which gives nothing until the budget
covers many of them. Here, unless `subproblem_trials` is set, effort grows with the search: after k trials
a visit makes about √k, and goes either to a new subproblem or to one that ranks well for what it has had.
"""

import math
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints, with_room
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.nested import constants as tuned
from pagsdask.search.nested.block import BlockSearch, keys_of
from pagsdask.search.nested.method import Level

_CHILD = np.dtype([("index", "i8"), ("z", "f8"), ("trials", "i8"), ("solved", "?")])


class Assignment(NamedTuple):
    block: Floats
    """This level's variables, which the subproblem takes as fixed."""
    allowance: int
    hint: Floats | None
    """A whole x, whose lower blocks the subproblem tries first. A level of "auto" may get two."""
    reach: float = 1.0
    """How far from the hint a level of "auto" searches, as a share of the side."""


class Branching:
    """The children of one subproblem, which has fixed the variables of `prefix`."""

    def __init__(self, level: Level, prefix: Floats) -> None:
        assert level.below is not None
        self._level, self._below, self._prefix = level, level.below, prefix
        self._places: dict[bytes, int] = {}
        self._rows: list[list[Ints]] = []
        self._children = np.zeros(0, _CHILD)
        self._best_x = np.zeros((0, len(prefix)))

    def rows(self, block: Floats) -> Ints:
        """The trials of a child, by the numbers that `add` was given."""
        place = self._places.get(keys_of(block[None])[0])
        return np.zeros(0, np.int64) if place is None else np.concatenate(self._rows[place])

    def add(self, rows: Ints, x: Floats, outcomes: Outcomes) -> None:
        """Take in trials, of any children."""
        if not len(rows):
            return
        blocks, index = x[:, self._level.block], outcomes.index
        z = np.where(index > 0, outcomes.z, 0.0)
        # Trials come in runs, one for each visit.
        starts = np.flatnonzero(np.append(True, (blocks[1:] != blocks[:-1]).any(axis=1))).tolist()
        capacity = len(self._rows) + len(starts)
        self._children, self._best_x = with_room(self._children, capacity), with_room(self._best_x, capacity)
        for key, start, stop in zip(keys_of(blocks[starts]), starts, [*starts[1:], len(rows)], strict=True):
            place, run = self._places.setdefault(key, len(self._rows)), slice(start, stop)
            if place == len(self._rows):
                self._rows.append([])
            self._rows[place].append(rows[run])
            child = self._children[place]
            best = start + np.where(index[run] == index[run].max(), z[run], np.inf).argmin()
            if not child["trials"] or (-index[best], z[best]) < (-child["index"], child["z"]):
                child["index"], child["z"], self._best_x[place] = index[best], z[best], x[best]
            child["trials"] += stop - start

    def mark_solved(self, block: Floats) -> None:
        self._children["solved"][self._places[keys_of(block[None])[0]]] = True

    def choose(
        self, count: int, most: float, busy: list[Floats], hint: Floats | None = None
    ) -> list[Assignment]:
        """Up to `count` visits, of `most` trials in all, to other children than the `busy` ones.

        None, with none busy, means that this subproblem is solved. `hint` comes from the level above.
        """
        level, children = self._level, self._children[: len(self._rows)]
        blocks = self._best_x[: len(children), level.block]
        ranking = self._ranking()
        search = BlockSearch(level, self._prefix)
        search.absorb(blocks, children["index"], children["z"])
        available = ~children["solved"]
        if busy:
            search.occupy(np.array(busy))
            available[[self._places[key] for key in keys_of(np.array(busy)) if key in self._places]] = False
        allowance = self._allowance(int(children["trials"].sum()), count, most)
        count = min(count, math.ceil(min(most / allowance, count)))

        chosen = []
        if hint is not None and (place := self._places.get(keys_of(hint[None, level.block])[0])) is not None:
            if available[place]:
                chosen.append(hint[level.block])
            available[place] = False
        deserving = self._deserving(ranking, available)
        wanted = count - len(chosen)
        new = self._new_ones(wanted, allowance, len(search) - len(children), len(busy))
        first = None if hint is None else hint[level.block]
        chosen.extend(search.ask(max(new, wanted - len(deserving)), first) if wanted else [])
        if search.converged:
            # The best point of this block is found. All that is left is to solve its own subproblem.
            ends = any(lower.method.eps for lower in self._below.chain) and not level.subproblem_trials
            deserving = deserving[deserving == ranking[0]] if ends and len(ranking) else deserving[:0]
        chosen.extend(blocks[deserving[: count - len(chosen)]])

        given = hint
        if hint is None and len(ranking) and not level.subproblem_trials:
            hint = self._best_x[ranking[0]].copy()
        visits = []
        for place, block in enumerate(chosen):
            trials = int(min(allowance, most - place * allowance))
            if self._opens_briefly and not len(self.rows(block)):
                trials = min(trials, self._below.width * math.ceil(tuned.HINTS / self._below.width))
            visits.append(Assignment(block, trials, self._start(block, given, hint)))
        return visits

    def _ranking(self) -> Ints:
        children = self._children[: len(self._rows)]
        return np.lexsort((children["z"], -children["index"]))

    @property
    def _opens_briefly(self) -> bool:
        level = self._level
        return level.chain[-1].auto and not level.subproblem_trials and len(self._rows) > 0

    def _start(self, block: Floats, given: Floats | None, hint: Floats | None) -> Floats | None:
        """The hint for a child. With the default method it also draws on the child's neighbours."""
        level, children = self._level, self._children[: len(self._rows)]
        if not level.chain[-1].auto or not children["index"].any():
            return hint
        if given is not None and (given[level.block] == block).all():
            return given
        alike = np.flatnonzero(children["index"] == children["index"].max())
        if (searched := children["trials"][alike] > tuned.HINTS * self._below.width).any():
            alike = alike[searched]
        guessed = guess(level, block, self._best_x[alike], children["trials"][alike])
        return np.stack((guessed, hint)) if self._below.auto and hint is not None else guessed

    def _allowance(self, trials: int, count: int, most: float) -> int:
        """How many trials a visit gets: whole iterations of the levels below, where `most` allows."""
        below = self._below
        wanted: float | None = below.subproblem_trials
        if wanted is None:
            growth = min(tuned.MOST_GROWTH, below.dimension / self._level.dimension)
            wanted = max(tuned.TRIALS_A_VARIABLE * below.dimension, trials**growth)
            wanted = below.width * math.ceil(wanted / below.width)
        return math.ceil(min(wanted, most / count))

    def _new_ones(self, count: int, allowance: int, opening: int, busy: int) -> int:
        """How many of `count` visits open a subproblem. Lone trials, such as known ones, are left out."""
        if self._level.subproblem_trials:
            return count
        trials = self._children["trials"][self._children["trials"] > 1]
        breadth = (int(trials.sum()) / allowance + busy + count) / tuned.DEPTH
        if self._opens_briefly:
            breadth = max(breadth, int(trials.sum()) / (tuned.TRIALS_AN_OPENING * self._below.width))
        return min(max(math.ceil(breadth) - len(trials) - opening, 0), count)

    def _deserving(self, ranking: Ints, available: Bools) -> Ints:
        """The children to visit again, first to last, so that the n-th best gets 1/n of the best's trials."""
        need = self._children["trials"][ranking] * np.arange(1, len(ranking) + 1)
        order = ranking[np.argsort(need, kind="stable")]
        return order[available[order]]


def guess(level: Level, block: Floats, solutions: Floats, trials: Ints) -> Floats:
    """A whole x whose lower blocks may solve the subproblem at `block`.

    `solutions` has the best x of other subproblems, which have had so many `trials`. Near a smooth minimum
    the solution moves linearly with the block, so this fits a plane through the nearest ones.
    """
    offsets = level.space.encode(solutions[:, level.block]) - level.space.encode(block[None])
    offsets = np.where(level.domain.ordered, offsets, offsets != 0)
    distances = np.linalg.norm(offsets, axis=1)
    near = np.argsort(distances, kind="stable")[: tuned.NEIGHBOURS * (level.domain.dimension + 1)]
    weights = trials[near] / (distances[near] + distances[near].mean() + 1e-12)
    weights /= weights.sum()
    centre = weights @ offsets[near]
    plane = np.linalg.pinv(np.sqrt(weights)[:, None] * (offsets[near] - centre), rcond=tuned.FLATTEST)
    shares = weights - centre @ plane * np.sqrt(weights)
    x = solutions[near[0]].copy()
    x[level.block] = block
    for lower in level.chain[1:]:
        points = lower.space.encode(solutions[near][:, lower.block])
        point = np.where(lower.domain.ordered, np.clip(shares @ points, 0, 1), points[0])
        x[lower.block] = lower.space.decode(point[None])[0]
    return x
