"""A round: the goal's own search runs on one cheap level, and sees what the truth is expected to give."""

from dataclasses import replace

import numpy as np

from pagsdask.arrays import Bools, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.fidelity import constants as tuned
from pagsdask.search.fidelity.correction import Correction
from pagsdask.search.fidelity.ledger import Ledger, gains
from pagsdask.search.protocol import Method


class Round:
    """A search cannot unlearn a value, so each new correction gets a new one, which absorbs the trials."""

    def __init__(self, ledger: Ledger, level: int, method: Method, seed: int) -> None:
        self._ledger, self.level, self.promoted = ledger, level, False
        higher, own = np.flatnonzero(ledger.levels > level), np.flatnonzero(ledger.levels == level)
        own = own[(own > higher.max(initial=-1)) & ~np.isin(ledger.designs[own], ledger.designs[higher])]
        self.designs: list[int] = ledger.designs[own].tolist()
        """Those that it has tried. After a resume, the level's latest trials count as its own."""
        self._correction: Correction | None = None
        if not (ledger.levels >= level).any():
            self.searcher = method.start(ledger.domain, seed)
            return
        self._correction = correction = Correction(ledger, level)
        judge = None if ledger.domain.judge is None else correction.judge
        self.searcher = method.start(replace(ledger.domain, judge=judge), seed)
        designs = np.array(sorted(correction.estimates))
        # The best come last, each a gain, so that the search goes on from there.
        merits = ledger.merits(correction.outcomes(designs)).sum(axis=1)
        best = merits.argsort()[ledger.domain.dimension + 1 :: -1]
        designs = np.append(np.delete(designs, best), designs[best])
        self.searcher.absorb(ledger.points[designs], correction.outcomes(designs))

    def tell(self, tickets: Ints, designs: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        self.designs += designs.tolist()
        # The first trials show what outputs there are.
        if self._correction is None or len(self._correction.estimates) <= self._ledger.domain.dimension:
            self._correction = Correction(self._ledger, self.level)
        self._correction.add(designs, outcomes)
        self.searcher.tell(tickets, self._correction.outcomes(designs), repeated)

    def has_stalled(self, patience: int) -> bool:
        """Whether so many of its last trials have added little to what it promises."""
        ledger, correction, first = self._ledger, self._correction, self._ledger.domain.dimension + 1
        if correction is None or len(self.designs) < patience or len(correction.estimates) < first + patience:
            return False
        designs = np.array(list(correction.estimates))
        merits, last = ledger.merits(correction.outcomes(designs)), np.isin(designs, self.designs[-patience:])
        higher = np.isin(designs, ledger.designs[ledger.levels > self.level])
        standards = (higher, ~np.isin(designs, self.designs)) if higher.any() else (slice(first),)
        promise = max(gains(merits, merits[rows]).max() for rows in standards if len(merits[rows]))
        return bool(gains(merits[last], merits[~last]).max() <= tuned.STALLED * promise)

    def best(self, most: int, least: int) -> list[int]:
        """Up to `most` designs that would gain at a higher level. If there is one, then at least `least`.

        Where no gain is sure they are those that may gain, whose pairs then show how the levels differ.
        """
        ledger, correction, chosen = self._ledger, self._correction, list[int]()
        assert correction is not None
        designs = np.array(list(correction.estimates))
        free = np.array([max(ledger.asked[design]) == self.level for design in designs.tolist()])
        outcomes = correction.outcomes(designs, 0.0)
        standard = ledger.merits(outcomes)[~free & (outcomes.index > ledger.domain.constraints)]
        for caution in (tuned.CAUTION, -1.0) if free.any() else ():
            merits = ledger.merits(correction.outcomes(designs[free], caution, caution))
            order = np.argsort(merits.sum(axis=1), kind="stable")
            while len(chosen) < most:
                if (ahead := gains(merits[order], np.vstack((standard, merits[chosen])))).max() <= 0:
                    break
                chosen.append(int(order[ahead.argmax()]))
            if chosen:
                return designs[free][
                    list(dict.fromkeys([*chosen, *order]))[: max(least, len(chosen))]
                ].tolist()
        return []
