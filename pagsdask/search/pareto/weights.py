"""The weights by which a Pareto search combines its criteria, and the turns that they take."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.criteria import criteria_of, nondominated, uneven_criteria
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution, Scale


class Weights:
    """An endless series of convolutions. `given` has one row of weights for each, or is their number."""

    def __init__(self, given: Floats | int | None, seed: int) -> None:
        self._given = given
        self._random = np.random.default_rng(seed)
        self._used: list[Floats] = []
        self._turn = 0
        self.criteria = 0
        """How many there are; 0 until a trial is feasible."""

    @property
    def round(self) -> int:
        """After how many convolutions each weight has had its turn."""
        if self._given is None:
            return tuned.ROUND
        return self._given if isinstance(self._given, int) else len(self._given)

    @property
    def repeats(self) -> bool:
        """Whether each round has the same weights."""
        return self._given is not None

    @property
    def given(self) -> Floats | None:
        """The user's rows, once the number of criteria is known."""
        return None if isinstance(self._given, int) else self._given

    def count_criteria(self, outcomes: Outcomes) -> None:
        """Refuses trials, or weights, of another length than the first feasible trial's."""
        if count := criteria_of(outcomes).shape[1]:
            self._expect(count)

    def _expect(self, count: int) -> None:
        if self.criteria not in (0, count):
            raise uneven_criteria(self.criteria, count)
        if isinstance(self._given, int):
            self._given = spread(self._given, count)
        if self._given is not None:
            check_count(self._given, count)
        self.criteria = count

    def skip(self, turns: int) -> None:
        """So that a search which absorbs trials does not begin with the weights that made them."""
        self._turn += turns
        self._random.random(turns)

    def next(self, criteria: Floats) -> Convolution:
        """The next convolution, given the criteria of the feasible trials: at least one row."""
        front = criteria[nondominated(criteria, ties=False)]
        scale = Scale.of(front, criteria)
        return Convolution(self.next_weights(scale(front)), scale)

    def next_weights(self, front: Floats) -> Floats:
        """The next weights for a front that is scaled already."""
        count, turn = front.shape[1], self._turn
        self._turn += 1
        self._expect(count)
        if (given := self.given) is not None:
            return given[turn % len(given)]
        end = turn % (tuned.END_PERIOD * count)
        aim = np.eye(count)[end] if end < count else self._widest_gap(front)
        self._used = [*self._used[-tuned.REMEMBERED :], aim]
        return aim if end < count else aiming_at(aim)

    def _widest_gap(self, front: Floats) -> Floats:
        """The direction that is farthest from the front's points and from earlier aims.

        Counting earlier aims keeps a gap that cannot be filled from drawing every weight.
        """
        from scipy.spatial.distance import cdist

        if len(front) > tuned.REMEMBERED:
            front = self._random.choice(front, tuned.REMEMBERED, replace=False)
        candidates = self._random.dirichlet(np.ones(front.shape[1]), tuned.DIRECTIONS)
        gap = cdist(candidates, _on_simplex(front + 1e-12)).min(axis=1)
        scores = cdist(candidates, np.array(self._used or [front[0]])).min(axis=1) * (
            gap.max() + tuned.GAP_PREFERENCE * gap
        )
        return candidates[scores.argmax()]


class Turns:
    """Gives each of the `weights` a turn of some trials. `made` is always the search's count of trials."""

    def __init__(
        self, weights: Weights, shortest: int = 0, rounding: Callable[[float], int] = math.ceil
    ) -> None:
        self.weights, self._shortest, self._rounding = weights, shortest, rounding
        self.number = self.start = self._idle = 0
        self._end = shortest
        self.solved: set[int] = set()
        """The places in a round of the weights that need no further turn."""

    def over(self, made: int) -> bool:
        return made >= self._end

    def begin(self, made: int, known: int, criteria: Floats) -> Convolution:
        """Start the next turn, from `known` trials of which the feasible ones have these `criteria`."""
        for _ in range(self.weights.round):
            self.number += 1
            convolution = self.weights.next(criteria)
            if self.number % self.weights.round not in self.solved:
                break
        self.start, self._end = made, made + max(self._shortest, self._rounding(tuned.TURN_SHARE * known))
        return convolution

    def end_early(self, made: int) -> bool:
        """End this turn. Returns whether a whole round of turns in a row has made no trial."""
        self._end, self._idle = 0, self._idle + 1 if made == self.start else 0
        return self._idle >= self.weights.round


def aiming_at(point: Floats) -> Floats:
    """The weights whose convolution is lowest where the ray through a scaled `point` meets the front."""
    return _on_simplex(1 / np.maximum(point, 1e-6))


def spread(count: int, criteria: int) -> Floats:
    """`count` rows of weights, spread evenly. Each criterion alone is among them if there are enough."""
    if count == 1:
        return np.full((1, criteria), 1 / criteria)
    if criteria == 2:
        return np.linspace([1.0, 0.0], [0.0, 1.0], count)
    size = max(tuned.POOL, tuned.POOL_A_WEIGHT * count)
    pool = np.random.default_rng(0).dirichlet(np.ones(criteria), size)
    pool = np.concatenate((np.eye(criteria), pool))
    chosen, distance = [], np.full(len(pool), np.inf)
    for _ in range(count):
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(pool - pool[chosen[-1]], axis=1))
    return pool[chosen]


def check_count(weights: Floats, criteria: int) -> None:
    if weights.shape[-1] != criteria:
        raise ValueError(
            f"weights has {weights.shape[-1]} entries a row for {criteria} criteria: give one for each."
        )


def read_weights(weights: Any) -> Floats:
    """One row of weights, or a list of rows, as rows that sum to 1."""
    remedy = (
        f"weights={weights!r}: give one number for each criterion, such as (0.3, 0.7), or a list of such "
        "rows. None may be negative, and one in each row must be positive."
    )
    try:
        rows = np.array(weights, np.float64, ndmin=2)
    except (TypeError, ValueError):
        raise TypeError(remedy) from None
    if rows.ndim > 2 or not len(rows) or rows.shape[1] < 2 or not np.isfinite(rows).all():
        raise ValueError(remedy)
    if (rows < 0).any() or not rows.any(axis=1).all():
        raise ValueError(remedy)
    return _on_simplex(rows / rows.max(axis=1, keepdims=True))


def _on_simplex(rows: Floats) -> Floats:
    return rows / rows.sum(axis=-1, keepdims=True)
