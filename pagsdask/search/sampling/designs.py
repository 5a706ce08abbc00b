"""The points of a Sobol design, of a grid and of a sweep, as rows of x."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.space import Space
from pagsdask.problem.variables import unconditional

Quantile = Callable[[Floats], Floats]
Axes = Mapping[int, Floats]
"""By their places, the entries of x that some variables take."""

_BITS = 30
TAIL = 2.0 ** -(_BITS + 1)
"""The least share that a distribution is asked for. Sobol points are moved to the middles of their cells."""


class Ranges:
    """Turns shares from 0 to 1 into values of one variable, whether or not it is active."""

    def __init__(self, space: Space, quantiles: Mapping[int, Quantile | None]) -> None:
        """`quantiles` are those of the variables that have a distribution. The others are even."""
        self.space, self._quantiles = space, {place: one for place, one in quantiles.items() if one}
        self.alone = [Space([unconditional(kind)]) for kind in space.variables]

    def at(self, place: int, shares: Floats) -> Floats:
        own = self.alone[place]
        if place in self._quantiles:
            return self.as_run(place, self._quantiles[place](shares))
        return own.decode(shares[:, None][:, : len(own.free)])[:, 0]

    def as_run(self, place: int, values: Floats) -> Floats:
        own = self.alone[place]
        return own.as_run(np.clip(values[:, None], own.low, own.high))[:, 0]

    def middle(self) -> Floats:
        """With a `Fidelity` at its true level."""
        shares = np.where(np.arange(len(self.space)) == self.space.fidelity, 1.0, 0.5)
        return np.concatenate([self.at(place, share) for place, share in enumerate(shares[:, None])])

    def levels(self, place: int, count: int) -> Floats:
        """From one end to the other; or for a distribution, the middles of equally likely stretches."""
        own = self.alone[place]
        if place in self._quantiles or count == 1:
            return self.at(place, (np.arange(count) + 0.5) / count)
        values = self.at(place, np.linspace(0, 1, count))
        if own.domain().levels.all():
            return np.array(list(dict.fromkeys(values.tolist())))
        # A tenth of the way is 0.1 as the user would write it, so that `sel` finds it.
        sizes = values if own.log[0] else np.full(count, abs(values).max())
        tidy = [
            round(one, 14 - math.ceil(math.log10(size)))
            for one, size in zip(values[1:-1].tolist(), sizes, strict=False)
        ]
        return self.as_run(place, np.array([values[0], *tidy, values[-1]]) + 0.0)


def sobol(ranges: Ranges, through: Floats, varied: Sequence[int], count: int, seed: int) -> Floats:
    """A longer design begins with the points of a shorter one."""
    from scipy.stats import qmc

    engine = qmc.Sobol(max(len(varied), 1), bits=_BITS, rng=seed)
    shares = engine.random_base2(math.ceil(math.log2(count)))[:count] + TAIL
    x = np.tile(through, (count, 1))
    for axis, place in enumerate(varied):
        x[:, place] = ranges.at(place, shares[:, axis])
    return ranges.space.at_rest(x)


def grid(space: Space, through: Floats, axes: Axes) -> Floats:
    """Every combination, with the last variable changing fastest."""
    x = np.tile(through, (math.prod(map(len, axes.values())), 1))
    for place, column in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
        x[:, place] = column.ravel()
    return space.at_rest(x)


def one_at_a_time(space: Space, through: Floats, axes: Axes) -> Floats:
    """The point itself, and then the others on each variable's line through it."""
    centre = space.at_rest(through[None])
    lines = [grid(space, through, {place: values}) for place, values in axes.items()]
    return np.concatenate([centre, *(x[(x != centre).any(axis=1)] for x in lines)])
