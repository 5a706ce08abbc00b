"""Draws a sample's pictures with matplotlib."""

import math
from itertools import islice
from typing import Any

import numpy as np

from pagsdask.results.report import style
from pagsdask.results.report.axes import Axis
from pagsdask.results.report.series.plots import MOST_PICTURES, draw_all
from pagsdask.results.report.trials import Trials
from pagsdask.results.sample import pictures
from pagsdask.results.sample.trials import Quantity, SampleTrials

_USUAL_PICTURES = 4


def curves(ax: Any, trials: Trials, output: str | None = None, variables: Any = None) -> None:
    """Of as many outputs as there is room for."""
    trials = _sample(trials, "curves", "a sweep of one variable, or of one at a time")
    places = trials.varied if variables is None else trials.variables(variables)
    for place in set(places) - set(trials.varied):
        raise ValueError(f"variables has {trials.space.names[place]}, which this sample does not vary.")
    chosen = _chosen(trials, output)[: max(MOST_PICTURES // len(places), 1)]
    draw_all(ax, list(pictures.curves(trials, chosen, places)))


def histograms(ax: Any, trials: Trials, output: str | None = None) -> None:
    trials = _sample(trials)
    draw_all(ax, list(islice(pictures.histograms(trials, _chosen(trials, output)), MOST_PICTURES)))


def maps(ax: Any, trials: Trials, output: str | None = None) -> None:
    trials = _sample(trials, "map", "a grid of two variables")
    if not (found := list(islice(pictures.maps(trials, _chosen(trials, output)), MOST_PICTURES))):
        style.placeholder(ax, "no valid trial")
        return
    columns = math.ceil(math.sqrt(len(found)))
    heights = [1] * math.ceil(len(found) / columns)
    panels = style.panels(ax, list(range(len(found))), columns, heights, "map", "output")
    for panel, (across, up, (title, cells, limits), broken) in zip(panels, found, strict=True):
        image = panel.imshow(cells, origin="lower", aspect="auto", interpolation="nearest")
        bar = panel.figure.colorbar(image, ax=panel, label=title.short, pad=0.02)
        for limit in (one for one in limits if image.norm.vmin < one < image.norm.vmax):
            bar.ax.axhline(limit, color="white", lw=2)
        if broken.any():
            look = {"c": "white", "edgecolors": "black", "lw": 0.3, "s": min(90 / max(cells.shape), 6) ** 2}
            panel.scatter(*np.nonzero(broken.T), marker="X", label=pictures.BROKEN, **look)
            style.legend(panel)
        for which, axis, count in (("x", across, cells.shape[1]), ("y", up, cells.shape[0])):
            Axis(axis.title, cells, 0, count - 1, ticks=axis.ticks or {}).apply(panel, which)
            panel.set(**{f"{which}lim": (-0.5, count - 0.5)})


def _sample(trials: Trials, kind: str = "", needed: str = "") -> SampleTrials:
    if not isinstance(trials, SampleTrials):
        raise ValueError('This plot is for a sample, and this run is a search. Try "section" or "slices".')
    if kind and kind != (fitting := pictures.fitting_kind(trials)):
        raise ValueError(f'The plot "{kind}" needs {needed}, and this sample is none. Try "{fitting}".')
    return trials


def _chosen(trials: SampleTrials, output: str | None) -> list[Quantity]:
    if output is None:
        last_limited = max((place for place, one in enumerate(trials.pictured) if one.limits), default=0)
        return trials.pictured[: max(last_limited + 1, _USUAL_PICTURES)]
    return trials.named(output) or [Quantity(trials.title(output), trials.response(output)[1])]
