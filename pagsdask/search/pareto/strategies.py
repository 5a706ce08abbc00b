"""The ways to improve a front, in one form, so that they can share the trials."""

from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.local.routine import Routine, Steps
from pagsdask.search.protocol import Proposal, Searcher

_MOST_DESCENTS = 32


class Lane:
    """A search that always has its turn. `least` is its weight while it gains nothing."""

    def __init__(self, least: float, *members: Searcher) -> None:
        self.least = self.weight = least
        self.members = list(members)
        self.clock = 0.0
        """Trials divided by weight. The lane that is furthest behind goes next."""
        self.spent = 0
        self.recent_trials = self.recent_gain = 0.0

    def ready(self) -> Searcher | None:
        return self.members[0]

    def reweigh(self, weight: float, now: float) -> None:
        """The trials that it is ahead by now count at the new weight."""
        self.clock, self.weight = now + (self.clock - now) * self.weight / weight, weight


class DescentLane(Lane):
    """Runs one descent after another, and more at once only while all wait for outcomes."""

    def __init__(self, least: float, launch: Callable[[], Steps[None] | None], phase: Phase) -> None:
        super().__init__(least)
        self._launch, self._phase = launch, phase

    def ready(self) -> Searcher | None:
        self.members = [one for one in self.members if isinstance(one, Routine) and not one.finished]
        for routine in self.members:
            if routine.stride:
                return routine
        if len(self.members) >= _MOST_DESCENTS or (steps := self._launch()) is None:
            return None
        self.members.append(Routine(steps, self._phase))
        return self.members[-1]


class Drawn:
    """A `Searcher` whose points come from a function, which learns from the survey alone."""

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
