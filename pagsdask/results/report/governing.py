"""What governs a design: its worst conditions, and limits that have room but rule out a better neighbour."""

import numpy as np

from pagsdask.arrays import Bools, Floats
from pagsdask.results.report.trials import Trials, evenly

# Of its range. A neighbour's continuous variables may have been adjusted so far.
_NEAR = 0.05
_MOST_COMPARISONS = 20_000_000


def worst_conditions(trials: Trials) -> dict[str, str]:
    """For the objective and each limit of a worst case, the words for where it is worst."""
    if not trials.designs:
        return {}
    best, space, found = trials.designs[-1], trials.space, {}
    for label, function in best.labelled(trials.statement).items():
        x, parts = trials.x[best.governing[function]], []
        values = space.by_name(x)
        for place in space.free.tolist():
            title, error = trials.title(name := space.names[place]), x[place] - trials.x[best.row, place]
            if space.worst[place]:
                value = f"{values[name]:.6g}" if isinstance(values[name], float) else values[name]
                parts.append(title.after(f"{name} = {value}"))
            elif trials.statement.robust and place in space.tolerances:
                parts.append(title.after(f"{name} {error:+.3g}"))
        found[label] = ", ".join(parts) if best.spreads[function] else "the same in all"
    return found


def ruled_out(trials: Trials, row: int) -> dict[str, Floats]:
    """For each limit that governs at trial `row`, the x of a better design, one step away, that breaks it."""
    if not trials.space.domain().levels.any() or not trials.margins or trials.designs is not None:
        return {}
    return _among_untried(trials, row) | _among_trials(trials, row)


def step_text(trials: Trials, row: int, x: Floats) -> str:
    """The discrete values in which `x` differs from that trial."""
    space = trials.space
    stepped = space.free[space.domain().levels > 0]
    changed = [space.names[place] for place in stepped if x[place] != trials.x[row, place]]
    values = space.columns(x[None])
    return ", ".join(f"{name} = {values[name].tolist()[0]}" for name in changed)


def _among_trials(trials: Trials, row: int) -> dict[str, Floats]:
    """Where the objective did not run for a neighbour, the trial on the opposite side shows the trend."""
    rows = trials.infeasible
    rows = rows[evenly(len(rows), _MOST_COMPARISONS // (len(trials.space) + trials.cost[trials.best].size))]
    steps = _steps(trials, row, trials.x[rows])
    rows, steps = rows[steps > 0], steps[steps > 0]
    better = _beats_the_answer(trials, trials.cost[rows])
    for place in np.flatnonzero(np.isnan(trials.cost[rows]).all(axis=1) & (steps == 1))[:100]:
        better[place] = _falls_towards(trials, row, trials.x[rows[place]])
    broken = {label: margins[rows] < 0 for label, margins in trials.margins.items()}
    # A move in several variables may break a limit by the way, so there it must be the only one.
    counts = better & ((steps == 1) | (sum(broken.values()) == 1))
    return {
        label: trials.x[rows[counts & own][steps[counts & own].argmin()]]
        for label, own in broken.items()
        if (counts & own).any()
    }


def _among_untried(trials: Trials, row: int) -> dict[str, Floats]:
    """The search spends no trial on a point that a formula in the variables rules out."""
    space, domain = trials.space, trials.space.domain()
    axes = np.flatnonzero((domain.levels > 0) & domain.ordered)
    points = np.repeat(trials.points[[row]], 2 * len(axes), axis=0)
    points[np.arange(len(points)), np.tile(axes, 2)] += np.append(
        1 / domain.levels[axes], -1 / domain.levels[axes]
    )
    x, found = space.decode(points[((points >= 0) & (points <= 1)).all(axis=1)]), {}
    for label, relation in trials.formulae.items() if len(x) else ():
        broken = x[(relation.components(space.numbers(x, relation.names), len(x)) > 0).any(axis=1)]
        if (better := next((one for one in broken if _falls_towards(trials, row, one)), None)) is not None:
            found[label] = better
    return found


def _steps(trials: Trials, row: int, x: Floats) -> Floats:
    """In how many discrete variables each x differs from that trial; -1 unless it is a neighbour."""
    domain = trials.space.domain()
    gaps = abs(trials.space.encode(x) - trials.points[row])
    reach = np.where(domain.levels > 0, 1.5 / np.maximum(domain.levels, 1), _NEAR)
    neighbours = ((gaps <= reach) | ~domain.ordered).all(axis=1)
    return np.where(neighbours, np.count_nonzero(gaps[:, domain.levels > 0], axis=1), -1)


def _beats_the_answer(trials: Trials, costs: Floats) -> Bools:
    """Whether neither the best trial nor a point of the front is as good in every criterion."""
    as_good = np.all(trials.cost[trials.best][None] <= costs[:, None], axis=2)
    return np.asarray((np.count_nonzero(as_good, axis=1) == 0) & np.isfinite(costs).all(axis=1))


def _falls_towards(trials: Trials, row: int, x: Floats) -> bool:
    """Whether the parabola, or else the line, through the trials behind `row` is better one step on, at x."""
    domain, points = trials.space.domain(), trials.points
    step = np.where(domain.levels > 0, trials.space.encode(x[None])[0] - points[row], 0)
    if step[~domain.ordered].any():
        return False
    reach = np.where(domain.levels > 0, 0.5 / np.maximum(domain.levels, 1), _NEAR)
    costs = [trials.cost[row]]
    for back in (1, 2):
        gaps = (abs(points[trials.feasible] - (points[row] - back * step)) / reach).max(axis=1)
        if gaps.min() > 1:
            break
        costs.append(trials.cost[trials.feasible[gaps.argmin()]])
    weights = {1: [1], 2: [2, -1], 3: [3, -3, 1]}[len(costs)]
    rounding = 1e-9 * abs(np.array(costs)).max(axis=0)
    return bool(_beats_the_answer(trials, (np.dot(weights, costs) + rounding)[None])[0])
