"""Plots of where the trials lie: a section, and parallel coordinates."""

from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.results.report import style, titles
from pagsdask.results.report.axes import Axis, chosen_axes
from pagsdask.results.report.trials import Trials, distinct, evenly, shares

_MOST_LINES = 600
_MOST_AXES = 12
_SECTION_CELLS = 250
_MOST_TICKS = 14


def section(ax: Any, trials: Trials, variables: Any = None) -> None:
    """Trials over two variables or outputs. Where several fall on one spot, the best is shown."""
    axes = chosen_axes(trials, _default_variables(trials) if variables is None else variables)
    if len(axes) not in (1, 2):
        raise ValueError(
            f"variables={variables!r}: give one or two of {[*trials.space.names, *trials.outputs]}."
        )
    if len(axes) == 1:
        _profile(ax, trials, axes[0])
        return
    across, up = axes

    def visible(rows: Ints) -> Ints:
        rows = _on(up, _on(across, rows))
        return rows[
            distinct(across.heights(across.values[rows]), up.heights(up.values[rows]), _SECTION_CELLS)[::-1]
        ]

    def draw(rows: Ints, **look: Any) -> None:
        if len(rows):
            ax.scatter(across.values[rows], up.values[rows], rasterized=len(rows) > 5000, **look)

    shown, infeasible, failed = map(visible, (_best_first(trials), trials.infeasible, trials.failed))
    area = style.marker_area(len(shown) + len(infeasible) + len(failed))
    style.draw_inexact(ax, trials, across.values, up.values, area)
    draw(infeasible, s=area / 2, c=style.GREY, lw=0, label="infeasible")
    draw(failed, s=area, c=style.ORANGE, marker="x", lw=0.7, label="failed")
    if len(shown):
        draw(shown, s=area, lw=0, c=style.colours(ax, trials, shown))
    if trials.several:
        draw(visible(trials.best), s=max(area, 8), c=style.RED, lw=0, label="front")
    else:
        draw(trials.best, s=200, c=style.RED, marker="*", edgecolors="white", lw=0.8, label="best")
    across.apply(ax, "x")
    up.apply(ax, "y")
    style.legend(ax)


