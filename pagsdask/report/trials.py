"""A result's trials as the plain arrays that every picture needs."""

import json
from functools import cached_property
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.checks import one_of, whole
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement

# People return the largest float as a penalty, and no axis can be laid out that far.
_LARGEST = 1e150


class Trials:
    def __init__(self, dataset: Any) -> None:
        self.dataset = dataset
        self.space = Space.described(json.loads(dataset.attrs["space"]))
        self.x: Floats = dataset["x"].values
        self.several = "criterion" in dataset.dims
        fun = dataset["fun"].values
        self.fun: Floats = np.clip(fun if self.several else fun[:, None], -_LARGEST, _LARGEST)
        """One column a criterion."""
        self.feasible: Ints = np.flatnonzero(dataset["feasible"].values & np.isfinite(self.fun).all(axis=1))
        statement = Statement.described(json.loads(dataset.attrs["statement"]))
        unnamed = [f"fun{place}" for place in range(self.fun.shape[1])] if self.several else ["fun"]
        self.labels = list(statement.objectives) or unnamed
        self.signs: Floats = statement.signed(np.ones(self.fun.shape[1]))
        """-1 for each criterion that is maximised, and 1 for the others."""
        self.cost: Floats = statement.signed(self.fun)
        """`fun` in the signs in which lower is better."""

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def infeasible(self) -> Ints:
        return np.flatnonzero(self.dataset["status"].values == "infeasible")

    @cached_property
    def failed(self) -> Ints:
        """Those that timed out too."""
        valid = np.zeros(len(self), np.bool_)
        valid[self.feasible] = valid[self.infeasible] = True
        return np.flatnonzero(~valid)

    @cached_property
    def best(self) -> Ints:
        """The row of the answer, or those of the front. Empty if no trial is feasible."""
        if self.several:
            return np.flatnonzero(self.dataset["on_front"].values)
        return self.improvements()[-1:]

    def improvements(self) -> Ints:
        """The feasible rows that were better than all before them."""
        lowest = np.minimum.accumulate(self.cost[self.feasible, 0])
        return self.feasible[lowest < np.concatenate(([np.inf], lowest[:-1]))]

    def variables(self, chosen: Any) -> list[int]:
        """The places of variables that are given by name or by number."""
        return _places("variables", chosen, self.space.names)

    def criteria(self, chosen: Any) -> list[int]:
        return _places("criteria", chosen, self.labels)


def _places(name: str, chosen: Any, names: list[str]) -> list[int]:
    entries = chosen if np.iterable(chosen) and not isinstance(chosen, str) else [chosen]
    return [
        names.index(one_of(name, entry, names))
        if isinstance(entry, str)
        else whole(name, entry, 0, len(names) - 1)
        for entry in entries
    ]


def distinct(across: Floats, up: Floats, cells: int = 400) -> Ints:
    """The first point in each cell of a grid over the points. The others would be drawn on top of it."""
    if not len(across):
        return np.zeros(0, np.int64)
    codes = _cell(across, cells) * cells + _cell(up, cells)
    first = np.full(cells * cells, -1)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return np.sort(first[first >= 0])


def evenly(count: int, most: int) -> Ints:
    """At most `most` of `count` rows, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def shares(values: Floats, low: float, high: float) -> Floats:
    """Where values lie from `low` (0) to `high` (1)."""
    return (values - low) / (high - low) if high > low else np.full(len(values), 0.5)


def _cell(values: Floats, cells: int) -> Ints:
    return (shares(values, values.min(), values.max()) * (cells - 1)).astype(np.int64)
