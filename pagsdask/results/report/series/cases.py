"""Finds the case that governs a limit, by following where the number that decides it comes from."""

import functools
from collections.abc import Iterable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pagsdask.problem.expressions import Expression
from pagsdask.problem.relations import Relation
from pagsdask.problem.series import is_series
from pagsdask.problem.statement import case_label
from pagsdask.problem.syntax import Call, Chain, Node
from pagsdask.results.report.trials import Trials

# Where a number comes from, if not from one case.
_NO_CASE, _SEVERAL = -1, -2


class _Traced(NamedTuple):
    value: Any
    """In the shape that it has inside an expression."""
    case: Any = _NO_CASE
    """For each entry, its place among the cases of all steps."""


def governing_cases(trials: Trials, row: int) -> dict[str, str]:
    """For each limit whose margin at that trial comes from a single case, the label of the case."""
    if not any(step["cases"] for step in trials.statement.steps):
        return {}
    tracer_at, found = functools.cache(functools.partial(_Tracer, trials)), {}
    for text, relation in trials.relations.items():
        tracer = tracer_at(int(trials.governing(text, np.array([row]))[0]))
        try:
            worst = tracer.trace(_excess(relation))
        except (KeyError, ValueError):  # The trial ended before it had the outputs.
            continue
        if np.isfinite(worst.value).all() and (case := int(np.ravel(worst.case)[0])) >= 0:
            found[text] = tracer.labels[case]
    return found


def _excess(relation: Relation) -> Node:
    excesses: list[Node] = [Chain(low.root, (("-", high.root),)) for low, high in pairwise(relation.sides)]
    if relation.equality:
        excesses = [Call("abs", (one,)) for one in excesses]
    return Call("max", tuple(Call("max", (one,)) for one in excesses))


class _Tracer:
    def __init__(self, trials: Trials, row: int) -> None:
        self._trials, self._row, self._columns = trials, row, trials.columns(row)
        self._traced: dict[str, _Traced] = {}
        self.labels: list[str] = []
        self._first: dict[str, int] = {}
        """The place of each step's first case. Steps with equal cases share them."""
        steps = [step for step in trials.statement.steps if step["cases"]]
        for step in steps:
            twin = next(one for one in steps if one["cases"] == step["cases"])
            self._first[step["name"]] = self._first.get(twin["name"], len(self.labels))
            if twin is step:
                count = len(next(iter(step["cases"].values())))
                self.labels += [case_label(step["name"], step["cases"], case) for case in range(count)]

    def trace(self, node: Node) -> _Traced:
        if isinstance(node, float):
            return _Traced(np.array([node]))
        if isinstance(node, str):
            return self._named(node)
        if isinstance(node, Chain):
            traced = self.trace(node.first)
            for sign, part in node.rest:
                traced = _applied(sign, [traced, self.trace(part)])
            return traced
        if node.function == "entry":
            return _entry(self.trace(node.arguments[0]), node.arguments[1])
        return _applied(node.function, [self.trace(part) for part in node.arguments])

    def _named(self, name: str) -> _Traced:
        if name in self._trials.values.texts and name not in self._traced:
            # In order, so that a long chain of values needs no deep recursion.
            for other, node in self._trials.values.expressions[name].definitions:
                self._traced[other] = self._traced.get(other) or self.trace(node)
        if name in self._traced:
            return self._traced[name]
        series = self._trials.series_at(name, self._row)
        if series is None or series.step not in self._first:
            return _Traced(self._columns[name])
        cases = self._first[series.step] + np.arange(len(series.sizes), dtype=np.int32)
        # What every case gives alike, such as a mass, belongs to none of them.
        alike = len(cases) > 1 and not np.ptp(series.entries)
        return _Traced(self._columns[name], _NO_CASE if alike else cases.repeat(series.sizes)[:, None])


def _entry(series: _Traced, place: Any) -> _Traced:
    value = Expression(Call("entry", ("series", place)))({"series": series.value}, 1)
    return _Traced(value, series.case[int(place)] if is_series(series.case) else series.case)


def _applied(function: str, arguments: list[_Traced]) -> _Traced:
    columns = {str(place): one.value for place, one in enumerate(arguments)}
    value = Expression(Call(function, tuple(columns)))(columns, 1)
    cases = [one.case for one in arguments]
    if function in ("min", "max"):
        cases = [np.where(one.value == value, one.case, _NO_CASE) for one in arguments]
    if function == "at" or not is_series(value):
        cases = [case for one in cases for case in np.unique(one)]
    return _Traced(value, _merged(cases))


def _merged(cases: Iterable[Any]) -> Any:
    def of_two(one: Any, other: Any) -> Any:
        return np.where(one == _NO_CASE, other, np.where((other == _NO_CASE) | (other == one), one, _SEVERAL))

    return reduce(of_two, cases, _NO_CASE)
