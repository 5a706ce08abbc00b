"""The trials of a worst-case search, and what models of them predict at a design's other conditions."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints, with_room
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.problem.worst import Variation, rank_of
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.outputs import OutputModels
from pagsdask.search.worst import constants as tuned

_HUGE = 1e100


@dataclass(eq=False)
class Design:
    """Its *conditions* are points of a unit cube that is stretched over its box."""

    point: Floats
    box: Floats
    number: int | None = None
    """Of its subproblem. None until it has a trial, and 0 if it cannot be the answer."""
    pending: int = 0
    told: bool = False
    deepened: bool = False
    phases: dict[int, int] = field(default_factory=dict)
    """Of the trials that were made for it, by their rows."""

    def count(self, phase: int) -> int:
        return list(self.phases.values()).count(phase)

    def at(self, conditions: Floats) -> Floats:
        return self.box[0] + conditions * (self.box[1] - self.box[0])

    def conditions_of(self, points: Floats) -> Floats:
        return np.clip((points - self.box[0]) / np.maximum(self.box[1] - self.box[0], 1e-300), 0, 1)


class Record:
    """A function's *pieces* are the smooth values of which it is the largest, such as a series' entries."""

    def __init__(self, domain: Domain, variation: Variation) -> None:
        self.domain, self.variation, self.count = domain, variation, 0
        self._points, self._conditions = np.zeros((2, 0, domain.dimension))
        self._largest = np.zeros((0, domain.constraints + 1))
        self._pieces = [np.zeros((0, 0)) for _ in range(domain.constraints + 1)]
        self._keys: set[bytes] = set()
        self.moved = np.zeros(domain.constraints + 1, np.bool_)
        """For each function, whether conditions have been seen to change it."""

    @property
    def points(self) -> Floats:
        return self._points[: self.count]

    @property
    def conditions(self) -> Floats:
        return self._conditions[: self.count]

    @property
    def largest(self) -> Floats:
        """Each function's value. NaN where it did not run, and throughout for a trial that failed."""
        return self._largest[: self.count]

    def pieces(self, rows: Ints) -> list[Floats]:
        both = zip(self._pieces, self.largest[rows].T, strict=True)
        return [own[rows] if own.shape[1] > 1 else largest[:, None] for own, largest in both]

    def rows(self, design: Design) -> Ints:
        return np.flatnonzero(self.variation.inside(design.box, self.points))

    def rank(self, design: Design) -> tuple[int, float]:
        return rank_of(self.largest[self.rows(design)])

    def as_run(self, points: Floats) -> Floats:
        space = self.variation.space
        return space.encode(space.decode(points))

    def untried(self, points: Floats) -> Floats:
        keyed = {point.round(12).tobytes(): point for point in self.as_run(points)}
        return np.reshape([one for key, one in keyed.items() if key not in self._keys], (-1, points.shape[1]))

    def reserved(self, points: Floats) -> Floats:
        points = self.as_run(points)
        self._keys.update(point.round(12).tobytes() for point in points)
        return points

    def is_full(self, design: Design) -> bool:
        """Whether it has had a full search for its worst conditions, or been tried at them all."""
        return Phase.CHECK in design.phases.values() or len(design.phases) >= self.variation.size

    def add(self, design: Design, point: Floats, phase: int, outcome: Outcomes) -> None:
        row, self.count = self.count, self.count + 1
        self._keys.add(point.round(12).tobytes())
        for name in ("_points", "_conditions", "_largest"):
            setattr(self, name, with_room(getattr(self, name), self.count))
        values = np.where(outcome.index[0] > 0, np.clip(outcome.values[0], -_HUGE, _HUGE), np.nan)
        self._points[row], self._conditions[row] = point, design.conditions_of(point)
        self._largest[row], design.phases[row] = np.fmax.reduce(values, axis=1), phase
        pieces = [one[one == one] for one in values]
        found = {} if outcome.outputs is None else outcome.outputs[0] or {}
        outputs = {name: np.array([found.get(name, ())]) for name in self.domain.outputs}
        if self.domain.judge and len(pieces[-1]) and all(one.size for one in outputs.values()):
            judged = self.domain.judge(point[None], outputs)
            pieces[-len(judged) :] = [one[0] for one in judged]
        for function, new in enumerate(pieces):
            own = self._pieces[function]
            if len(new) and len(new) != own.shape[1]:
                # Entries that come and go, as with a new mesh, are not the same piece from trial to trial.
                own = np.full((row, 1 if own.shape[1] or len(new) > tuned.MOST_ENTRIES else len(new)), np.nan)
            own = self._pieces[function] = with_room(own, self.count)
            own[row] = new if len(new) == own.shape[1] else np.nan
        self.moved |= (abs(self.largest[self.rows(design)] - self.largest[row]) > 0).any(axis=0)


