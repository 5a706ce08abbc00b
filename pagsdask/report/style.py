"""Colours, labels and scales that the plots share."""

import math
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.space import Space
from pagsdask.problem.variables import Choice, Integer

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#B8B8B8"
_LONGEST_LABEL = 24
_MOST_TICKS = 12


def label(text: Any) -> str:
    """Users' text as it stands: matplotlib would read a pair of $ as a formula."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    short = line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 1] + "…"
    return short.replace("$", r"\$")


def marker_area(points: int) -> float:
    return float(np.clip(12000 / max(points, 1), 2, 22))


def placeholder(ax: Any, text: str) -> None:
    """In place of an empty plot."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="grey")
    ax.set(xticks=[], yticks=[])


def legend(ax: Any) -> None:
    """Above the plot, where it hides no trial."""
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        box = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=len(handles),
            frameon=False,
            fontsize="small",
            borderaxespad=0.1,
            handletextpad=0.5,
            columnspacing=1,
        )
        for handle in box.legend_handles:
            if hasattr(handle, "set_sizes"):
                handle.set_sizes([90 if handle.get_sizes()[0] > 100 else 25])


def usual_range(values: Floats, wanted: Floats) -> tuple[float, float]:
    """Limits that hold all of `wanted`, and `values` but for those far above the rest."""
    low, middle, upper = np.quantile(values, [0, 0.5, 0.9], method="lower")
    high = max(min(values.max(), upper + 3 * (middle - low)), wanted.max(initial=low))
    return float(low), float(high if high > low else values.max())


def padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.04 * ((high - low) or abs(low) or 1)
    return low - margin, high + margin


def on_search_scale(space: Space, place: int, values: Any) -> Any:
    """A variable's values on the scale in which it is searched."""
    return np.log10(values) if space.log[place] else values


def choice_ticks(space: Space, place: int) -> tuple[list[float], list[str]] | None:
    """Where to name a variable's values, if it has few or they are not numbers."""
    kind = space.variables[place]
    if isinstance(kind, Integer) and kind.high - kind.low < _MOST_TICKS:
        values: Any = range(kind.low, kind.high + 1)
    elif isinstance(kind, Choice):
        values = kind.values
    else:
        return None
    marks = range(len(values)) if place in space.listed else values
    step = math.ceil(len(values) / _MOST_TICKS)
    return list(marks[::step]), [label(value) for value in values[::step]]


def variable_axis(ax: Any, which: str, space: Space, place: int) -> None:
    """Make the "x" or "y" axis that of a variable."""
    low, high = padded(*on_search_scale(space, place, np.array([space.low[place], space.high[place]])))
    if space.log[place]:
        ax.set(**{f"{which}scale": "log"})
        low, high = 10**low, 10**high
    if ticks := choice_ticks(space, place):
        getattr(ax, f"set_{which}ticks")(*ticks)
    ax.set(**{f"{which}lim": (low, high), f"{which}label": label(space.names[place])})
