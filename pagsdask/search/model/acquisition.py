"""Chooses the next points in a trust region: low in the objective's model, and allowed by the others."""

import math
from dataclasses import dataclass

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.known import KnownConstraints
from pagsdask.search.local.model_sqp import constrained_minimum
from pagsdask.search.model import algebra
from pagsdask.search.model import constants as tuned
from pagsdask.search.model.history import History
from pagsdask.search.model.local_model import LocalModel
from pagsdask.search.model.process import GaussianProcess


@dataclass(frozen=True)
class Aim:
    """What one step looks for."""

    radius: float
    optimism: float
    """The objective counts as its mean less so many deviations."""
    caution: float
    """A constraint counts as its mean plus so many deviations."""
    near: Floats | None = None
    """If given, the step goes to the allowed point nearest to this one, whatever the objective."""


class Acquisition:
    def __init__(
        self, model: LocalModel, history: History, known: KnownConstraints | None, random: np.random.Generator
    ) -> None:
        self._model, self._history, self._known, self._random = model, history, known, random
        self._coordinates = model.coordinates
        self.held = False
        """Whether the discrete variables keep their values."""

    def best(self, centre: Floats, aim: Aim) -> Floats:
        """A row with the best point that has not been tried, or no row."""
        model, random = self._model, self._random
        points = self.scattered(centre, aim.radius * random.random(tuned.CANDIDATES))
        offsets = model.offsets(points)
        terms = self._terms(offsets, aim)
        sizes = np.ptp(terms, axis=0) + 1e-300
        start = points[self._merits(terms, sizes).argmin()]
        if model.objective is None and not model.limits:
            return self.first_allowed(points)
        found = self._polished(start if aim.near is None else aim.near, aim, sizes, relaxed=not self.held)
        if len(self._coordinates.discrete) and not self.held:
            return self._on_lattice(centre, found, aim, sizes)
        if self.lengths(found[None])[0] < tuned.LEAST_STEP * aim.radius:
            found = start
        return self.first_allowed(np.vstack((found, points)))

    def scattered(self, centre: Floats, lengths: Floats, names: bool = False) -> Floats:
        """Points at these distances in random directions; with `names`, some under other names too."""
        steps = self._random.standard_normal((len(lengths), self._coordinates.size))
        steps *= (lengths / np.sqrt((steps * steps).sum(axis=1)))[:, None]
        points = self._model.points(centre, algebra.transform(steps, self._model.inverse_metric)[0])
        if names and len(named := self._coordinates.named):
            drawn = self._random.random((2, len(points), len(named)))
            points[:, named] = np.where(drawn[0] < 1 / (1 + len(named)), drawn[1], centre[named])
        if self.held:
            points[:, self._coordinates.discrete] = centre[self._coordinates.discrete]
        return points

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
        return self._merits(terms, np.ptp(terms, axis=0) + 1e-300)

    def cost(self, offsets: Floats, aim: Aim) -> Floats:
        if aim.near is not None:
            return ((offsets - self._model.offsets(aim.near[None])) ** 2).sum(axis=1)
        if self._model.objective is None:
            return np.zeros(len(offsets))
        means, deviations = self._model.objective.predict(offsets)
        return means - aim.optimism * deviations

    def descended(self, process: GaussianProcess, start: Floats, radius: float, optimism: float) -> Floats:
        """Where `process` alone leads from `start`. Discrete axes may end between their values."""
        offset, low, high = self._box(start, relaxed=True)
        return self._model.points(
            start, process.descend(offset, low, high, radius, optimism)[0][None] - offset
        )[0]

    def _box(self, start: Floats, relaxed: bool) -> tuple[Floats, Floats, Floats]:
        """The offset of `start`, and its limits. Only if `relaxed` may ordered discrete axes move."""
        model, ordered = self._model, self._coordinates.ordered
        offset, count = model.offsets(start[None])[0], len(ordered)
        low, high, steps = offset.copy(), offset.copy(), self._coordinates.steps[:count]
        free = self._coordinates.domain.active(start[None])[0, ordered] & (relaxed | (steps == 0))
        low[:count] -= free * np.maximum(start[ordered] - steps / 2, 0) * model.stretch[:count]
        high[:count] += free * np.maximum(1 - steps / 2 - start[ordered], 0) * model.stretch[:count]
        return offset, low, high

    def _terms(self, offsets: Floats, aim: Aim) -> Floats:
        """For each offset a row: the cost, and then what must be at most 0."""
        terms = [self.cost(offsets, aim)]
        for limit in self._model.limits:
            means, deviations = limit.model.predict(offsets)
            terms += limit.excesses(means, deviations, aim.caution)
        return np.array(terms).T

    def _slopes(self, offset: Floats, aim: Aim) -> tuple[Floats, Floats]:
        """A row of `_terms`, and the gradient of each. The margins count as constant."""
        model = self._model
        terms, gradients = [0.0], [np.zeros(len(offset))]
        if aim.near is not None:
            gap = offset - model.offsets(aim.near[None])[0]
            terms, gradients = [gap @ gap], [2 * gap]
        elif model.objective is not None:
            (mean, deviation), slopes = model.objective.slopes(offset)
            terms, gradients = [mean - aim.optimism * deviation], [slopes[0] - aim.optimism * slopes[1]]
        for limit in model.limits:
            (mean, deviation), slopes = limit.model.slopes(offset)
            terms += limit.excesses(mean, deviation, aim.caution)
            gradients += [slopes[0], -slopes[0]][: len(terms) - len(gradients)]
        return np.array(terms), np.array(gradients)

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
        if model.constrained or model.objective is None or self._coordinates.domain.constraints:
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

        def terms(variables: Floats) -> tuple[Floats, Floats]:
            values, jacobian = self._slopes(moved := placed(variables), aim)
            values, jacobian = values / sizes, jacobian[:, free] * sides / sizes[:, None]
            if self._known is None:
                return values, jacobian
            more, slopes = self._known.linearised(model.points(start, (moved - offset)[None])[0])
            lengths = np.linalg.norm(slopes := slopes[:, axes] * sides / stretch, axis=1)
            lengths[lengths == 0] = np.inf
            return np.append(values, more / lengths), np.vstack((jacobian, slopes / lengths[:, None]))

        box = np.clip([low[free] / sides, high[free] / sides], -1, 1)
        return placed(constrained_minimum(terms, np.clip(offset[free] / sides, *box), *box))

    def _on_lattice(self, centre: Floats, relaxed: Floats, aim: Aim, sizes: Floats) -> Floats:
        """Round `relaxed` in many ways, and go on from the best through its neighbours."""
        coordinates, random, count = self._coordinates, self._random, tuned.LATTICE_CANDIDATES
        domain = coordinates.domain
        cells = (domain.levels > 0) * domain.ordered / np.maximum(domain.levels, 1)
        rounded = domain.snap(
            relaxed + cells * random.uniform(-tuned.ROUNDING, tuned.ROUNDING, (count, len(cells)))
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
        return self.first_allowed(ranked[: tuned.CANDIDATES])
