"""One local search: a trust region around a centre, in which models choose the steps."""

import math
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.constants import CANDIDATES
from pagsdask.search.known import KnownConstraints
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.acquisition import Acquisition, Aim
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.first_steps import first_scales, first_steps
from pagsdask.search.models.history import FAILED, FEASIBLE, ModelHistory
from pagsdask.search.models.local_model import LocalModel
from pagsdask.search.models.quadratic import terms_of_quadratic
from pagsdask.search.models.samples import Samples


class Region:
    """Among limits it moves, as COBYLA does, to the trial with the least objective plus weighted violation.

    Steps along curved limits end just outside them, so from time to time it only returns inside.
    """

    def __init__(
        self,
        number: int,
        start: Floats,
        coordinates: Coordinates,
        history: ModelHistory,
        known: KnownConstraints | None,
        random: np.random.Generator,
        held: bool = False,
        small: bool = False,
        given: bool = False,
    ) -> None:
        """If `held`, the discrete variables keep their values at `start`. If `given`, the user chose it.

        A restart stays `small`, or the models would lead it back to the best region.
        """
        self.number, self.start, self._small = number, start, small
        self._domain, self._history, self._random = coordinates.domain, history, random
        self._dimension = coordinates.domain.dimension
        self.model = LocalModel(coordinates, history, number, first_scales(coordinates, start, given))
        self._acquisition = Acquisition(self.model, history, known, random, held)
        self._samples = Samples(number, self.model, self._acquisition, history, random)
        self.radius = tuned.RADIUS * (tuned.SMALL if small else 1) * math.sqrt(self._dimension)
        self.centre: int | None = None
        """The row of the trial from which it steps."""
        self.best: int | None = None
        """The row of the trial that looks best. Noise may have helped it."""
        self.pending: dict[int, Floats] = {}
        self.finished = False
        self.progress: list[int] = []
        """`best` after each trial."""
        self.width = 1
        """How many of its trials have lately run at once."""
        self.idle = 0.0
        """How many of its last steps have shown that only the last digits are left to gain."""
        self._designed = False
        self._queue = np.zeros((0, self._dimension))
        self._failures = self._unlearnt = 0
        self._last: int | None = None
        self._aimed: Aim | None = None
        """That of the last step, if trials are judged by the outputs' models."""
        self._returning: Floats | None = None
        """The point under way that is to bring it back inside the limits."""
        self._outside = 0.0
        """Rounds since a trial was feasible, or since it last failed to return."""
        self._rough = False
        """Whether noise or a kink explains a miss, so that a smaller region would only see less."""

    @property
    def rank(self) -> tuple[int, float]:
        return (FAILED, math.inf) if self.best is None else self._history.rank(self.best)

    @property
    def window(self) -> int:
        """How many trials it takes to tell whether the search still gains."""
        return max(2 * self._dimension + tuned.WINDOW, tuned.WINDOW_ROUNDS * self.width)

    def gain(self, trials: int) -> float:
        """Over the last so many trials. Infinity if there were too few, or if it reached a better tier."""
        if len(self.progress) <= trials + self._dimension:
            return math.inf
        (tier, then), (now_tier, now) = self._history.rank(self.progress[-1 - trials]), self.rank
        return math.inf if now_tier < tier else 0.0 if tier == FAILED else then - now

    def take(self, rows: Ints, repeats: int = 0) -> None:
        """Move and resize after its own trials."""
        history, better = self._history, None
        if len(rows):
            self._last = best = history.best(rows)
            self._count_idle(best)
            if self.best is None or history.rank(best) < self.rank:
                self.best = best
            self._unlearnt += len(rows)
            violated = FEASIBLE < history.tiers[best] < FAILED
            self._outside = self._outside + len(rows) / self.width if violated else 0
            better = best if self.centre is None else self._better(rows)
        if self.best is not None:
            self.progress += [self.best] * (len(rows) + repeats)
        if better is not None:
            self._advance(better)
        elif len(self.progress) > self._dimension:
            self._shrink(len(rows) + repeats)
        self.finished |= self.radius < tuned.LEAST_RADIUS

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

    def _count_idle(self, row: int) -> None:
        """A gain that matters ends a run of idle steps. Without limits, N ties with the best are one."""
        (tier, merit), (best_tier, best) = self._history.rank(row), self.rank
        slight = self._history.slight(best)
        gain = best - merit if tier == best_tier == FEASIBLE else -math.inf
        if self._aimed is None and abs(gain) < slight:
            self.idle += 1 / self._dimension
        elif best_tier != FEASIBLE or gain > slight / 10:
            self.idle = 0

    def _better(self, rows: Ints) -> int | None:
        """The one of these that is the next centre, if any."""
        assert self.centre is not None
        history, both = self._history, np.append(self.centre, rows)
        merits = np.full(len(both), np.nan) if self._aimed is None else self._merits(both, self._aimed)
        if np.isnan(merits[0]) or np.isnan(merits[1:]).all():
            return None if (row := history.best(both)) == self.centre else row
        if (row := int(both[np.nanargmin(merits)])) == self.centre:
            return None
        if history.tiers[row] == FEASIBLE and row != self.best and not self._domain.noisy:
            self.centre = self.best  # The way outside the limits has led to nothing better.
            self._close_in()
            return None
        return row

    @np.errstate(all="ignore")
    def _merits(self, rows: Ints, aim: Aim) -> Floats:
        """Of the centre, which comes first, and of new trials. On the way back, violations alone count."""
        self.model.compare(rows[1:])
        costs, violations = self._acquisition.observed(rows, aim)
        if self._returning is None:
            return costs + tuned.WEIGHT * violations
        if not any((point == self._returning).all() for point in self.pending.values()):
            self._returning = None
            if not np.fmin.reduce(violations[1:]) < violations[0] / 2:
                # So short a step fails only if the slopes are wrong, and nearer trials must mend them.
                self._outside = 0
                self._close_in()
        return np.where(violations == 0, np.arctan(costs) - 2, violations)

    def _advance(self, row: int) -> None:
        """Move there. The radius follows a long step, and after a wide round a short one too."""
        history, model, centre, aim = self._history, self.model, self.centre, self._aimed
        self.centre, self._failures = row, 0
        if centre is not None and len(self.progress) > self._dimension + 1:
            points = history.points
            length = model.extent(points[row], points[centre]) if aim else model.distance(row, centre)
            follows = self.width > self._dimension and not (aim and aim.restoring)
            least = self.radius * (tuned.SHRINKAGE**2 if follows else 1)
            self.radius = min(max(tuned.GROWTH * length, least), self._largest)
        if aim is not None and aim.starts:
            self.idle = 0

    def _shrink(self, trials: int) -> None:
        """After so many trials without a gain. They still teach the models, so several may fail."""
        aim, patience = self._aimed, float(tuned.PATIENCE)
        if aim is not None and self.width == 1 and not self._rough:
            if aim.restoring or aim.starts:
                return
            if aim.by_outputs:
                patience = tuned.QUICK * math.sqrt(self._dimension)
        self._failures += trials
        if self._failures >= max(patience, self.width):
            self.radius *= tuned.SHRINKAGE
            self._failures = 0

    def _close_in(self, times: int = 1) -> None:
        self.radius *= 1 if self._rough else tuned.SHRINKAGE**times

    @property
    def _largest(self) -> float:
        stiffest = max(abs(self.model.metric * self.model.stretch).max(), 1)
        return (tuned.RADIUS if self._small else tuned.LONGEST * stiffest) * math.sqrt(self._dimension)

    def _choose(self, count: int) -> Floats:
        history, acquisition = self._history, self._acquisition
        if self.centre is None or not self._designed:
            design = self._design(count)
            if len(design) or self.centre is None:
                return design
        last, tier = self._last, history.tiers[self.centre]
        tied = last is not None and last != self.centre and history.rank(last) == history.rank(self.centre)
        if tier == FAILED or (tied and count == 1 and tier != FEASIBLE):
            # Among failures, or where rounding leaves a violation flat, no model shows the way out.
            return acquisition.anywhere(history.points[self.centre], count)
        self._fit()
        chosen = self._steps(count)
        self.model.learn()
        return chosen

    def _design(self, count: int) -> Floats:
        """The start, and a step along each of N directions at right angles. More slots sample around it."""
        acquisition, points = self._acquisition, np.zeros((0, self._dimension))
        if not self._designed and len(self.progress) <= self._dimension:
            # Limits are met only where their slopes are right, so there the steps are shorter.
            length = tuned.LONGEST * (tuned.SMALL if self._small or self._domain.constraints else 1)
            if self._last is not None and len(given := {*self.progress, self._last}) > 1:
                # Trials that it was given show how well the place is known already.
                spread = max(self.model.distance(row, self.progress[0]) for row in given)
                length = min(max(2 * spread, length / 8), length)
            points = np.vstack((self.start, first_steps(self.model, self.start, length, self._random)))
            points = acquisition.allowed(acquisition.holding(self.start, points)[self.centre is not None :])
        self._designed = True
        self._history.reserve(points)
        if len(points) < count and self.centre is None:
            lengths = self.radius * self._random.uniform(*tuned.FIRST_SPREAD, count - len(points))
            more = acquisition.allowed(acquisition.scattered(self.start, lengths, names=True))
            self._history.reserve(more)
            return np.vstack((points, more))
        return points

    def _fit(self) -> None:
        """Fit the models around the centre, and move it if they believe another of its trials better."""
        assert self.centre is not None
        history, model = self._history, self.model
        # A few more trials for each variable than a quadratic needs.
        most = min(terms_of_quadratic(self._dimension + 3), tuned.MOST_FITTED)
        most = max(most, 2 * min(self.width, tuned.MOST_FITTED), 2 * model.coordinates.size)
        started = len(model.rows) or model.goal or model.failure
        fresh, self._unlearnt = self._unlearnt if started else history.count - self._dimension, 0
        steps = min(max(fresh - 1, 0) // tuned.TRIALS_A_STEP, tuned.WARM_UP)
        model.fit(model.nearest(self.centre, self.radius, most), most, steps)
        exact = model.goal is not None and not self._domain.noisy
        if not exact and model.objective is not None and history.tiers[self.centre] == FEASIBLE:
            own = (history.owners[model.rows] == self.number) | (model.rows == self.centre)
            own &= history.tiers[model.rows] == FEASIBLE
            believed = int(model.rows[np.where(own, model.objective.fitted, np.inf).argmin()])
            if believed != self.centre and own.any():
                self.centre = believed
                model.fit(model.nearest(believed, self.radius, most), most, 0)

    def _steps(self, count: int) -> Floats:
        assert self.centre is not None
        history, goal = self._history, self.model.goal
        centre, outside = history.points[self.centre], history.tiers[self.centre] != FEASIBLE
        aims = self._aims(outside)
        self._aimed = aims[0]
        chosen = self._step(centre, aims) if self.width == 1 else self._round(centre, aims, count)
        if goal is not None:
            self._rough = bool(goal.hard) or self._acquisition.roughness(centre) > tuned.ROUGH
        if goal is None or not goal.pieces or (self._domain.noisy and not outside):
            self._aimed = self._returning = None
        return chosen

    def _aims(self, outside: bool) -> list[Aim]:
        """The most pressing first."""
        goal = self.model.goal
        aims = [aim := Aim(self.radius, tuned.OPTIMISM, tuned.CAUTION, by_outputs=self.model.by_outputs)]
        if self.width > 1:
            aims += [replace(aim, radius=self.radius * reach) for reach in tuned.REACHES]
            aims.insert(2, replace(aim, optimism=0.0, caution=tuned.MOST_CAUTION))
        elif goal is not None and goal.hard and not outside:
            # Only a step that gives a hard limit the benefit of the doubt gets far along its ridges.
            aims = [replace(aim, caution=-tuned.BOLDNESS)]
        if goal is not None and outside:
            due = self._outside >= max(tuned.OUTSIDE, self._dimension / self.width / 2)
            aims.insert(not due, replace(aim, restoring=True, caution=tuned.MOST_CAUTION))
        return aims

    def _step(self, centre: Floats, aims: list[Aim]) -> Floats:
        acquisition, aim, limited = self._acquisition, aims[0], self.model.goal is not None
        self._aimed, chosen = aim, acquisition.best(centre, aim)
        length = acquisition.lengths(chosen).sum() / self.radius
        if aim.restoring:
            if not len(chosen):
                self._outside = 0
                return self._step(centre, aims[1:])
            self._returning = chosen[0]
        elif limited and length < tuned.SHORT_STEP:
            # The models see nothing better out there, so the search has come to the finer scales.
            self._close_in(times=2)
            self.idle += not self._rough
            if len(aims) > 1:
                self._outside += self._dimension
            elif self.idle == 2 and aim.by_outputs and len(far := acquisition.leap(centre, aim)):
                self._aimed, chosen = replace(aim, starts=tuned.LEAP_STARTS), far
        elif length < tuned.SHORT_STEP**2:
            self._close_in()
        if limited and not len(chosen):
            lengths = np.full(CANDIDATES, self.radius)
            chosen = acquisition.first_allowed(acquisition.scattered(centre, lengths))
        self._history.reserve(chosen)
        return chosen

    def _round(self, centre: Floats, aims: list[Aim], count: int) -> Floats:
        """Steps of several lengths, and then samples around the first."""
        acquisition, model, history = self._acquisition, self.model, self._history
        taken = np.array([centre, *self.pending.values()])
        chosen, target, sizes = taken[:0], centre, acquisition.sizes
        model.expect(taken[1:][-tuned.BELIEVED :])
        for place, aim in enumerate(aims[: count + 2]):
            point = acquisition.best(centre, aim)
            if not place:
                target, sizes = np.vstack((point, centre))[0], acquisition.sizes
            gaps = np.linalg.norm(np.vstack((taken, chosen)) - point, axis=1) if len(point) else np.zeros(1)
            if gaps.min() > tuned.SHORT_STEP * gaps[0]:
                history.reserve(point)
                if not place and aim.restoring:
                    self._returning = point[0]
                if len(chosen := np.vstack((chosen, point))) == count:
                    break
                model.expect(point)
        acquisition.sizes = sizes
        if len(chosen) == count:
            return chosen
        return np.vstack(
            (chosen, self._samples.draw(centre, target, self.radius, self.width, count - len(chosen)))
        )
