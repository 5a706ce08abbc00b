"""The share of BBOB targets that the default method and five peers reach within a budget."""

import argparse
import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.search import peers
from benchmarks.search.scoring import (
    Solver,
    Stop,
    ours,
    plot_characteristics,
    print_header,
    print_row,
    run_to_stop,
)

TARGETS = [10.0**power for power in range(2, -7, -1)]
FUNCTIONS = range(1, 25)
DIMENSIONS = (2, 5, 10)
BUDGETS = (100, 1000)
"""Trials for each variable."""

SOLVERS = {
    "auto": ours(),
    "direct": peers.direct,
    "NLopt AGS": peers.nlopt_ags,
    "differential_evolution": peers.differential_evolution,
    "dual_annealing": peers.dual_annealing,
    "IPOP-CMA-ES": peers.ipop_cma,
}


def reached_at(solver: Solver, function: int, dimension: int, instance: int, budget: int = 0) -> list[float]:
    """The trial at which each target was first reached; infinity if it never was."""
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dimension, instance)
    optimum, budget = problem.best_value(), budget or BUDGETS[-1] * dimension
    reached: list[float] = []
    trials = 0

    def watched(x: Any) -> float:
        nonlocal trials
        if trials == budget or len(reached) == len(TARGETS):
            raise Stop
        trials += 1
        value = problem(x)
        while len(reached) < len(TARGETS) and value - optimum <= TARGETS[len(reached)]:
            reached.append(trials)
        return value

    run_to_stop(solver, watched, [(-5.0, 5.0)] * dimension, budget, 100 * function + instance)
    return reached + [np.inf] * (len(TARGETS) - len(reached))


def run_suite(solver: Solver, dimension: int, instances: Iterable[int]) -> np.ndarray:
    """`reached_at`, with shape (functions, instances, targets)."""
    pairs = itertools.product(FUNCTIONS, instances)
    runs = [reached_at(solver, function, dimension, instance) for function, instance in pairs]
    return np.reshape(runs, (len(FUNCTIONS), -1, len(TARGETS)))


def losses(runs: dict[str, np.ndarray], budget: int) -> str:
    """The functions on which some peer reaches at least one more target than `auto`, on average."""
    targets = {name: (run <= budget).sum(axis=2).mean(axis=1) for name, run in runs.items()}
    behind = np.max(list(targets.values()), axis=0) - targets["auto"] >= 1 - 1e-9
    return ", ".join(f"f{function}" for function in itertools.compress(FUNCTIONS, behind)) or "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, nargs=2, default=(1, 5), metavar=("FIRST", "LAST"))
    parser.add_argument("--dimensions", type=int, nargs="+", default=DIMENSIONS)
    parser.add_argument("--plot", type=Path, help="where to save the operating characteristics")
    arguments = parser.parse_args()
    instances = range(arguments.instances[0], arguments.instances[1] + 1)
    panels = {}
    print_header("N", "Budget", *SOLVERS, "A peer leads on")
    for dimension in arguments.dimensions:
        runs = {name: run_suite(solver, dimension, instances) for name, solver in SOLVERS.items()}
        for budget in (each * dimension for each in BUDGETS):
            shares = (f"{(run <= budget).mean():.3f}" for run in runs.values())
            print_row(dimension, f"{budget:,}", *shares, losses(runs, budget))
        panels[f"BBOB, N = {dimension}"] = {name: run.ravel() for name, run in runs.items()}
    if arguments.plot:
        plot_characteristics(panels, arguments.plot, share_of="targets")


if __name__ == "__main__":
    main()
