"""Turns the constraints that users give into functions that are met where every component is ≤ 0."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, namespace_of
from pagsdask.checks import one_of

EQUALITY_TOLERANCE = 1e-6


def read_constraints(constraints: Any, vectorized: bool) -> tuple[Callable[..., Any], ...]:
    if constraints is None:
        return ()
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    return tuple(
        _constraint(f"constraints[{place}]", entry, vectorized) for place, entry in enumerate(constraints)
    )


def _constraint(label: str, entry: Any, vectorized: bool) -> Callable[..., Any]:
    if callable(entry):
        return entry
    if isinstance(entry, Mapping) and callable(entry.get("fun")):
        kind = one_of(f'{label}["type"]', entry.get("type"), ("ineq", "eq"))
        high = np.inf if kind == "ineq" else 0.0
        return _Between(entry["fun"], tuple(entry.get("args", ())), 0.0, high, vectorized)
    if hasattr(entry, "lb") and hasattr(entry, "ub"):
        if np.any(np.greater(entry.lb, entry.ub)):
            raise ValueError(f"{label}: lb exceeds ub, so nothing can meet it. Swap them.")
        function = getattr(entry, "fun", None) or _Linear(getattr(entry, "A", None))
        return _Between(function, (), entry.lb, entry.ub, vectorized)
    raise TypeError(f"{label} = {entry!r}: give a function g with g(x) <= 0, or a SciPy constraint.")


@dataclass(frozen=True, eq=False)
class _Linear:
    matrix: Any

    def __call__(self, argument: Any) -> Floats:
        columns = list(argument.values()) if isinstance(argument, Mapping) else argument.T
        xp = namespace_of(columns[0])
        x = xp.asarray(columns, np.float64)
        if xp is not np and self.matrix is not None:
            dense = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
            return (xp.asarray(dense) @ x).T
        return (x if self.matrix is None else self.matrix @ x).T


@dataclass(frozen=True, eq=False)
class _Between:
    """SciPy's low ≤ f(x) ≤ high, as one component for each finite side."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    low: Any
    high: Any
    vectorized: bool

    def __call__(self, argument: Any) -> Floats:
        returned = self.function(argument, *self.args)
        xp = namespace_of(returned)
        values = xp.asarray(returned)
        if values.dtype.kind not in "fiu":
            return returned  # The caller knows how to explain it.
        values = values.reshape((len(values), -1) if self.vectorized else -1)
        low, high = (np.broadcast_to(side, values.shape[-1]) for side in (self.low, self.high))
        slack = np.where(low == high, EQUALITY_TOLERANCE, 0.0)
        upper, lower = np.isfinite(high), np.isfinite(low)
        top, bottom = xp.asarray((high + slack)[upper]), xp.asarray((low - slack)[lower])
        sides = [values[..., upper] - top, bottom - values[..., lower]]
        return xp.concatenate(sides, axis=-1) if (upper | lower).any() else xp.zeros_like(values)
