"""Reads the forms in which users give `bounds`, and refuses the ones that cannot be searched."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.problem.tolerances import read_tolerance
from pagsdask.problem.variables import Choice, Fidelity, Integer, Real, Variable, rounded, rounding_of

# Integers travel as float64, and the middle of each one's stretch of [0, 1] must be a float64 too.
_LARGEST_INTEGER = 2**49
_FINITE = (
    "a global search needs a finite range. Give the widest plausible one, with Real(low, high, log=True) if "
    "only the order of magnitude is unknown, and give a guess as x0."
)


def read_bounds(bounds: Any) -> tuple[list[Variable], list[str] | None]:
    """The checked variables, and their names if `bounds` gave any."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    names = None
    if isinstance(bounds, Mapping):
        names = list(bounds)
        if not all(isinstance(name, str) for name in names):
            raise TypeError(f"bounds has the keys {names!r}: name every variable with a string.")
        entries = {f'bounds["{name}"]': entry for name, entry in bounds.items()}
    elif isinstance(bounds, Iterable) and not isinstance(bounds, str | bytes | set):
        rows = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
        entries = {f"bounds[{place}]": entry for place, entry in enumerate(rows)}
    else:
        raise TypeError(f"bounds={bounds!r}: give a list of (low, high) pairs, or a dict of them by name.")
    if not entries:
        raise ValueError("bounds is empty: give a (low, high) pair for each variable.")
    variables = [_variable(f"{label} = {entry!r}", entry) for label, entry in entries.items()]
    if len(levels := [label for label, one in entries.items() if isinstance(one, Fidelity)]) > 1:
        raise ValueError(
            f"{' and '.join(levels)} are each a Fidelity. Keep one, and let the others follow from it, as "
            "named values."
        )
    if names is None and any(kind.when for kind in variables):
        raise ValueError("when= names other variables, so bounds must be a dict of them by name.")
    return variables, names


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def plain(value: Any) -> Any:
    """A choice as plain data that is the same in every process."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _variable(label: str, entry: Any) -> Variable:
    if isinstance(entry, Choice):
        _check_roles(label, entry)
        return _fidelity(label, entry) if isinstance(entry, Fidelity) else _choice(label, entry)
    if not isinstance(entry, Real | Integer):
        if not isinstance(entry, tuple | list | np.ndarray) or len(entry) != 2:
            raise TypeError(
                f"{label}: give (low, high), Real, Integer or Choice for each variable, as in [(0, 1)]."
            )
        entry = Real(entry[0], entry[1])
    low, high = entry.low, entry.high
    if low is None or high is None:
        raise TypeError(f"{label}: {_FINITE}")
    if not (is_number(low) and is_number(high)):
        raise TypeError(f"{label}: low and high must be numbers. For a list of options use Choice([...]).")
    if not math.isfinite(float(high) - float(low)):
        raise ValueError(f"{label}: {_FINITE}")
    if low > high:
        raise ValueError(f"{label}: low must not exceed high. Did you mean ({high!r}, {low!r})?")
    _check_roles(label, entry)
    step = None if entry.step is None else _step(label, entry)
    if isinstance(entry, Real):
        if entry.log and low <= 0:
            raise ValueError(f"{label}: a log scale needs low above 0. Raise low, or leave out log=True.")
        real = replace(entry, low=float(low), high=float(high), log=bool(entry.log), step=step)
        return rounded(real, rounding_of(entry))
    if low != int(low) or high != int(high):
        raise ValueError(f"{label}: low and high must be whole numbers. For fractions use Real.")
    if max(abs(low), abs(high)) > _LARGEST_INTEGER:
        raise ValueError(f"{label}: integers are exact up to 2**49. Use Real, and round in your function.")
    whole = replace(entry, low=int(low), high=int(high), step=None if step in (None, 1) else int(step or 1))
    return rounded(whole, rounding_of(entry))


def _check_roles(label: str, entry: Variable) -> None:
    if not isinstance(entry.worst, bool):
        raise TypeError(f"{label}: worst must be True or False.")
    if entry.tolerance is None:
        return
    read_tolerance(label, entry.tolerance)
    if entry.worst:
        raise ValueError(f"{label}: a condition has no tolerance, since all its range counts. Widen that.")
    if isinstance(entry, Choice) and not all(map(is_number, entry.values)):
        raise ValueError(f"{label}: only numbers have a tolerance. Leave it out.")


def _step(label: str, entry: Real | Integer) -> float:
    step: Any = entry.step
    if not is_number(step) or not 0 < step < math.inf:
        raise ValueError(f"{label}: step must be a number above 0.")
    if isinstance(entry, Integer) and step != int(step):
        raise ValueError(f"{label}: step must be a whole number. For fractions use Real.")
    if isinstance(entry, Real) and entry.log:
        raise ValueError(f"{label}: step and log=True exclude each other. List the values in a Choice.")
    if max(abs(entry.low), abs(entry.high)) / step > _LARGEST_INTEGER:
        raise ValueError(f"{label}: step is too fine for numbers of this size. Leave it out.")
    if 0 < (entry.high - entry.low) * (1 + 1e-9) < step:
        raise ValueError(f"{label}: step exceeds the range, which leaves only low. Give a smaller one.")
    return float(step)


def _choice(label: str, entry: Choice) -> Choice:
    if not entry.values:
        raise ValueError(f"{label}: give at least one value to choose from.")
    simple = [value for value in entry.values if value is None or isinstance(value, str) or is_number(value)]
    if len(set(simple)) < len(simple):
        raise ValueError(f"{label}: a value appears twice. List each once.")
    return entry


def _fidelity(label: str, entry: Fidelity) -> Fidelity:
    _choice(label, entry)
    costs = entry.costs
    if len(entry.values) < 2:
        raise ValueError(f"{label}: give two levels or more, from the coarsest to the true one.")
    if len(costs) != len(entry.values) or not all(is_number(one) and 0 < one < math.inf for one in costs):
        raise ValueError(f"{label}: costs must have a number above 0 for each level.")
    if max(costs) > costs[-1]:
        raise ValueError(
            f"{label}: the last level is the true one, and no other may cost more. List the levels and "
            "their costs from the coarsest to the finest."
        )
    return Fidelity(entry.values, map(float, costs))
