"""Says what to draw as plain data, from which both matplotlib and the report's script draw it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.results.report import style
from pagsdask.results.report.titles import Title
from pagsdask.results.report.trials import LARGEST

_STRETCHES = 500
# Up to so many entries, each gets a dot.
_MOST_DOTS = 40

Look = Literal["line", "dots", "both", "dashes", "star", "area"]


class Curve(NamedTuple):
    name: str
    """For the legend, unless it is empty."""
    x: Floats
    y: Floats
    colour: str
    look: Look
    sigma: Floats | None = None


class Level(NamedTuple):
    """A line across the whole picture."""

    name: str
    y: float
    colour: str = style.BLACK


class Across(NamedTuple):
    """The axis along which entries lie."""

    title: Title
    log: bool = False
    ticks: dict[float, str] | None = None
    whole: bool = False
    """Whether it counts, so that a mark between two whole numbers means nothing."""


@dataclass
class Picture:
    heading: str
    across: Across
    up: Title
    curves: list[Curve]
    levels: list[Level] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    below: "Picture | None" = None
    """Residuals, on the same axis across."""


def curve(name: str, x: Floats, y: Floats, colour: str, look: Look, sigma: Floats | None = None) -> Curve:
    """With few enough entries to draw."""
    kept = thinned(y)
    look = "line" if look == "both" and len(y) > _MOST_DOTS else look
    heights = np.where(np.isfinite(y[kept]), np.clip(y[kept], -LARGEST, LARGEST), np.nan)
    return Curve(name, x[kept], heights, colour, look, None if sigma is None else sigma[kept])


def thinned(y: Floats) -> Ints:
    """The ends, and the lowest and the highest entry of each stretch, so that no peak is lost."""
    if len(y) <= 2 * _STRETCHES:
        return np.arange(len(y))
    width = -(-len(y) // _STRETCHES)
    stretches = np.pad(y, (0, -len(y) % width), constant_values=np.nan).reshape(-1, width)
    known, starts = np.isfinite(stretches), width * np.arange(len(stretches))
    lowest = np.where(known, stretches, np.inf).argmin(axis=1)
    highest = np.where(known, stretches, -np.inf).argmax(axis=1)
    return np.unique(np.concatenate(([0, len(y) - 1], starts + lowest, starts + highest)))


def wants_log(x: Floats) -> bool:
    """Whether they span decades, and most of them would crowd at one end of a plain scale."""
    return bool(len(x) > 2 and x.min() > 0 and x.max() >= 100 * x.min() and np.median(x) < 0.2 * x.max())
