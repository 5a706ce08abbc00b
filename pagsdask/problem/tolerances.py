"""How far a manufactured copy may lie from a design, in one variable."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats

Given = float | str | Mapping[str, float | str] | None


class Tolerance(NamedTuple):
    size: float
    relative: bool
    """Whether `size` is a share of the variable's value."""
    normal: bool
    """Whether `size` is a normal distribution's sigma, and not the half-width of an even one."""

    def at(self, values: Any) -> Floats:
        """The half-width or the sigma around these values, in their units."""
        return self.size * (np.abs(values) if self.relative else np.ones_like(values, np.float64))


def read_tolerance(label: str, given: Given) -> Tolerance:
    normal = isinstance(given, Mapping) and list(given) == ["sigma"]
    size: Any = given["sigma"] if normal and isinstance(given, Mapping) else given
    if relative := isinstance(size, str) and size.rstrip().endswith("%"):
        try:
            size = float(size.rstrip()[:-1]) / 100
        except ValueError:
            size = None
    if not isinstance(size, Real) or isinstance(size, bool) or not 0 < float(size) < math.inf:
        raise ValueError(
            f'{label}: give tolerance as a half-width above 0 such as 0.2, a percentage such as "5%", or '
            'either of them as the sigma of a normal distribution, as in {"sigma": 0.1}.'
        )
    return Tolerance(float(size), relative, normal)
