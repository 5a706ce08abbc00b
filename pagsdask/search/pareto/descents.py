"""Local descents for a Pareto search: from the front, to push it on, and from afar, to find new parts."""

import math

import numpy as np

from pagsdask.problem.domain import Domain
from pagsdask.search.local.pattern import hooke_jeeves
from pagsdask.search.local.routine import Observation, Steps
from pagsdask.search.local.smoothness import differences_work
from pagsdask.search.local.sqp import sqp
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution
from pagsdask.search.pareto.estimate import FrontEstimate


class ConvolutionDescents:
    def __init__(self, domain: Domain, estimate: FrontEstimate, random: np.random.Generator) -> None:
        self._domain, self._estimate, self._random = domain, estimate, random
        self.candidates: list[int] = []
        """The archive's rows from which a descent from afar may start."""
        self._mapped = 0
        self._rows = np.zeros(0, np.int64)
        self._nearest = np.zeros((0, 0), np.int64)
        self._radii = np.zeros(0)
        self._used: set[int] = set()
        self._front_turns = self._afar_turns = 0
        self._smooth, self._next_check = bool(domain.levels.all()), 0

    def from_front(self) -> Steps[None] | None:
        """From the front's best trial for the next weights, once finite differences are seen to work."""
        if not self._smooth:
            return self._check() if len(self._estimate.archive) >= self._next_check else None
        estimate, count = self._estimate, self._estimate.archive.criteria_count
        self._front_turns += 1
        if estimate.weights.given(count) is not None:
            convolution = Convolution(estimate.weights.next_weights(estimate.scaled), estimate.scale)
        else:
            weights = (
                1 + tuned.SIDE_WEIGHT * (self._front_turns > 1) * np.eye(count)[self._front_turns % count]
            )
            if self._front_turns > tuned.CENTRAL_DESCENTS:
                weights = estimate.weights.next_weights(estimate.scaled)
            # An end may lie far out on a tail, where only a slight tie break lets a descent go.
            tie_break = tuned.FIRM_TIE_BREAK if weights.all() else tuned.TIE_BREAK
            convolution = Convolution(weights / weights.sum(), estimate.scale, tie_break, tuned.BEYOND)
        return self._start(convolution, estimate.best_for(convolution), tuned.FIRST_STEP)

    def from_afar(self) -> Steps[None] | None:
        """From the best candidate that is better than its nearest neighbours, if there is a new one."""
        if not self._smooth:
            return None
        estimate, count = self._estimate, self._estimate.archive.criteria_count
        if len(self.candidates) > tuned.REMAP_GROWTH * self._mapped:
            self._map()
        if not self._nearest.size:
            return None
        self._afar_turns += 1
        if (choices := estimate.weights.given(count)) is None:
            # Each criterion's own minima, and now and then a mixture's.
            choices = np.vstack((np.eye(count), self._random.dirichlet(np.ones(count))))
        convolution = Convolution(choices[self._afar_turns % len(choices)], estimate.scale)
        values = np.nan_to_num(convolution(estimate.archive.criteria(self._rows)), nan=np.inf)
        isolated = np.flatnonzero(values < values[self._nearest].min(axis=1))
        for place in isolated[values[isolated].argsort()].tolist():
            if (row := int(self._rows[place])) not in self._used:
                self._used.add(row)
                radius = max(self._radii[place] / tuned.STEPS_TO_NEIGHBOUR, tuned.LEAST_STEP)
                return self._start(convolution, row, radius)
        return None

    def _check(self) -> Steps[None]:
        estimate, count = self._estimate, self._estimate.archive.criteria_count
        self._next_check = int(tuned.RECHECK_GROWTH * len(estimate.archive))
        convolution = Convolution(self._random.dirichlet(np.ones(count)), estimate.scale)
        near = estimate.archive.points[estimate.best_for(convolution)]

        def steps() -> Steps[None]:
            self._smooth |= yield from differences_work(self._domain, near, self._random)

        return _convolved(steps(), convolution)

    def _map(self) -> None:
        from scipy.spatial import KDTree

        self._mapped, self._rows = len(self.candidates), np.array(self.candidates[-tuned.MAPPED :])
        if count := min(max(self._domain.dimension, 2), len(self._rows) - 1, tuned.MOST_NEIGHBOURS):
            points = self._estimate.archive.points[self._rows]
            distances, self._nearest = KDTree(points).query(points, range(2, count + 2))
            self._radii = distances[:, 0]

    def _start(self, convolution: Convolution, row: int, radius: float) -> Steps[None]:
        return _convolved(self._descend(convolution, row, radius), convolution)

    def _descend(self, convolution: Convolution, row: int, radius: float) -> Steps[None]:
        estimate, archive, domain = self._estimate, self._estimate.archive, self._domain
        rows = np.array([row, estimate.best_for(convolution)])
        outcomes = convolution.outcomes(archive.outcomes[rows])
        start, incumbent = (Observation.at(place, archive.points[rows], outcomes) for place in range(2))
        history = [start.z]
        accuracy = tuned.GIVEN_ACCURACY if estimate.weights.repeats else tuned.ACCURACY / len(archive)
        near = tuned.WAY_LEFT * math.dist(start.point, incumbent.point)

        def give_up(trial: Observation) -> bool:
            """Whether it is about to find the incumbent again, or too slow to catch up with it."""
            history.append(trial.z)
            behind = trial.z - incumbent.z
            if behind > 0 and math.dist(trial.point, incumbent.point) < near:
                return True
            return len(history) > 2 and history[-3] - trial.z < max(accuracy, tuned.HOPELESS_GAIN * behind)

        end = yield from sqp(domain, start, radius, give_up)
        if len(discrete := np.flatnonzero(domain.levels)):
            end = yield from hooke_jeeves(domain, end, radius, 1.0, discrete)
        estimate.ends.append(end.point)


def _convolved(steps: Steps[None], convolution: Convolution) -> Steps[None]:
    """`steps`, which is sent the convolution in place of the criteria."""
    try:
        points = next(steps)
        while True:
            points = steps.send(convolution.outcomes((yield points)))
    except StopIteration:
        return
