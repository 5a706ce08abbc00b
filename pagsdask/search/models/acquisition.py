"""Chooses the next points in a trust region: low in the objective's model, and allowed by the others."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.search.constants import CANDIDATES
from pagsdask.search.known import KnownConstraints
from pagsdask.search.models import algebra
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.history import ModelHistory
from pagsdask.search.models.local_model import LocalModel
from pagsdask.search.models.subproblem import Subproblem


@dataclass(frozen=True)
class Aim:
    """What one step looks for."""

    radius: float
    optimism: float
    """The objective counts as its mean less so many deviations."""
    caution: float
    """A constraint counts as its mean plus so many deviations."""
    restoring: bool = False
    """Whether the step only goes to the nearest allowed point, whatever the objective."""
    by_outputs: bool = False
    """Whether the objective is predicted with the other outputs, and not by its own process."""
    starts: int = 0
    """If any, the step is sought from so many random points, and not from the nearest good one."""


class Acquisition:
    def __init__(
        self,
        model: LocalModel,
        history: ModelHistory,
        known: KnownConstraints | None,
        random: np.random.Generator,
        held: bool = False,
    ) -> None:
        self._model, self._history, self._known, self._random = model, history, known, random
        self._coordinates = model.coordinates
        self._held = held
        """Whether the discrete variables keep their values."""
        self.sizes = np.ones(1)
        """How much each term varied over the region of the last step."""

    def best(self, centre: Floats, aim: Aim) -> Floats:
        """A row with the best point that has not been tried, or no row."""
        model, random = self._model, self._random
        points = self.scattered(centre, aim.radius * random.random(CANDIDATES))
        offsets = model.offsets(points)
        terms = self._terms(offsets, aim)
        self.sizes = sizes = _sizes(terms)
        start = points[self._merits(terms, sizes).argmin()]
        if model.objective is None and model.goal is None and model.failure is None:
            return self.first_allowed(points)
        if aim.restoring:
            back = self._polished(centre, aim, sizes, relaxed=False)[None]
            return self.first_allowed(back) if abs(back - centre).max() > 1e-15 else points[:0]
        if aim.by_outputs:
            start = centre
        starts = points[: aim.starts] if aim.starts else [start]
        ends = np.array([self._polished(one, aim, sizes, relaxed=not self._held) for one in starts])
        found = ends[self._merits(self._terms(model.offsets(ends), aim), sizes).argmin() if aim.starts else 0]
        if len(self._coordinates.discrete) and not self._held:
            return self._on_lattice(centre, found, aim, sizes)
        if self.lengths(found[None])[0] < tuned.LEAST_STEP * aim.radius:
            if aim.by_outputs:
                return points[:0]
            found = start
        return self.first_allowed(np.vstack((found, points)))

    def scattered(self, centre: Floats, lengths: Floats, names: bool = False) -> Floats:
        """Points at these distances in random directions; with `names`, some under other names too."""
        steps = self._random.standard_normal((len(lengths), self._coordinates.size))
        steps *= (lengths / np.sqrt((steps * steps).sum(axis=1)))[:, None]
        points = self._model.points(centre, steps @ self._model.inverse_metric.T)
        if names and len(named := self._coordinates.named):
            drawn = self._random.random((2, len(points), len(named)))
            points[:, named] = np.where(drawn[0] < 1 / (1 + len(named)), drawn[1], centre[named])
        return self.holding(centre, points)

    def holding(self, centre: Floats, points: Floats) -> Floats:
        """`points`, with the centre's discrete values if those are held."""
        return np.where(self._held & (self._coordinates.domain.levels > 0), centre, points)

    def anywhere(self, centre: Floats, count: int) -> Floats:
        points = self.allowed(self.holding(centre, self._random.random((count, len(centre)))))
        self._history.reserve(points)
        return points

    def leap(self, centre: Floats, aim: Aim) -> Floats:
        """A row with a better minimum of the models beyond the region, or no row."""
        sizes, whole = self.sizes, math.sqrt(len(centre)) / tuned.BOX
        far = replace(aim, radius=whole, optimism=0.0, caution=0.0, starts=tuned.LEAP_STARTS)
        if len(point := self.best(centre, far)) and self._model.extent(point[0], centre) > aim.radius:
            here, there = self._merits(
                self._terms(self._model.offsets(np.vstack((centre, point))), far), self.sizes
            )
            if there < here - tuned.SLIGHT_GAIN:
                return point
        self.sizes = sizes
        return point[:0]

    def allowed(self, points: Floats) -> Floats:
        """Those of `points` that are new, once they have been moved onto the known constraints."""
        points = self._coordinates.snap(points)
        if self._known is not None:
            points, met = self._known.repaired(points)
            points = points[met]
        if len(self._coordinates.discrete):
            points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        return points[self._history.unseen(points)]

    def lengths(self, points: Floats) -> Floats:
        return np.sqrt(algebra.transform(self._model.offsets(points), self._model.metric)[1])

    def first_allowed(self, points: Floats) -> Floats:
        if self._known is None:
            return found if len(found := self.allowed(points[:1])) else self.allowed(points)[:1]
        # A repair is slow, so they go one by one.
        for row in range(len(points)):
            if len(found := self.allowed(points[row : row + 1])):
                break
        return found

    def merits(self, offsets: Floats, aim: Aim) -> Floats:
        """The cost of each, plus a penalty if the models do not allow it."""
        terms = self._terms(offsets, aim)
        return self._merits(terms, _sizes(terms))

    def observed(self, rows: Ints, aim: Aim) -> tuple[Floats, Floats]:
        """The cost and the violation of each, in the units of the last step. NaN where one did not run."""
        model = self._model
        assert model.goal is not None
        costs, limits = model.goal.observed(rows)
        if not aim.by_outputs and model.objective is not None:
            costs = model.objective.warp(self._history.objective[rows])
        excesses = np.maximum(limits / self.sizes[1 : 1 + limits.shape[1]], 0)
        return costs / self.sizes[0], np.sqrt((excesses * excesses).sum(axis=1))

    def roughness(self, centre: Floats) -> float:
        """The largest noise of a limit that may bind, as a share of how much it varies over the region."""
        assert self._model.goal is not None
        coordinates = self._coordinates.of(centre[None])
        noises, limits = self._model.goal.errors(coordinates[0]), self._model.goal.predict(coordinates)[1][0]
        return float((noises / self.sizes[1 : 1 + len(noises)])[limits > -3 * noises].max(initial=0))

    def _box(self, start: Floats, relaxed: bool) -> tuple[Floats, Floats, Floats]:
        """The offset of `start`, and its limits. Only if `relaxed` may ordered discrete axes move."""
        model, ordered = self._model, self._coordinates.ordered
        offset, count = model.offsets(start[None])[0], len(ordered)
        low, high, steps = offset.copy(), offset.copy(), self._coordinates.steps[:count]
        free = self._coordinates.domain.active(start[None])[0, ordered] & (relaxed | (steps == 0))
        places = np.zeros((3, len(offset)))
        places[:, :count] = steps / 2, start[ordered], 1 - steps / 2
        below, above = free * np.maximum(np.diff(model.scale.of(places), axis=0), 0)[:, :count]
        low[:count] -= below * model.stretch[:count]
        high[:count] += above * model.stretch[:count]
        return offset, low, high

    def _terms(self, offsets: Floats, aim: Aim) -> Floats:
        """For each offset a row: the cost, and then what must be at most 0."""
        model, terms = self._model, []
        if model.objective is not None and not aim.by_outputs:
            terms.append(np.array([1, -aim.optimism]) @ model.objective.predict(offsets))
        elif not aim.by_outputs:
            terms.append(np.zeros(len(offsets)))
        if model.goal is not None:
            model.goal.take_caution(aim.caution)
            terms += model.goal.predict(model.coordinates_at(offsets))[not aim.by_outputs :]
        if model.failure is not None:
            terms.append(model.failure[0].predict(offsets)[0] - model.failure[1])
        return np.column_stack(terms)

    def _slopes(self, offset: Floats, aim: Aim) -> Floats:
        """A row for each piece of the cost and for each limit: its value, and then its gradient."""
        model, parts = self._model, []
        if model.objective is not None and not aim.by_outputs:
            parts.append(np.array([[1, -aim.optimism]]) @ np.column_stack(model.objective.slopes(offset)))
        elif not aim.by_outputs:
            parts.append(np.zeros((1, 1 + len(offset))))
        if model.goal is not None:
            rows = model.goal.slopes(coordinates := model.coordinates_at(offset))
            rows[:, 1:] /= model.stretch * model.scale.slopes(coordinates)
            parts.append(rows if aim.by_outputs else rows[model.goal.pieces :])
        if model.failure is not None:
            values, slopes = model.failure[0].slopes(offset)
            parts.append(np.append(values[0] - model.failure[1], slopes[0])[None])
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _merits(self, terms: Floats, sizes: Floats) -> Floats:
        scaled = terms / sizes
        return scaled[:, 0] + tuned.PENALTY * scaled[:, 1:].max(axis=1, initial=0)

    def _polished(self, start: Floats, aim: Aim, sizes: Floats, relaxed: bool) -> Floats:
        """The best point near `start`."""
        model = self._model
        offset, low, high = self._box(start, relaxed)
        if not (low < high).any():
            return start
        radius = aim.radius if relaxed else max(aim.radius, 1.2 * self.lengths(start[None])[0])
        if model.constrained or model.objective is None:
            found = self._constrained(start, offset, low, high, radius, aim, sizes)
        else:
            starts = offset, np.where(low < high, 0.05 * offset, offset)
            ends = [model.objective.descend(one, low, high, radius, aim.optimism) for one in starts]
            found = min(ends, key=lambda end: end[1])[0]
        return model.points(start, (found - offset)[None])[0] if np.isfinite(found).all() else start

    def _constrained(
        self, start: Floats, offset: Floats, low: Floats, high: Floats, radius: float, aim: Aim, sizes: Floats
    ) -> Floats:
        """Here the trust region is a box, which a quadratic subproblem can hold exactly."""
        model, free = self._model, np.flatnonzero(low < high)
        axes, stretch = self._coordinates.ordered[free], model.stretch[free]
        sides = (
            radius * np.linalg.norm(model.inverse_metric[free], axis=1) / math.sqrt(len(offset)) * tuned.BOX
        )

        def placed(variables: Floats) -> Floats:
            moved = offset.copy()
            moved[free] = sides * variables
            return moved

        goal, columns = model.goal, free + 1
        pieces = goal.pieces if goal is not None and aim.by_outputs else 1
        squares = goal is not None and aim.by_outputs and goal.squares
        sizes = np.append(np.full(pieces, math.sqrt(sizes[0]) if squares else sizes[0]), sizes[1:])
        factors = sides / sizes[:, None]

        def terms(variables: Floats) -> tuple[Floats, Floats]:
            rows = self._slopes(moved := placed(variables), aim)
            values, jacobian = rows[:, 0] / sizes, np.multiply(rows[:, columns], factors, order="C")
            if self._known is None:
                return values, jacobian
            more, slopes = self._known.linearised(model.points(start, (moved - offset)[None])[0])
            rates = stretch * model.scale.slopes(model.coordinates_at(moved))[free]
            lengths = np.linalg.norm(slopes := slopes[:, axes] * sides / rates, axis=1)
            lengths[lengths == 0] = np.inf
            return np.append(values, more / lengths), np.vstack((jacobian, slopes / lengths[:, None]))

        box = np.clip([low[free] / sides, high[free] / sides], -1, 1)
        problem = Subproblem(terms, pieces, box[0], box[1], squares)
        found = problem.at(np.clip(offset[free] / sides, *box))
        found = problem.restored(found) if aim.restoring else problem.minimum(found)
        if goal is not None and len(errors := goal.errors(model.coordinates_at(placed(found.point)))):
            margins = np.zeros(len(found.values) - problem.pieces)
            margins[: len(errors)] = abs(aim.caution) * (
                errors / sizes[pieces:][: len(errors)] + tuned.LEAST_STEP
            )
            found = problem.inside(found, margins)
        return placed(found.point)

    def _on_lattice(self, centre: Floats, relaxed: Floats, aim: Aim, sizes: Floats) -> Floats:
        """Round `relaxed` in many ways, and go on from the best through its neighbours."""
        coordinates, random, count = self._coordinates, self._random, CANDIDATES
        domain = coordinates.domain
        cells = (domain.levels > 0) * domain.ordered / np.maximum(domain.levels, 1)
        rounded = domain.snap(
            relaxed
            + cells * random.uniform(-tuned.LATTICE_REACH / 2, tuned.LATTICE_REACH / 2, (count, len(cells)))
        )
        rounded[0] = domain.snap(relaxed[None])[0]
        points, mixed = (
            np.vstack((rounded, coordinates.neighbours(centre, count, random))),
            not domain.levels.all(),
        )
        for _ in range(tuned.LATTICE_ROUNDS):
            merits = self._merits(self._terms(self._model.offsets(points), aim), sizes)
            barred = ~self._history.unseen(points) | (self.lengths(points) > tuned.LATTICE_REACH * aim.radius)
            if self._known is not None and not mixed:
                barred |= ~self._known.met(points)
            ranked = points[np.lexsort((merits, barred))]
            points = np.vstack(
                (ranked[: tuned.LATTICE_KEPT], coordinates.neighbours(ranked[0], count, random))
            )
        if mixed:
            # The continuous variables adjust to each rounding before it is judged.
            best = np.unique(np.vstack((rounded[0], ranked[0])), axis=0)
            best = np.array([self._polished(point, aim, sizes, relaxed=False) for point in best])
            order = self._merits(self._terms(self._model.offsets(best), aim), sizes).argsort()
            ranked = np.vstack((best[order], ranked))
        return self.first_allowed(ranked[:CANDIDATES])


def _sizes(terms: Floats) -> Floats:
    sizes = np.fmax.reduce(terms) - np.fmin.reduce(terms)
    # A term that is flat here counts by its own size, and then weighs as the others do.
    return np.fmax(np.where(sizes > 0, sizes, abs(terms[0])), 1e-300)
