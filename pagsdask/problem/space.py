"""Maps points between the unit cube, the trial table and the arguments of the user's functions.

A search sees a *point* of the unit cube. The trial table holds a row *x* of floats, one for each variable:
the value, or for a choice that is not numeric, its place in the list. User code gets an *argument*:
an array or a dict. A variable that `when=` makes inactive is held at its low end. One that a
program gets with only so many digits is rounded to those, so that x is what was run.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints, namespace_of
from pagsdask.problem.bounds import is_number, plain, read_bounds
from pagsdask.problem.conditions import Conditions, count_of
from pagsdask.problem.domain import Domain
from pagsdask.problem.rounding import Rounding
from pagsdask.problem.tolerances import read_tolerance
from pagsdask.problem.variables import Choice, Fidelity, Grid, Integer, Real, Variable, rounded, rounding_of

_LONGEST_ROUNDED_GRID = 1 << 20


@dataclass(frozen=True, eq=False, kw_only=True)
class RoundedDomain(Domain):
    """Some of its continuous axes reach a program with few digits, so that near points are one trial."""

    nearest: Callable[[Floats], Floats]
    """Maps points to where their trials really lie."""
    spacings: Callable[[Floats], Floats]
    """Maps a point to the distance between such places along each axis; 0 where they have no gaps."""


class Space:
    def __init__(self, bounds: Any) -> None:
        self.variables, names = read_bounds(bounds)
        self.named = names is not None
        self.names = names or [f"x{place}" for place in range(len(self.variables))]
        choices = {place: kind for place, kind in enumerate(self.variables) if isinstance(kind, Choice)}
        self.listed = {place: kind.values for place, kind in choices.items() if not _is_numeric(kind)}
        """The values of each choice that x holds by its place in the list."""
        self._texts = {
            place: {one: number for number, one in enumerate(values) if type(one) is str}
            for place, values in self.listed.items()
        }
        self._steps = {place: _entries(kind, place in self.listed) for place, kind in choices.items()}
        self.fidelity = next((place for place, kind in choices.items() if isinstance(kind, Fidelity)), None)
        """The place of the variable that says how exact a trial is."""
        self.costs = np.ones(1) if self.fidelity is None else np.array(vars(choices[self.fidelity])["costs"])
        """Of a trial at each of its levels."""
        self.worst = np.array([kind.worst for kind in self.variables])
        self.tolerances = {
            place: read_tolerance(self.names[place], kind.tolerance)
            for place, kind in enumerate(self.variables)
            if kind.tolerance is not None
        }
        self._grids = {
            place: Grid(kind)
            for place, kind in enumerate(self.variables)
            if isinstance(kind, Integer) or (isinstance(kind, Real) and kind.step)
        }
        self._places = {name: place for place, name in enumerate(self.names)}
        self.conditions = Conditions(self.variables, self.names, self.number_of)
        self.conditional = bool(self.conditions.rules)
        self.low, self.high = np.array([self._ends(place) for place in range(len(self))], np.float64).T
        self.log = np.array([isinstance(kind, Real) and kind.log for kind in self.variables])
        self.free = np.flatnonzero(self.low < self.high)
        """The variable behind each axis of the unit cube."""
        self._roundings = {
            place: (rule, *rule.ends(float(self.low[place]), float(self.high[place])))
            for place in self.free.tolist()
            if (rule := rounding_of(self.variables[place]))
        }
        self.rounded = bool(self._roundings)
        self.sizes = [self._size_of(place) for place in range(len(self))]
        """How many values each variable has, or a bound on that."""
        self._cube = self._make_cube()
        self._readers = [self._reader(place) for place in range(len(self))]
        self._nonlinear = [
            (axis, place)
            for axis, place in enumerate(self.free.tolist())
            if self.log[place] or self._cube.levels[axis]
        ]

    def __len__(self) -> int:
        return len(self.variables)

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (self._bounds(self.variables),)

    def with_roundings(self, roundings: Mapping[str, Rounding]) -> "Space":
        """The same space, in which these variables take only the values that can be written."""
        named = zip(self.names, self.variables, strict=True)
        return Space(self._bounds([rounded(kind, roundings.get(name)) for name, kind in named]))

    def domain(self, constraints: int = 0) -> Domain:
        return replace(self._cube, constraints=constraints)

    def decode(self, points: Floats) -> Floats:
        """x for each point. Never outside the bounds, and on them at 0 and 1 unless rounding forbids."""
        shares = np.zeros((len(points), len(self)))
        shares[:, self.free] = points
        x = self.low * (1 - shares) + self.high * shares
        levels = self._cube.level_of(points) if self._nonlinear else self._cube.levels
        for axis, place in self._nonlinear:
            low, high, share = self.low[place], self.high[place], points[:, axis]
            if self.log[place]:
                x[:, place] = low ** (1 - share) * high**share
            elif place in self._steps:
                x[:, place] = self._steps[place][levels[:, axis]]
            else:
                x[:, place] = self._grids[place].at(levels[:, axis])
        return self.as_run(np.minimum(np.maximum(x, self.low), self.high))

    def as_run(self, x: Floats) -> Floats:
        """x within the bounds, rounded as programs get it, and with inactive variables at rest."""
        if self.rounded:
            x = x.copy()
            for place in self._roundings:
                x[:, place] = self._round(place, x[:, place])
        return self.at_rest(x)

    def at_rest(self, x: Floats) -> Floats:
        """x with each inactive variable at its low end."""
        return np.where(self.active(x), x, self.low) if self.conditional else x

    def values_of(self, place: int) -> Floats:
        """Every entry of x that a variable can have while it is active. See `sizes` first."""
        grid = self._grids.get(place)
        if place in self._steps:
            return self._steps[place]
        if place not in self.free:
            return self.low[place : place + 1]
        if grid is not None and grid.count <= max(self.sizes[place], _LONGEST_ROUNDED_GRID):
            return np.unique(self._round(place, grid.at(np.arange(grid.count))))
        rule, first, last = self._roundings[place]
        return rule.between(first, last)

    def active(self, x: Floats) -> Bools:
        """For each entry of x, whether its variable exists at that point."""
        return self.conditions.active(x)

    def canonical(self, x: Floats) -> Floats:
        """x from outside, as `decode` would give it: on the grids, and with inactive variables at rest."""
        x = np.where(self.active(x), x, self.low)
        for place, grid in self._grids.items():
            x[:, place] = grid.snap(x[:, place])
        return x

    def encode(self, x: Floats) -> Floats:
        """The point for each x."""
        points = (x - self.low)[:, self.free] / (self.high - self.low)[self.free]
        for axis, place in self._nonlinear:
            low, high, column = self.low[place], self.high[place], x[:, place]
            if self.log[place]:
                points[:, axis] = (np.log(column) - math.log(low)) / (math.log(high) - math.log(low))
            else:
                grid = self._grids.get(place)
                level = self._level(place, column) if grid is None else grid.level(column)
                points[:, axis] = (level + 0.5) / self._cube.levels[axis]
        return np.clip(points, 0, 1)

    def is_exact(self, x: Floats) -> Bools:
        """For each row of x, whether it is at the true level."""
        if self.fidelity is None:
            return np.ones(x.shape[:-1], np.bool_)
        return x[..., self.fidelity] == self._steps[self.fidelity][-1]

    def cost_of(self, x: Floats) -> Floats:
        """Of a trial at each row of x."""
        if self.fidelity is None:
            return np.ones(len(x))
        return self.costs[self._level(self.fidelity, x[:, self.fidelity])]

    def allows(self, x: Floats) -> Bools:
        """For each entry of x, whether its variable can take it."""
        allowed = (self.low <= x) & (x <= self.high)
        for place, steps in self._steps.items():
            allowed[:, place] &= np.isin(x[:, place], steps)
        for place, grid in self._grids.items():
            nearest = grid.at(grid.level(x[:, place]))
            allowed[:, place] &= (x[:, place] == nearest) | (x[:, place] == self._round(place, nearest))
        return allowed

    @property
    def plain_array(self) -> bool:
        """Whether user code gets x as it is."""
        return not (self.named or self.listed)

    def argument(self, x: Floats) -> Any:
        """One row of x as user code gets it. It is a copy, so user code may change it."""
        if self.plain_array:
            return x.copy()
        return self.by_name(x) if self.named else _objects(list(self.by_name(x).values()))

    def by_name(self, x: Floats) -> dict[str, Any]:
        """The values of the variables that exist at one row of x."""
        values = [read(value) for read, value in zip(self._readers, x.tolist(), strict=True)]
        if self.conditional:
            return {self.names[place]: values[place] for place in np.flatnonzero(self.active(x[None])[0])}
        return dict(zip(self.names, values, strict=True))

    def arguments(self, x: Floats) -> Any:
        """Many rows as vectorized code gets them: one array, or a dict of columns."""
        if self.plain_array:
            return x.copy()
        columns = self.columns(x)
        return columns if self.named else np.column_stack([one.astype(object) for one in columns.values()])

    def columns(self, x: Floats) -> dict[str, Any]:
        """Each variable's own values, by name. Where one is inactive it has NaN, or None if not numeric."""
        columns = {}
        for place, (name, kind) in enumerate(zip(self.names, self.variables, strict=True)):
            if place in self.listed:
                columns[name] = _objects(self.listed[place])[x[:, place].astype(np.int64)]
            else:
                columns[name] = x[:, place].astype(np.int64 if _is_whole(kind) else np.float64)
        active = self.active(x) if self.conditional else x
        for place in self.conditions.rules:
            name, absent = self.names[place], np.array(None) if place in self.listed else math.nan
            columns[name] = namespace_of(x).where(active[:, place], columns[name], absent)
        return columns

    def numeric(self, x: Floats) -> Floats:
        """x as formulae see it: with 0 for an inactive variable, and 0 or 1 for a choice of truth values."""
        x = x.copy() if self.listed else x
        active = self.active(x) if self.conditional else None
        for place, values in self.listed.items():
            if _are_truths(values):
                x[:, place] = np.array(values, np.float64)[x[:, place].astype(np.int64)]
        return x if active is None else np.where(active, x, 0.0)

    def numbers(self, x: Floats, names: Iterable[str]) -> dict[str, Floats]:
        """Some columns of `numeric`, by name."""
        x = self.numeric(x)
        return {name: x[:, self._places[name]] for name in names}

    def check_numeric(self, label: str, names: Iterable[str]) -> None:
        """Refuse a formula that uses a choice of things that are not numbers."""
        for name in names:
            if not _are_truths(self.listed.get(self._places.get(name, -1), ())):
                raise ValueError(
                    f"{label}: {name} is a choice of things that are not numbers. Have the function return "
                    "the number that goes with it as an output."
                )

    def number_of(self, place: int, value: Any) -> float:
        """The entry of x that stands for a user's `value`; NaN if there is none."""
        if place not in self.listed:
            return float(value) if is_number(value) else math.nan
        if type(value) is str and value in self._texts[place]:
            return float(self._texts[place][value])
        options = self.listed[place]
        matches = [number for number, option in enumerate(options) if option is value] or [
            number for number, option in enumerate(options) if plain(option) == plain(value)
        ]
        return float(matches[0]) if matches else math.nan

    def _bounds(self, variables: list[Variable]) -> Any:
        return dict(zip(self.names, variables, strict=True)) if self.named else variables

    def _level(self, place: int, entries: Floats) -> Ints:
        """Where each entry of x stands among a choice's values."""
        order = self._steps[place].argsort()
        return order.take(np.searchsorted(self._steps[place], entries, sorter=order), mode="clip")

    def _round(self, place: int, values: Floats) -> Floats:
        if place not in self._roundings:
            return values
        rule, first, last = self._roundings[place]
        return np.clip([rule.nearest(value) for value in values.tolist()], first, last)

    def _size_of(self, place: int) -> float:
        if place in self._steps:
            return len(self._steps[place])
        size = self._grids[place].count if place in self._grids else math.inf if place in self.free else 1
        if place not in self._roundings:
            return size
        rule, first, last = self._roundings[place]
        return min(size, rule.count(first, last))

    def _ends(self, place: int) -> tuple[float, float]:
        kind = self.variables[place]
        if isinstance(kind, Choice):
            return self._steps[place].min(), self._steps[place].max()
        grid = self._grids.get(place)
        return kind.low, kind.high if grid is None else float(grid.at(grid.count - 1))

    def _make_cube(self) -> Domain:
        counts = {place: len(steps) for place, steps in self._steps.items()}
        counts |= {place: grid.count for place, grid in self._grids.items()}
        levels = np.array([counts.get(place, 0) for place in self.free.tolist()], np.int64)
        ordered = np.array([place not in self.listed for place in self.free], np.bool_)
        low, high, real = self.low[self.free], self.high[self.free], levels == 0
        grain = float((np.spacing(np.maximum(abs(low), abs(high))) / (high - low))[real].max(initial=0))
        zeros = np.where(real & ~self.log[self.free], -low / (high - low) + 0.0, np.nan)
        cube = Domain(levels, ordered, grain=grain, zeros=zeros, units=1 / (high - low))
        axis = None if self.fidelity is None else self.free.tolist().index(self.fidelity)
        cube = replace(cube, fidelity=axis, costs=self.costs, worst=self.worst[self.free])
        if any(rule.coarse for rule, _, _ in self._roundings.values()):
            fields: dict[str, Any] = vars(cube) | {"distinct": count_of(self.sizes)}
            cube = RoundedDomain(**fields, nearest=self._nearest, spacings=self._spacings)
        if not self.conditional:
            return cube
        return replace(cube, when=self._active_axes, distinct=self.conditions.count(self.sizes))

    def _nearest(self, points: Floats) -> Floats:
        moved = np.isin(self.free, list(self._roundings)) & (self._cube.levels == 0)
        x = self.decode(points)
        return np.where(moved & self.active(x)[:, self.free], self.encode(x), self._cube.snap(points))

    def _spacings(self, point: Floats) -> Floats:
        x, spacings = self.decode(point[None])[0], np.zeros(len(self))
        for place, (rule, _, _) in self._roundings.items():
            low, high, gap = self.low[place], self.high[place], rule.spacing(x[place])
            if self.log[place]:
                spacings[place] = math.log1p(gap / x[place]) / (math.log(high) - math.log(low))
            elif place not in self._grids:
                spacings[place] = gap / (high - low)
        return spacings[self.free]

    def _active_axes(self, points: Floats) -> Bools:
        return self.active(self.decode(points))[:, self.free]

    def _reader(self, place: int) -> Callable[[float], Any]:
        kind = self.variables[place]
        if isinstance(kind, Choice):
            keys = range(len(kind.values)) if place in self.listed else kind.values
            return dict(zip(map(float, keys), kind.values, strict=True)).__getitem__
        return int if isinstance(kind, Integer) else float


def _entries(choice: Choice, listed: bool) -> Floats:
    """What x holds for each value, in the order of their axis."""
    entries = np.arange(float(len(choice.values))) if listed else np.array(choice.values, float)
    return entries if isinstance(choice, Fidelity) else np.sort(entries)


def _is_numeric(choice: Choice) -> bool:
    return all(is_number(value) and math.isfinite(value) and float(value) == value for value in choice.values)


def _is_whole(kind: Variable) -> bool:
    if isinstance(kind, Choice):
        return all(isinstance(value, int | np.integer) for value in kind.values)
    return isinstance(kind, Integer)


def _are_truths(values: Iterable[Any]) -> bool:
    """Or numbers among them."""
    return all(isinstance(value, bool | np.bool_) or is_number(value) for value in values)


def _objects(values: Any) -> Any:
    return np.fromiter(values, object, len(values))
