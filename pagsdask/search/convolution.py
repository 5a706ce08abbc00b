"""The minimax convolution, which makes one objective of several criteria. Gergel and Kozinov, (5).

The paper takes the criteria to be non-negative and alike in size. Here each is first measured from its
best value, in units of its range over the front.
"""

from dataclasses import dataclass

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.outcomes import Outcomes

# Of two points that tie in the largest term, this prefers the one that dominates the other.
TIE_BREAK = 1e-3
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
        ideal = front.min(axis=0).clip(-_HUGE, _HUGE)
        span = front.max(axis=0).clip(-_HUGE, _HUGE) - ideal
        if others is not None and not span.all():
            span = np.where(span > 0, span, np.median(others.clip(-_HUGE, _HUGE), axis=0) - ideal)
        return cls(ideal, np.where(span > 0, span, 1.0))

    def __call__(self, criteria: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return ((criteria - self.ideal) / self.span).clip(-1e100, 1e100)


@dataclass(frozen=True, eq=False)
class Convolution:
    """max λᵢ·fᵢ, over the scaled criteria f."""

    weights: Floats
    scale: Scale

    def terms(self, criteria: Floats) -> Floats:
        """The numbers, along the last axis, of which the convolution is the largest."""
        scaled = self.scale(criteria)
        return self.weights * scaled + TIE_BREAK * scaled.mean(axis=-1, keepdims=True)

    def __call__(self, criteria: Floats) -> Floats:
        return self.terms(criteria).max(axis=-1)

    def outcomes(self, outcomes: Outcomes) -> Outcomes:
        """The same trials as a search for one objective is told of them."""
        return with_objective(outcomes, self(outcomes.values[:, -1, : len(self.weights)]))


def with_objective(outcomes: Outcomes, objective: Floats | float) -> Outcomes:
    """`outcomes` with one number in place of the criteria of each feasible trial."""
    feasible = outcomes.index == outcomes.values.shape[1]
    values = outcomes.values.copy()
    values[:, -1] = np.nan
    values[:, -1, 0] = np.where(feasible, objective, np.nan)
    return Outcomes(outcomes.index, np.where(feasible, objective, outcomes.z), values)
