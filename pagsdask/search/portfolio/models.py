"""The model search as a strategy of the default method."""

from collections.abc import Sequence

from pagsdask.search.models.search import ModelSearch
from pagsdask.search.portfolio import constants as tuned
from pagsdask.search.portfolio.starts import Start
from pagsdask.search.portfolio.strategies import SharedState, Strategy
from pagsdask.search.protocol import Searcher


class Models(Strategy):
    """It has the first trials to itself. Then it gives way to descents, if the outputs allow them."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self.search = ModelSearch(shared.domain, shared.random)
        self._opening = True
        self._near_zero = False
        self._followed = shared.router.incumbent

    @property
    def opening(self) -> bool:
        if self._opening:
            enough, search = tuned.OPENING * self.shared.domain.dimension + tuned.EXTRA_OPENING, self.search
            self._opening = search.rounds < enough and (search.trials < enough or search.leading)
            self._opening &= not search.at_last_digits
            self.spent = 0
            if not self._opening and self.shared.router.incumbent is not None:
                self.shared.starts.push(Start(self.shared.incumbent, tuned.POLISH_RADIUS, search.curvature()))
        return self._opening

    @property
    def retired(self) -> bool:
        """Where finite differences work, descents find further basins as fast, in far less time.

        Their probes are too long for a find near 0, so the models return for that.
        """
        self._near_zero = self.shared.low_find is not None or (self._near_zero and self.search.leading)
        if self._near_zero:
            return False
        return not self._opening and self.shared.smooth and not self.shared.domain.levels.all()

    @property
    def leading(self) -> bool:
        return self.search.leading

    @property
    def weight(self) -> float:
        return tuned.MODEL_WEIGHT / (1 + (self.spent / tuned.MODEL_TRIALS) ** tuned.MODEL_POWER)

    def next_search(self) -> None:
        """The model search starts its own regions."""

    def ready(self, may_launch: bool) -> Sequence[Searcher]:
        router = self.shared.router
        if not may_launch or self.retired:
            return []
        if (find := self.shared.low_find) is not None:
            self.shared.low_find, self._followed = None, router.incumbent
            self.search.follow(find.point, afresh=True)
        elif router.incumbent is not self._followed:
            self._followed = router.incumbent
            if router.finder not in (None, self.search):
                self.search.follow(self.shared.incumbent.point)
        return [self.search]