def parallel(ax: Any, trials: Trials, variables: Any = None) -> None:
    """One line a feasible trial, through its variables, or the chosen outputs, and its values."""
    from matplotlib.collections import LineCollection

    space = trials.space
    chosen = chosen_axes(trials, space.free[:_MOST_AXES].tolist() if variables is None else variables)
    if not len(trials.best):
        style.placeholder(ax, "no feasible trial")
        return
    rows = _best_first(trials)
    sample = rows[evenly(len(rows), _MOST_LINES)[::-1]]
    best = trials.best[evenly(len(trials.best), _MOST_LINES // 10)]
    drawn = np.concatenate((sample, best))
    axes = [_upright(axis, drawn) for axis in chosen]
    axes += [_value_scale(trials, place, drawn) for place in range(len(trials.labels))]
    heights = np.column_stack([column for _, column, _ in axes])
    lines = np.stack(np.broadcast_arrays(np.arange(len(axes)), heights), axis=-1)
    colours = style.colours(ax, trials, sample)
    alpha = float(np.clip(150 / len(sample), 0.3, 0.9))
    ax.add_collection(LineCollection(list(lines[: len(sample)]), lw=0.7, alpha=alpha, colors=colours))
    name, width = ("front", 0.8) if trials.several else ("best", 2.5)
    ax.add_collection(LineCollection(list(lines[len(sample) :]), color=style.RED, lw=width, label=name))
    if len(sample) < len(rows):
        ax.plot([], [], c=style.GREY, label=f"{len(sample)} of {len(rows):,} feasible trials, evenly by rank")
    paper = {"facecolor": "white", "alpha": 0.85, "lw": 0, "pad": 1}
    for position, (_, _, ticks) in enumerate(axes):
        ax.plot([position] * 2, [0, 1], c="black", lw=0.8)
        for height, text in ticks:
            ax.text(position, height, text, ha="center", va="center", fontsize="x-small", bbox=paper)
    names = [name for name, _, _ in axes]
    crowded = len(names) > 8 or len(names) * max(map(len, names)) > 60
    ax.set_xticks(range(len(axes)), names, **({"rotation": 30, "ha": "right"} if crowded else {}))
    ax.set(xlim=(-0.25, len(axes) - 0.75), ylim=(-0.04, 1.04), yticks=[], frame_on=False)
    ax.tick_params(length=0)
    if variables is None and len(chosen) < len(space.free):
        ax.set_xlabel(f"the first {len(chosen)} of {len(space.free)} variables")
    style.legend(ax)


def _profile(ax: Any, trials: Trials, axis: Axis) -> None:
    """The first criterion against one variable or output."""
    if len(trials.best):
        low, high = style.usual_range(trials.cost[trials.feasible, 0], trials.cost[trials.best, 0])
        rows = _on(axis, trials.feasible[trials.cost[trials.feasible, 0] <= high])
        rows = rows[distinct(axis.heights(axis.values[rows]), trials.fun[rows, 0])]
        area = style.marker_area(len(rows))
        ax.scatter(axis.values[rows], trials.fun[rows, 0], s=area, c=style.BLUE, lw=0, rasterized=True)
        look = {"label": "front", "s": area} if trials.several else {"label": "best", "s": 200, "marker": "*"}
        ax.scatter(axis.values[trials.best], trials.fun[trials.best, 0], c=style.RED, **look)
        ax.set_ylim(sorted(trials.signs[0] * end for end in style.padded(low, high)))
    marks = ((trials.infeasible, style.GREY, "infeasible"), (trials.failed, style.ORANGE, "failed"))
    for rows, colour, name in marks:
        if len(x := axis.values[_on(axis, rows)]):
            x = x[distinct(axis.heights(x), np.zeros(len(x)))]
            along_the_foot = ax.get_xaxis_transform()
            ax.scatter(x, np.full(len(x), 0.02), c=colour, marker="|", label=name, transform=along_the_foot)
    axis.apply(ax, "x")
    ax.set_ylabel(trials.title(trials.labels[0]).label)
    style.legend(ax)


def _default_variables(trials: Trials) -> list[int]:
    """Two variables, continuous ones first: they hide the fewest trials."""
    space = trials.space
    levels = space.domain().levels
    order = np.argsort(np.where(levels > 0, -levels, -np.inf), kind="stable")
    return sorted(space.free[order[:2]].tolist()) or [0]


def _best_first(trials: Trials) -> Ints:
    """The feasible rows, by their first criterion."""
    return trials.feasible[np.argsort(trials.cost[trials.feasible, 0])]


def _on(axis: Axis, rows: Ints) -> Ints:
    """The rows that lie within an axis."""
    return rows[(axis.low <= axis.values[rows]) & (axis.values[rows] <= axis.high)]


UprightAxis = tuple[str, Floats, list[tuple[float, str]]]
"""An upright axis: its name, the height of each line on it, and the height and text of each tick."""


def _upright(axis: Axis, rows: Ints) -> UprightAxis:
    """The last of `rows` is the best."""
    ticks = axis.ticks or {end: f"{end:.4g}" for end in (axis.low, axis.high)}
    marks = np.array(list(ticks))
    if len(marks) > _MOST_TICKS:
        # Text is written across the lines here, so there is room for the best value and a few others.
        best = abs(marks - axis.values[rows[-1]]).argmin()
        step = -(-len(marks) // _MOST_TICKS)
        marks = marks[best % step :: step]
    texts = [titles.label(ticks[mark]) for mark in marks]
    heights = np.clip(axis.heights(axis.values[rows]), 0, 1)
    return axis.title.short, heights, list(zip(axis.heights(marks).tolist(), texts, strict=True))


def _value_scale(trials: Trials, place: int, rows: Ints) -> UprightAxis:
    costs, sign = trials.cost[trials.feasible, place], trials.signs[place]
    best, worst = style.usual_range(costs, trials.cost[trials.best, place])
    beyond = ("≥ " if sign > 0 else "≤ ") if costs.max() > worst else ""
    heights = shares(np.minimum(trials.cost[rows, place], worst), best, worst)
    texts = [f"{sign * best + 0:.4g}", f"{beyond}{sign * worst + 0:.4g}"]
    ticks = list(zip((0.0, 1.0) if sign > 0 else (1.0, 0.0), texts, strict=True))
    return (
        trials.title(trials.labels[place]).short,
        heights if sign > 0 else 1 - heights,
        ticks if worst > best else [(0.5, texts[1])],
    )
