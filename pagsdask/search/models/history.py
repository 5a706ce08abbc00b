"""Every trial that the model search has heard of, as flat arrays, with one order of merit."""

from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints, with_room
from pagsdask.problem.outcomes import Outcomes, widened
from pagsdask.search.local.routine import joined
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.coordinates import Coordinates

FOREIGN = -1
"""The owner of a trial that no region chose."""
FEASIBLE, FAILED = 0, 1 << 20
# So many trials set the typical size of each output.
_SAMPLE = 64


class History:
    """The arrays have spare rows after `count`. Trials join them in bulk, at `settle`."""

    def __init__(self, coordinates: Coordinates) -> None:
        self._coordinates, self._domain = coordinates, coordinates.domain
        self.count = 0
        self.points = np.zeros((0, self._domain.dimension))
        self.coordinates = np.zeros((0, coordinates.size))
        self.owners = np.zeros(0, np.int64)
        self.objective = np.zeros(0)
        """NaN where it is not known, as are `constraints`."""
        self.criteria = np.zeros((0, 1))
        """The components of the objective, which is the largest of them."""
        self.constraints = np.zeros((0, self._domain.constraints, 1))
        self.tiers = np.zeros(0, np.int64)
        """`FEASIBLE`; or 1, and 1 more for each constraint that did not run; or `FAILED`."""
        self.merits = np.zeros(0)
        """What ranks the trials of one tier: the objective, or the sum of the scaled violations."""
        self.outputs: list[Any] = []
        """Each trial's dict, or None."""
        self._composite: bool | None = None
        self.typical = 0.0
        """The median of the objective's first values."""
        self._unsettled: list[tuple[Floats, Outcomes, int]] = []
        self._seen: set[bytes] = set()

    def add(self, points: Floats, outcomes: Outcomes, owner: int) -> None:
        self._unsettled.append((points, outcomes, owner))

    def settle(self) -> Ints:
        """Take in what was added. Returns its rows."""
        if not self._unsettled:
            return np.zeros(0, np.int64)
        parts, results, owners = zip(*self._unsettled, strict=True)
        self._unsettled = []
        points, outcomes = self._coordinates.snap(np.concatenate(parts)), joined(list(results))
        rows = slice(self.count, self.count + len(points))
        self.count = rows.stop
        if self.count > len(self.points):
            for name in (
                "points",
                "coordinates",
                "owners",
                "objective",
                "criteria",
                "constraints",
                "tiers",
                "merits",
            ):
                setattr(self, name, with_room(getattr(self, name), self.count))
        self.points[rows], self.coordinates[rows] = points, self._coordinates.of(points)
        self.owners[rows] = np.repeat(owners, [len(part) for part in parts])
        self._store(rows, outcomes)
        self._keep_outputs(rows, outcomes)
        self.reserve(points)
        return np.arange(rows.start, rows.stop)

    @property
    def composite(self) -> bool:
        """Whether the goal is made of more than it shows: of series, or of the greatest of some outputs."""
        return bool(self._composite)

    def values(self, rows: Ints) -> Floats:
        """As in `Outcomes`, but with one number for the objective."""
        values = np.full((len(rows), self._domain.constraints + 1, self.constraints.shape[2]), np.nan)
        values[:, :-1], values[:, -1, 0] = self.constraints[rows], self.objective[rows]
        return values

    def rank(self, row: int) -> tuple[int, float]:
        """Lower is better."""
        return int(self.tiers[row]), float(self.merits[row])

    def slight(self, best: float) -> float:
        """A gain that hardly matters beside this best value."""
        return min(tuned.SLIGHT_GAIN * abs(self.typical - best), tuned.SLIGHT_SHARE * abs(best))

    def best(self, rows: Ints) -> int:
        return int(rows[np.lexsort((self.merits[rows], self.tiers[rows]))[0]])

    def reserve(self, points: Floats) -> None:
        """Count these points as tried. Only discrete variables make a repeat likely enough to look for."""
        if len(self._coordinates.discrete) and not self._domain.noisy:
            self._seen.update(row.tobytes() for row in self._coordinates.of(points))

    def unseen(self, points: Floats) -> Bools:
        if not self._seen:
            return np.ones(len(points), np.bool_)
        return np.array([row.tobytes() not in self._seen for row in self._coordinates.of(points)], np.bool_)

    def _keep_outputs(self, rows: slice, outcomes: Outcomes) -> None:
        # Fits and fronts have models of their own.
        given = outcomes.outputs is not None and outcomes.residuals is None
        self.outputs += list(outcomes.outputs) if given else [None] * len(outcomes)
        if self._composite is not None or not given or (judge := self._domain.judge) is None:
            return
        for place in np.flatnonzero(np.isfinite(self.criteria[rows]).sum(axis=1) == 1).tolist():
            found = outcomes.outputs[place] or {}
            outputs = {name: np.array([found.get(name, ())]) for name in self._domain.outputs}
            if all(one.size for one in outputs.values()):
                judged = judge(self.points[rows][[place]], outputs)
                shown = np.isfinite(outcomes.values[place, -len(judged) :]).sum()
                self._composite = np.hstack(judged).size > shown or any(
                    one.size > 1 for one in outputs.values()
                )
                return

    def _store(self, rows: slice, outcomes: Outcomes) -> None:
        # A penalty near the largest float says only that the trial is of no use.
        values = np.where(abs(outcomes.values) < tuned.HUGE, outcomes.values, np.nan)
        objective = np.fmax.reduce(values[:, -1], axis=1)
        feasible = outcomes.index > self._domain.constraints
        failed = (outcomes.index == 0) | feasible & np.isnan(objective)
        values[failed] = objective[failed] = np.nan
        self.objective[rows], self.merits[rows] = objective, np.where(failed, np.inf, objective)
        self.criteria = widened(self.criteria[:, None], values.shape[2])[:, 0]
        self.criteria[rows] = widened(values[:, -1:], self.criteria.shape[1])[:, 0]
        self.tiers[rows] = failed * FAILED
        if self._domain.constraints:
            self.constraints = widened(self.constraints, values.shape[2])
            self.constraints[rows] = widened(values[:, :-1], self.constraints.shape[2])
            missing = np.isnan(values[:, :-1]).all(axis=2).sum(axis=1)
            self.tiers[rows] += np.where(feasible | failed, 0, 1 + missing)
            self._weigh_violations(0 if rows.start < _SAMPLE else rows.start)
        if rows.start < _SAMPLE or not self.typical:
            known = self.objective[: self.count]
            known = np.sort(known[known == known][: 2 * self._domain.dimension + 3])
            self.typical = float(known[len(known) // 2]) if len(known) else 0.0

    def _weigh_violations(self, first: int) -> None:
        rows = first + np.flatnonzero(self.tiers[first : self.count] % FAILED)
        sample = abs(self.constraints[: min(self.count, _SAMPLE)])
        sizes = np.nansum(sample, axis=0) / np.maximum(np.isfinite(sample).sum(axis=0), 1)
        violations = np.maximum(self.constraints[rows], 0) / np.where(sizes > 0, sizes, 1.0)
        self.merits[rows] = np.nansum(violations, axis=(1, 2))
