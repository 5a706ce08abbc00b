"""How the parts of a search share its trials: the next go to the part with the fewest for its weight."""

import math
from collections.abc import Sequence

from pagsdask.problem.outcomes import Phase
from pagsdask.search.local.routine import Routine, Steps
from pagsdask.search.protocol import Proposal, Searcher
from pagsdask.search.router import PARTS, Router, merged


class Strategy:
    """One part of a search. This kind always has the same searchers."""

    def __init__(self, *searchers: Searcher) -> None:
        self.searchers = list(searchers)
        self.spent = 0
        """How many trials it has had."""

    @property
    def weight(self) -> float:
        """How many trials it deserves, against the others. With infinity it has all that it can use."""
        return 1.0

    def ready(self, may_launch: bool) -> Sequence[Searcher]:
        """The searchers whose points come next."""
        return self.searchers

    def stride_of(self, searcher: Searcher) -> int:
        return searcher.stride


class Routines(Strategy):
    """Launches searches that are written as generators, one after another."""

    phase = Phase.LOCAL
    overlaps = False
    """Whether another may start while those that run are waiting for outcomes."""

    def __init__(self, router: Router) -> None:
        super().__init__()
        self.router, self.runs = router, 0

    @property
    def concurrency(self) -> int:
        """How many searches advance together, even if trials run one at a time."""
        return 1

    def next_search(self) -> Steps[None] | None:
        raise NotImplementedError

    def ready(self, may_launch: bool) -> Sequence[Searcher]:
        ready = [routine for routine in self.searchers if routine.stride]
        if leading := [routine for routine in ready if routine is self.router.finder]:
            return leading
        may_launch &= self.router.incumbent is not None and (self.overlaps or not self.searchers)
        while may_launch and len(ready) < self.concurrency and (steps := self.next_search()):
            routine = Routine(steps, self.phase, on_finish=self.searchers.remove)
            self.runs += 1
            if not routine.finished:
                self.searchers.append(routine)
                ready.append(routine)
        return ready


class Shares:
    """The first strategy is the global search. While the others' weights are bounded, it keeps a share."""

    def __init__(
        self, router: Router, strategies: Sequence[Strategy], dimension: int, head_start: int = 1
    ) -> None:
        """Each strategy counts as having had `head_start` trials, so that weights count from the first."""
        self._router, self._strategies, self._dimension = router, strategies, dimension
        self._head_start = head_start

    @property
    def stride(self) -> int:
        strategy, searchers = self._due(())
        return sum(map(strategy.stride_of, searchers))

    def ask(self, count: int) -> Proposal:
        proposals, dry = list[Proposal](), list[Strategy]()
        while count and (turn := self._due(dry))[1]:
            strategy, searchers = turn
            for searcher in searchers:
                whole = strategy.weight == math.inf
                part = count if whole else max(strategy.stride_of(searcher), count // PARTS)
                proposals.append(self._router.ask(searcher, min(count, part)))
                if not (given := len(proposals[-1].tickets)):
                    dry.append(strategy)
                strategy.spent += given
                if not (count := count - given):
                    break
        return merged(proposals, self._dimension)

    def _due(self, dry: Sequence[Strategy]) -> tuple[Strategy, Sequence[Searcher]]:
        """Whose turn it is, among those that have not run `dry`."""
        first, waiting = self._strategies[0], [one for one in self._strategies if one not in dry]
        for strategy in sorted(waiting, key=lambda one: (one.spent + self._head_start) / one.weight):
            # Once the global search has tried every point, a new search could only repeat them.
            if searchers := strategy.ready(may_launch=first not in dry):
                return strategy, searchers
        return first, []
