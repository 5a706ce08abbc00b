"""The problem to solve: its variables and functions, which is all that a worker needs to run a trial."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pagsdask.problem.domain import Domain
from pagsdask.problem.space import Space

# A vectorized objective that is given one point at a time gains nothing.
LEAST_VECTOR = 16


@dataclass(frozen=True, eq=False)
class Problem:
    space: Space
    objective: Callable[..., Any]
    constraints: tuple[Callable[..., Any], ...] = ()
    args: tuple[Any, ...] = ()
    """Further arguments of the objective. As in SciPy, constraints do not get them."""
    vectorized: bool = False
    skip_errors: bool = False
    several_criteria: bool = False
    """Whether the objective returns a row of numbers."""
    device: str = "cpu"

    @property
    def domain(self) -> Domain:
        return self.space.domain(len(self.constraints))

    @property
    def batched(self) -> bool:
        """Whether the trials of a batch all run at once."""
        return self.vectorized or self.device == "gpu"

    @property
    def functions(self) -> list[tuple[Callable[..., Any], tuple[Any, ...]]]:
        """Each function with its further arguments, in the order of evaluation: the objective is last."""
        return [*((constraint, ()) for constraint in self.constraints), (self.objective, self.args)]

    def label(self, nu: int) -> str:
        """What the user calls function ν."""
        return "the objective" if nu > len(self.constraints) else f"constraints[{nu - 1}]"
