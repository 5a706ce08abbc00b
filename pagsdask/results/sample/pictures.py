"""A sample's pictures as plain data: curves for a sweep, maps for a grid of two, and histograms."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.results.report import style
from pagsdask.results.report.series.pictures import Across, Curve, Level, Picture, curve, wants_log
from pagsdask.results.report.titles import Title
from pagsdask.results.report.trials import LARGEST, evenly
from pagsdask.results.sample.grid import at_rows, rows_on
from pagsdask.results.sample.trials import Quantity, SampleTrials

_MOST_CELLS, _MOST_TICKS, _MOST_NAMES = 100, 7, 48
_LEAST_BARS, _MOST_BARS = 8, 50
# A limit further off than so many widths of its histogram would press that into a line.
_NEAR = 3
MET, BROKEN = "meets every limit", "breaks a limit"


class Map(NamedTuple):
    """Its cells lie at 0, 1, 2 and so on along each axis. The arrays have a row for each step `up`."""

    across: Across
    up: Across
    quantity: Quantity
    broken: Bools


def fitting_kind(trials: SampleTrials) -> str:
    """The kind of plot that suits the design."""
    kind, count = trials.design["kind"], len(trials.varied)
    if count and (
        kind == "one_at_a_time" or (count == 1 and (kind == "grid" or "scattered" not in trials.design))
    ):
        return "curves"
    return "map" if kind == "grid" and count == 2 else "histograms"


def curves(trials: SampleTrials, quantities: Iterable[Quantity], places: list[int]) -> Iterator[Picture]:
    lines = {place: _line(trials, place) for place in places}
    for quantity in quantities:
        for place, (x, rows) in lines.items():
            listed = place in trials.space.listed
            across = Across(trials.title(trials.space.names[place]), bool(trials.space.log[place]))
            across = _by_cells(trials, place, x) if listed else across
            x, y = np.arange(float(len(x))) if listed else x, at_rows(quantity.values, rows)
            if not np.isfinite(y).any():
                continue
            broken = at_rows(trials.valid & ~trials.passed, rows, False)
            failed = at_rows(~trials.valid, rows, False)
            drawn = [curve("", x, y, style.BLUE, "dots" if listed else "both")]
            marks = (
                (BROKEN, broken, y, style.GREY),
                ("failed", failed, np.full(len(x), np.nanmin(y)), style.ORANGE),
            )
            drawn += [
                curve(name, x[own], up[own], colour, "dots") for name, own, up, colour in marks if own.any()
            ]
            levels = [Level(f"limit: {limit:.6g}", limit) for limit in quantity.limits]
            yield Picture(quantity.title.name, across, quantity.title, drawn, levels)


def _line(trials: SampleTrials, place: int) -> tuple[Floats, Ints]:
    """A variable's values in rising order, and their rows."""
    if "axes" not in trials.design:
        return np.unique(trials.x[:, place], return_index=True)
    x = trials.axes.get(place, np.zeros(0))
    if trials.design["kind"] == "one_at_a_time":
        x = np.append(x, trials.design["through"][place])
    x = np.unique(x)
    return x, rows_on(trials, trials.axes_through({place: x})).ravel()


def maps(trials: SampleTrials, quantities: Iterable[Quantity]) -> Iterator[Map]:
    axes = {place: np.sort(trials.axes[place]) for place in trials.varied}
    axes = {place: values[evenly(len(values), _MOST_CELLS)] for place, values in axes.items()}
    rows = rows_on(trials, trials.axes_through(axes)).squeeze().T
    across, up = (_by_cells(trials, place, values) for place, values in axes.items())
    broken = at_rows(trials.valid & ~trials.passed, rows, False)
    for quantity in quantities:
        cells = np.clip(at_rows(quantity.values, rows), -LARGEST, LARGEST)
        if np.isfinite(cells).any():
            yield Map(across, up, quantity._replace(values=cells), broken)


def _by_cells(trials: SampleTrials, place: int, values: Floats) -> Across:
    listed = trials.space.listed.get(place)
    marks = range(0, len(values), -(-(len(values) - 1) // (_MOST_NAMES if listed else _MOST_TICKS)) or 1)
    digits = next((one for one in range(4, 15) if len({f"{x:.{one}g}" for x in values}) == len(values)), 15)
    ticks = {
        float(mark): str(listed[int(values[mark])]) if listed else f"{values[mark]:.{digits}g}"
        for mark in marks
    }
    return Across(trials.title(trials.space.names[place]), ticks=ticks)


def histograms(trials: SampleTrials, quantities: Iterable[Quantity]) -> Iterator[Picture]:
    up = Title("copies" if "around" in trials.design else "points")
    for title, values, limits in quantities:
        if not len(rows := trials.draws[np.isfinite(values)[trials.draws]]):
            continue
        values = np.clip(values[rows], -LARGEST, LARGEST)
        log = wants_log(values) and min(limits, default=1) > 0
        scale, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
        width = np.ptp(scale(values)) or np.inf
        near = [one for one in limits if abs(scale(one) - scale(values)).min() <= _NEAR * width]
        edges = back(_edges(scale(values), scale(np.array(near))))
        parts = [(BROKEN, values, style.GREY)] * (not trials.passed[rows].all())
        parts += [(MET * bool(trials.margins), values[trials.passed[rows]], style.BLUE)]
        bars = [_bars(name, own, edges, colour) for name, own, colour in parts if len(own)]
        top = np.array([0, 1.05 * bars[0].y.max()])
        bars += [Curve(f"limit: {one:.6g}", np.array([one, one]), top, style.BLACK, "dashes") for one in near]
        notes = [f"The limit of {one:.6g} is far off this scale." for one in limits if one not in near]
        yield Picture(title.name, Across(title, log), up, bars, notes=notes)


def _edges(values: Floats, limits: Floats) -> Floats:
    """A limit lies between two bars. Numbers with few digits get the same count of their values in each."""
    distinct = np.unique(values)
    if len(distinct) == 1:
        return distinct[0] + np.array([-0.5, 0.5]) * (1e-3 * abs(distinct[0]) or 1)
    span, gap = np.ptp(distinct), np.diff(distinct).min()
    width = span / np.clip(np.sqrt(len(values)), _LEAST_BARS, _MOST_BARS)
    anchor, steps = limits[0] if len(limits) else distinct[0], (distinct - distinct[0]) / gap
    if steps[-1] < 10 * _MOST_BARS and np.allclose(steps, steps.round(), atol=1e-3):
        width = gap * np.ceil(width / gap)
        anchor = distinct[0] + gap * (np.ceil(round((anchor - distinct[0]) / gap, 3)) - 0.5)
    first, last = np.floor((distinct[[0, -1]] - anchor) / width)
    return anchor + width * np.arange(first, last + 2)


def _bars(name: str, values: Floats, edges: Floats, colour: str) -> Curve:
    counts = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0]
    return Curve(name, edges.repeat(2), np.pad(counts.repeat(2), 1).astype(float), colour, "area")
