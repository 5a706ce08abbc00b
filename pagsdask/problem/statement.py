"""What a run seeks, as plain data that is stored with its trials: objectives, directions and constraints."""

import itertools
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats

_OPTIONAL = ("values", "steps", "data", "legend", "robust", "design")


def case_label(step: str, cases: Mapping[str, Sequence[Any]], case: int) -> str:
    """Such as "step solve, case 2 (angle = 45)"."""
    values = [f"{name} = {reprlib.repr(column[case])}" for name, column in cases.items()]
    shown = ", ".join([*values[:3], *["…"] * (len(values) > 3)])
    return f"step {step}, case {case + 1} ({shown})" if cases else f"step {step}"


class Stated(NamedTuple):
    """A constraint."""

    place: int
    """In the user's list."""
    text: str | None
    """None unless it is an expression."""


@dataclass(frozen=True)
class Statement:
    constraints: tuple[Stated, ...] = ()
    """In the order of evaluation."""
    objectives: tuple[str, ...] = ()
    """Their expressions. Empty if the function returns the values themselves."""
    directions: tuple[str, ...] = ()
    """ "min" or "max" for each objective. Empty if all are minimised."""
    several_criteria: bool = False
    noisy: bool = False
    residuals: tuple[str, ...] | None = None
    """None unless it is a fit. Their expressions, which are none if the function returns them itself."""
    values: dict[str, str] = field(default_factory=dict)
    """The expression of each named value."""
    steps: list[dict[str, Any]] = field(default_factory=list)
    """Each step's `name`, the names that it comes `after`, and the columns of its `cases`."""
    data: dict[str, Any] = field(default_factory=dict)
    """The measurements of a fit."""
    legend: dict[str, dict[str, str]] = field(default_factory=dict)
    """The `unit` and the `description` of each name that has one."""
    robust: bool = False
    """Whether the limits must hold throughout the variables' tolerances."""
    design: dict[str, Any] = field(default_factory=dict)
    """Empty unless it is a sample, which has its `kind` and its `size` here."""

    @classmethod
    def of_functions(cls, constraints: int, several_criteria: bool = False) -> "Statement":
        """A minimum under so many constraints that are functions, which is all that format 1 could say."""
        stated = tuple(Stated(place, None) for place in range(constraints))
        return cls(stated, several_criteria=several_criteria)

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> "Statement":
        """The inverse of `describe`."""
        return cls(
            tuple(Stated(one["place"], one["text"]) for one in description["constraints"]),
            tuple(description["objectives"]),
            tuple(description["directions"]),
            description["several_criteria"],
            description["noisy"],
            tuple(description["residuals"]) if "residuals" in description else None,
            **{key: description[key] for key in _OPTIONAL if key in description},
        )

    def describe(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if value is not None}
        fields = {name: value for name, value in fields.items() if value or name not in _OPTIONAL}
        return fields | {"constraints": [one._asdict() for one in self.constraints]}

    @property
    def is_fit(self) -> bool:
        return self.residuals is not None

    @property
    def open_ended(self) -> bool:
        """Whether it is a sample with no objective, whose function may return named outputs or a number."""
        return bool(self.design) and not (self.objectives or self.is_fit or self.several_criteria)

    @property
    def cases(self) -> list[dict[str, list[Any]]]:
        """Of each step that has any."""
        return [step["cases"] for step in self.steps if step["cases"]]

    def changed_values(self, earlier: "Statement") -> list[str]:
        """The names that both have, with other expressions."""
        return [
            name
            for name, text in self.values.items()
            if earlier.values.get(name, text).replace(" ", "") != text.replace(" ", "")
        ]

    @property
    def labels(self) -> list[str]:
        """Each constraint's name in a table: its text, or g0, g1, … for those that have none."""
        numbers = itertools.count()
        return [text or f"g{next(numbers)}" for _, text in self.constraints]

    @property
    def maximises(self) -> bool:
        return "max" in self.directions

    def signed(self, objectives: Any) -> Floats:
        """The user's values as searches minimise them, and the other way round. Criteria run last."""
        if not self.maximises:
            return objectives
        signs = np.where(np.equal(self.directions, "max"), -1.0, 1.0)
        # Adding 0 keeps a 0 from showing as -0.
        return objectives * (signs if self.several_criteria else signs[0]) + 0.0
