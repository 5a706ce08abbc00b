"""Several criteria: as the user gives them, and as trials store them."""

import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.problem.outcomes import Outcomes


class WrongReturn(TypeError):
    """A function returned the wrong kind of thing."""


@dataclass(frozen=True, eq=False)
class Criteria:
    """One function for each criterion, called as a single function that returns them all."""

    functions: tuple[Callable[..., Any], ...]
    vectorized: bool

    def __call__(self, argument: Any, *args: Any) -> tuple[Any, ...]:
        # Each gets its own copy, since user code may change its argument.
        returned = [function(_copy(argument), *args) for function in self.functions]
        for place, value in enumerate(returned):
            if self.vectorized or not isinstance(value, float):
                returned[place] = self._flat(place, value, argument)
        return tuple(returned)

    def _flat(self, place: int, value: Any, argument: Any) -> Any:
        wanted, points = "one number", 1
        if self.vectorized:
            points = len(next(iter(argument.values())) if isinstance(argument, dict) else argument)
            wanted = f"one number for each of the {points} points"
        if value is None or isinstance(value, str) or np.size(value) != points:
            raise WrongReturn(f"criteria[{place}] returned {reprlib.repr(value)}; it must return {wanted}.")
        return np.ravel(value) if self.vectorized else np.ravel(value)[0]


def _copy(argument: Any) -> Any:
    if isinstance(argument, dict):
        return {name: one.copy() if hasattr(one, "ndim") else one for name, one in argument.items()}
    return argument.copy()


def read_criteria(criteria: Any, vectorized: bool) -> Callable[..., Any]:
    if callable(criteria):
        return criteria
    functions = tuple(criteria) if isinstance(criteria, Iterable) else ()
    if len(functions) < 2 or not all(map(callable, functions)):
        raise TypeError(
            f"criteria={criteria!r}: give a function that returns several numbers, or a list of two or "
            "more functions. For one criterion use pagsdask.minimize."
        )
    return Criteria(functions, vectorized)


def criteria_of(outcomes: Outcomes) -> Floats:
    """One row for each feasible trial, and one column for each criterion."""
    criteria = outcomes.values[outcomes.index == outcomes.values.shape[1], -1]
    counts = np.count_nonzero(~np.isnan(criteria), axis=1)
    if len(counts) and counts.min() < counts.max():
        raise uneven_criteria(counts.min(), counts.max())
    return criteria[:, : counts.max(initial=0)]


def uneven_criteria(one: int, other: int) -> ValueError:
    return ValueError(
        f"Some trials have {one} criteria and others {other}. The function must return equally many "
        "at every point, and trials from `known` or a checkpoint must have those same criteria."
    )


def nondominated(criteria: Floats, ties: bool = True) -> Bools:
    """The rows that no other row dominates. Without `ties`, only one of several equal rows."""
    import moocore

    if not len(criteria):
        return np.zeros(0, np.bool_)
    return moocore.is_nondominated(criteria, keep_weakly=ties)
