"""A result's trials as the plain arrays that every picture needs."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.checks import one_of, whole
from pagsdask.problem.bounds import plain
from pagsdask.problem.description import described_space
from pagsdask.problem.expressions import Columns, Expression
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.relations import Relation
from pagsdask.problem.series import Series, SeriesError, is_series
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.problem.syntax import Node
from pagsdask.problem.variables import Fidelity
from pagsdask.problem.worst import has_worst_cases
from pagsdask.results.report.formulae import relations_of, text_of, unit_of, unit_of_difference, values_of
from pagsdask.results.report.titles import Title
from pagsdask.results.worst import WorstCases, best_designs

# People return the largest float as a penalty, and no axis can be laid out that far.
LARGEST = 1e150
# Of the unit cube. A trial this near another tells nothing new about the box as a whole.
_NEAREST = 0.02
_MOST_CANDIDATES, _MOST_COORDINATES = 5000, 500_000
_COMPARED_TRIALS = 8


class Trials:
    """A result makes it. `series` has each trial's series outputs, which `dataset` leaves out.

    For a fit, `data` are its `Measurements` if it has any, and `covariance` gives that of the result.
    `costs` are those of the trials. Only exact ones are `feasible` or `infeasible`: see `inexact`.
    """

    def __init__(
        self,
        dataset: Any,
        series: Mapping[str, list[Series | None]],
        data: Any,
        covariance: Callable[[], Any],
        costs: Floats | None = None,
    ) -> None:
        self.dataset, self.series, self.data, self.covariance = dataset, series, data, covariance
        self.space = described_space(json.loads(dataset.attrs["space"]))
        self.x: Floats = dataset["x"].values
        self.several = "criterion" in dataset.dims
        fun = dataset["fun"].values
        fun = fun if self.several else fun[:, None]
        self.fun: Floats = np.where(np.isfinite(fun), np.clip(fun, -LARGEST, LARGEST), np.nan)
        """One column a criterion."""
        self.statement = statement = Statement.described(json.loads(dataset.attrs["statement"]))
        # A sample seeks no answer, so all its levels count alike.
        self._true = self.space.is_exact(self.x) | bool(statement.design)
        self.feasible: Ints = np.flatnonzero(
            dataset["feasible"].values & np.isfinite(self.fun).all(axis=1) & self._true
        )
        self.spent: Floats | None = None if costs is None else np.cumsum(costs)
        """The cost so far after each trial, if trials differ in cost."""
        self.values = values_of(statement, self.space)
        unnamed = [f"fun{place}" for place in range(self.fun.shape[1])] if self.several else ["fun"]
        self.labels = list(statement.objectives) or unnamed
        self.signs: Floats = statement.signed(np.ones(self.fun.shape[1]))
        """-1 for each criterion that is maximised, and 1 for the others."""
        self.cost: Floats = statement.signed(self.fun)
        """`fun` in the signs in which lower is better."""

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def points(self) -> Floats:
        """In the unit cube."""
        return self.space.encode(self.x)

    @cached_property
    def formulae(self) -> dict[str, Relation]:
        """The constraints that can be computed at any point without a trial."""
        return {text: one for text, one in self.relations.items() if not one.outputs}

    @cached_property
    def relations(self) -> dict[str, Relation]:
        return relations_of(self.statement, self.space)

    @cached_property
    def definitions(self) -> dict[str, Node]:
        """The expression of each named value."""
        return {name: dict(one.definitions)[name] for name, one in self.values.expressions.items()}

    def expression(self, text: str) -> Expression:
        """Of a name, whatever letters it has, or of any text that is one."""
        known = text in self.series or text in self._numbers or text in self.space.names
        if known and text not in self.values.texts:
            return Expression(text)
        (expression, *_), comparisons = self.values.parse("output", text_of(text) if known else text)
        if comparisons:
            raise ValueError(f"output={text!r}: give an expression without a comparison.")
        return expression

    def title(self, name: str) -> Title:
        """Of a name, or of an expression."""
        entry = self.statement.legend.get(name, {})
        unit, about = entry.get("unit", ""), entry.get("description", "")
        if not unit and name not in self.space.names:
            with suppress(ValueError):
                unit = self._unit(self.expression(name).root)
        if self.statement.is_fit and name == self.labels[0]:
            about = about or "sum of squares"
        # The heading of a column of measurements often says what they are.
        return Title(name, unit, about or self.statement.data.get("data_columns", {}).get(name, ""))

    def margin_title(self, label: str) -> Title:
        """A margin has the unit of its limit's sides."""
        sides = self.relations[label].sides if label in self.relations else ()
        units = {self._unit(side.root) for side in sides} - {""}
        return Title(label, unit_of_difference(units.pop()) if len(units) == 1 else "")

    def _unit(self, node: Node) -> str:
        return unit_of(node, lambda name: self._units.get(name, ""))

    @cached_property
    def _units(self) -> dict[str, str]:
        """Those that were given, and those that values take from the names in them."""
        units = {name: entry["unit"] for name, entry in self.statement.legend.items() if entry.get("unit")}
        for expression in self.values.expressions.values():
            for name, node in expression.definitions:
                if name not in units:
                    units[name] = unit_of(node, lambda other: units.get(other, ""))
        return units

    @cached_property
    def infeasible(self) -> Ints:
        return np.flatnonzero((self.dataset["status"].values == "infeasible") & self._true)

    @cached_property
    def inexact(self) -> dict[str, Ints]:
        """The trials that gave a value and cannot be the answer: "at size = 6" and so on, and "stopped"."""
        status, space, kinds = self.dataset["status"].values, self.space, {}
        if (place := space.fidelity) is not None:
            cheap = ~self._true & ((status == "ok") | (status == "infeasible"))
            for level, entry in zip(levels_of(space), space.values_of(place), strict=True):
                if len(rows := np.flatnonzero(cheap & (self.x[:, place] == entry))):
                    kinds[f"at {level}"] = rows
        return kinds | ({"stopped": rows} if len(rows := np.flatnonzero(status == "stopped")) else {})

    @cached_property
    def seen(self) -> Floats:
        """The first criterion, or what was predicted of it when a trial was stopped."""
        predicted = self.dataset["predicted_fun"].values if "predicted_fun" in self.dataset else np.nan
        return np.where(np.isnan(self.fun[:, 0]), predicted, self.fun[:, 0])

    def along(self, rows: Any) -> Any:
        """Where trials stand in the course of the run: at the cost so far, or else at their rows."""
        return rows if self.spent is None else self.spent[rows]

    @cached_property
    def failed(self) -> Ints:
        """Those that timed out too."""
        valid = np.zeros(len(self), np.bool_)
        valid[np.concatenate((self.feasible, self.infeasible, *self.inexact.values()))] = True
        return np.flatnonzero(~valid)

    @cached_property
    def designs(self) -> list[WorstCases] | None:
        """In a search for worst cases, those that were the answer in turn. Otherwise None."""
        if self.statement.design or not has_worst_cases(self.space, self.statement):
            return None
        largest = np.column_stack([*(-one for one in self._margins.values()), self.cost])
        largest[self.failed] = np.nan
        phases = np.array([Phase[name.upper()] for name in self.dataset["phase"].values], np.int64)
        subproblems = self.dataset["subproblem"].values
        return best_designs(self.space, self.statement, self.x, phases, subproblems, largest)

    def governing(self, label: str, rows: Ints) -> Ints:
        """These rows of the answer; in a worst case, the one at which this limit is worst instead."""
        if not self.designs or not len(rows):
            return rows
        return self.designs[-1].governing[[self.statement.labels.index(label)]]

    @cached_property
    def best(self) -> Ints:
        """The row of the answer, or those of the front. Empty if no trial is feasible."""
        if self.several:
            return np.flatnonzero(self.dataset["on_front"].values)
        if self.designs is not None:
            return np.array([one.row for one in self.designs[-1:] if one.feasible], np.int64)
        # With noise, the answer need not be the luckiest trial.
        if len(self.feasible) and "best" in self.dataset.attrs:
            return np.array([self.dataset.attrs["best"]], np.int64)
        return self.improvements()[-1:]

    @cached_property
    def reference(self) -> int | None:
        """The row of the best trial, of the middle of the front, or of the nearest miss."""
        if self.designs is not None:
            return self.designs[-1].row if self.designs else None
        if len(self.best):
            return int(self.best[np.argsort(self.cost[self.best, 0])[len(self.best) // 2]])
        if not len(self.infeasible):
            return None
        # As the table ranks them: by the first violated constraint, and then by its violation.
        margins = np.column_stack([self._margins[label] for label in self.statement.labels])[self.infeasible]
        first = (margins < 0).argmax(axis=1)
        return int(self.infeasible[np.lexsort((-margins[np.arange(len(first)), first], -first))[0]])

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        if "outputs" not in self.dataset:
            return {}
        return dict(
            zip(map(str, self.dataset["output"].values), self.dataset["outputs"].values.T, strict=True)
        )

    @cached_property
    def extremes(self) -> dict[str, Floats]:
        """For each series, a row for its least entry in each trial, and one for its greatest."""
        found = {name: np.full((2, len(self)), np.nan) for name in self.series}
        for name, column in self.series.items():
            for row, one in enumerate(column):
                if one is not None and len(one.entries):
                    found[name][:, row] = np.fmin.reduce(one.entries), np.fmax.reduce(one.entries)
        return found

    @cached_property
    def outputs(self) -> dict[str, Floats]:
        """Those that are one number. So is a series of equal entries, such as a mass in every case."""
        level = {name: low for name, (low, high) in self.extremes.items() if not (low < high).any()}
        return self._numbers | level

    @cached_property
    def own_outputs(self) -> dict[str, Floats]:
        """Without those that only repeat a criterion, as a mass does under "max(mass)"."""
        repeated = {f"{end}({text_of(name)})": name for name in self.outputs for end in ("min", "max")}
        criteria = {repeated.get(label, label) for label in self.labels}
        return {name: one for name, one in self.outputs.items() if name not in criteria}

    def series_at(self, name: str, row: int) -> Series | None:
        return self.series[name][row] if name in self.series else None

    def is_fixed(self, name: str) -> bool:
        """Whether several trials gave this series, and all alike, as they do a grid of frequencies."""
        given = [one.entries for one in self.series[name] if one is not None]
        sample = [given[row] for row in evenly(len(given), _COMPARED_TRIALS)]
        return len(sample) > 1 and all(np.array_equal(sample[0], one) for one in sample[1:])

    def columns(self, row: int) -> Columns:
        """What expressions are computed from, for one trial."""
        columns = self.space.numbers(self.x[[row]], self.space.names)
        columns |= {name: column[[row]] for name, column in self._numbers.items()}
        return columns | {
            name: one.entries[:, None] for name, each in self.series.items() if (one := each[row])
        }

    @property
    def responses(self) -> dict[str, Floats]:
        """The criteria and then the outputs, by name."""
        return dict(zip(self.labels, self.fun.T, strict=True)) | self.outputs

    def response(self, name: str | None, argument: str = "output") -> tuple[str, Floats]:
        """An output, an expression or a criterion, by default the first. It is NaN where it is not finite."""
        name, responses = self.labels[0] if name is None else name, self.responses
        values = (
            responses[name] if isinstance(name, str) and name in responses else self._computed(name, argument)
        )
        return name, np.clip(np.where(np.isfinite(values), values, np.nan), -LARGEST, LARGEST)

    def _computed(self, text: Any, argument: str) -> Floats:
        names = [*self.responses, *(name for name in self.series if name not in self.outputs)]
        names = [*self.space.names, *names] if argument == "variables" else names
        if not isinstance(text, str):
            one_of(argument, text, names)
        expression = self.expression(text)
        if isinstance(expression.root, str):
            one_of(argument, text, names)
        for name in expression.names:
            one_of(argument, name, dict.fromkeys([*self._numbers, *self.series, *self.space.names]))
        self.space.check_numeric(f"{argument}={text!r}", expression.names)
        if not self.series.keys() & set(expression.names):
            return expression(self.space.numbers(self.x, self.space.names) | self._numbers, len(self))
        values = np.full(len(self), np.nan)
        for row in range(len(self)):
            # One trial's series may be absent, or too short for an entry.
            with suppress(KeyError, SeriesError):
                value = expression(self.columns(row), 1)
                if is_series(value) and (value != value[:1]).any():
                    raise ValueError(
                        f"{argument}={text!r} is a series, and one number is needed for each trial. Reduce "
                        f'it with min, max, mean, sum or rms, as in "max({text_of(expression.root)})".'
                    )
                values[row] = value.flat[0] if value.size else np.nan
        return values

    @property
    def margins(self) -> dict[str, Floats]:
        """How far inside each constraint the trials lie, in the user's order. NaN where not evaluated."""
        ordered = sorted(zip(self.statement.constraints, self.statement.labels, strict=True))
        return {label: self._margins[label] for _, label in ordered}

    @cached_property
    def _margins(self) -> dict[str, Floats]:
        ends = np.cumsum(json.loads(self.dataset.attrs["constraint_widths"]), dtype=np.int64)
        parts = np.hsplit(self.dataset["constraints"].values, ends)[:-1]
        margins = (np.clip(0.0 - np.fmax.reduce(part, axis=1), -LARGEST, LARGEST) for part in parts)
        return dict(zip(self.statement.labels, margins, strict=True))

    def spread(self, rows: Ints, most: int) -> Ints:
        """At most `most` of `rows` that lie far apart: the best, and then each the farthest from the rest."""
        if not len(rows):
            return rows
        first = self.reference if self.reference is not None and self.reference in rows else rows[0]
        candidates = min(_MOST_CANDIDATES, _MOST_COORDINATES // len(self.space))
        rows = np.append(first, rows[evenly(len(rows), candidates)])
        points, ordered = self.space.encode(self.x[rows]), self.space.domain().ordered
        taken, squares = [0], np.full(len(rows), np.inf)
        while len(taken) < most:
            steps = points - points[taken[-1]]
            squares = np.minimum(squares, (np.where(ordered, steps, steps != 0) ** 2).sum(axis=1))
            if squares.max() < _NEAREST**2:
                break
            taken.append(int(squares.argmax()))
        return rows[taken]

    def improvements(self) -> Ints:
        """The feasible rows that were better than all before them. Of a worst case, each answer's worst."""
        if self.designs is not None:
            return np.sort([one.governing[-1] for one in self.designs if one.feasible]).astype(np.int64)
        lowest = np.minimum.accumulate(self.cost[self.feasible, 0])
        return self.feasible[lowest < np.concatenate(([np.inf], lowest[:-1]))]

    def variables(self, chosen: Any) -> list[int]:
        """The places of variables that are given by name or by number."""
        return _places("variables", chosen, self.space.names)

    def criteria(self, chosen: Any) -> list[int]:
        return _places("criteria", chosen, self.labels)


def levels_of(space: Space) -> list[str]:
    """Those of its `Fidelity`, as in "size = 6"."""
    return [
        f"{name} = {plain(level)}"
        for name, kind in zip(space.names, space.variables, strict=True)
        if isinstance(kind, Fidelity)
        for level in kind.levels
    ]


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
