"""The form of the parts of the default Pareto search."""

from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.models.history import ModelHistory
from pagsdask.search.protocol import Proposal
from pagsdask.search.sharing import Strategy


class Part(Strategy):
    """Its weight is set from outside, by what it has lately gained."""

    weight = 1.0


class Stepper(Part):
    """A part whose points come one by one, from a model. They are slow to choose, so it counts them all."""

    def __init__(self, step: Callable[[], Floats], history: ModelHistory) -> None:
        super().__init__(Sampler(self._draw, Phase.MODEL))
        self._step, self._history, self.steps = step, history, 0

    def _draw(self, count: int) -> Floats:
        points = self._history.points[:0]
        with np.errstate(all="ignore"):  # Steps that overflow are dropped.
            while len(points) < count and len(point := self._step()):
                self._history.reserve(point)
                points = np.vstack((points, point))
        self.steps += max(len(points), 1)
        return points


class Sampler:
    """A `Searcher` whose points come from a function, which learns from the estimate of the front alone."""

    stride, converged = 1, False

    def __init__(self, draw: Callable[[int], Floats], phase: Phase) -> None:
        self._draw, self._phase = draw, phase

    def ask(self, count: int) -> Proposal:
        points = self._draw(count)
        return Proposal(np.arange(len(points)), points, np.full(len(points), self._phase.value))

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        pass

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        pass
