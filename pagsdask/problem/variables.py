"""The three kinds of variable. They are checked when they join a space, where they have names."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Real:
    """A number from `low` to `high`. With `log`, each decade gets the same attention."""

    low: float
    high: float
    log: bool = False


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int


@dataclass(frozen=True, init=False)
class Choice:
    """One of `values`: numbers, text or any other objects."""

    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        # A set's order differs from one process to the next, and the order is stored with the trials.
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise TypeError(f"Choice({values!r}): give a list of values, such as Choice(['steel', 'oak']).")
        plain = values.tolist() if isinstance(values, np.ndarray) else values
        object.__setattr__(self, "values", tuple(plain))


Variable = Real | Integer | Choice
