"""A problem as a search sees it: a unit cube, some of whose axes are discrete."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Domain:
    """The cube [0, 1]^N over the variables that are not fixed.

    Value i of a discrete axis with L levels owns the stretch from i/L to (i + 1)/L.
    """

    levels: Ints
    """For each axis, how many values it has; 0 where it is continuous."""
    ordered: Bools
    """For each axis, whether neighbouring values are alike. False for a choice of names."""
    constraints: int = 0
    grain: float = 0.0
    """The shortest move that changes every continuous variable. Rounding x swallows shorter ones."""
    zeros: Floats = field(default_factory=lambda: np.zeros(0))
    """For each axis, where its variable is 0, which may be off the cube. NaN on log and discrete axes."""
    noisy: bool = False
    known: Callable[[Floats], Floats] | None = None
    """Maps points to the components of all known constraints: the numbers that trials there would get."""
    known_functions: tuple[int, ...] = ()
    """The places of those constraints, from 0, in `Outcomes.values`."""
    known_widths: tuple[int, ...] = ()
    """How many components each of them has."""
    when: Callable[[Floats], Bools] | None = None
    """See `active`. None if no variable has a condition."""
    distinct: float | None = None
    """`size`, where conditions make it less than the product of the levels."""
    judge: Callable[[Floats, Mapping[str, Floats]], list[Floats]] | None = None
    """Applies the goal's expressions to points and their outputs, real or predicted. None without outputs.

    The outputs are those of `Outcomes.outputs`, with the shape (points,) or (points, entries). It gives an
    array with a row a point for each constraint on outputs, which are the last ones, and then for each
    criterion. A row's greatest entry is the violation, or the value to minimise: an outer max, min or abs
    is left undone, so the entries are as smooth as the outputs. A fit's one array holds the residuals
    that are expressions.
    """
    outputs: tuple[str, ...] = ()
    """The names of those that `judge` uses."""
    units: Floats | float = math.nan
    """For each axis, how long a change of 1 in its variable is."""
    fidelity: int | None = None
    """The axis that says how exact a trial is. It is discrete, and its last level is the truth."""
    costs: Floats = field(default_factory=lambda: np.ones(1))
    """Of a trial at each of those levels."""
    worst: Bools = field(default_factory=lambda: np.zeros(0, np.bool_))
    """For each axis, whether it is a condition to be taken at its worst, and not a choice."""

    def __post_init__(self) -> None:
        if not len(self.zeros):
            object.__setattr__(self, "zeros", np.full(self.dimension, np.nan))
        if not len(self.worst):
            object.__setattr__(self, "worst", np.zeros(self.dimension, np.bool_))

    @classmethod
    def cube(cls, dimension: int, constraints: int = 0) -> "Domain":
        return cls(np.zeros(dimension, np.int64), np.ones(dimension, np.bool_), constraints)

    @property
    def dimension(self) -> int:
        return len(self.levels)

    @property
    def size(self) -> float:
        """How many distinct points there are."""
        if self.distinct is not None:
            return self.distinct
        return math.prod(self.levels.tolist()) if self.levels.all() else math.inf

    def part(self, axes: Ints | slice) -> "Domain":
        """The same problem over some of the axes, without its known constraints and conditions."""
        levels, ordered, zeros = self.levels[axes], self.ordered[axes], self.zeros[axes]
        return Domain(levels, ordered, self.constraints, self.grain, zeros, self.noisy)

    def active(self, points: Floats) -> Bools:
        """For each coordinate, whether it counts. Points that differ only in others are one trial."""
        return np.ones(points.shape, np.bool_) if self.when is None else self.when(points)

    def level_of(self, points: Floats) -> Ints:
        """Which value each point takes on each discrete axis; 0 on the others."""
        return np.clip((points * self.levels).astype(np.int64), 0, np.maximum(self.levels - 1, 0))

    def snap(self, points: Floats) -> Floats:
        """`points` with each discrete coordinate moved to the middle of its stretch."""
        centres = (self.level_of(points) + 0.5) / np.maximum(self.levels, 1)
        return np.where(self.levels > 0, centres, points)
