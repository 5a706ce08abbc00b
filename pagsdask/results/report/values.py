"""Plots of what the trials found: convergence, and the Pareto front."""

from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.results.report.style import (
    BLUE,
    GREY,
    PALE_BLUE,
    RED,
    colours,
    draw_inexact,
    legend,
    marker_area,
    padded,
    placeholder,
    trial_axis,
    usual_range,
)
from pagsdask.results.report.trials import Trials, distinct, shares

_LOG_FROM_RATIO = 1000
_SPREAD_TRIALS = 30
_LOG_FROM_TAIL = 100
_NEARLY_ZERO = 1e-6
_HYPERVOLUME_STEPS = 60
# An exact hypervolume costs about points**(criteria - 2).
_EXACT_CRITERIA = 4


def convergence(ax: Any, trials: Trials) -> None:
    """The best value so far, over every feasible one. For several criteria, the hypervolume so far."""
    if not len(trials.best):
        placeholder(ax, "no feasible trial")
        return
    if trials.spent is None:
        trial_axis(ax, len(trials))
    else:
        ax.set_xlabel("cost so far")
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

    def visible(points: Floats) -> Ints:
        across, up = (np.log(points[:, axis]) if logs[axis] else points[:, axis] for axis in (0, 1))
        return distinct(across, up)

    others, shown = others[visible(others)] * signs[:2], trials.best[visible(best)]
    ax.scatter(
        *others.T, s=marker_area(len(others)) / 2, c=PALE_BLUE, lw=0, label="dominated", rasterized=True
    )
    ax.scatter(
        *trials.fun[shown][:, places[:2]].T,
        s=max(marker_area(len(shown)), 8),
        c=colours(ax, trials, shown, places[2]) if len(places) == 3 else RED,
        lw=0,
        label=f"front: {len(best):,} points",
    )
    ax.set(
        xlabel=trials.title(trials.labels[places[0]]).label,
        ylabel=trials.title(trials.labels[places[1]]).label,
    )
    legend(ax)


def value_scale(trials: Trials) -> tuple[bool, list[float]]:
    """For the objective against trials: whether a log scale suits it, and otherwise its limits."""
    values, sign = trials.cost[trials.feasible, 0], trials.signs[0]
    # Most trials may crowd around the best, so what is usual is judged by those that lie far apart.
    apart = trials.cost[trials.spread(trials.feasible, _SPREAD_TRIALS), 0]
    low, high = float(values.min()), usual_range(np.append(apart, values.min()), apart[:1])[1]
    log = bool(sign > 0 and low > 0 and high > _LOG_FROM_RATIO * low)
    # The descent is the subject, so the worst trials may fall outside.
    high = min(high, max(values[0], np.quantile(values, 0.75), trials.cost[trials.best[0], 0]))
    for rows in trials.inexact.values():
        if len(cheap := trials.cost[rows[trials.dataset["feasible"].values[rows]], 0]):
            low, high, log = min(low, cheap.min()), max(high, np.median(cheap)), log and cheap.min() > 0
    return log, sorted(float(sign * end) for end in padded(low, high))


def _best_so_far(ax: Any, trials: Trials) -> None:
    counts, values = trials.along(trials.feasible).astype(float), trials.fun[trials.feasible, 0]
    improvements = trials.improvements()
    steps, (log, (low, high)) = trials.fun[improvements, 0], value_scale(trials)
    if log:
        ax.set_yscale("log")
        heights = np.log(values)
    else:
        ax.set_ylim(low, high)
        inside = (low <= values) & (values <= high)
        counts, values, heights = counts[inside], values[inside], values[inside]
    across: Any = counts if ax.get_xscale() == "linear" else np.log1p(counts)
    shown = distinct(across, heights)
    area = marker_area(len(shown)) / 2
    if trials.inexact:
        area = marker_area(len(trials))
        draw_inexact(ax, trials, trials.along(np.arange(len(trials))), trials.seen, area)
        if len(rows := trials.infeasible[np.isfinite(trials.seen[trials.infeasible])]):
            ax.scatter(trials.along(rows), trials.seen[rows], s=area, c=GREY, lw=0, label="infeasible")
    ax.scatter(counts[shown], values[shown], s=area, c=PALE_BLUE, lw=0, label="feasible", rasterized=True)
    line = trials.along(np.append(improvements, len(trials) - 1)), np.append(steps, steps[-1])
    ax.step(*line, where="post", c=BLUE, lw=2, label="best so far")
    (best,) = trials.best
    found = f"{trials.fun[best, 0]:.6g} at trial {best:,}"
    ax.scatter(trials.along(best), trials.fun[best, 0], s=130, c=RED, marker="*", zorder=3, label=found)
    ax.set_ylabel(trials.title(trials.labels[0]).label)


def _hypervolume(ax: Any, trials: Trials) -> None:
    rows, share = hypervolumes(trials, log=ax.get_xscale() != "linear")
    ax.plot(
        trials.along(rows), share, c=BLUE, lw=2, label=f"front so far; {len(trials.best):,} points at the end"
    )
    ax.set_ylabel("hypervolume, % of the last")


def hypervolumes(trials: Trials, log: bool) -> tuple[Ints, Floats]:
    """Some rows, and the hypervolume up to each as a percentage of the last.

    Criteria are scaled to [0, 1] over the last front, and the reference point is 1.1 in each.
    """
    import moocore

    best = trials.cost[trials.best]
    ends = zip(trials.cost[trials.feasible].T, best.min(axis=0), best.max(axis=0), strict=True)
    scaled = np.column_stack([shares(one, low, high) if high > low else one - low for one, low, high in ends])
    inside = (scaled < 1.1).all(axis=1)
    rows, scaled = trials.feasible[inside], scaled[inside]
    spacing: Any = np.geomspace if log else np.linspace
    counts = np.unique(np.round(spacing(1, len(trials), _HYPERVOLUME_STEPS)).astype(np.int64))
    volumes, undominated = [], scaled[:0]
    for part in np.split(scaled, np.searchsorted(rows, counts))[:-1]:
        if len(part):
            undominated = moocore.filter_dominated(np.concatenate((undominated, part)))
        volumes.append(_volume(undominated))
    return counts - 1, 100 * np.array(volumes) / volumes[-1]


def _volume(points: Floats) -> float:
    import moocore

    if not len(points):
        return 0.0
    if points.shape[1] <= _EXACT_CRITERIA:
        return float(moocore.hypervolume(points, ref=1.1))
    return float(moocore.hv_approx(points, ref=1.1, nsamples=2048))
