"""A sample's trials as statistics and pictures need them: weighed, and with one number for each quantity."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.relations import Relation
from pagsdask.results.report.formulae import text_of, values_of
from pagsdask.results.report.titles import Title
from pagsdask.results.report.trials import Trials
from pagsdask.store.table import Table


class Quantity(NamedTuple):
    title: Title
    values: Floats
    """For each trial; NaN where it has none."""
    limits: tuple[float, ...] = ()


def own_outputs(table: Table) -> list[str]:
    """Without the named values that follow from the variables alone."""
    inputs = values_of(table.statement, table.space).inputs
    return [name for name in table.outputs.copy() if name not in inputs]


def rows_at(x: Floats, wanted: Floats) -> Ints:
    """For each wanted point, a row of x that has it, or -1."""
    from pagsdask.store.lookup import Lookup

    rows = Lookup().find(np.array(x), wanted)
    return np.where(rows < len(x), rows, -1)


def weights_of(design: Mapping[str, Any], x: Floats) -> Ints:
    """How often each trial's point has come in the design, as far as that has been tried."""
    weights = np.ones(len(x), np.int64)
    if repeats := design.get("repeats"):
        for row, one in zip(rows_at(x, np.array([one["x"] for one in repeats])), repeats, strict=True):
            if row >= 0:
                weights[row] += np.dot(np.less_equal(one["after"], len(x)), one["times"])
    return weights


def _ends(series: str) -> list[str]:
    return [f"{end}({text_of(series)})" for end in ("min", "max")]


class SampleTrials(Trials):
    """Without an objective, the first output takes its place in the plots that all results have."""

    def __init__(self, trials: Trials, has_objective: bool) -> None:
        vars(self).update(vars(trials))
        self.design, self.has_objective = self.statement.design, has_objective
        self.draws: Ints = np.repeat(np.arange(len(self)), weights_of(self.design, self.x))
        """The row of each point of the design, repeats included."""
        status = self.dataset["status"].values
        self.passed, self.valid = status == "ok", (status == "ok") | (status == "infeasible")
        if not has_objective:
            self.labels, self.fun = [], self.fun[:, :0]
            name, first = next(iter(self.shown.items()), ("fun", None))
            self.labels = [name]
            self.fun = self.cost = (np.zeros(len(self)) if first is None else first.values)[:, None]
            self.feasible = self.feasible[np.isfinite(self.fun[self.feasible, 0])]
        self.failed = np.flatnonzero(~self.valid)
        if self.several or not has_objective:
            self.best = self.feasible[:0]
            self.reference = int(self.valid.argmax()) if self.valid.any() else None

    @cached_property
    def varied(self) -> list[int]:
        """The places of the variables that differ between its points."""
        if "axes" in self.design:
            return [place for place, values in self.axes.items() if len(values) > 1]
        return np.flatnonzero((self.x != self.x[:1]).any(axis=0)).tolist()

    @cached_property
    def axes(self) -> dict[int, Floats]:
        """Of a grid or a sweep."""
        return {self.space.names.index(name): np.array(one) for name, one in self.design["axes"].items()}

    def axes_through(self, axes: Mapping[int, Floats]) -> dict[int, Floats]:
        """These axes, and those of a grid that have a single level."""
        held = {
            place: one for place, one in self.axes.items() if len(one) == 1 and self.design["kind"] == "grid"
        }
        return held | dict(axes)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        """The objective, what the limits bound, and the outputs. A series is there by its extremes."""
        found = dict(zip(self.labels, self.fun.T, strict=True))
        limits: dict[str, list[float]] = {}
        for label, margins in self.margins.items():
            for name, values, limit in self._bounded(label, margins):
                found.setdefault(name, values)
                limits.setdefault(name, []).append(limit)
        for name, values in self.outputs.items():
            found.setdefault(name, values)
        for name in (name for name in self.series if name not in self.outputs):
            for end, values in zip(_ends(name), self.extremes[name], strict=True):
                found.setdefault(end, values)
        return {
            name: Quantity(
                self._title(name),
                np.where(self.valid & np.isfinite(values), values, np.nan),
                tuple(limits.get(name, ())),
            )
            for name, values in found.items()
        }

    @cached_property
    def shown(self) -> dict[str, Quantity]:
        """Without those that say nothing new: inputs, fixed series, and the far ends of bounded ones."""
        first = [name for name, one in self.quantities.items() if one.limits or name in self.labels]
        hidden = set(self.values.inputs)
        for name in self.series:
            ends = {name, *_ends(name)}
            if not ends.isdisjoint(first) or (name not in self.outputs and self.is_fixed(name)):
                hidden |= ends
        return {name: one for name, one in self.quantities.items() if name in first or name not in hidden}

    @cached_property
    def pictured(self) -> list[Quantity]:
        """Those that are shown and vary, if any do."""
        shown = list(self.shown.values())
        return [
            one
            for one in shown
            if np.fmin.reduce(one.values, initial=np.inf) < np.fmax.reduce(one.values, initial=-np.inf)
        ] or shown

    def named(self, name: str) -> list[Quantity]:
        """The quantity of that name, or the ends of that series."""
        names = [name, *(_ends(name) if name in self.series else ())]
        return [self.quantities[one] for one in names if one in self.quantities]

    def _title(self, name: str) -> Title:
        label = name.removeprefix("margin: ")
        return self.margin_title(label)._replace(name=name) if label in self.margins else self.title(name)

    def _bounded(self, label: str, margins: Floats) -> list[tuple[str, Floats, float]]:
        """What a limit holds below or above a number, with that number; or else its margin, with 0."""
        relation = self.relations.get(label)
        if relation is not None and sum(bool(side.names) for side in relation.sides) == 1:
            with suppress(ValueError):  # No trial has its outputs, or it is an equality of a series.
                return self._sides(relation)
        return [(f"margin: {label}", margins, 0.0)]

    def _sides(self, relation: Relation) -> list[tuple[str, Floats, float]]:
        place = next(place for place, side in enumerate(relation.sides) if side.names)
        text, found = text_of(relation.sides[place].root), []
        text = text.strip("`") if text.strip("`") in self.outputs else text
        for other in (one for one in (place - 1, place + 1) if 0 <= one < len(relation.sides)):
            limit, upper = float(relation.sides[other]({}, 1)[0]), other > place
            worst = f"{'max' if upper else 'min'}({text})"
            if text in self.extremes and text not in self.outputs:
                found.append((worst, self.extremes[text][int(upper)], limit))
            elif text in self.space.names:
                found.append((text, self.space.numbers(self.x, [text])[text], limit))
            else:
                try:
                    found.append((*self.response(text), limit))
                except ValueError:  # It is a series.
                    found.append((*self.response(worst), limit))
        return found
