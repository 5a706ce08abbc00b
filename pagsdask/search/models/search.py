"""The model search: trust regions that start, share the trials and stop, under one ask and tell."""

import itertools
import math
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.constants import HOPELESS, INTERIOR
from pagsdask.search.known import KnownConstraints
from pagsdask.search.local.pattern import discrete_neighbours
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.history import FAILED, FEASIBLE, ModelHistory
from pagsdask.search.models.region import Region
from pagsdask.search.protocol import Proposal


class ModelSearch:
    """The best region that still gains has the next trials. When none does, a new one starts."""

    stride, converged = 1, False

    def __init__(self, domain: Domain, random: np.random.Generator) -> None:
        self._domain, self._random = domain, random
        self._coordinates = Coordinates(domain)
        self._history = ModelHistory(self._coordinates)
        self._known = None if domain.known is None else KnownConstraints(domain)
        self.regions: list[Region] = []
        self._open: list[Region] = []
        self._leader: Region | None = None
        self._owners: dict[int, Region] = {}
        self._repeats: dict[int, int] = {}
        self._tickets = itertools.count()
        self._leader_credit, self._branches = 0.0, 0
        self.trials, self.rounds = 0, 0.0
        """How many it has made or absorbed. In `rounds`, those that ran at once count as one."""

    @property
    def leading(self) -> bool:
        """Whether the region with its best trial still gains."""
        return self._leader is None or self._gains(self._leader)

    @property
    def at_last_digits(self) -> bool:
        """Whether the best value has fallen to a tiny share of what is typical. One 0 alone may be chance."""
        leader, history = self._leader, self._history
        # Among limits the models are quicker than finite differences, whose probes overshoot a scaled axis.
        if leader is None or self._domain.constraints or history.composite or leader.model.stretch.max() > 1:
            return False
        gap = abs(history.typical - (best := leader.rank[1]))
        if not abs(best) < tuned.LAST_DIGITS * gap:
            return False
        return int((abs(history.objective[: history.count]) < tuned.NEXT_DIGITS * gap).sum()) > 1

    def ask(self, count: int) -> Proposal:
        self._update()
        parts, slots = [np.zeros((0, self._domain.dimension))], count + len(self._owners)
        tickets: list[int] = []
        passed: list[Region] = []
        while len(tickets) < count and (turn := self._next(slots, passed)) is not None:
            region, room = turn
            # Values near the limits of a float may overflow. Steps that are not finite are dropped.
            with np.errstate(all="ignore"):
                parts.append(region.propose(min(count - len(tickets), room)))
            passed.append(region)
            for point in parts[-1]:
                tickets.append(next(self._tickets))
                region.pending[tickets[-1]], self._owners[tickets[-1]] = point, region
        self.trials, self.rounds = self.trials + len(tickets), self.rounds + len(tickets) / slots
        return Proposal(
            np.array(tickets, np.int64), np.concatenate(parts), np.full(len(tickets), Phase.MODEL)
        )

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        regions = [self._owners.pop(ticket) for ticket in tickets.tolist()]
        points = np.array(
            [one.pending.pop(ticket) for one, ticket in zip(regions, tickets.tolist(), strict=True)]
        )
        numbers = np.array([region.number for region in regions])
        for number in dict.fromkeys(numbers.tolist()):
            # A region that has no trial yet may as well start from an old one.
            own, old = numbers == number, repeated & (self.regions[number].centre is not None)
            self._history.add(points[own & ~old], outcomes[own & ~old], number)
            self._repeats[number] = self._repeats.get(number, 0) + int((own & old).sum())
        self._update()

    def observe(self, points: Floats, outcomes: Outcomes) -> None:
        """Let the models use another search's trials."""
        self._history.add(points, outcomes)

    def follow(self, point: Floats, afresh: bool = False) -> None:
        """Search on from this observed point, the best of all. If `afresh`, in a region of its own."""
        self._update()
        point = self._coordinates.snap(point[None])
        for row in np.flatnonzero((self._history.points[: self._history.count] == point).all(axis=1))[:1]:
            self._adopt(int(row), [] if afresh else self._open)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        """Go through earlier trials as if the regions had made them."""
        self._update()
        self.observe(points, outcomes)
        rows = self._history.settle()
        for row in np.union1d(rows[-tuned.REPLAYED :], self._history.best(rows)).tolist():
            self._adopt(row, self._open, given=True)
        self.trials, self.rounds = self.trials + len(rows), self.rounds + len(rows)

    def _adopt(self, row: int, regions: list[Region], given: bool = False) -> None:
        history = self._history
        leads = history.tiers[row] < FAILED and (
            self._leader is None or history.rank(row) < self._leader.rank
        )
        reached = []
        for region in regions:
            distance = math.inf if region.centre is None else region.model.distance(row, region.centre)
            if distance < region.radius * (
                tuned.REACH if leads or self._gains(region) else tuned.SLOWED_REACH
            ):
                reached.append((distance, region.number))
        if reached:
            region = self.regions[min(reached)[1]]
        elif leads or not any(map(self._gains, self._open)):
            region = self._opened(history.points[row], given=given)
        else:
            return
        history.owners[row] = region.number
        self._advance(region, np.array([row]), 0)

    def _update(self) -> None:
        rows = self._history.settle()
        owners = self._history.owners[rows]
        for number, repeats in self._repeats.items():
            self._advance(self.regions[number], rows[owners == number], repeats)
        self._repeats = {}

    def _advance(self, region: Region, rows: Ints, repeats: int) -> None:
        region.take(rows, repeats)
        if region.best is None:
            return
        if self._is_lost(region):
            region.finished = True
        elif self._leader is None or region.rank < self._leader.rank:
            self._leader = region
            # It may have been given up while the trial that now leads was still running.
            self._open += [] if region in self._open else [region]
        if not self._domain.noisy:
            region.finished |= region.gain(tuned.SPENT_WINDOWS * region.window) <= 0
        self._open = [
            one for one in self._open if not one.finished and (one is self._leader or self._gains(one))
        ]

    def _gains(self, region: Region) -> bool:
        """Whether its last trials gained enough to matter, and enough to catch up with the leader."""
        if region.finished or region.idle >= tuned.IDLE_STEPS:
            return False
        if self._leader is None:
            return True
        gain, (tier, merit), (_, best) = region.gain(region.window), region.rank, self._leader.rank
        if tier != FEASIBLE:
            return gain > (0 if tier == FAILED else HOPELESS * merit)
        return gain > max(self._history.slight(best), HOPELESS * (merit - best), 0)

    def _is_lost(self, region: Region) -> bool:
        """Whether it has come to where the leader is, with nothing much better."""
        leader, history = self._leader, self._history
        if leader is None or leader is region or len(region.progress) <= 2 * self._domain.dimension:
            return False
        (tier, best), gaps = leader.rank, history.coordinates[region.best] - history.coordinates[leader.best]
        return abs(gaps).max() < tuned.SAME_BASIN and region.rank > (tier, best - history.slight(best))

    def _next(self, slots: int, passed: list[Region]) -> tuple[Region, int] | None:
        """The region that has the next points, and how many it may have."""
        capacity = max(tuned.CAPACITY * self._domain.dimension, math.ceil(slots / tuned.MOST_REGIONS))
        ranked = sorted((one for one in self._open if not one.finished), key=lambda region: region.rank)
        for region in ranked:
            room = max(capacity, slots // 2 * (region is ranked[0])) - len(region.pending)
            if region not in passed and room > 0:
                if self._gains(region):
                    return region, room
                # A leader that has slowed down still gets a share, for the last digits.
                self._leader_credit += tuned.NOISY_LEADER_SHARE if self._domain.noisy else tuned.LEADER_SHARE
                if self._leader_credit >= 1:
                    self._leader_credit -= 1
                    return region, room
        if len(passed) > tuned.MOST_REGIONS:
            return None
        return self._restarted(), max(capacity, slots // 2 * (not ranked))

    def _restarted(self) -> Region:
        """First at the centre of the box. Later far from where others have started and ended."""
        domain, history = self._domain, self._history
        if not self.regions:
            return self._opened(np.full(domain.dimension, 0.5))
        if self._branches < tuned.BRANCH_SHARE * len(self.regions) and len(branch := self._branch()):
            self._branches += 1
            return self._opened(branch[0], held=True)
        candidates = self._random.uniform(*INTERIOR, (tuned.RESTART_CANDIDATES, domain.dimension))
        candidates = np.where(domain.levels > 0, self._random.random(candidates.shape), candidates)
        visited = [region.start for region in self.regions]
        visited += [history.points[region.best] for region in self.regions if region.best is not None]
        gaps = ((candidates[:, None] - np.array(visited)) ** 2).sum(axis=2).min(axis=1)
        return self._opened(candidates[gaps.argmax()], small=True)

    def _branch(self) -> Floats:
        """Discrete neighbours of the best trial, which may be better once the continuous variables adjust."""
        domain, history, discrete = self._domain, self._history, self._coordinates.discrete
        if self._leader is None or self._leader.best is None or len(discrete) in (0, domain.dimension):
            return history.points[:0]
        points = self._random.permutation(discrete_neighbours(domain, history.points[self._leader.best]))
        ends = [history.points[region.best] for region in self.regions if region.best is not None]
        searched = np.array(ends + [region.start for region in self.regions[1:]])[:, discrete]
        return points[(points[:, None, discrete] != searched).any(axis=2).all(axis=1)]

    def _opened(self, start: Floats, **options: Any) -> Region:
        start = self._coordinates.snap(start[None])[0]
        region = Region(
            len(self.regions), start, self._coordinates, self._history, self._known, self._random, **options
        )
        self.regions.append(region)
        self._open.append(region)
        return region
