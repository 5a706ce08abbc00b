"""The trials of every level, and which of them are better."""

import warnings

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.problem.space import RoundedDomain
from pagsdask.search.fidelity import constants as tuned
from pagsdask.search.local.routine import joined
from pagsdask.search.models.coordinates import Coordinates

_NO_VALUE, FAILED = 1e6, 1e100


class Ledger:
    """A *design* is a point without its level. Two trials of one design are a *pair*."""

    def __init__(self, domain: Domain, top: int) -> None:
        self.domain, self.top, self.coordinates = domain, top, Coordinates(domain).of
        self.points = np.zeros((0, domain.dimension))
        """A row for each design."""
        self.asked: list[set[int]] = []
        """For each design, the levels at which it has been run, or is running."""
        self.designs, self.levels = np.zeros((2, 0), np.int64)
        """An entry for each finished trial."""
        self._numbers: dict[bytes, int] = {}
        self._outcomes: list[Outcomes] = []

    def designs_at(self, points: Floats) -> Ints:
        domain, designs, new = self.domain, [], []
        as_run = domain.nearest(points) if isinstance(domain, RoundedDomain) else domain.snap(points)
        for row, key in enumerate(self.coordinates(as_run).round(13)):
            designs.append(self._numbers.setdefault(key.tobytes(), len(self.asked)))
            if designs[-1] == len(self.asked):
                new.append(row)
                self.asked.append(set())
        self.points = np.concatenate((self.points, points[new]))
        return np.array(designs, np.int64)

    def add(self, designs: Ints, levels: Ints, outcomes: Outcomes) -> None:
        self.designs, self.levels = np.append(self.designs, designs), np.append(self.levels, levels)
        self._outcomes.append(outcomes)
        for design, level in zip(designs.tolist(), levels.tolist(), strict=True):
            self.asked[design].add(level)

    def outcomes(self, rows: Ints | slice) -> Outcomes:
        self._outcomes = [joined(self._outcomes)]
        return self._outcomes[0][rows]

    def merits(self, outcomes: Outcomes) -> Floats:
        """For each trial and criterion, its value plus a penalty for the violations. Lower is better."""
        every = self.outcomes(slice(None)).values
        shares = outcomes.values / spreads_of(every)[:, : outcomes.values.shape[2]]
        criteria = shares[:, -1, : max(np.isfinite(every[:, -1]).any(axis=0).sum(), 1)]
        penalties = tuned.PENALTY * np.nansum(np.maximum(shares[:, :-1], 0), axis=(1, 2))
        # Functions after a violated one may not have run.
        merits = np.nan_to_num(criteria, nan=_NO_VALUE) + penalties[:, None]
        return np.where(outcomes.index[:, None] > 0, np.minimum(merits, FAILED), FAILED)

    def has_gained(self, row: int) -> bool:
        """Whether a trial beats the earlier ones of its level. A feasible one need only beat its like."""
        outcomes = self.outcomes(np.flatnonzero(self.levels[: row + 1] == self.levels[row]))
        merits, feasible = self.merits(outcomes), outcomes.index > self.domain.constraints
        return bool(gains(merits[-1:], merits[:-1][feasible[:-1] >= feasible[-1]])[0] > 0)


def gains(merits: Floats, others: Floats) -> Floats:
    """How far each trial is ahead of all the others in some criterion: Zitzler's additive ε-indicator."""
    ahead = (others[None] - merits[:, None]).max(axis=2).min(axis=1, initial=FAILED)
    return np.where(merits[:, 0] < FAILED, ahead, -FAILED)


def spreads_of(values: Floats) -> Floats:
    """How much each column varies, with little weight on a few huge values. Above 0."""
    with warnings.catch_warnings(action="ignore"):
        spreads = 1.5 * np.nanmean(np.sqrt(abs(values - np.nanmedian(values, axis=0))), axis=0) ** 2
    return np.where((spreads > 0) & (spreads < np.inf), spreads, 1.0)
