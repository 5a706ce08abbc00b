"""A space in which some variables are held, and the others may be kept near a point."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.problem.domain import Domain
from pagsdask.problem.space import Space


class Section:
    """It stands in for a `Space`. Its x is that of the whole, and its cube lacks the held axes."""

    def __init__(self, whole: Space, held: Floats, centre: Floats | None = None, reach: float = 1.0) -> None:
        """`held` is an x with NaN for each variable that is not held.

        With a `centre`, which is an x too, the cube covers only what is within `reach` of it along each
        ordered axis, as a share of the side. A discrete axis keeps at least the next value on either side.
        """
        self._whole, self._held, self._loose = whole, held, np.isnan(held)
        self._axes = np.flatnonzero(self._loose[whole.free])
        self.free = whole.free[self._axes]
        self.sizes = [size if loose else 1 for size, loose in zip(whole.sizes, self._loose, strict=True)]
        self._corner = whole.encode(np.where(self._loose, whole.low, held)[None])
        self._low, self._sides = np.zeros(len(self.free)), np.ones(len(self.free))
        cube = whole.domain().part(self._axes)
        if centre is not None and reach < 1:
            middle, cells = self.encode(centre[None])[0], np.maximum(cube.levels, 1)
            reaches = np.where(cube.ordered, np.maximum(reach, (cube.levels > 0) / cells), 1)
            low, high = np.clip([middle - reaches, middle + reaches], 0, 1)
            self._low = np.where(cube.levels, np.floor(low * cells) / cells, low)
            self._sides = np.where(cube.levels, np.ceil(high * cells) / cells, high) - self._low
        self._cube = replace(
            cube,
            levels=np.rint(cube.levels * self._sides).astype(np.int64),
            grain=cube.grain / self._sides.min(initial=1),
            zeros=(cube.zeros - self._low) / self._sides,
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def __len__(self) -> int:
        return len(self._whole)

    def moved(self, x: Floats) -> Floats:
        """x with the held values, wherever their variables are active."""
        return self._whole.canonical(np.where(self._loose, x, self._held))

    def values_of(self, place: int) -> Floats:
        return self._whole.values_of(place) if self._loose[place] else self._held[[place]]

    def covers(self, x: Floats) -> Bools:
        """Which rows of x, which have the held values, lie in the cube."""
        inside = abs(self._unclipped(x) - 0.5) <= 0.5 + 1e-9
        return np.asarray((inside | ~self.active(x)[:, self.free]).all(axis=1))

    def decode(self, points: Floats) -> Floats:
        whole = np.repeat(self._corner, len(points), axis=0)
        whole[:, self._axes] = np.minimum(self._low + self._sides * self._cube.snap(points), 1)
        return self._whole.at_rest(np.where(self._loose, self._whole.decode(whole), self._held))

    def encode(self, x: Floats) -> Floats:
        return np.ascontiguousarray(self._unclipped(x).clip(0, 1))

    def domain(self, constraints: int = 0) -> Domain:
        domain = replace(self._cube, constraints=constraints)
        if not self._whole.conditional or not domain.dimension:
            return domain
        # The count of distinct points is not known, so the search ends when it finds no new one.
        return replace(
            domain, when=lambda points: self.active(self.decode(points))[:, self.free], distinct=math.inf
        )

    def _unclipped(self, x: Floats) -> Floats:
        return np.asarray((self._whole.encode(x)[:, self._axes] - self._low) / self._sides)
