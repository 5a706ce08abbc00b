"""Turns what user code returns into numbers, or says what is wrong with it."""

import math
import reprlib
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, on_host
from pagsdask.problem.outputs import by_name
from pagsdask.problem.problem import Problem
from pagsdask.problem.series import MOST_ENTRIES, Series, as_objects
from pagsdask.store.batch import Evaluation
from pagsdask.store.details import Details


def read_numbers(
    problem: Problem, batch: Evaluation, nu: int, returned: Any, points: int, xp: Any = np
) -> Floats:
    """What function ν returned, as one row a point, in the sign that searches minimise."""
    is_constraint, label = nu <= len(problem.constraints), problem.label(nu)
    returned = _without_units(problem, batch, label, returned)
    numbers = _as_floats(returned, not is_constraint, xp)
    if problem.vectorized and isinstance(returned, tuple) and numbers is not None and numbers.ndim == 2:
        numbers = numbers.T  # `return first, second` gives columns.
    criteria = len(problem.statement.directions) if problem.several_criteria else 0
    is_fit = problem.statement.is_fit
    if is_constraint:
        expected = "a number, or a list of numbers, that is <= 0 where the point is allowed"
    elif is_fit:
        expected = "a list or an array of residuals, or NaN for a trial that failed"
    elif problem.several_criteria:
        expected = (
            f"a list with one number for each {f'of the {criteria} criteria' if criteria else 'criterion'}"
        )
    elif problem.statement.design:
        expected = "one number, or a dict of named outputs"
    else:
        expected = "one number (for several criteria use pagsdask.pareto)"
    if not is_constraint and by_name(returned) is not None:
        expected += f". To choose among named outputs, give objective{'s' * problem.several_criteria}="
    if numbers is None or numbers.size == 0:
        got = reprlib.repr(returned)
    elif problem.vectorized and (numbers.ndim > 2 or numbers.shape[:1] != (points,)):
        got, expected = f"shape {numbers.shape} for {points} points", f"one row a point: {expected}"
    elif is_constraint or is_fit:
        return numbers.reshape(points, -1)
    elif (numbers.size > points) != problem.several_criteria or criteria * points not in (0, numbers.size):
        got = f"shape {numbers.shape}" if problem.vectorized else reprlib.repr(returned)
    else:
        return problem.statement.signed(numbers.reshape(points, -1))
    raise TypeError(f"{label} returned {got}; it must return {expected}.")


def read_outputs(problem: Problem, batch: Evaluation, returned: Any, points: int) -> dict[str, Any] | None:
    """Each named output, as `keep_outputs` takes them. None if the function gave up by returning NaN."""
    if isinstance(returned, float) and not math.isfinite(returned):
        return None
    if (entries := by_name(returned)) is None:
        raise TypeError(
            f"the objective returned {reprlib.repr(returned)}, and it must return named outputs: a dict, a "
            "named tuple, a dataclass or a Series."
        )
    outputs = {}
    for name, value in entries.items():
        if not isinstance(name, str) or not name:
            raise TypeError(f"the objective returned an output named {name!r}. Name each with a string.")
        if isinstance(value, float | Series):
            outputs[name] = np.array([value]).repeat(points)
        elif (column := _column(problem, batch, name, value, points)) is not None:
            outputs[name] = column
        elif isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
            raise TypeError(
                f'the output "{name}" is complex. Return its real and imaginary parts as two outputs.'
            )
        else:
            wanted = f"one number or one row for each of the {points} points"
            raise TypeError(
                f'the objective returned {reprlib.repr(value)} as the output "{name}"; it must be '
                f"{wanted if problem.vectorized else 'one number or a 1-D array'}. Give NaN where there is "
                "none, and leave out what is not a number."
            )
    return outputs


def as_output(problem: Problem, batch: Details, name: str, value: Any) -> Floats | None:
    """What a function gave as an output, as an array of floats. None if it holds anything else."""
    if hasattr(value, "dims"):  # A DataArray may hold a quantity.
        value = value.data
    value = _without_units(problem, batch, f'output "{name}"', value)
    numbers = _as_floats(math.nan if value is None else on_host(value), True, np)
    if numbers is not None and numbers.ndim and numbers.shape[-1] > MOST_ENTRIES:
        raise TypeError(
            f'the output "{name}" has {numbers.shape[-1]:,} entries, and the most is {MOST_ENTRIES:,}. '
            "Return a part of it, or its greatest entry."
        )
    return numbers


def _column(problem: Problem, batch: Evaluation, name: str, value: Any, points: int) -> Any:
    """An array of one entry is a number, unless a program's `outputs` make it a series."""
    numbers = as_output(problem, batch, name, value)
    if numbers is None:
        if not (problem.vectorized and isinstance(value, list | tuple | np.ndarray) and np.iterable(value)):
            return None
        rows = [as_output(problem, batch, name, one) for one in value]
        series = [Series(one) for one in rows if one is not None and one.ndim == 1]
        return as_objects(series) if len(series) == len(rows) == points else None
    if numbers.size in (1, points) and not (numbers.ndim and hasattr(type(problem.objective), "for_space")):
        return np.full(points, numbers.ravel())
    if problem.vectorized:
        return numbers if numbers.ndim == 2 and len(numbers) == points else None
    return numbers.reshape(1, -1) if numbers.squeeze().ndim <= 1 else None


def _without_units(problem: Problem, batch: Details, label: str, value: Any) -> Any:
    """A pint quantity in the unit that this value first had. NumPy would drop the unit without a word."""
    if type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_fields")):
        if not any(hasattr(one, "m_as") for one in value):
            return value
        plain = [_without_units(problem, batch, f"{label}[{place}]", one) for place, one in enumerate(value)]
        return tuple(plain) if isinstance(value, tuple) else plain
    if not hasattr(value, "m_as"):
        return value
    batch.units[label] = unit = problem.units.setdefault(label, f"{value.units:D}")
    try:
        return value.m_as(unit)
    except TypeError:
        raise TypeError(f"{label} is {value}, and was in {unit} before. Keep to one dimension.") from None


def _as_floats(returned: Any, truths: bool, xp: Any) -> Floats | None:
    try:
        array = np.ma.filled(returned.astype(float), np.nan) if np.ma.isMA(returned) else xp.asarray(returned)
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes) for item in array.flat):
            return np.array([float(item) for item in array.flat]).reshape(array.shape)
    except (TypeError, ValueError, OverflowError):
        return None
    return array.astype(np.float64) if array.dtype.kind in ("fiub" if truths else "fiu") else None
