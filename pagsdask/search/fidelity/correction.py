"""Turns the trials of one level, and of those above it, into what the true level would have given."""

from collections.abc import Mapping

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import Outcomes, sum_of_squares
from pagsdask.search.fidelity import constants as tuned
from pagsdask.search.fidelity.columns import Columns
from pagsdask.search.fidelity.difference import Difference
from pagsdask.search.fidelity.ledger import Ledger, spreads_of


class Correction:
    """From the top down, each level is compared with what the higher ones say of the same designs."""

    def __init__(self, ledger: Ledger, level: int) -> None:
        self._ledger, every = ledger, ledger.outcomes(np.flatnonzero(ledger.levels >= level))
        self._columns = Columns(ledger.domain, every)
        self.estimates: dict[int, Floats] = {}
        """The columns of each design, from the highest level at which it was run."""
        for own in range(ledger.top, level - 1, -1):
            designs, outcomes = (
                ledger.designs[rows := np.flatnonzero(ledger.levels == own)],
                ledger.outcomes(rows),
            )
            self._models = self._fitted(designs, outcomes)
            self.add(designs, outcomes)
        each = np.sort(np.concatenate([[], *(model.evidence for _, model in self._models)]))
        unknown = np.inf if self._models else 2 * tuned.TRUSTED if outcomes.index.any() else -tuned.DOUBT
        self.evidence = each[(len(each) - 1) // 2] if len(each) else unknown
        """The log odds that the level says something of most outputs."""
        # The two sides of an equality, or of a narrow range, must not cross.
        sides = (
            every.values[:, :, :2].sum(axis=2)
            if every.values.shape[2] > 1
            else every.values[:, :, 0] * np.nan
        )
        self._most_errors = np.nan_to_num(np.fmax.reduce(abs(sides), initial=np.nan) / 4, nan=np.inf)[:, None]

    def add(self, designs: Ints, outcomes: Outcomes) -> None:
        """Take further trials of the level."""
        rows, coordinates = self._columns.of(outcomes), self._ledger.coordinates(self._ledger.points[designs])
        for own, model in self._models:
            rows[:, own] = model.predict(coordinates, rows[:, own])
        for design, row in zip(designs.tolist(), rows, strict=True):
            self.estimates.setdefault(design, row)

    def outcomes(self, designs: Ints, limits: float = tuned.CAUTION, objective: float = 0.0) -> Outcomes:
        """With the limits, and the objective, raised by so many of their errors."""
        points, rows = (
            self._ledger.points[designs],
            np.array([self.estimates[one] for one in designs.tolist()]),
        )
        errors = self._errors(points)
        shifts = limits * np.minimum(self._columns.components(errors), self._most_errors)
        shifts[:, -1] = objective * self._columns.components(errors)[:, -1]
        if objective and self._ledger.outcomes(slice(0)).residuals is not None:
            shifts[:, -1] = 2 * objective * np.sqrt(sum_of_squares((rows * errors)[:, shifts[0].size :]))
        return self._columns.outcomes(points, rows, shifts)

    def judge(self, points: Floats, outputs: Mapping[str, Floats]) -> list[Floats]:
        """`Domain.judge`, with the limits raised likewise."""
        assert self._ledger.domain.judge is not None
        judged = self._ledger.domain.judge(points, outputs)
        errors = np.minimum(self._columns.components(self._errors(points)), self._most_errors).max(axis=2)
        errors[:, -1] = 0
        return [one + tuned.CAUTION * errors[:, [place]] for place, one in enumerate(judged, -len(judged))]

    def _errors(self, points: Floats) -> Floats:
        errors = np.zeros((len(points), self._columns.count))
        for own, model in self._models:
            errors[:, own] = model.errors(self._ledger.coordinates(points))
        self._columns.components(errors)[:, list(self._ledger.domain.known_functions)] = 0
        return errors

    def _fitted(self, designs: Ints, outcomes: Outcomes) -> list[tuple[Ints, Difference]]:
        """Columns share a model if the same pairs have them."""
        pairs = np.flatnonzero([one in self.estimates for one in designs.tolist()])[::-1][: tuned.MOST_PAIRS]
        if not len(pairs):
            return []
        cheap, truth = (
            self._columns.of(outcomes),
            np.array([self.estimates[one] for one in designs[pairs].tolist()]),
        )
        coordinates, spreads = (
            self._ledger.coordinates(self._ledger.points[designs[pairs]]),
            spreads_of(cheap),
        )
        patterns, groups = np.unique(np.isfinite(truth + cheap[pairs]), axis=1, return_inverse=True)
        models = []
        for group, used in enumerate(patterns.T):
            if used.any():
                own = np.flatnonzero(groups.ravel() == group)
                models.append(
                    (
                        own,
                        Difference(
                            coordinates[used], cheap[pairs[used]][:, own], truth[used][:, own], spreads[own]
                        ),
                    )
                )
        return models
