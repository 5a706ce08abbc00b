"""When each worker and each subproblem was busy, and the plot of it."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.results.report import style, titles
from pagsdask.results.report.tree import Tree, tree_of
from pagsdask.results.report.trials import Trials, distinct, evenly

# Beyond this many trials, bars are thinner than a pixel.
_MOST_BARS = 1000
_COLUMNS = 300
_MOST_NAMES = 16
_KINDS = {"feasible": style.BLUE, "infeasible": style.GREY, "failed": style.ORANGE}
_UNITS = {"days": 86400, "hours": 3600, "minutes": 60}


class Timing(NamedTuple):
    """The trials that were timed. Times are in seconds from the start of the first."""

    rows: Ints
    workers: Ints
    """As places in `names`."""
    names: list[str]
    start: Floats
    end: Floats

    @property
    def unit(self) -> tuple[str, int]:
        return _unit(self.end.max())


def timing_of(trials: Trials) -> Timing | None:
    import pandas

    start, duration = (trials.dataset[name].values for name in ("start", "duration"))
    rows = np.flatnonzero(np.isfinite(start + duration) & (start > 0))
    if not len(rows):
        return None
    codes, names = pandas.factorize(trials.dataset["worker"].values[rows])
    order = sorted(range(len(names)), key=lambda code: _natural(names[code]))
    start = start[rows] - start[rows].min()
    names = [names[code].removeprefix("tcp://") for code in order]
    return Timing(rows, np.argsort(order)[codes], names, start, start + np.maximum(duration[rows], 0))


def span(seconds: float) -> str:
    """A length of time, in a unit that suits it."""
    name, size = ("ms", 1e-3) if seconds < 0.9995 else _unit(seconds)
    return f"{seconds / size:.3g} {name}"


def _unit(seconds: float) -> tuple[str, int]:
    return next(((name, size) for name, size in _UNITS.items() if seconds > 3 * size), ("seconds", 1))


def timeline(ax: Any, trials: Trials) -> None:
    """A bar for each trial, or in a long run how many each worker had under way. Below, any subproblems."""
    if (timing := timing_of(trials)) is None:
        style.placeholder(ax, "no timed trial")
        return
    (rows, workers, names, start, end), (unit, seconds) = timing, timing.unit
    start, end = start / seconds, end / seconds
    if (tree := tree_of(trials)) is not None and ax.get_subplotspec() is not None:
        _, below = style.panels(ax, [0, 1], 1, [1, 1 if len(names) > 4 else 3], "timeline", "")
        _subproblems(below, trials, tree, rows, start, end)
        below.sharex(ax)
        below.set_xlabel(unit)
        ax.tick_params(labelbottom=False)
        unit = ""
    if len(rows) <= _MOST_BARS:
        _bars(ax, trials, rows, workers, start, end)
    else:
        _load(ax, workers, start, end)
    ticks = range(0, len(names), -(-len(names) // _MOST_NAMES))
    ax.set_yticks(ticks, [titles.label(names[tick]) for tick in ticks])
    ax.set(xlabel=unit, ylabel="worker", ylim=(len(names) - 0.5, -0.5), xlim=(0, end.max() or 1))


def _subproblems(ax: Any, trials: Trials, tree: Tree, rows: Ints, start: Floats, end: Floats) -> None:
    """A row for each, with a line from its first trial to its last."""
    numbers, count = tree.numbers[rows], tree.numbers.max()
    end = np.maximum(end, start + end.max() / _COLUMNS)  # Or short trials would vanish.
    first, last = np.full(count + 1, np.inf), np.zeros(count + 1)
    np.minimum.at(first, numbers, start)
    np.maximum.at(last, numbers, end)
    lanes = np.unique(numbers[numbers > 0])
    lanes = lanes[evenly(len(lanes), _MOST_BARS)]
    ax.hlines(lanes, first[lanes], last[lanes], color=style.PALE_BLUE, lw=0.5, alpha=min(1, 100 / count))
    for _, members, colour in _kinds(trials):
        own = np.flatnonzero(np.isin(rows, members) & (numbers > 0))
        own = own[distinct(start[own], numbers[own].astype(np.float64))]
        width = float(np.clip(100 / count, 1, 4))
        ax.hlines(numbers[own], start[own], end[own], color=colour, lw=width)
    if not trials.several:
        best = np.isin(rows, trials.best) & (numbers > 0)
        ax.scatter(start[best], numbers[best], marker="*", s=90, color=style.RED, zorder=3, clip_on=False)
    ax.set(ylabel=tree.noun, ylim=(1.02 * count + 0.5, 0.5 - 0.02 * count))
    ax.yaxis.get_major_locator().set_params(integer=True)


def _bars(ax: Any, trials: Trials, rows: Ints, workers: Ints, start: Floats, end: Floats) -> None:
    from matplotlib.collections import PolyCollection

    threads, height = np.zeros(len(rows)), np.zeros(len(rows))
    for worker in range(workers.max() + 1):
        own = np.flatnonzero(workers == worker)
        threads[own] = _threads(start[own], end[own])
        height[own] = 0.8 / (threads[own].max() + 1)
    top = workers - 0.4 + threads * height
    bottom = top + 0.92 * height
    corners = np.array([(start, top), (end, top), (end, bottom), (start, bottom)]).transpose(2, 0, 1)
    # An edge parts long bars, and keeps short ones from vanishing.
    long = end - start > end.max() / 200
    for name, members, colour in _kinds(trials):
        own = np.flatnonzero(np.isin(rows, members))
        if len(own):
            edges = ["white" if wide else colour for wide in long[own]]
            bars = PolyCollection(list(corners[own]), facecolor=colour, edgecolor=edges, lw=0.4, label=name)
            ax.add_collection(bars)
    style.legend(ax)


def _kinds(trials: Trials) -> list[tuple[str, Ints, str]]:
    """The name, the rows and the colour of each kind of trial."""
    inexact = zip(trials.inexact.items(), itertools.cycle(style.SERIES))
    kinds = [(name, getattr(trials, name), colour) for name, colour in _KINDS.items()]
    return kinds + [(titles.label(name), rows, colour) for (name, rows), colour in inexact]


def _threads(start: Floats, end: Floats) -> Ints:
    """The threads of a worker are not recorded, so each trial takes the first thread that is free."""
    threads, busy_until = np.zeros(len(start), np.int64), np.full(len(start), -np.inf)
    for trial in np.argsort(start):
        # Back-to-back trials can seem to overlap by the rounding of their clock times.
        threads[trial] = np.argmax(busy_until <= start[trial])
        busy_until[threads[trial]] = start[trial] + 0.99 * (end[trial] - start[trial]) - 1e-6
    return threads


def _load(ax: Any, workers: Ints, start: Floats, end: Floats) -> None:
    load = mean_load(workers, start, end, _COLUMNS)
    extent = (0, end.max() or 1, len(load) - 0.5, -0.5)
    limits = (0, max(load.max(), 1))
    picture = ax.imshow(
        load, aspect="auto", cmap="Blues", clim=limits, extent=extent, interpolation="nearest"
    )
    ax.figure.colorbar(picture, ax=ax, label="trials under way", pad=0.02)
    if len(load) <= 2 * _MOST_NAMES:
        ax.hlines(np.arange(1, len(load)) - 0.5, *extent[:2], color="white", lw=2)


def mean_load(workers: Ints, start: Floats, end: Floats, columns: int) -> Floats:
    """The mean number of trials under way, for each worker and each of `columns` equal spans of time."""
    shape = (workers.max() + 1, columns + 1)
    load = np.zeros(shape)
    for times, sign in ((start, 1), (end, -1)):
        part, column = np.modf(times / (end.max() or 1) * columns)
        cells = workers * shape[1] + column.astype(np.int64)
        # An event counts in every later span, and in the rest of its own.
        events = np.bincount(cells, minlength=load.size).reshape(shape)
        load += sign * (events.cumsum(axis=1) - np.bincount(cells, part, load.size).reshape(shape))
    return load[:, :-1]


def _natural(name: str) -> list[Any]:
    """Puts worker 2 before worker 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", name))]
