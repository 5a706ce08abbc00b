"""Checks of arguments, whose errors name the argument and the remedy."""

import difflib
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int. 1e4 is accepted; 2.5 and True are not."""
    limits = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
    remedy = f"{name}={value!r}: give a whole number {limits}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(remedy)
    number: Any = value
    if not (isinstance(value, Integral) or float(number).is_integer()) or not least <= number <= most:
        raise ValueError(remedy)
    return int(number)


def finite(name: str, value: Any, above: float = -math.inf) -> float:
    remedy = f"{name}={value!r}: give a finite number{f' above {above:g}' if above > -math.inf else ''}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(remedy)
    if not above < float(value) < math.inf:
        raise ValueError(remedy)
    return float(value)


def one_of(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise ValueError(f"{name}={value!r}: choose one of {listed}.{suggestion(value, allowed)}")
    return value


def function(name: str, value: Any) -> Callable[..., Any]:
    if not callable(value):
        raise TypeError(f"{name}={value!r}: give the function itself, without calling it.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r}: give True or False.")
    return bool(value)


def suggestion(word: Any, known: Collection[str]) -> str:
    """A sentence that offers the nearest of the `known` words, or nothing if none is near."""
    spelt = {str(one).lower(): one for one in known}
    near = difflib.get_close_matches(str(word).lower(), list(spelt), n=1)
    return f" Did you mean {spelt[near[0]]!r}?" if near else ""
