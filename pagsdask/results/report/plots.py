"""Draws the plot that `Result.plot` names, on given axes or in a new figure."""

import inspect
from collections.abc import Callable
from typing import Any

from pagsdask.checks import one_of
from pagsdask.results.report.axes import chosen_axes
from pagsdask.results.report.margins import margins
from pagsdask.results.report.points import parallel, section
from pagsdask.results.report.sensitivity.plots import importance, slices
from pagsdask.results.report.series.plots import correlations, fit, series
from pagsdask.results.report.timeline import timeline
from pagsdask.results.report.trials import Trials
from pagsdask.results.report.values import convergence, front
from pagsdask.results.sample.pictures import fitting_kind
from pagsdask.results.sample.plots import curves, histograms, maps
from pagsdask.results.sample.trials import SampleTrials

PLOTS: dict[str, Callable[..., None]] = {
    "convergence": convergence,
    "section": section,
    "front": front,
    "parallel": parallel,
    "timeline": timeline,
    "margins": margins,
    "importance": importance,
    "slices": slices,
    "series": series,
    "fit": fit,
    "correlations": correlations,
    "curves": curves,
    "map": maps,
    "histograms": histograms,
}
_SIZED_BY_PANELS = ("series", "curves", "map", "histograms")
_IN_PANELS = ("slices", "fit", *_SIZED_BY_PANELS)
KINDS = ("overview", *PLOTS)


def plot(trials: Trials, kind: str, ax: Any = None, **choices: Any) -> Any:
    """Draw a result's trials, and return the axes: a list for the overview and for kinds in panels.

    `ax` may also be an empty Figure, which needs no pyplot. `choices` are those of `Result.plot`.
    """
    if isinstance(trials, SampleTrials) and kind == "overview":
        kind = fitting_kind(trials)
    elif isinstance(trials, SampleTrials) and kind in ("convergence", "front"):
        raise ValueError(
            f'The plot "{kind}" is for a search, and this is a sample. Try "{fitting_kind(trials)}".'
        )
    overview = one_of("kind", kind, KINDS) == "overview"
    kinds = ("front" if trials.several else "convergence", "section", "parallel", "timeline")
    drawings = [PLOTS[name] for name in (kinds if overview else [kind])]
    given = {name: value for name, value in choices.items() if value is not None}
    taken = [{name: given[name] for name in given if _takes(drawing, name)} for drawing in drawings]
    for name in given.keys() - {name for own in taken for name in own}:
        users = " and ".join(repr(other) for other, drawing in PLOTS.items() if _takes(drawing, name))
        raise ValueError(f"{name} has no meaning for this {kind} plot. It is for {users}.")
    if overview and len(chosen_axes(trials, given.get("variables", ()))) > 2:
        taken[1] = {"variables": given["variables"][:2]}
    axes = _axes(ax, overview, large=overview or kind in _IN_PANELS)
    before = list(axes[0].figure.axes)
    for drawing, own, place in zip(drawings, taken, axes, strict=True):
        drawing(place, trials, **own)
    if kind in _SIZED_BY_PANELS and ax is not axes[0]:
        rows, columns = axes[0].get_subplotspec().get_gridspec().get_geometry()
        axes[0].figure.set_size_inches(3 + 3.5 * columns, 1.7 + 2.8 * rows)
    if kind in _IN_PANELS:
        return axes + [one for one in axes[0].figure.axes if one not in before]
    return axes if overview else axes[0]


def _takes(drawing: Callable[..., None], name: str) -> bool:
    return name in inspect.signature(drawing).parameters


def _axes(ax: Any, overview: bool, large: bool) -> list[Any]:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if isinstance(ax, Axes) and not overview:
        return [ax]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    if not isinstance(ax, Figure):
        raise TypeError(f'ax={ax!r}: give matplotlib Axes, and a kind that fits on them, such as "section".')
    ax.set(size_inches=(12, 8) if large else (7, 4.5), layout_engine="constrained")
    side = 2 if overview else 1
    axes = list(ax.subplots(side, side, squeeze=False).flat)
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return axes
