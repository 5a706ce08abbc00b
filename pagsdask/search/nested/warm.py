"""The default method as the last level of a nested search, and the start that its neighbours suggest."""

import zlib

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.methods import Auto
from pagsdask.search.nested import constants as tuned
from pagsdask.search.nested.block import keys_of
from pagsdask.search.nested.method import Level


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
        points = lower.space.encode(solutions[near, lower.block])
        point = np.where(lower.domain.ordered, np.clip(shares @ points, 0, 1), points[0])
        x[lower.block] = lower.space.decode(point[None])[0]
    return x


class AutoBlockSearch:
    """Like `BlockSearch`, it proposes only new points, and is built anew from its trials for each visit."""

    def __init__(self, level: Level, prefix: Floats, x: Floats, outcomes: Outcomes) -> None:
        self._level = level
        self._random = np.random.default_rng([level.seed, zlib.crc32(prefix.tobytes()), len(x)])
        self._search = Auto().start(level.domain, int(self._random.integers(1 << 31)))
        self._search.absorb(level.space.encode(x), outcomes)
        self._known = {key: outcomes[row : row + 1] for row, key in enumerate(keys_of(x))}
        self._asked: dict[bytes, tuple[Floats, list[int]]] = {}
        """Each pending point, with the tickets under which the search has proposed it."""

    def ask(self, count: int, first: Floats | None = None) -> Floats:
        """Up to `count` new points, led by the rows of `first` that are new. None once all are used up."""
        space, self._asked = self._level.space, {}
        count = int(min(count, self._level.domain.size - len(self._known)))
        if first is not None:
            self._offer(first, count)
        for _ in range(tuned.PATIENCE):
            if len(self._asked) < count:
                tickets, points, _ = self._search.ask(count - len(self._asked))
                self._enter(tickets, space.decode(points))
        if len(self._asked) < count:
            draws = tuned.DRAWS_A_POINT * (len(self._known) + count)
            self._offer(space.decode(self._random.random((draws, self._level.domain.dimension))), count)
        return np.array([x for x, _ in self._asked.values()]).reshape(-1, len(space))

    def tell(self, outcomes: Outcomes) -> None:
        """The outcomes of all the points of the last `ask`."""
        own, others, tickets, repeated = [], [], [], []
        for row, (key, (_, proposed)) in enumerate(self._asked.items()):
            self._known[key] = outcomes[row : row + 1]
            own += [row] * len(proposed)
            others += [] if proposed else [row]
            tickets += proposed
            repeated += [place > 0 for place in range(len(proposed))]
        if others:
            x = np.array([x for x, _ in self._asked.values()])[others]
            self._search.absorb(self._level.space.encode(x), outcomes[np.array(others)])
        if own:
            self._search.tell(np.array(tickets), outcomes[np.array(own)], np.array(repeated))

    def _offer(self, x: Floats, most: int) -> None:
        for key, point in zip(keys_of(x), x, strict=True):
            if key not in self._known and len(self._asked) < most:
                self._asked.setdefault(key, (point, []))

    def _enter(self, tickets: Ints, x: Floats) -> None:
        for ticket, key, point in zip(tickets.tolist(), keys_of(x), x, strict=True):
            if key in self._known:
                self._search.tell(np.array([ticket]), self._known[key], np.ones(1, np.bool_))
            else:
                self._asked.setdefault(key, (point, []))[1].append(ticket)
