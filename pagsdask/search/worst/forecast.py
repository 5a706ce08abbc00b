"""Models of all pieces over designs and conditions together, which say where a design should be worst."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from pagsdask.arrays import Floats
from pagsdask.search.constants import MOST_NEIGHBOURS, NEIGHBOURS
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.outputs import OutputModels
from pagsdask.search.worst import constants as tuned
from pagsdask.search.worst.record import Design, Record

_HUGE = 1e100  # Larger values are penalties.
_SWEEPS = np.array([1, 1 / 4, 1 / 32])[:, None] * np.append(0, np.linspace(-1, 1, 32))


class Forecast:
    def __init__(self, record: Record, design: Design, kept: Floats) -> None:
        """It is fitted to the design's trials, and to the nearest ones at each of the `kept` conditions."""
        self._record, self._kept, self._coordinates = record, kept, Coordinates(record.domain)
        self.design, self.count = design, record.count
        coordinates = self._of(record.points[: record.count])
        distances = cdist(self._of(design.at(kept)), coordinates)
        turns = distances.argsort(axis=1).argsort(axis=1).min(axis=0)
        turns[record.rows(design)[-MOST_NEIGHBOURS // 2 :]] = -1
        most = min(NEIGHBOURS * (coordinates.shape[1] + 1), MOST_NEIGHBOURS)
        self._rows = rows = np.lexsort((distances.min(axis=0), turns))[:most]
        values, self.functions, self._parts = record.pieces(rows), record.functions, []
        self._flat, known = np.fmax.reduce(values), abs(values) < _HUGE
        # Pieces share a fit if the same trials have them. Functions after a violated one do not run.
        for used in {column.tobytes(): column for column in known.T if column.any()}.values():
            columns = np.flatnonzero((used == known.T).all(axis=1) & (np.ptp(values[used], axis=0) > 0))
            if len(columns):
                scales, stretch = self._coordinates.scales, np.ones(coordinates.shape[1])
                models = OutputModels(scales, stretch, coordinates[rows[used]], values[used][:, columns])
                self._parts.append((columns, models))

    def pieces(self, design: Design) -> Callable[[Floats], Floats]:
        """As a function of the conditions. It agrees with the design's trials, also where models smooth."""
        rows = self._record.rows(design)
        tried, seen = self._of(self._record.points[rows]), self._record.pieces(rows)
        misses = seen - self._modelled(tried)
        known, fixed = np.isfinite(misses), np.fmax.reduce(seen, initial=np.nan)
        misses, still = np.where(known, misses, 0), ~self._record.moved[self.functions] & known.any(axis=0)

        def predict(conditions: Floats) -> Floats:
            coordinates = self._of(design.at(conditions))
            weights = (cdist(coordinates, tried) + 1e-30) ** -4  # Shepard's interpolation.
            pieces = self._modelled(coordinates) + weights @ misses / (weights @ known + 1e-300)
            return np.where(still, fixed, pieces)

        return predict

    def peaks(self, design: Design) -> tuple[Floats, Floats]:
        """For each function, the conditions where it should be worst, and its value there."""
        record, predict, every = self._record, self.pieces(design), np.arange(len(self._record.moved))

        def highest(candidates: Floats) -> tuple[Floats, Floats]:
            """Of one list for all functions, or of a list for each."""
            pieces = predict(np.vstack(list(candidates))).reshape(*candidates.shape[:2], -1)
            heights = np.fmax.reduceat(pieces, np.searchsorted(self.functions, every), axis=2)
            heights = np.nan_to_num(heights[every % len(candidates), :, every], nan=-np.inf)
            return candidates[every % len(candidates), heights.argmax(axis=1)], heights.max(axis=1)

        own = design.conditions_of(record.points[record.rows(design)])
        peaks, heights = highest(np.vstack((own, self._kept))[None])
        for moves in _SWEEPS:
            for axis in np.flatnonzero(record.variation.varied):
                lines = np.repeat(peaks[:, None], len(moves), axis=1)
                lines[:, :, axis] = np.clip(lines[:, :, axis] + moves, 0, 1)
                peaks, heights = highest(lines)
        return peaks, heights

    def slight(self, worst: Floats) -> Floats:
        """For each function, a rise above its `worst` value that hardly matters."""
        gaps = np.sort(abs(self._record.largest[self._rows] - worst), axis=0)
        spread = gaps[np.isfinite(gaps).sum(axis=0) // 2, range(len(worst))]
        slight = tuned.SLIGHT * spread + tuned.SLACK * np.maximum(-worst, 0)
        slight[-1] = tuned.SLIGHT * np.clip(abs(worst[-1]), tuned.SLIGHT * spread[-1], 10 * spread[-1])
        return slight

    def _of(self, points: Floats) -> Floats:
        return self._coordinates.of(self._coordinates.snap(points))

    def _modelled(self, coordinates: Floats) -> Floats:
        pieces = np.tile(self._flat, (len(coordinates), 1))
        for columns, models in self._parts:
            pieces[:, columns] = models.values(models.predict(coordinates))
        return pieces
