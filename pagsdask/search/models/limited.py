"""A trust region that follows the models of the outputs. Its centre may lie outside the limits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.acquisition import Aim
from pagsdask.search.models.history import FEASIBLE
from pagsdask.search.models.region import Region


class LimitedRegion(Region):
    """Like COBYLA, it moves to the trial with the least objective plus a weight times the violation.

    Steps along curved limits end just outside them, so from time to time it only returns inside.
    Without limits or series it is a plain `Region`.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._noisy, self._weight = self._coordinates.domain.noisy, tuned.WEIGHT
        self._aimed: Aim | None = None
        """That of the last step, if trials can be judged by its terms."""
        self._returning: Floats | None = None
        """The point under way that is to bring it back inside."""
        self._outside = 0.0
        """Rounds since a trial was feasible, or since it last failed to return."""
        self._moved = 0
        """How many trials it had when the centre last moved."""
        self._idle = 0
        """Short steps since a gain that mattered."""
        self._rough = False
        """Whether noise or a kink explains a miss, so that a smaller region would only see less."""
        self._lead = 0.0
        """How much better the outputs' models have lately predicted the objective than its own process."""

    @property
    def settled(self) -> bool:
        return self._idle >= tuned.IDLE_STEPS

    @property
    def promising(self) -> bool:
        if self.centre is None or len(self.progress) - self._moved > max(self._dimension, self.width):
            return False
        tier, best = self.rank
        if tier != FEASIBLE:
            return self.gain(tuned.SPENT_WINDOWS * self.window) > tuned.HOPELESS_GAIN * best
        return bool(
            self._history.tiers[self.centre] != FEASIBLE and self._history.objective[self.centre] < best
        )

    def _design_step(self) -> float:
        longest = tuned.LIMITED_DESIGN if self._coordinates.domain.constraints else math.inf
        return min(super()._design_step(), longest)

    def _better(self, rows: Ints) -> int | None:
        history = self._history
        if self._aimed is None or self.centre is None:
            return super()._better(rows)
        both = np.append(self.centre, rows)
        with np.errstate(all="ignore"):
            self._compare_models(rows)
            merits = self._merits(both, self._aimed)
        self._outside = self._outside + len(rows) / self.width if self._violations else 0
        gains, (tier, least) = history.objective[self.centre] - history.objective[rows], self.rank
        if tier != FEASIBLE or (not self._violations and (gains > history.slight(least) / 10).any()):
            self._idle = 0
        if np.isnan(merits[0]) or np.isnan(merits[1:]).all():
            return super()._better(rows)
        if (row := int(both[np.nanargmin(merits)])) == self.centre:
            return None
        self._moved, self._idle = len(self.progress), 0 if self._aimed.starts else self._idle
        if history.tiers[row] == FEASIBLE and row != self.best and not self._noisy:
            self.centre = self.best  # The way outside the limits has led to nothing better.
            self._close_in(tuned.SHRINKAGE)
            return None
        return row

    def _merits(self, rows: Ints, aim: Aim) -> Floats:
        """Of the centre, which comes first, and of new trials. On the way back, violations alone count."""
        costs, violations = self._acquisition.observed(rows, aim)
        if self._returning is None:
            # A gain far beyond what the models foresaw is no reason to leave the limits.
            credited = np.maximum(costs, costs[0] - tuned.MOST_GAIN) + 1e-9 * costs
            return credited + self._weight * violations
        if not any((point == self._returning).all() for point in self.pending.values()):
            self._returning = None
            if not np.fmin.reduce(violations[1:]) < violations[0] / 2:
                # So short a step fails only if the slopes are wrong, and nearer trials must mend them.
                self._outside = 0
                self._close_in(tuned.SHRINKAGE)
        return np.where(violations == 0, np.arctan(costs) - 2, violations)

    def _compare_models(self, rows: Ints) -> None:
        history, process, goal = self._history, self.model.objective, self.model.goal
        rows = rows[np.isfinite(history.objective[rows])]
        if process is not None and goal is not None and goal.pieces and len(rows) and not history.composite:
            values = np.append(history.objective[rows], goal.objective(history.coordinates[rows]))
            truths, shared = process.warp(values).reshape(2, -1)
            own = process.predict(self.model.offsets(history.points[rows]))[0]
            own, shared = abs(own - truths), abs(shared - truths)
            lead = np.nansum((own - shared) / (own + shared)) / len(rows)
            self._lead = tuned.LEAD_MEMORY * self._lead + lead

    def _radius_after(self, row: int) -> float:
        if self._aimed is None:
            return super()._radius_after(row)
        follows = self.width > self._dimension and not self._aimed.restoring
        least = self.radius * (tuned.FAST_SHRINKAGE if follows else 1)
        return max(tuned.LIMITED_GROWTH * self._extent(self._history.points[row]), least)

    def _shrink(self, trials: int) -> None:
        aim, last = self._aimed, self._last
        if aim is None or last is None or self.width > 1 or self._rough:
            super()._shrink(trials)
        elif aim.restoring or aim.starts:
            return
        elif aim.by_outputs:
            # A trial that does not gain still teaches the models, and more variables need more of them.
            slowly = self.radius * tuned.LIMITED_SHRINKAGE ** (1 / math.sqrt(self._dimension))
            self.radius = max(min(slowly, 2 * self._extent(self._history.points[last])), self.radius / 2)
        else:
            super()._shrink(trials)

    def _close_in(self, share: float) -> None:
        self.radius *= 1 if self._rough else share

    def _extent(self, point: Floats) -> float:
        """The least radius that holds this point. The region is a box, so one axis may reach its edge."""
        ends = self.model.offsets(np.array([point, self._history.points[self.centre]]))
        return abs(ends[0] - ends[1]).max() * math.sqrt(ends.shape[1]) / tuned.BOX

    def _steps(self, count: int) -> Floats:
        if (goal := self.model.goal) is None or self.centre is None:
            self._aimed = None
            return super()._steps(count)
        centre, outside = self._history.points[self.centre], self._history.tiers[self.centre] != FEASIBLE
        trusted = self._lead > tuned.LEAST_LEAD and not self._noisy
        aims = self._aims(bool(goal.pieces) and (trusted or self.model.objective is None), outside)
        chosen = self._step(centre, aims) if self.width == 1 else self._round(centre, aims, count)
        self._rough = bool(goal.hard) or self._acquisition.roughness(centre) > tuned.ROUGH
        self._weight = max(tuned.WEIGHT, math.sqrt(self._weight * tuned.WEIGHT))
        if not goal.pieces or (self._noisy and not outside):
            self._aimed = self._returning = None
        elif self._aimed is not None and self._aimed.by_outputs and outside and len(chosen):
            # The weight must make the step that the models chose count as a gain.
            costs, violations = self._acquisition.predicted(np.vstack((centre, chosen[0])), self._aimed)
            loss, gain = costs[1] - costs[0], violations[0] - violations[1]
            self._weight = min(max(self._weight, 2 * loss / gain if gain > 0 else 0), tuned.PENALTY)
        return chosen

    def _aims(self, by_outputs: bool, outside: bool) -> list[Aim]:
        """The most pressing first."""
        aim = replace(self._aim(0), by_outputs=by_outputs)
        aims = [replace(aim, caution=tuned.CAUTION) if outside else aim]
        if self.model.goal and self.model.goal.hard and not outside and len(self.progress) % 2:
            # Only a step that gives a hard limit the benefit of the doubt gets far along its ridges.
            aims = [replace(aim, caution=-tuned.BOLDNESS)]
        if self.width > 1:
            aims = [replace(aim, radius=self.radius * reach, caution=each) for reach, each in tuned.WIDE_AIMS]
        if outside:
            due = self._outside >= max(tuned.LEAST_OUTSIDE, tuned.OUTSIDE * self._dimension / self.width)
            aims.insert(not due, replace(aim, restoring=True, caution=tuned.MOST_CAUTION))
        return aims

    def _step(self, centre: Floats, aims: list[Aim]) -> Floats:
        acquisition, aim = self._acquisition, aims[0]
        self._aimed, chosen = aim, self._new(centre, aim)
        if aim.restoring:
            if not len(chosen):
                self._outside = 0
                return self._step(centre, aims[1:])
            self._returning = chosen[0]
        elif not len(chosen) or acquisition.lengths(chosen)[0] < tuned.LIMITED_SHORT * self.radius:
            # The models see nothing better out there, so the search has come to the finer scales.
            self._close_in(tuned.FAST_SHRINKAGE)
            self._idle += not self._rough
            if len(aims) > 1:
                self._outside += self._dimension
            elif self._idle > 1 and aim.by_outputs and len(far := self._leap(centre, aim)):
                chosen = far
        if not len(chosen):
            lengths = np.full(tuned.CANDIDATES, self.radius)
            chosen = acquisition.first_allowed(acquisition.scattered(centre, lengths))
        self._history.reserve(chosen)
        return chosen

    def _leap(self, centre: Floats, aim: Aim) -> Floats:
        """A better minimum of the models anywhere in the box. A plane or a power law holds that far."""
        acquisition, sizes = self._acquisition, self._acquisition.sizes
        whole = math.sqrt(self._dimension) / tuned.BOX
        aim = replace(aim, radius=whole, caution=0.0, starts=tuned.LEAP_STARTS)
        if len(point := self._new(centre, aim)) and self._extent(point[0]) > self.radius:
            costs, violations = acquisition.predicted(np.vstack((centre, point)), aim)
            if costs[1] + tuned.PENALTY * violations[1] < costs[0] - tuned.SLIGHT_GAIN:
                self._aimed = aim
                return point
        acquisition.sizes = sizes
        return point[:0]

    def _round(self, centre: Floats, aims: list[Aim], count: int) -> Floats:
        """Steps of several lengths, and then trials around the first, which show the slopes there."""
        acquisition, taken = self._acquisition, np.array([centre, *self.pending.values()])
        chosen, target, sizes = taken[:0], centre, acquisition.sizes
        for aim in aims[: count + 2]:
            point = self._new(centre, aim)
            if aim is aims[0]:
                target, sizes = np.vstack((point, centre))[0], acquisition.sizes
            gaps = np.linalg.norm(np.vstack((taken, chosen)) - point, axis=1) if len(point) else np.zeros(1)
            if gaps.min() > tuned.LIMITED_SHORT * gaps[0]:
                self._history.reserve(point)
                if aim is aims[0] and aim.restoring:
                    self._returning = point[0]
                if len(chosen := np.vstack((chosen, point))) == count:
                    break
        self._aimed, acquisition.sizes = aims[0], sizes
        reach = max(acquisition.lengths(target[None])[0], self.radius / 10)
        shortest, longest = tuned.WIDE_SPREADS
        lengths = reach * shortest * (longest / shortest) ** self._random.random(2 * count)
        around = acquisition.allowed(acquisition.scattered(target, lengths, names=True))
        self._history.reserve(around := around[: count - len(chosen)])
        return np.vstack((chosen, around))

    def _new(self, centre: Floats, aim: Aim) -> Floats:
        points = self._acquisition.best(centre, aim)
        return points[abs(points - centre).max(axis=1) > 1e-15]
