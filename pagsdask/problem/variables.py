"""The kinds of variable. They are checked when they join a space, where they have names."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.rounding import Rounding
from pagsdask.problem.tolerances import Given

When = Mapping[str, Any] | None
_UNSET = {"step": None, "when": None, "worst": False, "tolerance": None}


class _Variable:
    _rounding: Rounding | None = None

    def given(self) -> dict[str, Any]:
        """Its fields, without the optional ones that are not set."""
        fields = {key: one for key, one in vars(self).items() if key != "_rounding"}
        return {key: one for key, one in fields.items() if key not in _UNSET or one is not _UNSET[key]}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={one!r}' for key, one in self.given().items())})"


@dataclass(frozen=True, repr=False)
class Real(_Variable):
    """A number from `low` to `high`.

    Args:
        log: Give each decade the same attention.
        step: Take only `low`, `low + step`, `low + 2 * step` and so on.
        when: Such as `{"kernel": ["rbf", "poly"]}`: the variable exists only for these values of a
            `Choice`, and is otherwise left out of the dict that the function gets.
        worst: It is a condition, not a choice: the objective and each constraint are taken at their worst
            over its range.
        tolerance: How far a manufactured copy may lie from the design: a half-width such as 0.2, a
            percentage such as "5%", or a normal distribution such as `{"sigma": 0.1}`.
    """

    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    step: float | None = None
    when: When = None
    worst: bool = False
    tolerance: Given = None


@dataclass(frozen=True, repr=False)
class Integer(_Variable):
    """A whole number from `low` to `high`, both included. The keywords are as for `Real`."""

    low: int
    high: int
    _: KW_ONLY
    step: int | None = None
    when: When = None
    worst: bool = False
    tolerance: Given = None


@dataclass(frozen=True, init=False, repr=False)
class Choice(_Variable):
    """One of `values`: numbers, text or any other objects. The keywords are as for `Real`."""

    values: tuple[Any, ...]
    when: When = None
    worst: bool = False
    tolerance: Given = None

    def __init__(
        self, values: Iterable[Any], *, when: When = None, worst: bool = False, tolerance: Given = None
    ) -> None:
        vars(self).update(values=_listed(self, values), when=when, worst=worst, tolerance=tolerance)


@dataclass(frozen=True, init=False, repr=False)
class Fidelity(Choice):
    """How exact a run is, such as the size of a mesh. The answer is always a trial at the last level.

    Args:
        levels: The values that the function gets, from the coarsest to the true one.
        costs: What a run at each level costs, in any unit, which is then that of `max_cost`. By default
            the true level costs 1, and each of the others a tenth of the next.
    """

    costs: tuple[float, ...] = ()

    def __init__(self, levels: Iterable[Any], costs: Iterable[float] | None = None) -> None:
        super().__init__(levels)
        tenths = [10.0**-place for place in reversed(range(len(self.values)))]
        vars(self).update(costs=_listed(self, tenths if costs is None else costs))

    @property
    def levels(self) -> tuple[Any, ...]:
        return self.values

    def __repr__(self) -> str:
        return f"Fidelity({list(self.values)!r}, costs={list(self.costs)!r})"


def _listed(kind: Choice, values: Any) -> tuple[Any, ...]:
    # A set's order differs from one process to the next, and the order is stored with the trials.
    if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
        example = (
            "Fidelity([4, 2, 1], costs=[1, 5, 30])"
            if isinstance(kind, Fidelity)
            else "Choice(['steel', 'oak'])"
        )
        raise TypeError(f"{type(kind).__name__}({values!r}): give a list of values, such as {example}.")
    return tuple(values.tolist() if isinstance(values, np.ndarray) else values)


Variable = Real | Integer | Choice


def rounded(kind: Variable, rounding: Rounding | None) -> Variable:
    """The same variable, held to the numbers that a program can be given. That is not stored with trials."""
    if rounding is not None:
        kind = copy.copy(kind)
        object.__setattr__(kind, "_rounding", rounding)
    return kind


def unconditional(kind: Variable) -> Variable:
    """The same variable without its `when`. `dataclasses.replace` would drop its rounding."""
    kind = copy.copy(kind)
    object.__setattr__(kind, "when", None)
    return kind


def rounding_of(kind: Variable) -> Rounding | None:
    return kind._rounding


class Grid:
    """The values of an `Integer`, or of a `Real` with a step."""

    def __init__(self, kind: Real | Integer) -> None:
        self._low, self._step = kind.low, kind.step or 1
        low, high, step = (Decimal(repr(number)) for number in (kind.low, kind.high, self._step))
        self.count = math.floor((high - low) / step + Decimal("1e-9")) + 1
        decimals = max(0, *(-int(number.as_tuple().exponent) for number in (low, step)))
        exact = decimals < 23 and max(abs(low), abs(high)) * 10**decimals < 2**49
        self._decimals, self._high = decimals if exact else None, kind.high

    def at(self, levels: Any) -> Floats:
        """Three steps of 0.1 give 0.3, as the user would write it."""
        values = self._low + np.asarray(levels, np.float64) * self._step
        return np.minimum(values if self._decimals is None else values.round(self._decimals), self._high)

    def level(self, values: Floats) -> Floats:
        """Of the nearest value."""
        return np.round((values - self._low) / self._step)

    def snap(self, values: Floats) -> Floats:
        """Values that miss the grid by no more than rounding, moved onto it."""
        nearest = self.at(self.level(values))
        return np.where(abs(nearest - values) <= 1e-6 * self._step, nearest, values)
