"""Maps points between the unit cube, the trial table and the arguments of the user's functions.

A search sees a *point* of the unit cube. The trial table holds a row *x* of floats, one for each variable:
the value, or for a choice that is not numeric, its place in the list. User code gets an *argument*:
an array or a dict.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.checks import suggestion
from pagsdask.problem.bounds import is_number, plain, read_bounds
from pagsdask.problem.domain import Domain
from pagsdask.problem.variables import Choice, Integer, Real, Variable


class Space:
    def __init__(self, bounds: Any) -> None:
        self.variables, names = read_bounds(bounds)
        self.named = names is not None
        self.names = names or [f"x{place}" for place in range(len(self.variables))]
        choices = {place: kind for place, kind in enumerate(self.variables) if isinstance(kind, Choice)}
        self.listed = {place: kind.values for place, kind in choices.items() if not _is_numeric(kind)}
        """The values of each choice that x holds by its place in the list."""
        self._steps = {
            place: np.arange(float(len(kind.values)))
            if place in self.listed
            else np.sort(np.array(kind.values, float))
            for place, kind in choices.items()
        }
        self.low, self.high = np.array([self._ends(place) for place in range(len(self))], np.float64).T
        self.log = np.array([isinstance(kind, Real) and kind.log for kind in self.variables])
        self.free = np.flatnonzero(self.low < self.high)
        """The variable behind each axis of the unit cube."""
        self._cube = self.domain()
        self._readers = [self._reader(place) for place in range(len(self))]
        self._nonlinear = [
            (axis, place)
            for axis, place in enumerate(self.free.tolist())
            if self.log[place] or self._cube.levels[axis]
        ]

    def __len__(self) -> int:
        return len(self.variables)

    def __reduce__(self) -> tuple[Any, ...]:
        return Space, (dict(zip(self.names, self.variables, strict=True)) if self.named else self.variables,)

    def domain(self, constraints: int = 0) -> Domain:
        levels = [_levels(self.variables[place]) for place in self.free]
        ordered = [place not in self.listed for place in self.free]
        real = self.free[np.equal(levels, 0)]
        low, high = self.low[real], self.high[real]
        grain = float((np.spacing(np.maximum(abs(low), abs(high))) / (high - low)).max(initial=0))
        return Domain(np.array(levels, np.int64), np.array(ordered, np.bool_), constraints, grain)

    def decode(self, points: Floats) -> Floats:
        """x for each point. Never outside the bounds, and exactly on them at 0 and 1."""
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
                x[:, place] = low + levels[:, axis]
        return np.minimum(np.maximum(x, self.low), self.high)

    def encode(self, x: Floats) -> Floats:
        """The point for each x."""
        points = (x - self.low)[:, self.free] / (self.high - self.low)[self.free]
        for axis, place in self._nonlinear:
            low, high, column = self.low[place], self.high[place], x[:, place]
            if self.log[place]:
                points[:, axis] = (np.log(column) - math.log(low)) / (math.log(high) - math.log(low))
            else:
                level = np.searchsorted(self._steps[place], column) if place in self._steps else column - low
                points[:, axis] = (level + 0.5) / self._cube.levels[axis]
        return np.clip(points, 0, 1)

    def allows(self, x: Floats) -> Bools:
        """For each entry of x, whether its variable can take it."""
        allowed = (self.low <= x) & (x <= self.high)
        for place, kind in enumerate(self.variables):
            if place in self._steps:
                allowed[:, place] &= np.isin(x[:, place], self._steps[place])
            elif isinstance(kind, Integer):
                allowed[:, place] &= x[:, place] == np.floor(x[:, place])
        return allowed

    @property
    def plain_array(self) -> bool:
        """Whether user code gets x as it is."""
        return not (self.named or self.listed)

    def argument(self, x: Floats) -> Any:
        """One row of x as user code gets it. It is a copy, so user code may change it."""
        if self.plain_array:
            return x.copy()
        values = [read(value) for read, value in zip(self._readers, x.tolist(), strict=True)]
        return dict(zip(self.names, values, strict=True)) if self.named else _objects(values)

    def arguments(self, x: Floats) -> Any:
        """Many rows as vectorized code gets them: one array, or a dict of columns."""
        if self.plain_array:
            return x.copy()
        columns = self.columns(x)
        return columns if self.named else np.column_stack([one.astype(object) for one in columns.values()])

    def columns(self, x: Floats) -> dict[str, Any]:
        """Each variable's own values, by name."""
        columns = {}
        for place, (name, kind) in enumerate(zip(self.names, self.variables, strict=True)):
            if place in self.listed:
                columns[name] = _objects(self.listed[place])[x[:, place].astype(np.int64)]
            else:
                columns[name] = x[:, place].astype(np.int64 if _is_whole(kind) else np.float64)
        return columns

    def number_of(self, place: int, value: Any) -> float:
        """The entry of x that stands for a user's `value`; NaN if there is none."""
        if place not in self.listed:
            return float(value) if is_number(value) else math.nan
        options = self.listed[place]
        matches = [number for number, option in enumerate(options) if option is value] or [
            number for number, option in enumerate(options) if plain(option) == plain(value)
        ]
        return float(matches[0]) if matches else math.nan

    def read_points(self, name: str, given: Any) -> Floats:
        """x for one point, or for a list of points, in the form that user code gets."""
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if not isinstance(given, list | tuple) or not all(
            isinstance(entry, Mapping | list | tuple | np.ndarray) for entry in given
        ):
            given = [given]
        return np.array([self._read_point(name, point) for point in given]).reshape(-1, len(self))

    def _read_point(self, name: str, point: Any) -> Floats:
        if isinstance(point, Mapping):
            for key in point:
                if key not in self.names:
                    raise ValueError(
                        f"{name} names {key!r}, which bounds lacks.{suggestion(key, self.names)}"
                    )
            if missing := [key for key in self.names if key not in point]:
                raise ValueError(f"{name} lacks {missing[0]!r}: give a value for every variable.")
            point = [point[key] for key in self.names]
        values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
        if len(values) != len(self):
            raise ValueError(f"{name} has {len(values)} values for {len(self)} variables: give one for each.")
        x = np.array([self.number_of(place, value) for place, value in enumerate(values)])
        for place in np.flatnonzero(~self.allows(x[None])[0]):
            raise ValueError(
                f"{name} has {self.names[place]} = {values[place]!r}, outside {self.variables[place]}. "
                "Move the point, or widen bounds."
            )
        return x

    def describe(self) -> dict[str, Any]:
        """The space as plain data, which is stored with trials."""
        variables = []
        for name, kind in zip(self.names, self.variables, strict=True):
            if isinstance(kind, Choice):
                fields = {"values": [plain(value) for value in kind.values]}
            else:
                fields = vars(kind)
            variables.append({"name": name, "kind": type(kind).__name__.lower(), **fields})
        return {"named": self.named, "variables": variables}

    @classmethod
    def described(cls, description: Mapping[str, Any]) -> "Space":
        """The inverse of `describe`. A choice of arbitrary objects comes back as their text."""
        variables: dict[str, Variable] = {}
        for entry in description["variables"]:
            if entry["kind"] == "choice":
                variables[entry["name"]] = Choice(_distinct(entry["values"]))
            elif entry["kind"] == "integer":
                variables[entry["name"]] = Integer(entry["low"], entry["high"])
            else:
                variables[entry["name"]] = Real(entry["low"], entry["high"], entry["log"])
        return cls(variables if description["named"] else list(variables.values()))

    def _ends(self, place: int) -> tuple[float, float]:
        kind = self.variables[place]
        if isinstance(kind, Choice):
            return self._steps[place][0], self._steps[place][-1]
        return kind.low, kind.high

    def _reader(self, place: int) -> Callable[[float], Any]:
        kind = self.variables[place]
        if isinstance(kind, Choice):
            keys = range(len(kind.values)) if place in self.listed else kind.values
            return dict(zip(map(float, keys), kind.values, strict=True)).__getitem__
        return int if isinstance(kind, Integer) else float


def _is_numeric(choice: Choice) -> bool:
    return all(is_number(value) and math.isfinite(value) and float(value) == value for value in choice.values)


def _is_whole(kind: Variable) -> bool:
    if isinstance(kind, Choice):
        return all(isinstance(value, int | np.integer) for value in kind.values)
    return isinstance(kind, Integer)


def _levels(kind: Variable) -> int:
    if isinstance(kind, Choice):
        return len(kind.values)
    return kind.high - kind.low + 1 if isinstance(kind, Integer) else 0


def _distinct(values: list[Any]) -> list[Any]:
    """Different objects, such as two lambdas, can have the same text."""
    return [
        f"{value} #{place}" if isinstance(value, str) and values.count(value) > 1 else value
        for place, value in enumerate(values)
    ]


def _objects(values: Any) -> Any:
    return np.fromiter(values, object, len(values))
