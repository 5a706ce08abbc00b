"""Every number of a trial as one row: the functions' components, the residuals, and the outputs' entries."""

import math
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, index_and_z, sum_of_squares, widened


class Columns:
    """Outputs have columns only if they compare entry by entry, as the stresses of two meshes do not."""

    def __init__(self, domain: Domain, sample: Outcomes) -> None:
        self._domain, self._shape = domain, sample.values.shape[1:]
        self._residuals = max(map(np.size, _given(sample.residuals)), default=0)
        outputs = [] if self._residuals else _given(sample[sample.index > 0].outputs)
        shapes = {tuple(np.shape(one.get(name)) for name in domain.outputs) for one in outputs}
        self._outputs = dict(zip(domain.outputs, shapes.pop(), strict=True)) if len(shapes) == 1 else {}
        self._ends = np.cumsum(
            [math.prod(self._shape), self._residuals, *map(math.prod, self._outputs.values())]
        )
        self.count = int(self._ends[-1])

    def of(self, outcomes: Outcomes) -> Floats:
        """NaN for what a trial lacks, and for a penalty near the largest float."""
        rows = np.full((len(outcomes), self.count), np.nan)
        values, residuals, *entries = np.split(rows, self._ends[:-1], axis=1)
        values[:] = widened(outcomes.values, self._shape[1])[:, :, : self._shape[1]].reshape(values.shape)
        for row in np.flatnonzero(outcomes.index).tolist() if self.count > self._ends[0] else ():
            if self._residuals and outcomes.residuals is not None:
                residuals[row] = outcomes.residuals[row]
            for (name, shape), part in zip(self._outputs.items(), entries, strict=True):
                if np.shape(found := (outcomes.outputs[row] or {}).get(name, ())) == shape:
                    part[row] = found
        return np.where((outcomes.index[:, None] > 0) & (abs(rows) < 1e100), rows, np.nan)

    def components(self, rows: Floats) -> Floats:
        """A view, in the shape of `Outcomes.values`."""
        return rows[:, : self._ends[0]].reshape(len(rows), *self._shape)

    def outcomes(self, points: Floats, rows: Floats, shifts: Floats) -> Outcomes:
        """The functions follow from the residuals or outputs, if there are any, and are then shifted."""
        _, residuals, *entries = np.split(rows, self._ends[:-1], axis=1)
        values, parts = self.components(rows).copy(), {}
        if self._residuals:
            values[:, -1, :1] = sum_of_squares(residuals)
            parts["residuals"] = _objects([one if np.isfinite(one).all() else None for one in residuals])
        if entries and self._domain.judge:
            shapes, whole = self._outputs.items(), np.isfinite(np.hstack(entries)).all(axis=1)
            outputs = {
                name: one.reshape(-1, *shape) for (name, shape), one in zip(shapes, entries, strict=True)
            }
            parts["outputs"] = _objects(
                [{name: one[row] for name, one in outputs.items()} for row in range(len(rows))]
            )
            judged = (
                self._domain.judge(points[whole], {name: one[whole] for name, one in outputs.items()})
                if whole.any()
                else []
            )
            for place, pieces in enumerate(judged, -len(judged)):
                values[whole, place] += (pieces.max(axis=1) - np.fmax.reduce(values[whole, place], axis=1))[
                    :, None
                ]
        return Outcomes(*index_and_z(values + shifts), values + shifts, **parts)


def _given(objects: Any) -> list[Any]:
    return [] if objects is None else [one for one in objects if one is not None]


def _objects(items: list[Any]) -> Any:
    return np.fromiter(items, object, len(items))
