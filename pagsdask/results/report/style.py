"""Colours, legends and scales that the plots share."""

import itertools
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.results.report.titles import label
from pagsdask.results.report.trials import Trials

# Okabe and Ito's colours, which stay apart for colour-blind readers. In every plot they stand for the same
# trials: blue for feasible, orange for failed, red for the best, and grey for infeasible.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#B8B8B8"
PALE_BLUE, BLACK = "#A6CEE4", "#000000"
# For what is not a kind of trial.
SERIES = ("#009E73", "#CC79A7", "#332288", "#999933", BLACK)
LOG_FROM_TRIALS = 5000
MOST_IN_A_ROW = 4


def panels(ax: Any, cells: list[int], columns: int, heights: list[int], kind: str, choice: str) -> list[Any]:
    """Axes in some `cells` of a grid that takes the place of `ax`, which becomes the first of them."""
    if len(cells) == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        raise ValueError(f"ax has no place in a grid, so it holds one {kind}. Give one {choice}.")
    grid = place.subgridspec(len(heights), columns, height_ratios=heights)
    ax.set_subplotspec(grid[cells[0]])
    found = [ax, *(ax.figure.add_subplot(grid[cell]) for cell in cells[1:])]
    for panel in found:
        panel.spines[["top", "right"]].set_visible(False)
    return found


def marker_area(points: int) -> float:
    return float(np.clip(12000 / max(points, 1), 2, 22))


def draw_inexact(ax: Any, trials: Trials, across: Floats, up: Floats, area: float) -> None:
    """Hollow marks, in a colour for each cheap level, and for the trials that were stopped."""
    for (kind, rows), colour in zip(trials.inexact.items(), itertools.cycle(SERIES)):
        look = {"facecolors": "none", "edgecolors": colour, "lw": 0.7, "rasterized": len(rows) > 5000}
        ax.scatter(across[rows], up[rows], s=area / 1.5, label=label(kind), **look)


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
            ncols=min(len(handles), MOST_IN_A_ROW),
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


def trial_axis(ax: Any, count: int) -> None:
    """Trials count from 0, as in the table. In a long run most of the progress is in the first hundredth."""
    ax.set_xlabel("trial")
    if count >= LOG_FROM_TRIALS:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    else:
        ax.xaxis.get_major_locator().set_params(integer=True)


def colours(ax: Any, trials: Trials, rows: Ints, criterion: int = 0) -> Any:
    """A colour for each row, and their bar. The best are darkest.

    They go by rank among all feasible trials, so a trial has one colour in every plot, and no huge value
    washes out the rest.
    """
    from matplotlib.cm import ScalarMappable

    costs, sign = np.sort(trials.cost[trials.feasible, criterion]), trials.signs[criterion]
    scale, marks = ScalarMappable(cmap="viridis"), np.linspace(0, 1, 5)
    scale.set_clim(0, 1)
    bar = ax.figure.colorbar(
        scale, ax=ax, label=f"{trials.title(trials.labels[criterion]).short}, by rank", pad=0.02
    )
    values = sign * np.quantile(costs, marks, method="nearest") + 0.0
    bar.set_ticks(marks, labels=[f"{value:.4g}" for value in values])
    if sign < 0:
        bar.ax.invert_yaxis()
    return scale.to_rgba(np.searchsorted(costs, trials.cost[rows, criterion]) / max(len(costs) - 1, 1))
