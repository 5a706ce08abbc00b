"""The index method over one block of a nested search, in the variables' own values."""

import zlib

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.nested import constants as tuned
from pagsdask.search.nested.method import Level


def keys_of(x: Floats) -> list[bytes]:
    """Something hashable for each row. Adding 0.0 turns −0.0 into 0.0, which it equals."""
    return (np.ascontiguousarray(x) + 0.0).view(f"V{8 * x.shape[1]}").ravel().tolist()


def random_for(level: Level, prefix: Floats, trials: int) -> np.random.Generator:
    """It depends on nothing but a subproblem's state."""
    return np.random.default_rng([level.seed, zlib.crc32(prefix[level.held].tobytes()), trials])


class BlockSearch:
    """Proposes only new points. It holds nothing but what it is told, so it can be built again anywhere."""

    def __init__(self, level: Level, prefix: Floats) -> None:
        self._level, self._prefix = level, prefix
        self._search = IndexSearch(level.domain, level.method)
        self._seen: set[bytes] = set()
        self._asked: list[Ints] = []

    @property
    def converged(self) -> bool:
        return self._search.converged

    def __len__(self) -> int:
        return len(self._seen)

    def absorb(self, x: Floats, index: Ints, z: Floats) -> None:
        self._search.intervals.record(self.occupy(x), index, z)

    def occupy(self, x: Floats) -> Ints:
        """Mark points as pending. Returns their nodes."""
        search = self._search
        self._seen.update(keys_of(x))
        # The local rule keeps its turn however often the search is built again.
        search.intervals.line.state["chosen"] = len(self._seen)
        segments, on_curve = search.segments.split(self._level.space.encode(x))
        return search.intervals.insert(segments, search.curve.preimages(on_curve)[0])

    def ask(self, count: int, first: Floats | None = None) -> Floats:
        """Up to `count` new points, led by `first` if that is new. None once solved or used up."""
        parts = [np.zeros((0, len(self._level.space)))]
        self._asked = []
        if first is not None:
            parts.append(self._offer(np.atleast_2d(first)))
        found, idle = len(parts[-1]), 0
        # Subproblems that all began in the middle of the curve would all try the same few points.
        if found < count and len(self) < 2 and self._level.subproblem_trials is None:
            parts.append(self._offer(self._unseen(1)))
            found += len(parts[-1])
        while found < count and len(self) < self._level.domain.size and not self.converged:
            at_random = idle >= tuned.PATIENCE
            x = self._offer(self._unseen(count - found)) if at_random else self._propose(count - found)
            if x is None or (at_random and not len(x)):
                break
            parts.append(x)
            found, idle = found + len(x), 0 if len(x) else idle + 1
        return np.concatenate(parts)

    def tell(self, outcomes: Outcomes) -> None:
        """The outcomes of all the points of the last `ask`."""
        self._search.intervals.record(np.concatenate(self._asked), outcomes.index, outcomes.z)

    def _propose(self, count: int) -> Floats | None:
        nodes, points, _ = self._search.ask(count)
        # At eps the points are dropped, so that a search built from the same trials is solved as well.
        if not len(nodes) or self.converged:
            return None
        x = self._level.space.decode(points)
        new = self._admit(x)
        if not new.all():
            # Many cells round to one integer. Repeats count as failures, or the search would stay there.
            repeats = nodes[~new]
            self._search.intervals.record(repeats, np.zeros_like(repeats), np.zeros(len(repeats)))
        self._asked.append(nodes[new])
        return x[new]

    def _offer(self, x: Floats) -> Floats:
        x = x[self._admit(x)]
        self._asked.append(self.occupy(x))
        return x

    def _admit(self, x: Floats) -> Bools:
        """Which points are new. They count as seen from now on."""
        new = np.zeros(len(x), np.bool_)
        for place, key in enumerate(keys_of(x)):
            new[place] = key not in self._seen
            self._seen.add(key)
        return new

    def _unseen(self, count: int) -> Floats:
        """Up to `count` random points that are new."""
        level = self._level
        random = random_for(level, self._prefix, len(self))
        draws = count
        while True:
            x = level.space.decode(random.random((draws, level.domain.dimension)))
            x = x[[key not in self._seen for key in keys_of(x)]][:count]
            if len(x) or draws > tuned.DRAWS_A_POINT * (len(self) + 1):
                return x
            draws *= 4
