"""One form for all the ways to improve a Pareto front, so that they can share the trials."""

from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.local.routine import Routine, Steps
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.protocol import Proposal, Searcher


class Strategy:
    """A search that always has its turn. `least` is its weight while it gains nothing."""

    def __init__(self, least: float, *searchers: Searcher) -> None:
        self.least = self.weight = least
        self.searchers = list(searchers)
        self.virtual_time = 0.0
        """Trials divided by weight. The strategy that is furthest behind goes next."""
        self.spent = 0
        self.recent_trials = self.recent_gain = 0.0

    def ready(self) -> Searcher | None:
        return self.searchers[0]

    def reweigh(self, weight: float, now: float) -> None:
        """The trials that it is ahead by now count at the new weight."""
        self.virtual_time, self.weight = now + (self.virtual_time - now) * self.weight / weight, weight


class DescentStrategy(Strategy):
    """Runs one descent after another, and more at once only while all wait for outcomes."""

    def __init__(self, least: float, launch: Callable[[], Steps[None] | None], phase: Phase) -> None:
        super().__init__(least)
        self._launch, self._phase = launch, phase

    def ready(self) -> Searcher | None:
        self.searchers = [one for one in self.searchers if isinstance(one, Routine) and not one.finished]
        for routine in self.searchers:
            if routine.stride:
                return routine
        if len(self.searchers) >= tuned.MOST_DESCENTS or (steps := self._launch()) is None:
            return None
        self.searchers.append(Routine(steps, self._phase))
        return self.searchers[-1]


class Sampler:
    """A `Searcher` whose points come from a function, which learns from the estimate alone."""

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
