"""Descents on finite differences, which push the front on and give exact points."""

import numpy as np

from pagsdask.search.local.pattern import hooke_jeeves
from pagsdask.search.local.routine import Observation, Steps
from pagsdask.search.local.smoothness import differences_work
from pagsdask.search.local.sqp import sqp
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution
from pagsdask.search.pareto.estimate import FrontEstimate
from pagsdask.search.pareto.parts import Part
from pagsdask.search.router import Router
from pagsdask.search.sharing import Routines


class Descents(Routines, Part):
    overlaps = True

    def __init__(self, router: Router, estimate: FrontEstimate) -> None:
        super().__init__(router)
        self._estimate, self._history, self._domain = estimate, estimate.history, estimate.history.domain
        self._smooth, self._next_check = bool(self._domain.levels.all()), 0

    def next_search(self) -> Steps[None] | None:
        estimate = self._estimate
        waits = not self._smooth and estimate.seen < self._next_check
        if waits or len(self.searchers) >= tuned.MOST_DESCENTS:
            return None
        convolution = estimate.next_convolution(estimate.scaled)
        return _convolved((self._descend if self._smooth else self._check)(convolution), convolution)

    def _check(self, convolution: Convolution) -> Steps[None]:
        estimate = self._estimate
        self._next_check = 2 * estimate.seen  # Finite differences may fail only where they are checked.
        near = self._history.points[estimate.best_for(convolution)]
        self._smooth |= yield from differences_work(self._domain, near, estimate.random)

    def _descend(self, convolution: Convolution) -> Steps[None]:
        estimate, history, domain = self._estimate, self._history, self._domain
        rows = [estimate.best_for(convolution)]
        start = Observation.at(0, history.points[rows], convolution.outcomes(history.outcomes[rows]))
        path, accuracy = [start.z], 0.0 if estimate.weights.repeats else tuned.ACCURACY / estimate.seen

        def give_up(trial: Observation) -> bool:
            path.append(trial.z)
            return len(path) > 2 and path[-3] - trial.z < accuracy

        end = yield from sqp(domain, start, tuned.FIRST_STEP, give_up)
        if len(discrete := np.flatnonzero(domain.levels)):
            yield from hooke_jeeves(domain, end, tuned.FIRST_STEP, 1.0, discrete)


def _convolved(steps: Steps[None], convolution: Convolution) -> Steps[None]:
    """`steps`, which is sent the convolution in place of the criteria."""
    try:
        points = next(steps)
        while True:
            points = steps.send(convolution.outcomes((yield points)))
    except StopIteration:
        return
