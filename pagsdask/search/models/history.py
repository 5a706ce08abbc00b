"""The history as the model search reads it: in the models' coordinates, and with one order of merit."""

from dataclasses import replace

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search import history
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.coordinates import Coordinates

FEASIBLE, FAILED = 0, 1 << 20
# So many trials set the typical size of each output.
_SAMPLE = 64


class ModelHistory(history.History):
    """Its components are NaN where a trial failed, or gave a penalty near the largest float."""

    def __init__(self, coordinates: Coordinates) -> None:
        super().__init__(coordinates.domain)
        self._coordinates = coordinates
        self.coordinates, self.objective = np.zeros((0, coordinates.size)), np.zeros(0)
        self.tiers = np.zeros(0, np.int64)
        """`FEASIBLE`; or 1, and 1 more for each constraint that did not run; or `FAILED`."""
        self.merits = np.zeros(0)
        """What ranks the trials of one tier: the objective, or the sum of the scaled violations."""
        self.typical = 0.0
        """The median of the objective's first values."""
        self.squares = False
        """Whether the objective is the sum of the squares of what `Domain.judge` gives for it."""
        self._composite: bool | None = None
        self._seen: set[bytes] = set()

    @property
    def composite(self) -> bool:
        """Whether the goal is made of more than it shows: of series, or of the greatest of some outputs."""
        return bool(self._composite)

    @property
    def criteria(self) -> Floats:
        """The components of the objective, which is the largest of them."""
        return self.components[:, -1]

    def values(self, rows: Ints) -> Floats:
        """The components, with one number for the objective."""
        values = self.components[rows]
        values[:, -1, 0], values[:, -1, 1:] = self.objective[rows], np.nan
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
        if len(self._coordinates.discrete) and not self.domain.noisy:
            self._seen.update(row.tobytes() for row in self._coordinates.of(points))

    def unseen(self, points: Floats) -> Bools:
        if not self._seen:
            return np.ones(len(points), np.bool_)
        return np.array([row.tobytes() not in self._seen for row in self._coordinates.of(points)], np.bool_)

    def _store(self, points: Floats, outcomes: Outcomes, owners: Ints) -> None:
        points, first = self._coordinates.snap(points), self.count - len(points)
        values = np.where(abs(outcomes.values) < tuned.HUGE, outcomes.values, np.nan)
        objective = np.fmax.reduce(values[:, -1], axis=1)
        feasible = outcomes.index > self.domain.constraints
        failed = (outcomes.index == 0) | feasible & np.isnan(objective)
        values[failed] = objective[failed] = np.nan
        missing = np.isnan(values[:, :-1]).all(axis=2).sum(axis=1)
        super()._store(points, replace(outcomes, values=values), owners)
        self._append(
            len(points),
            coordinates=self._coordinates.of(points),
            objective=objective,
            merits=np.where(failed, np.inf, objective),
            tiers=np.where(failed, FAILED, ~feasible * (1 + missing)),
        )
        self.reserve(points)
        if self.domain.constraints:
            self._weigh_violations(0 if first < _SAMPLE else first)
        if first < _SAMPLE or not self.typical:
            known = self.objective[: self.count]
            known = np.sort(known[known == known][: 2 * self.domain.dimension + 3])
            self.typical = float(known[len(known) // 2]) if len(known) else 0.0
        self.squares = outcomes.residuals is not None
        if self._composite is None and outcomes.outputs is not None:
            self._find_composite(first)

    def _find_composite(self, first: int) -> None:
        if (judge := self.domain.judge) is None:
            return
        for row in first + np.flatnonzero(np.isfinite(self.criteria[first : self.count]).sum(axis=1) == 1):
            found = self.outputs[row] or {}
            outputs = {name: np.array([found.get(name, ())]) for name in self.domain.outputs}
            if all(one.size for one in outputs.values()):
                judged = judge(self.points[[row]], outputs)
                shown = np.isfinite(self.components[row, -len(judged) :]).sum()
                has_series = any(one.size > 1 for one in outputs.values())
                self._composite = has_series or np.hstack(judged).size > shown
                return

    def _weigh_violations(self, first: int) -> None:
        if not len(rows := first + np.flatnonzero(self.tiers[first : self.count] % FAILED)):
            return
        sample = abs(self.components[: min(self.count, _SAMPLE), :-1])
        sizes = np.nansum(sample, axis=0) / np.maximum(np.isfinite(sample).sum(axis=0), 1)
        violations = np.maximum(self.components[rows, :-1], 0) / np.where(sizes > 0, sizes, 1.0)
        self.merits[rows] = np.nansum(violations, axis=(1, 2))
