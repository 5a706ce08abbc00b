"""The share of BBOB targets reached at N = 10 in a few rounds of many trials, beside CMA-ES."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.search.bbob import FUNCTIONS, reached_at
from benchmarks.search.scoring import Solver, ours, print_header, print_row

DIMENSION = 10
ROUNDS = {16: (10, 30), 128: (10, 30), 1024: (10,)}
"""For each number of slots."""


def cma_with_population(slots: int) -> Solver:
    def solve(fun: Any, bounds: Any, budget: int, seed: int) -> None:
        import cma

        low, high = np.transpose(bounds).astype(float)
        options = {"bounds": [low, high], "popsize": slots, "verbose": -9, "seed": seed}
        strategy = cma.CMAEvolutionStrategy((low + high) / 2, 0.2 * (high - low).max(), options)
        while True:
            points = strategy.ask()
            strategy.tell(points, [fun(point) for point in points])

    return solve


def reached(solver: Callable[[int], Solver], slots: int, instances: Iterable[int]) -> np.ndarray:
    """The share after each of the `ROUNDS`, with one row a function."""
    budgets = slots * np.array(ROUNDS[slots])
    runs = [
        [reached_at(solver(slots), function, DIMENSION, instance, budgets[-1]) for instance in instances]
        for function in FUNCTIONS
    ]
    return (np.array(runs)[..., None] <= budgets).mean(axis=(1, 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, nargs="+", default=(1, 2))
    instances = parser.parse_args().instances
    print_header("Slots × rounds", *(f"{slots:,} × {each}" for slots in ROUNDS for each in ROUNDS[slots]))
    for name, solver in {"auto": lambda slots: ours(batch=slots), "CMA-ES": cma_with_population}.items():
        shares = np.concatenate([reached(solver, slots, instances).mean(axis=0) for slots in ROUNDS])
        print_row(name, *(f"{share:.3f}" for share in shares))


if __name__ == "__main__":
    main()
