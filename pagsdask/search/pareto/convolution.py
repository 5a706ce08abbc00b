"""The minimax convolution, which makes one objective of several criteria. Gergel and Kozinov, (5).

The paper takes the criteria to be non-negative and alike in size. Here each is first measured from its
best value, in units of its range over the front.
"""

from dataclasses import dataclass, replace

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.criteria import nondominated
from pagsdask.problem.outcomes import Outcomes, widened
from pagsdask.search.pareto import constants as tuned

# Penalties such as the largest float must not overflow a difference or a ratio.
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Scale:
    """Maps criteria so that the front spans the unit cube."""

    ideal: Floats
    span: Floats
    bend: Floats | None = None
    """For each criterion, how much to stretch its low values, as asinh(bend·f)."""

    @classmethod
    def of(cls, front: Floats, others: Floats | None = None) -> "Scale":
        """`others` are more trials, which lend their range to a criterion that is flat over the front."""
        front = front.clip(-_HUGE, _HUGE)
        ideal = front.min(axis=0)
        usual = 0.0 if others is None else np.median(others.clip(-_HUGE, _HUGE), axis=0) - ideal
        scale = cls._up_to(front, ideal, usual)
        # A long tail, which gains next to nothing in one criterion, must not set the range of another.
        for _ in range(tuned.TRIMS):
            scaled = scale(front)
            front = front[nondominated(scaled + tuned.LEAST_TRADE * scaled.sum(axis=1, keepdims=True))]
            scale, before = cls._up_to(front, ideal, usual), scale
            if (scale.span > tuned.SLIGHT_TRIM * before.span).all():
                return before
        return scale

    @classmethod
    def spanning(cls, front: Floats) -> "Scale":
        """From the least to the greatest value of each criterion, whatever the points."""
        front = front.clip(-_HUGE, _HUGE)
        return cls._up_to(front, front.min(axis=0), 0.0)

    @classmethod
    def _up_to(cls, front: Floats, ideal: Floats, usual: Floats | float) -> "Scale":
        span = front.max(axis=0) - ideal
        span = np.where(span > tuned.FLAT * usual, span, usual)
        return cls(ideal, np.where(span > 0, span, 1.0))

    def unfolding(self, front: Floats) -> "Scale":
        """This scale, bent if a front of two criteria spans decades and so hugs the axes like an L."""
        scaled = self(front)
        if front.shape[1] != 2:
            return self
        # How low each criterion gets while the other stays in its better half.
        knee = np.where(scaled[:, ::-1] <= 0.5, scaled, 1.0).min(axis=0).clip(1e-5)
        if knee.min() > tuned.KNEE / 2:
            return self
        bend = np.ones(2)
        for _ in range(8):  # A fixed-point iteration, which has settled by then.
            bend = (np.sinh(tuned.KNEE * np.arcsinh(bend)) / knee).clip(1e-3)
        return replace(self, bend=bend)

    def __call__(self, criteria: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = ((criteria - self.ideal) / self.span).clip(-1e100, 1e100)
        return scaled if self.bend is None else np.arcsinh(self.bend * scaled) / np.arcsinh(self.bend)

    def inverse(self, scaled: Floats) -> Floats:
        if self.bend is not None:
            scaled = np.sinh(scaled.clip(-1.5, 1.5) * np.arcsinh(self.bend)) / self.bend
        return self.ideal + scaled * self.span


@dataclass(frozen=True, eq=False)
class Convolution:
    """max λᵢ·fᵢ, over the scaled criteria f."""

    weights: Floats
    scale: Scale
    tie_break: float = tuned.TIE_BREAK
    beyond: float = 0.0
    """How far below the ideal point the criteria are measured from."""

    def __call__(self, criteria: Floats) -> Floats:
        return self.of_scaled(self.scale(criteria))

    def of_scaled(self, scaled: Floats) -> Floats:
        return self._terms(scaled).max(axis=-1)

    def outcomes(self, outcomes: Outcomes) -> Outcomes:
        """The same trials as a search for one objective is told of them.

        The terms are the objective's components, so that a descent can follow the crease between two.
        """
        count = len(self.weights)
        values = widened(outcomes.values, count).copy()
        values[:, -1, :count] = terms = self._terms(self.scale(values[:, -1, :count]))
        feasible = outcomes.index == values.shape[1]
        return Outcomes(outcomes.index, np.where(feasible, terms.max(axis=1), outcomes.z), values)

    def _terms(self, scaled: Floats) -> Floats:
        mean = scaled.sum(axis=-1, keepdims=True) / scaled.shape[-1]
        return self.weights * (scaled + self.beyond) + self.tie_break * mean


def with_objective(outcomes: Outcomes, objective: Floats | float) -> Outcomes:
    """`outcomes` with one number in place of the criteria of each feasible trial."""
    feasible = outcomes.index == outcomes.values.shape[1]
    values = outcomes.values.copy()
    values[:, -1] = np.nan
    values[:, -1, 0] = np.where(feasible, objective, np.nan)
    return Outcomes(outcomes.index, np.where(feasible, objective, outcomes.z), values)
