"""Plots of what the trials found: convergence, and the Pareto front."""

from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.report.style import (
    BLUE,
    GREY,
    RED,
    label,
    legend,
    marker_area,
    padded,
    placeholder,
    usual_range,
)
from pagsdask.report.trials import Trials, distinct, shares

_LOG_FROM_TRIALS = 5000
_LOG_FROM_RATIO = 1000
_LOG_FROM_TAIL = 100
_NEARLY_ZERO = 1e-6
_HYPERVOLUME_STEPS = 60
# An exact hypervolume costs about points**(criteria - 2).
_EXACT_CRITERIA = 4


def convergence(ax: Any, trials: Trials) -> None:
    """The best value so far, over every feasible one. For several criteria, the hypervolume so far."""
    ax.set_xlabel("trials")
    if not len(trials.feasible):
        placeholder(ax, "no feasible trial")
        return
    # In a long run most of the progress is in the first hundredth.
    if len(trials) >= _LOG_FROM_TRIALS:
        ax.set_xscale("log")
    (_hypervolume if trials.several else _best_so_far)(ax, trials)
    legend(ax)


def front(ax: Any, trials: Trials, criteria: Any = None) -> None:
    """The front, in front of the trials that it dominates. A third criterion is shown as colour."""
    if not trials.several:
        raise ValueError('A front needs several criteria, and this run has one. Try "convergence".')
    if not len(trials.best):
        placeholder(ax, "no feasible trial")
        return
    places = trials.criteria(range(min(len(trials.labels), 3)) if criteria is None else criteria)
    if len(places) not in (2, 3):
        raise ValueError(f"criteria={criteria!r}: give two or three of {trials.labels}.")
    best, others = trials.cost[trials.best][:, places], trials.cost[trials.feasible][:, places[:2]]
    low, high = best[:, :2].min(axis=0), best[:, :2].max(axis=0)
    high = np.where(high > low, high + (high - low) / 2, np.median(others, axis=0))
    others = others[(others <= high).all(axis=1)]
    # A long tail would press the front against an axis. A criterion that reaches 0 has no log scale.
    logs = (low > _NEARLY_ZERO * abs(high)) & (high > _LOG_FROM_TAIL * np.quantile(best[:, :2], 0.25, axis=0))
    signs = trials.signs[places]
    logs &= signs[:2] > 0
    ax.set(xscale="log" if logs[0] else "linear", yscale="log" if logs[1] else "linear")

    def visible(points: Floats) -> Floats:
        across, up = (np.log(points[:, axis]) if logs[axis] else points[:, axis] for axis in (0, 1))
        return points[distinct(across, up)]

    others, shown = visible(others) * signs[:2], visible(best) * signs
    ax.scatter(*others.T, s=marker_area(len(others)) / 2, c=GREY, lw=0, label="dominated", rasterized=True)
    points = ax.scatter(
        *shown[:, :2].T,
        s=max(marker_area(len(shown)), 8),
        c=shown[:, 2] if len(places) == 3 else RED,
        lw=0,
        label=f"front: {len(best):,} points",
    )
    if len(places) == 3:
        ax.figure.colorbar(points, ax=ax, label=label(trials.labels[places[2]]), pad=0.02)
    ax.set(xlabel=label(trials.labels[places[0]]), ylabel=label(trials.labels[places[1]]))
    legend(ax)


def _best_so_far(ax: Any, trials: Trials) -> None:
    counts, values = trials.feasible + 1.0, trials.cost[trials.feasible, 0]
    improvements = trials.improvements()
    steps, sign = trials.cost[improvements, 0], trials.signs[0]
    low, high = usual_range(values, steps[-1:])
    if sign > 0 and low > 0 and high > _LOG_FROM_RATIO * low:
        ax.set_yscale("log")
        heights = np.log(values)
    else:
        # The descent is the subject, so the worst trials may fall outside.
        high = min(high, max(steps[0], np.quantile(values, 0.75)))
        ax.set_ylim(sorted(sign * end for end in padded(low, high)))
        counts, values = counts[values <= high], values[values <= high]
        heights = values
    values, steps = sign * values, trials.fun[improvements, 0]
    across: Any = np.log(counts) if ax.get_xscale() == "log" else counts
    shown = distinct(across, heights)
    area = marker_area(len(shown)) / 2
    ax.scatter(counts[shown], values[shown], s=area, c=GREY, lw=0, label="feasible trials", rasterized=True)
    line = np.append(improvements + 1, len(trials)), np.append(steps, steps[-1])
    ax.step(*line, where="post", c=BLUE, lw=2, label="best so far")
    found = f"{steps[-1]:.6g} at trial {improvements[-1] + 1:,}"
    ax.scatter(improvements[-1] + 1, steps[-1], s=130, c=RED, marker="*", zorder=3, label=found)
    ax.set_ylabel(label(trials.labels[0]))


def _hypervolume(ax: Any, trials: Trials) -> None:
    """Criteria are scaled to [0, 1] over the last front, and the reference point is 1.1 in each."""
    import moocore

    best = trials.cost[trials.best]
    ends = zip(trials.cost[trials.feasible].T, best.min(axis=0), best.max(axis=0), strict=True)
    scaled = np.column_stack([shares(one, low, high) if high > low else one - low for one, low, high in ends])
    inside = (scaled < 1.1).all(axis=1)
    rows, scaled = trials.feasible[inside], scaled[inside]
    spacing: Any = np.geomspace if ax.get_xscale() == "log" else np.linspace
    counts = np.unique(np.round(spacing(1, len(trials), _HYPERVOLUME_STEPS)).astype(np.int64))
    volumes, undominated = [], scaled[:0]
    for part in np.split(scaled, np.searchsorted(rows, counts))[:-1]:
        if len(part):
            undominated = moocore.filter_dominated(np.concatenate((undominated, part)))
        volumes.append(_volume(undominated))
    share = 100 * np.array(volumes) / volumes[-1]
    ax.plot(counts, share, c=BLUE, lw=2, label=f"front so far; {len(best):,} points at the end")
    ax.set_ylabel("hypervolume, % of the last")


def _volume(points: Floats) -> float:
    import moocore

    if not len(points):
        return 0.0
    if points.shape[1] <= _EXACT_CRITERIA:
        return float(moocore.hypervolume(points, ref=1.1))
    return float(moocore.hv_approx(points, ref=1.1, nsamples=2048))
