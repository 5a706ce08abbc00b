"""Applies the user's expressions to outputs: the named values, the limits and the objectives."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.expressions import Columns, Expression
from pagsdask.problem.outputs import by_name, no_such_name
from pagsdask.problem.relations import Relation
from pagsdask.problem.series import SeriesError, as_rows, one_number
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.problem.syntax import quoted
from pagsdask.problem.values import Values

Outputs = Mapping[str, Floats]
"""A number has the shape (trials,), and a series (trials, entries)."""


class Data(Protocol):
    """Measurements. Which outputs they are compared with may show only when a trial has given some."""

    def needed(self, outputs: Collection[str] = ()) -> dict[str, str]: ...

    def readings(self, outputs: Collection[str]) -> list[Any]: ...

    def doubts(self, outputs: Collection[str]) -> Iterator[str]: ...

    def residuals(self, columns: Columns, count: int) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Goal:
    """It holds no function of the user's, so a search may apply it to what a model predicts."""

    space: Space
    statement: Statement
    values: Values
    relations: tuple[Relation, ...] = ()
    """The constraints on outputs."""
    expressions: tuple[Expression, ...] = ()
    """The objectives, or the residuals of a fit."""
    data: Data | None = None

    @property
    def named_outputs(self) -> bool:
        """Whether the function returns named outputs, and not the values to minimise."""
        return bool(self.expressions or (self.statement.open_ended and self.needed)) or self.data is not None

    def has_outputs(self, returned: Any) -> bool:
        """Whether what the function returned is to be read as named outputs."""
        return self.named_outputs or (self.statement.open_ended and by_name(returned) is not None)

    @cached_property
    def needed(self) -> dict[str, str]:
        """The outputs that expressions use, each with the first that does, as messages name it."""
        users = [(self.values.label(name), one) for name, one in self.values.expressions.items()]
        users += [*zip(self._objective_labels, self.expressions, strict=True)]
        found = [(name, user) for user, one in users for name in one.names]
        found += [(name, user) for user, one in self._labelled_relations for name in one.outputs]
        found += self.data.needed().items() if self.data else ()
        return {name: user for name, user in reversed(found) if name not in self.space.names}

    def used(self, outputs: Collection[str]) -> Collection[str]:
        """`needed`, and those of these outputs that the data are compared with."""
        return self.needed if self.data is None else self.needed | self.data.needed(outputs)

    def lacking(self, outputs: Collection[str]) -> str | None:
        """What to tell the user if an expression needs more than these outputs."""
        if not (absent := [name for name in self.needed if name not in outputs]):
            return None
        others = list(dict.fromkeys([*outputs, *self.values.texts]))
        return no_such_name(self.needed[absent[-1]], absent[-1], others, self.space)

    def columns(self, x: Floats, outputs: Outputs) -> Columns:
        """What expressions are computed from. Stored values are left out, so that they follow their text."""
        columns = {name: one.T for name, one in outputs.items() if name not in self.values.texts}
        return columns | self.space.numbers(x, self._variables) if self._variables else columns

    def named_values(self, columns: Columns, count: int) -> dict[str, Floats]:
        """In the form of outputs."""
        found = {}
        for name, expression in self.values.expressions.items():
            with _Blaming(self.values.label(name)):
                found[name] = expression(columns, count).T
        return found

    def judge(self, columns: Columns, count: int) -> list[Floats]:
        """Each relation's components, and then the objectives as searches minimise them, or residuals."""
        found = []
        for label, relation in self._labelled_relations:
            with _Blaming(label):
                found.append(relation.components(columns, count))
        return [*found, self.statement.signed(self._objectives(columns, count))]

    def pieces(self, points: Floats, outputs: Outputs) -> list[Floats]:
        """See `Domain.judge`."""
        count, columns = len(points), self.columns(self.space.decode(points), outputs)
        found = [relation.pieces(columns, count) for relation in self.relations]
        if self.statement.is_fit:
            residuals = [expression(columns, count) for expression in self.expressions]
            return [*found, as_rows(residuals) if residuals else np.zeros((count, 0))]
        directions = self.statement.directions or ["min"] * len(self.expressions)
        for expression, direction in zip(self.expressions, directions, strict=True):
            minimised = expression.negated if direction == "max" else expression
            found.append(as_rows([piece(columns, count) for piece in minimised.pieces]))
        return found

    def _objectives(self, columns: Columns, count: int) -> Floats:
        if self.statement.open_ended:
            return np.zeros((count, 1))
        found = []
        for label, expression in zip(self._objective_labels, self.expressions, strict=True):
            with _Blaming(label):
                value = expression(columns, count)
                found.append(value if self.statement.is_fit else one_number(value))
        objectives = as_rows([*found, *([self.data.residuals(columns, count)] if self.data else ())])
        if not self.statement.is_fit:
            objectives[~np.isfinite(objectives).all(axis=1)] = np.nan
        return objectives

    @cached_property
    def _variables(self) -> list[str]:
        formulae: list[Any] = [*self.values.expressions.values(), *self.relations, *self.expressions]
        used = {name for one in formulae for name in one.names}
        return [name for name in self.space.names if name in used]

    @cached_property
    def _objective_labels(self) -> list[str]:
        form = "objectives[{}]" if self.statement.several_criteria else "objective = {}"
        return [form.format(quoted(text)) for text in self.statement.residuals or self.statement.objectives]

    @cached_property
    def _labelled_relations(self) -> list[tuple[str, Relation]]:
        stated = self.statement.constraints[len(self.statement.constraints) - len(self.relations) :]
        return [
            (f"constraints[{place}] = {quoted(relation.text)}", relation)
            for (place, _), relation in zip(stated, self.relations, strict=True)
        ]


class _Blaming:
    """Puts an expression's label before its error. A generator would cost a cheap trial more."""

    def __init__(self, label: str) -> None:
        self._label = label

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if isinstance(error, SeriesError):
            raise kind(f"{self._label}: {error}.") from None
