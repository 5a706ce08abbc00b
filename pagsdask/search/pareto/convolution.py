"""The minimax convolution, which makes one objective of several criteria. Gergel and Kozinov, (5).

The paper takes the criteria to be non-negative and alike in size. Here each is first measured from its
best value, in units of its range over the front.
"""

from dataclasses import dataclass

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

    def __call__(self, criteria: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return ((criteria - self.ideal) / self.span).clip(-1e100, 1e100)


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

    def of_pieces(self, criteria: list[Floats]) -> Floats:
        """The pieces of which it is the largest, where each criterion is the largest in a row of its own."""
        scaled = [
            (one - ideal) / span
            for one, ideal, span in zip(criteria, self.scale.ideal, self.scale.span, strict=True)
        ]
        mean = sum(one.max(axis=1, keepdims=True) for one in scaled) / len(scaled)
        terms = [weight * (one + self.beyond) for weight, one in zip(self.weights, scaled, strict=True)]
        return np.hstack(terms) + self.tie_break * mean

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