class Forecast:
    """Models of all pieces over designs and conditions together, fitted around one design."""

    def __init__(self, record: Record, design: Design, kept: Floats) -> None:
        """The fit has the trials that are nearest to the design at each of the `kept` conditions."""
        from scipy.spatial.distance import cdist

        self._record, self._kept, self._coordinates = record, kept, Coordinates(record.domain)
        coordinates, own = self._coordinates.of(record.points), record.rows(design)
        distances = cdist(self._of(design.at(kept)), coordinates)
        turns = distances.argsort(axis=1).argsort(axis=1).min(axis=0)
        turns[own] = -1
        most = min(tuned.NEIGHBOURS * (coordinates.shape[1] + 1), tuned.MOST_NEIGHBOURS)
        self._rows = rows = np.lexsort((distances.min(axis=0), turns))[:most]
        pieces = record.pieces(rows)
        self.functions = np.repeat(range(len(pieces)), [one.shape[1] for one in pieces])
        """For each piece, whose it is."""
        self._firsts = np.searchsorted(self.functions, range(len(pieces)))
        values, self._parts = np.hstack(pieces), []
        self._flat = np.fmax.reduce(values)
        known = abs(values) < _HUGE
        # Pieces share a fit if the same trials have them. Functions after a violated one do not run.
        for used in {column.tobytes(): column for column in known.T if column.any()}.values():
            columns = np.flatnonzero((used == known.T).all(axis=1) & (np.ptp(values[used], axis=0) > 0))
            if len(columns):
                scales, stretch = self._coordinates.scales, np.ones(coordinates.shape[1])
                models = OutputModels(scales, stretch, coordinates[rows[used]], values[used][:, columns])
                self._parts.append((columns, models))

    def pieces(self, design: Design, conditions: Floats) -> Floats:
        """A row for each condition. It agrees with the design's own trials, also where the models smooth."""
        return self._predictor(design)(conditions)

    def slight(self, worst: Floats) -> Floats:
        """For each function, a rise above its `worst` value that hardly matters."""
        gaps = np.sort(abs(self._record.largest[self._rows] - worst), axis=0)
        spread = gaps[np.isfinite(gaps).sum(axis=0) // 2, range(len(worst))]
        slight = tuned.SLIGHT * spread + tuned.SLACK * np.maximum(-worst, 0)
        slight[-1] = tuned.SLIGHT * np.clip(abs(worst[-1]), tuned.SLIGHT * spread[-1], 10 * spread[-1])
        return slight

    def peaks(self, design: Design) -> tuple[Floats, Floats]:
        """For each function the conditions where it should be worst, and its value there."""
        domain, record, predict = self._record.domain, self._record, self._predictor(design)
        every = np.arange(len(self._firsts))

        def highest(candidates: Floats) -> tuple[Floats, Floats]:
            pieces = predict(candidates.reshape(-1, domain.dimension))
            heights = np.fmax.reduceat(pieces, self._firsts, axis=1).reshape(*candidates.shape[:2], -1)
            heights = np.nan_to_num(heights[every % len(candidates), :, every], nan=-np.inf)
            return candidates[every % len(candidates), heights.argmax(axis=1)], heights.max(axis=1)

        own = design.conditions_of(record.points[record.rows(design)])
        peaks, heights = highest(np.vstack((own, self._kept))[None])
        for width in (1, 1 / 4, 1 / 32):
            for axis in np.flatnonzero(record.variation.varied):
                lines = np.repeat(peaks[:, None], 33, axis=1)
                lines[:, 1:, axis] = np.clip(lines[:, 1:, axis] + np.linspace(-width, width, 32), 0, 1)
                peaks, heights = highest(lines)
        return peaks, heights

    def _predictor(self, design: Design) -> Callable[[Floats], Floats]:
        from scipy.spatial.distance import cdist

        record = self._record
        rows = record.rows(design)
        tried = self._of(record.points[rows])
        misses = np.hstack(record.pieces(rows)) - self._modelled(tried)
        known: Bools = np.isfinite(misses)
        misses, still = np.where(known, misses, 0), ~record.moved[self.functions] & known.any(axis=0)
        fixed = np.fmax.reduce(np.hstack(record.pieces(rows)), initial=np.nan)

        def predict(conditions: Floats) -> Floats:
            coordinates = self._of(design.at(conditions))
            weights = (cdist(coordinates, tried) + 1e-30) ** -4  # Shepard's interpolation.
            pieces = self._modelled(coordinates) + weights @ misses / (weights @ known + 1e-300)
            return np.where(still, fixed, pieces)

        return predict

    def _of(self, points: Floats) -> Floats:
        return self._coordinates.of(self._coordinates.snap(points))

    def _modelled(self, coordinates: Floats) -> Floats:
        pieces = np.tile(self._flat, (len(coordinates), 1))
        for columns, models in self._parts:
            pieces[:, columns] = models.values(models.predict(coordinates))
        return pieces
