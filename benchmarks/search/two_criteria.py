"""The hypervolume after 150 trials on pairs of BBOB functions at N = 5, beside Optuna's TPE.

Each criterion is scaled to run from 0 at its own optimum to 1 at the other's. The score is the volume up
to (1.1, 1.1), over 1.21.
"""

import argparse
import functools
from collections.abc import Iterable
from typing import Any

import moocore
import numpy as np

import pagsdask as pg
from benchmarks.search import peers
from benchmarks.search.scoring import Solver, print_header, print_row

PAIRS = ((1, 2), (1, 8), (2, 14), (6, 13), (8, 15), (13, 17), (14, 21), (15, 20))
DIMENSION, BUDGET = 5, 150


def auto(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    pg.pareto(fun, bounds, max_trials=budget, seed=seed, progress=False)


SOLVERS = {"auto": auto, "TPE": functools.partial(peers.tpe, criteria=2), "Random": peers.random_search}


def volume(solver: Solver, pair: tuple[int, int], instance: int, digits: int) -> float:
    import cocoex

    problems = [cocoex.BareProblem("bbob", f, DIMENSION, 2 * instance + k) for k, f in enumerate(pair)]
    ideal = np.array([problem.best_value() for problem in problems])
    nadir = np.array(
        [one(other.best_parameter()) for one, other in zip(problems, problems[::-1], strict=True)]
    )
    found = []

    def criteria(x: Any) -> list[float]:
        found.append((np.array([problem(x) for problem in problems]) - ideal) / (nadir - ideal))
        return [float(f"{value:.{digits}g}") for value in found[-1]]

    solver(criteria, [(-5.0, 5.0)] * DIMENSION, BUDGET, instance)
    return moocore.hypervolume(found, ref=(1.1, 1.1)) / 1.21


def score(solver: Solver, instances: Iterable[int], digits: int) -> float:
    return float(
        np.mean([volume(solver, pair, instance, digits) for instance in instances for pair in PAIRS])
    )


def sample(number: int) -> float:
    """The score of one run on an instance that the manual does not report."""
    instance, pair = divmod(number, len(PAIRS))
    return volume(auto, PAIRS[pair], 21 + instance, 4 if (instance + pair) % 2 else 17)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, nargs="+", default=(1, 2))
    instances = parser.parse_args().instances
    print_header("Outputs", *SOLVERS)
    for name, digits in (("exact", 17), ("printed to four digits", 4)):
        print_row(name, *(f"{score(solver, instances, digits):.3f}" for solver in SOLVERS.values()))


if __name__ == "__main__":
    main()
