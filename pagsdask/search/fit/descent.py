"""One local search of a fit: steps in a trust region, and probes in the directions that no trial covers."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.fit import constants as tuned
from pagsdask.search.fit.history import History
from pagsdask.search.fit.residual_model import ResidualModel, balanced_sides, first_sides
from pagsdask.search.fit.step import damped_step
from pagsdask.search.known import KnownConstraints
from pagsdask.search.local.quadratic import StepLimits

_PROBE_SHARES = np.array([1, -1, 0.5, -0.5, 0.2, -0.2])


class Move(NamedTuple):
    point: Floats
    base: int | None = None
    """For a step, the row that it left. None for a probe or a start."""
    gain: float = 0.0
    """Predicted, as a share of the sum at `base`."""


class Descent:
    """It moves the continuous variables. An *offset* is a move of them, in units of `_sides`."""

    def __init__(
        self, start: Floats, history: History, known: KnownConstraints | None, random: np.random.Generator
    ) -> None:
        self.start, self._history, self._known, self._random = start, history, known, random
        domain = history.domain
        self._axes = np.flatnonzero((domain.levels == 0) & domain.active(start[None])[0])
        self._zeros = domain.zeros[self._axes]
        self._sides = first_sides(start[self._axes], self._zeros)
        self.radius = tuned.RADIUS
        self.centre: int | None = None
        """The row of its best trial."""
        self.pending: dict[int, Move] = {}
        self.finished = False
        self.capacity = tuned.CAPACITY * len(self._axes) + len(tuned.REACHES)
        self._progress: list[float] = []
        self._begun = False
        self._probes_due = len(self._axes)
        """How many probes may come before the next step, if the trials leave a direction poorly covered."""
        self._width = 1

    @property
    def point(self) -> Floats:
        return self.start if self.centre is None else self._history.points[self.centre]

    @property
    def sum(self) -> float:
        return np.inf if self.centre is None else float(self._history.sums[self.centre])

    def distance(self, point: Floats) -> float:
        """Infinite if the discrete values differ."""
        gaps = point - self.point
        if gaps[self._history.domain.levels > 0].any():
            return np.inf
        return float(np.linalg.norm(gaps[self._axes] / self._sides))

    def take(self, move: Move, row: int) -> None:
        """Move and resize after one of its trials."""
        history = self._history
        if move.base is not None:
            length = np.linalg.norm((move.point - history.points[move.base])[self._axes] / self._sides)
            ratio = (1 - history.sums[row] / history.sums[move.base]) / move.gain
            if move.base == self.centre or history.sums[row] < self.sum:
                self._resize(float(length), ratio)
        self._note(row)

    def adopt(self, row: int) -> None:
        """Go on as if it had chosen this trial."""
        length, improves = self.distance(self._history.points[row]), self._history.sums[row] < self.sum
        if self.centre is not None and len(self._progress) > len(self._axes):
            if improves:
                self.radius = float(
                    np.clip(tuned.GROWTH * length, tuned.SHRINKAGE * self.radius, tuned.MOST_RADIUS)
                )
            elif length > 1.1 * tuned.PROBE * self.radius:
                self._resize(length, 0.0)
        self._begun = True
        self._note(row)

    def propose(self, count: int) -> list[Move]:
        """Up to `count` moves. None, with none pending, finishes the descent."""
        self._width = count + len(self.pending)
        moves = [] if self._begun else [Move(self.start)]
        self._begun = True
        if len(self._axes) and len(moves) < count and (self.centre is not None or moves or self.pending):
            try:
                moves = self._choose(moves, count)
            except np.linalg.LinAlgError:
                self.finished = True
        self.finished |= not moves and not self.pending
        return moves

    def last_probes(self) -> list[Move]:
        """One along each axis, where no trial lies yet. They make the standard errors exact enough to use."""
        offsets = tuned.LAST_PROBE * np.diag(np.where(self.point[self._axes] < 0.5, 1.0, -1.0))
        points, tried = self._points(offsets), self._offsets(self._history.points[: self._history.count])
        gaps = [np.linalg.norm(tried - offset, axis=1).min() for offset in self._offsets(points)]
        return [Move(point) for point, gap in zip(points, gaps, strict=True) if gap > tuned.LAST_PROBE / 3]

    def _resize(self, length: float, ratio: float) -> None:
        if ratio > tuned.GOOD:
            self.radius = min(max(tuned.GROWTH * length, tuned.SHRINKAGE * self.radius), tuned.MOST_RADIUS)
        elif ratio > tuned.POOR:
            self.radius = max(length, tuned.SHRINKAGE * self.radius)
        else:
            self.radius = tuned.SHRINKAGE * max(min(length, self.radius), 0.2 * self.radius)
            self._probes_due = max(self._probes_due, 1)

    def _note(self, row: int) -> None:
        history = self._history
        if history.sums[row] < self.sum:
            self.centre = row
        self._progress.append(self.sum)
        window = max(tuned.WINDOW * len(self._axes) + tuned.EXTRA_WINDOW, 4 * self._width)
        if len(self._progress) > window + len(self._axes):
            worthwhile = max(tuned.STALLED * self.sum, tuned.HOPELESS * (self.sum - history.least))
            self.finished |= not self._progress[-1 - window] - self.sum > worthwhile
        self.finished |= self.radius < tuned.LEAST_RADIUS or self.sum == 0

    def _choose(self, moves: list[Move], count: int) -> list[Move]:
        """Add steps to `moves` as far as the model can be trusted with them, and probes for the rest."""
        size, under_way = len(self._axes), [*self.pending.values(), *moves]
        tried, modelled, model = self._neighbourhood()
        running = self._offsets(np.reshape([move.point for move in under_way], (-1, len(self.start))))
        taken, covering = np.vstack((tried, running)), np.vstack((modelled, running))
        due = self._probes_due > 0 and (self._width == 1 or len(self._progress) <= size)
        ready = self._coverage(modelled)[0] > (tuned.COVERED if due else tuned.BARELY_COVERED)
        steps = [
            one
            for one, move in zip(running, under_way, strict=True)
            if move.gain and move.base == self.centre
        ]
        while len(moves) < count:
            move, busy = None, len(self.pending) + len(moves)
            if model and ready and len(steps) < min(1 + busy // (size // 2 + 2), len(tuned.REACHES)):
                move = self._step(model, tuned.REACHES[len(steps)] * self.radius, taken)
                if move is None and not busy and self._has_settled(modelled):
                    return []
                steps.append(np.zeros(size) if move is None else self._offsets(move.point[None])[0])
                self._probes_due = 0
            else:
                self._probes_due -= 1
            # Probes beside a step give the slopes for the one after it.
            move = move or self._probe(steps[0] if steps else np.zeros(size), covering, taken, model)
            if move is None:
                break
            moves.append(move)
            offset = self._offsets(move.point[None])
            taken, covering = np.vstack((taken, offset)), np.vstack((covering, offset))
        if model and ready:
            sides = balanced_sides(self.point[self._axes], self._zeros, model.jacobian / self._sides)
            self._sides = np.clip(sides, self._sides / tuned.RESCALING, self._sides * tuned.RESCALING)
        return moves

    def _neighbourhood(self) -> tuple[Floats, Floats, ResidualModel | None]:
        """The offsets of the nearest trials, those of the ones that the model uses, and the model."""
        history, size = self._history, len(self._axes)
        rows = history.alike(self.point)
        offsets = self._offsets(history.points[rows])
        lengths, most = np.linalg.norm(offsets, axis=1), tuned.NEIGHBOURS * (size + 1)
        order = np.argsort(lengths, kind="stable")
        near = order[history.modelled[rows[order]] & (lengths[order] > tuned.TOO_NEAR * self.radius)][:most]
        model = None
        if self.centre is not None and len(near):
            vectors = [history.vectors[row] for row in (self.centre, *rows[near])]
            noises = np.median(lengths[near]) * np.array(tuned.NOISES)
            model = ResidualModel(offsets[near], vectors, tuned.BENDS, noises.tolist(), tuned.UNEXPLAINED)
        return offsets[order[: 4 * most]], offsets[near], model

    def _has_settled(self, modelled: Floats) -> bool:
        """Whether to believe a model that promises nothing. At the best trial, that takes near trials."""
        if self.sum <= self._history.least:
            self.radius = min(self.radius, tuned.LAST_RADIUS)
        return self._coverage(modelled)[0] > tuned.COVERED

    def _offsets(self, points: Floats) -> Floats:
        return (points - self.point)[:, self._axes] / self._sides

    def _points(self, offsets: Floats) -> Floats:
        points = np.repeat(self.point[None], len(offsets), axis=0)
        points[:, self._axes] = np.clip(points[:, self._axes] + offsets * self._sides, 0, 1)
        return points if self._known is None else self._history.domain.snap(self._known.enforced(points))

    def _free_directions(self) -> Floats:
        """Columns that span the moves which keep to the known equalities."""
        if self._known is None:
            return np.eye(len(self._axes))
        values, slopes = self._known.linearised(self.point)
        slopes = slopes[:, self._axes] * self._sides
        lengths = np.linalg.norm(slopes, axis=1) + 1e-300
        tight = (slopes / lengths[:, None])[values / lengths > -1e-4]
        normals = tight[(tight @ tight.T < 1e-6 - 1).any(axis=1)]
        sizes, axes = np.linalg.eigh(normals.T @ normals)
        return axes[:, sizes < 1e-6]

    def _coverage(self, offsets: Floats) -> tuple[float, Floats]:
        """How well trials at about the radius cover their worst direction, and which that is."""
        free = self._free_directions()
        if not free.size:
            return np.inf, np.zeros(len(free))
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-300
        weights = np.minimum(np.minimum(self.radius / lengths, lengths / (0.03 * self.radius)), 1)
        directions = (offsets * weights / lengths) @ free
        # The slight tilt makes the first probes follow the axes.
        tilt = np.diag(1e-9 * np.arange(free.shape[1]))
        sizes, axes = np.linalg.eigh(directions.T @ directions + tilt)
        return float(sizes[0]), free @ axes[:, 0]

    def _step(self, model: ResidualModel, radius: float, taken: Floats) -> Move | None:
        """None if the model promises too little."""
        here = self.point[self._axes]
        values, slopes = np.zeros(0), np.zeros((0, len(self.point)))
        if self._known is not None:
            values, slopes = self._known.linearised(self.point)
        limits = StepLimits(
            values, slopes[:, self._axes] * self._sides, -here / self._sides, (1 - here) / self._sides
        )
        point = self._points(damped_step(model, radius, limits)[None])[0]
        offset = self._offsets(point[None])[0]
        gain = model.gain(offset)
        enough = (
            tuned.SETTLED
            if self.sum <= self._history.least
            else tuned.SETTLED_BEHIND * min(radius / tuned.RADIUS, 1)
        )
        is_new = np.linalg.norm(taken - offset, axis=1).min() > 0.03 * np.linalg.norm(offset)
        return Move(point, self.centre, gain) if gain > enough and is_new else None

    def _probe(
        self, target: Floats, covering: Floats, taken: Floats, model: ResidualModel | None
    ) -> Move | None:
        """A trial beside `target`, in the direction that is covered worst, and downhill if that is known."""
        length = max(tuned.PROBE * self.radius, tuned.LEAST_PROBE)
        direction = self._coverage(covering - target)[1]
        slope = (
            0.0
            if model is None
            else model.gain(target + length * direction) - model.gain(target - length * direction)
        )
        sign = np.sign(slope) if abs(slope) > 1e-6 * length else self._random.choice((-1, 1))
        for _ in range(2):
            points = self._points(target + np.outer(sign * length * _PROBE_SHARES, direction))
            for point, offset, share in zip(points, self._offsets(points), abs(_PROBE_SHARES), strict=True):
                moved = abs((offset - target) @ direction) > 0.4 * share * length
                if moved and np.linalg.norm(taken - offset, axis=1).min() > 0.3 * share * length:
                    return Move(point)
            # In a corner both ways may leave the box, and the way to its middle never does.
            direction = self._random.random(len(direction)) - self.point[self._axes]
            direction /= np.linalg.norm(direction)
        return None
