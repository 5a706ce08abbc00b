"""Scores a solver on GKLS functions, and draws operating characteristics."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pagsdask as pg
from pagsdask.testbed import GKLS

Solver = Callable[[Callable[[Any], float], Sequence[tuple[float, float]], int, int], Any]
"""Called with the function, its bounds, a budget of trials and a seed."""

CLASSES = [(dimension, difficulty) for dimension in (2, 3, 4, 5) for difficulty in ("simple", "hard")]
CAPS = {2: 20_000, 3: 50_000, 4: 250_000, 5: 350_000}
TOLERANCE = 0.02
"""A GKLS function is solved at the first trial this near its minimiser in every coordinate."""


class Stop(Exception):
    """Raised by a watched function, since that is the one way to end any solver."""


class Score(NamedTuple):
    solved: bool
    trials: int
    iterations: int
    """The same as `trials` for a peer."""


def ours(**options: Any) -> Solver:
    """`pagsdask.minimize` with these keywords."""

    def solve(fun: Any, bounds: Any, budget: int, seed: int) -> None:
        pg.minimize(fun, bounds, max_trials=budget, seed=seed, progress=False, **options)

    return solve


def score_gkls(solver: Solver, function: GKLS, cap: int | None = None) -> Score:
    """Run an in-process solver until it solves `function` or has spent `cap` trials."""
    cap = cap or CAPS[function.dimension]
    minimiser = function.minimiser
    first, trials, solved = float(minimiser[0]), 0, False

    def watched(x: Any) -> float:
        nonlocal trials, solved
        if solved or trials == cap:
            raise Stop
        trials += 1
        if abs(x[0] - first) <= TOLERANCE and abs(x - minimiser).max() <= TOLERANCE:
            solved = True
            raise Stop
        return function(x)

    try:
        solver(watched, function.bounds, cap, function.number)
    except Stop as stop:
        if hasattr(stop, "result"):
            return Score(solved, trials, stop.result.nit)
    return Score(solved, trials, trials)


def score_class(
    solver: Solver, dimension: int, difficulty: str, functions: int = 100, cap: int | None = None, **kind: str
) -> list[Score]:
    """The scores on the first `functions` of a class."""
    numbers = range(1, functions + 1)
    return [score_gkls(solver, GKLS(dimension, difficulty, number, **kind), cap) for number in numbers]


def run_to_stop(solver: Solver, fun: Any, bounds: Any, budget: int, seed: int) -> None:
    with contextlib.suppress(Stop):
        solver(fun, bounds, budget, seed)


def cost(scores: Sequence[Score], measure: str = "trials") -> float:
    """All that was spent, divided by the number of functions solved."""
    solved = sum(score.solved for score in scores)
    return sum(getattr(score, measure) for score in scores) / solved if solved else math.inf


def cell(scores: Sequence[Score], measure: str = "trials") -> str:
    """The cost, and in brackets the number solved if that is not all."""
    solved = sum(score.solved for score in scores)
    return f"{cost(scores, measure):,.0f}" + (f" ({solved})" if solved < len(scores) else "")


def print_header(*titles: str) -> None:
    """Begin a Markdown table."""
    print_row(*titles)
    print("|" + "---|" * len(titles))


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def solved_at(scores: Iterable[Score]) -> list[float]:
    return [score.trials if score.solved else math.inf for score in scores]


def plot_characteristics(
    panels: Mapping[str, Mapping[str, Sequence[float]]],
    path: Path,
    columns: int = 4,
    share_of: str = "functions",
) -> None:
    """Draw the share solved against trials, from {panel: {solver: the trials that each problem took}}.

    A problem that was not solved took infinitely many.
    """
    from matplotlib.figure import Figure

    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(3.2 * columns, 2.7 * rows + 0.5), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, (title, solvers) in zip(grid.flat, panels.items(), strict=False):
        finite = [count for counts in solvers.values() for count in counts if count < math.inf] or [1]
        left, right = max(np.quantile(finite, 0.01) / 1.5, 1), 1.2 * max(finite)
        for name, counts in solvers.items():
            steps = np.sort([count for count in counts if count < math.inf])
            shares = np.append(np.arange(len(steps) + 1), len(steps)) / len(counts)
            axes.step([1, *steps, right], shares, where="post", label=name)
        axes.set(title=title, xscale="log", xlim=(left, right), ylim=(0, 1.02))
        axes.grid(alpha=0.3)
        axes.tick_params(which="minor", labelbottom=False)
    for axes in grid[-1]:
        axes.set_xlabel("trials")
    for axes in grid[:, 0]:
        axes.set_ylabel(f"share of {share_of} solved")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
