"""The model search as a strategy of the default method."""

import math
from collections.abc import Sequence

from pagsdask.search.constants import MOST_MODELLED
from pagsdask.search.models.search import ModelSearch
from pagsdask.search.portfolio import constants as tuned
from pagsdask.search.portfolio.starts import Start
from pagsdask.search.portfolio.strategies import SharedState
from pagsdask.search.protocol import Searcher
from pagsdask.search.sharing import Strategy


class Models(Strategy):
    """It has the first trials to itself. Then it gives way to descents, if the outputs allow them."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__()
        self.shared, self.search = shared, ModelSearch(shared.domain, shared.random)
        self._near_zero = False
        self._followed = shared.router.incumbent

    @property
    def retired(self) -> bool:
        """Where finite differences work, descents find further basins as fast, in far less time.

        Their probes are too long for a find near 0, so the models return for that.
        """
        shared = self.shared
        if shared.domain.dimension > MOST_MODELLED:
            return True
        self._near_zero = shared.low_find is not None or (self._near_zero and self.search.leading)
        return shared.smooth and not (self._near_zero or shared.opening or shared.domain.levels.all())

    @property
    def weight(self) -> float:
        if self.shared.opening:
            return math.inf
        if not self.retired and self.search.leading:
            return tuned.LEADING_WEIGHT
        return tuned.MODEL_WEIGHT / (1 + (self.spent / tuned.MODEL_TRIALS) ** 3)

    def review(self) -> None:
        """End the opening, if that is due."""
        shared, search = self.shared, self.search
        if shared.opening:
            enough, self.spent = tuned.OPENING * (shared.domain.dimension + 2), 0
            going = search.rounds < enough and (search.trials < enough or search.leading)
            shared.opening = going and not search.at_last_digits
            if not shared.opening and shared.router.incumbent is not None:
                shared.starts.push(Start(shared.incumbent, tuned.POLISH_RADIUS))

    def ready(self, may_launch: bool) -> Sequence[Searcher]:
        router = self.shared.router
        if not may_launch or self.retired:
            return []
        if (find := self.shared.low_find) is not None:
            self.shared.low_find, self._followed = None, router.incumbent
            self.search.follow(find.point, afresh=True)
        elif not self.shared.opening and router.incumbent is not self._followed:
            self._followed = router.incumbent
            if router.finder not in (None, self.search):
                self.search.follow(self.shared.incumbent.point)
        return [self.search]
