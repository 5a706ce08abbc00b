"""Runs until a minimax problem is solved to 1%: by `worst=True`, and by a grid of nine values a condition."""

import argparse
import functools
import math

import numpy as np

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row
from benchmarks.search.worst_problems import PUBLISHED, TUNING, Minimax

ACCURACY = 0.01
MOST_RUNS, MOST_DESIGNS = 1000, 70


def _until_solved(problem: Minimax, function, bounds, **options) -> tuple[float, float]:
    """The trials until the answer's true worst value is within 1%, and the error of `fun` at that time."""
    truth = functools.cache(lambda *x: problem.worst(np.array(x)))

    def worst(result: pg.Result) -> float:
        return truth(*result.x[: len(problem.design)]) if result.success else math.inf

    def solved(result: pg.Result) -> bool:
        return worst(result) - problem.least <= ACCURACY * abs(problem.least)

    result = pg.minimize(function, bounds, callback=solved, progress=False, **options)
    return result.nfev if solved(result) else math.inf, abs(result.fun / worst(result) - 1)


def nested(problem: Minimax, seed: int, **options) -> tuple[float, float]:
    size = len(problem.design)
    bounds = [*problem.design, *(pg.Real(*ends, worst=True) for ends in problem.conditions)]
    options = {"max_trials": MOST_RUNS, "seed": seed, **options}
    return _until_solved(problem, lambda x: problem.function(x[:size], x[size:]), bounds, **options)


def flat(problem: Minimax, seed: int) -> tuple[float, float]:
    """As with `cases`, the search sees each value of the grid."""
    grid, options = problem.grid(9), {"objective": "max(value)", "max_trials": MOST_DESIGNS, "seed": seed}
    designs, error = _until_solved(
        problem, lambda x: {"value": problem.function(x, grid)}, problem.design, **options
    )
    return designs * grid.shape[1], error


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("problems", nargs="*", default=PUBLISHED, help=f"also {', '.join(TUNING)}")
    arguments = parser.parse_args()
    print_header("Problem", "Runs", "Solved", "Error of fun", "Greatest", "Runs of the grid", "Solved")
    for name in arguments.problems:
        problem = (PUBLISHED | TUNING)[name]
        (runs, errors), (others, _) = (
            np.array([method(problem, seed) for seed in range(arguments.seeds)]).T
            for method in (nested, flat)
        )
        own = [
            f"{np.median(runs):g}",
            np.isfinite(runs).sum(),
            f"{np.median(errors):.2%}",
            f"{max(errors):.2%}",
        ]
        print_row(name, *own, f"{np.median(others):g}", np.isfinite(others).sum())


if __name__ == "__main__":
    main()
