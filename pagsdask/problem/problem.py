"""The problem to solve: its variables and functions, which is all that a worker needs to run a trial."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.constraints import Constraint, KnownConstraint
from pagsdask.problem.domain import Domain
from pagsdask.problem.expressions import Expression, quoted
from pagsdask.problem.outputs import no_such_name
from pagsdask.problem.relations import Relation
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement

# A vectorized objective that is given one point at a time gains nothing.
LEAST_VECTOR = 16


@dataclass(frozen=True, eq=False)
class Problem:
    space: Space
    statement: Statement
    objective: Callable[..., Any]
    constraints: tuple[Constraint, ...] = ()
    """In the order of evaluation: the functions, and then the relations that use the objective's outputs."""
    expressions: tuple[Expression, ...] = ()
    """The objectives, or the residuals of a fit, if the function returns named outputs."""
    args: tuple[Any, ...] = ()
    """Further arguments of the objective. As in SciPy, constraints do not get them."""
    vectorized: bool = False
    skip_errors: bool = False
    device: str = "cpu"
    seed: int = 0
    units: dict[str, str] = field(default_factory=dict)
    """The unit in which each value is kept, for functions that return quantities: the first one seen."""

    @property
    def several_criteria(self) -> bool:
        return self.statement.several_criteria

    @property
    def domain(self) -> Domain:
        domain = replace(self.space.domain(len(self.constraints)), noisy=self.statement.noisy)
        if not self.known:
            return domain
        widths = tuple(one.components(self.space.low[None]).shape[1] for one in self.known.values())
        return replace(domain, known=self._known_at, known_functions=tuple(self.known), known_widths=widths)

    @property
    def batched(self) -> bool:
        """Whether the trials of a batch all run at once."""
        return self.vectorized or self.device == "gpu"

    @property
    def as_returned(self) -> bool:
        """Whether a number that the objective returns is the very one that searches minimise."""
        statement = self.statement
        return not (self.expressions or self.several_criteria or statement.maximises or statement.is_fit)

    @cached_property
    def functions(self) -> list[tuple[Callable[..., Any], tuple[Any, ...]]]:
        """What a trial calls, in order, each with its further arguments: the objective is last."""
        called = [one for one in self.constraints if not isinstance(one, Relation)]
        return [*((constraint, ()) for constraint in called), (self.objective, self.args)]

    @cached_property
    def known(self) -> dict[int, KnownConstraint]:
        """The known constraints, by their places."""
        return {place: one for place, one in enumerate(self.constraints) if isinstance(one, KnownConstraint)}

    @cached_property
    def relations(self) -> list[Relation]:
        """The constraints on outputs."""
        return [one for one in self.constraints if isinstance(one, Relation)]

    @cached_property
    def needed(self) -> dict[str, str]:
        """The outputs that expressions use, each with the first that does, as messages name it."""
        first, users = len(self.constraints) - len(self.relations), []
        texts = self.statement.residuals or self.statement.objectives
        for text, expression in zip(texts, self.expressions, strict=True):
            user = f"objectives[{quoted(text)}]" if self.several_criteria else f"objective = {quoted(text)}"
            users += [(name, user) for name in expression.names if name not in self.space.names]
        for nu, relation in enumerate(self.relations, first + 1):
            users += [(name, f"{self.label(nu)} = {quoted(relation.text)}") for name in relation.outputs]
        return dict(reversed(users))

    def lacking(self, outputs: Collection[str]) -> str | None:
        """What to tell the user if an expression needs more than these outputs."""
        absent = [name for name in self.needed if name not in outputs]
        return no_such_name(self.needed[absent[-1]], absent[-1], outputs, self.space) if absent else None

    def judge(self, x: Floats, outputs: Mapping[str, Floats]) -> list[Floats]:
        """Each relation's components, and then the objectives as searches minimise them, or residuals."""
        formulae: list[Relation | Expression] = [*self.relations, *self.expressions]
        used = [name for one in formulae for name in one.names]
        columns = {**outputs, **self.space.numbers(x, [name for name in used if name not in self.needed])}
        objectives = np.column_stack([expression(columns, len(x)) for expression in self.expressions])
        objectives[~np.isfinite(objectives).all(axis=1)] = np.nan
        return [
            *(one.components(columns, len(x)) for one in self.relations),
            self.statement.signed(objectives),
        ]

    def label(self, nu: int) -> str:
        """What the user calls function ν."""
        stated = self.statement.constraints
        return "the objective" if nu > len(stated) else f"constraints[{stated[nu - 1].place}]"

    def _known_at(self, points: Floats) -> Floats:
        x = self.space.decode(points)
        return np.concatenate([one.components(x) for one in self.known.values()], axis=1)
