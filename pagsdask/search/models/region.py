"""One local search: a trust region around its best trial, in which models choose the steps."""

import math
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.known import KnownConstraints
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.acquisition import Acquisition, Aim
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.history import FAILED, FEASIBLE, ModelHistory
from pagsdask.search.models.local_model import LocalModel
from pagsdask.search.models.quadratic import terms_of_quadratic
from pagsdask.search.models.samples import Samples


class Reach(NamedTuple):
    """How far a region's first steps go, and its first and largest radius for each variable."""

    design_step: float
    radius: float
    most_radius: float


_WIDE = Reach(tuned.DESIGN_STEP, tuned.RADIUS, math.inf)


class Region:
    def __init__(
        self,
        number: int,
        start: Floats,
        coordinates: Coordinates,
        history: ModelHistory,
        known: KnownConstraints | None,
        random: np.random.Generator,
        held: bool = False,
        reach: Reach = _WIDE,
        given: bool = False,
    ) -> None:
        """If `held`, the discrete variables keep their values at `start`. If `given`, the user chose it."""
        self.number, self.start = number, start
        self._coordinates, self._history, self._random = coordinates, history, random
        self._dimension = coordinates.domain.dimension
        self.model = LocalModel(coordinates, history, number, _scales(coordinates, start, given))
        self._acquisition = Acquisition(self.model, history, known, random)
        self._acquisition.held = held
        self._samples = Samples(number, self.model, self._acquisition, history, random)
        self._reach, self.radius = reach, reach.radius * math.sqrt(self._dimension)
        self.centre: int | None = None
        """The row of the trial that the models believe best."""
        self.best: int | None = None
        """The row of the trial that looks best. Noise may have helped it."""
        self.pending: dict[int, Floats] = {}
        self.finished = False
        self.progress: list[int] = []
        """`best` after each trial."""
        self.width = 1
        """How many of its trials have lately run at once."""
        self._designed = False
        self._queue = np.zeros((0, self._dimension))
        self._failures = self._misses = self._violations = self._unlearnt = self._ties = 0
        self._last: int | None = None
        self._path: list[int] = []
        """Its last few centres before this one."""
        self.recent: list[int] = []
        """The best row of each of its last few rounds."""

    @property
    def rank(self) -> tuple[int, float]:
        return (FAILED, math.inf) if self.best is None else self._history.rank(self.best)

    @property
    def settled(self) -> bool:
        """Whether its models show that only the last digits are left to gain."""
        return False

    @property
    def promising(self) -> bool:
        """Whether it is moving outside the limits, with values that beat its best."""
        return False

    @property
    def window(self) -> int:
        """How many trials it takes to tell whether the search still gains."""
        return max(tuned.WINDOW * self._dimension + tuned.EXTRA_WINDOW, tuned.WINDOW_ROUNDS * self.width)

    def gain(self, trials: int) -> float:
        """Over the last so many trials. Infinity if there were too few, or if it reached a better tier."""
        if len(self.progress) <= trials + self._dimension:
            return math.inf
        (tier, then), (now_tier, now) = self._history.rank(self.progress[-1 - trials]), self.rank
        return math.inf if now_tier < tier else 0.0 if tier == FAILED else then - now

    def take(self, rows: Ints, repeats: int = 0) -> None:
        """Move and resize after its own trials."""
        history = self._history
        improved = False
        if len(rows):
            self._last = best = history.best(rows)
            if self.best is None or history.rank(best) < self.rank:
                self.best = best
            self.progress += [self.best] * (len(rows) + repeats)
            self._unlearnt += len(rows)
            violated = FEASIBLE < history.tiers[best] < FAILED
            self._violations = self._violations + 1 if violated else 0
            self.recent = [*self.recent, best][-tuned.RECENT :]
            if self.centre is None:
                self.centre = best
                return
            if improved := (better := self._better(rows)) is not None:
                self._advance(better)
            elif history.rank(best) == history.rank(self.centre) and history.tiers[best] == FEASIBLE:
                self._ties += self.model.distance(best, self.centre) < tuned.TIE_DISTANCE
        elif self.best is not None:
            self.progress += [self.best] * repeats
        if not improved and len(self.progress) > self._dimension:
            self._misses += not self._violations
            self._shrink(len(rows) + repeats)
        self.finished |= self.radius < tuned.LEAST_RADIUS or self._ties >= tuned.TIES

    def propose(self, count: int) -> Floats:
        """Up to `count` points. None, with none pending, finishes the region."""
        self.width = count + len(self.pending)
        if len(self._queue) < count:
            # With many slots, one fit serves several requests.
            wanted = max(count - len(self._queue), len(self.pending) // tuned.CHUNKS)
            self._queue = np.concatenate((self._queue, self._choose(wanted)))
        points, self._queue = self._queue[:count], self._queue[count:]
        self.finished |= not len(points) and not self.pending
        return points

    def _better(self, rows: Ints) -> int | None:
        """The one of these that is the next centre, if any."""
        assert self.centre is not None
        best = self._history.best(rows)
        return best if self._history.rank(best) < self._history.rank(self.centre) else None

    def _shrink(self, trials: int) -> None:
        """After so many trials without a gain."""
        self._failures += trials
        if self._failures >= max(tuned.PATIENCE, self.width):
            self.radius *= tuned.SHRINKAGE
            self._failures = 0

    def _advance(self, row: int) -> None:
        assert self.centre is not None
        history = self._history
        gain, values = history.merits[self.centre] - history.merits[row], history.objective[self.model.rows]
        usual = np.sort(values)[len(values) // 2] - history.merits[self.centre] if len(values) else 0.0
        self._misses = (
            self._misses + 1 if gain < tuned.WORTHWHILE * usual and not history.tiers[self.centre] else 0
        )
        if len(self.progress) > self._dimension + 1:
            self.radius = min(self._radius_after(row), self._largest)
        self._path = [*self._path, self.centre][-tuned.PATH :]
        self.centre, self._failures, self._ties = row, 0, 0

    def _radius_after(self, row: int) -> float:
        """After a gain there."""
        assert self.centre is not None
        length = self.model.distance(row, self.centre)
        if self.width > self._dimension:
            return max(tuned.FOLLOW * length, tuned.LEAST_FOLLOW * self.radius)
        return self.radius * (tuned.GROWTH if length > tuned.LONG_STEP * self.radius else 1)

    @property
    def _largest(self) -> float:
        stiffest = abs(self.model.metric * self.model.stretch).max()
        return min(tuned.MOST_RADIUS * max(stiffest, 1), self._reach.most_radius) * math.sqrt(self._dimension)

    def _choose(self, count: int) -> Floats:
        history, acquisition = self._history, self._acquisition
        if self.centre is None or not self._designed:
            design = self._design(count)
            if len(design) or self.centre is None:
                return design
        last, rank = self._last, history.rank(self.centre)
        tied = last is not None and last != self.centre and history.rank(last) == rank
        if tied and count == 1 and FEASIBLE < rank[0] < FAILED:
            # Rounded outputs can leave a violation flat, and then no model shows the way out.
            lengths = np.full(tuned.CANDIDATES, self._largest)
            return acquisition.first_allowed(acquisition.scattered(history.points[self.centre], lengths))
        self._fit()
        chosen = self._steps(count)
        self.model.learn()
        return chosen

    def _steps(self, count: int) -> Floats:
        assert self.centre is not None
        history, model, acquisition = self._history, self.model, self._acquisition
        centre = history.points[self.centre]
        if model.objective is not None and self.pending:
            latest = np.array(list(self.pending.values())[-tuned.BELIEVED :])
            model.objective.expect(model.offsets(latest))
        chosen = [np.zeros((0, self._dimension))]
        aimed = (
            count
            if self.width <= tuned.AIMED
            else min(count, tuned.AIMED_WIDE, 1 + int(tuned.AIMED_SHARE * count))
        )
        for slot in range(aimed):
            chosen.append(acquisition.best(centre, self._aim(len(self.pending) * (aimed == count) + slot)))
            history.reserve(chosen[-1])
            if slot + 1 < count and model.objective is not None:
                model.objective.expect(model.offsets(chosen[-1]))
        if (
            self.width == 1
            and len(chosen[-1])
            and acquisition.lengths(chosen[-1])[0] < tuned.SHORT_STEP * self.radius
        ):
            # The models see nothing better out there, so the search has come to the finer scales.
            self.radius *= tuned.SHRINKAGE
        if count > aimed:
            path, target = history.points[[*self._path, self.centre]], np.vstack((*chosen, centre))[0]
            chosen.append(self._samples.draw(path, target, self.radius, self.width, count - aimed))
        return np.concatenate(chosen)

    def _fit(self) -> None:
        """Fit the models around the centre, and move it if they believe another of its trials better."""
        assert self.centre is not None
        history, model = self._history, self.model
        quadratic = terms_of_quadratic(self._dimension)
        most = quadratic + tuned.SPARE_NEIGHBOURS * self._dimension + tuned.EXTRA_NEIGHBOURS
        most = min(most, tuned.MOST_NEIGHBOURS)
        most = max(most, min(2 * self.width, tuned.WIDE_NEIGHBOURS), 2 * self._coordinates.size)
        fresh = (
            self._unlearnt
            if len(model.rows) or model.goal or model.failure
            else history.count - self._dimension
        )
        steps = min(max(fresh - 1, 0) // tuned.TRIALS_A_STEP, tuned.WARM_UP)
        self._unlearnt = 0
        model.fit(model.nearest(self.centre, self.radius, most), most, steps)
        exact = model.goal is not None and not self._coordinates.domain.noisy
        if not exact and model.objective is not None and history.tiers[self.centre] == FEASIBLE:
            own = (history.owners[model.rows] == self.number) | (model.rows == self.centre)
            own &= history.tiers[model.rows] == FEASIBLE
            believed = int(model.rows[np.where(own, model.objective.fitted, np.inf).argmin()])
            if believed != self.centre and own.any():
                self.centre = believed
                model.fit(model.nearest(believed, self.radius, most), most, 0)

    def _aim(self, slot: int) -> Aim:
        """Each trial without a worthwhile gain makes the next look further afield."""
        optimism = min(tuned.OPTIMISM + tuned.OPTIMISM_A_MISS * self._misses, tuned.MOST_OPTIMISM)
        caution = min(tuned.CAUTION + tuned.CAUTION_A_MISS * self._violations, tuned.MOST_CAUTION)
        if self._misses % tuned.GREEDY_EVERY == tuned.GREEDY_EVERY - 1:
            optimism = 0.0
        if self.width > 1:
            if self.width >= tuned.GREEDY_WIDTH and not slot % self.width:
                optimism = 0.0
            return Aim(self.radius * tuned.REACHES[slot % len(tuned.REACHES)], optimism, caution)
        return Aim(self.radius, optimism, caution)

    def _design(self, count: int) -> Floats:
        """The start, and a step along each of N directions at right angles. More slots sample around it."""
        acquisition, points = self._acquisition, np.zeros((0, self._dimension))
        if not self._designed and len(self.progress) <= self._dimension:
            points = self._first_steps()
            points = acquisition.allowed(np.vstack((self.start, points))[self.centre is not None :])
        self._designed = True
        if len(points) < count and self.centre is None:
            self._history.reserve(points)
            lengths = self.radius * self._random.uniform(*tuned.FIRST_SPREAD, count - len(points))
            points = np.vstack(
                (points, acquisition.allowed(acquisition.scattered(self.start, lengths, True)))
            )
        self._history.reserve(points)
        return points

    def _design_step(self) -> float:
        """Trials that it was given before its design show how well the place is known already."""
        if len(self.recent) < 2:
            return self._reach.design_step
        spread = max(self.model.distance(row, self.recent[0]) for row in self.recent)
        return min(max(2 * spread, tuned.LEAST_DESIGN_STEP), self._reach.design_step)

    def _first_steps(self) -> Floats:
        coordinates, random, start = self._coordinates, self._random, self.start
        size = len(coordinates.ordered)
        axes = np.diag(random.choice((-1.0, 1.0), size))
        if 1 < size <= tuned.MOST_TURNED:
            axes = np.linalg.qr(random.standard_normal((size, size)))[0]
        # A step that a face of the box would cut short goes the other way.
        axes[axes @ (start[coordinates.ordered] - 0.5) > tuned.NEAR_FACE] *= -1
        steps = np.zeros((self._dimension, coordinates.size))
        steps[:size, :size] = axes * np.maximum(self._design_step(), 2 * coordinates.steps[:size])
        points = self.model.points(start, steps)
        points[:, coordinates.named] = random.random((len(points), len(coordinates.named)))
        if self._acquisition.held:
            points[:, coordinates.discrete] = start[coordinates.discrete]
        return points


def _scales(coordinates: Coordinates, start: Floats, given: bool) -> Floats:
    """A value that is tiny for its range is taken to be of the right size, and moves in steps to match.

    A given 0 has no size. Within huge bounds it counts as 1.
    """
    domain = coordinates.domain
    distances = abs(start - domain.zeros)
    unsized = given & (distances <= np.spacing(domain.zeros)) & (domain.units < 1 / tuned.HUGE_RANGE)
    scales, distances = (
        np.ones(coordinates.size),
        np.where(unsized, domain.units, distances)[coordinates.ordered],
    )
    tiny = (distances > 0) & (distances < tuned.NEAR_ZERO)
    scales[: len(tiny)][tiny] = distances[tiny] / tuned.DESIGN_STEP
    return scales
