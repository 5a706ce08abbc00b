"""How far inside each constraint the trials lay: which constraints bind, and the plot of margins."""

from typing import Any

import numpy as np

from pagsdask.arrays import Bools
from pagsdask.checks import one_of, whole
from pagsdask.results.report import style, titles
from pagsdask.results.report.trials import Trials, distinct

# A constraint binds where its margin is under this share of its usual size across the box.
_BINDING = 0.02
_SPREAD_TRIALS = 30
_MARKERS = "osD^vP<>"


def usual_size(trials: Trials, label: str) -> float:
    """The median distance from a constraint's limit, over trials that lie far apart."""
    margins = trials.margins[label]
    rows = trials.spread(np.flatnonzero(np.isfinite(margins)), _SPREAD_TRIALS)
    return float(np.median(abs(margins[rows])) or 1) if len(rows) else 1.0


def binds(trials: Trials, label: str) -> Bools:
    """At the best trial, or at each point of the front."""
    margins = trials.margins[label][trials.governing(label, trials.best)]
    return (margins <= _BINDING * usual_size(trials, label)) | ("==" in label)


def chosen_limit(trials: Trials, constraint: Any) -> str:
    """The label of a constraint that is given by its text or its place."""
    labels = list(trials.margins)
    if isinstance(constraint, str):
        return one_of("constraint", constraint, labels)
    return labels[whole("constraint", constraint, 0, len(labels) - 1)]


def margins(ax: Any, trials: Trials, constraint: Any = None) -> None:
    """One constraint's margin against trials; or those of all, each in units of its usual size."""
    labels = list(trials.margins)
    if not labels:
        raise ValueError('Margins need a constraint, and this run has none. Try "convergence".')
    labels = labels if constraint is None else [chosen_limit(trials, constraint)]
    alone, drawn = len(labels) == 1, []
    style.trial_axis(ax, len(trials))
    for place, label in enumerate(labels):
        size = usual_size(trials, label)
        values = trials.margins[label] / (1 if alone else size)
        rows = np.flatnonzero(np.isfinite(values))
        across = np.log1p(rows) if ax.get_xscale() != "linear" else rows.astype(float)
        rows = rows[distinct(across, np.arcsinh(values[rows] / (size if alone else 1)), 200)]
        look: dict[str, Any] = {
            "s": style.marker_area(len(rows) * len(labels)),
            "lw": 0,
            "rasterized": len(rows) > 5000,
        }
        if alone:
            style.draw_inexact(ax, trials, np.arange(float(len(trials))), values, look["s"])
            rows = np.setdiff1d(rows, np.concatenate((rows[:0], *trials.inexact.values())))
            for name, colour in (("met", style.BLUE), ("violated", style.GREY)):
                own = rows[(values[rows] >= 0) == (name == "met")]
                ax.scatter(own, values[own], c=colour, label=name, **look)
        else:
            look |= {
                "color": style.SERIES[place % len(style.SERIES)],
                "marker": _MARKERS[place % len(_MARKERS)],
            }
            ax.scatter(rows, values[rows], label=titles.label(label), **look)
        if not trials.several and len(trials.best):
            name, best = "best" if label == labels[-1] else "", trials.governing(label, trials.best)
            ax.scatter(best, values[best], s=130, c=style.RED, marker="*", zorder=3, label=name)
        drawn.append(values[rows] / (size if alone else 1))
    if abs(np.concatenate(drawn)).max(initial=0) > 10:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(size)) if alone else 1)
    ax.axhline(0, c="black", lw=0.8)
    ax.set_ylabel(
        f"margin of {trials.margin_title(labels[0]).short}" if alone else "margin, over its usual size"
    )
    style.legend(ax)
