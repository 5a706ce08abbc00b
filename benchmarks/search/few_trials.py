"""Digits gained in 5N to 30N trials on BBOB, with outputs as simulators give them, beside five peers."""

import argparse
import functools
import time
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from benchmarks.search import peers
from benchmarks.search.scoring import Solver, Stop, ours, print_header, print_row, run_to_stop

KINDS = ("exact", "printed", "rough", "noisy")
FUNCTIONS = range(1, 25)
INSTANCES = {5: 2, 10: 1}
"""How many of each function, for each number of variables."""
BUDGETS = (5, 10, 20, 30)
"""Trials for each variable."""
SOLVERS = {
    "auto": ours(),
    "COBYQA": peers.cobyqa,
    "BADS": peers.bads,
    "lq-CMA-ES": peers.lq_cma,
    "TPE": peers.tpe,
    "Random": peers.random_search,
}


def printed(value: Any) -> Any:
    return np.vectorize(lambda number: float(f"{number:g}"))(value)[()]


def digits_gained(solver: Solver, kind: str, function: int, dimension: int, instance: int) -> list[float]:
    """At each budget, and last the solver's own milliseconds a trial."""
    import cocoex

    problem = cocoex.BareProblem("bbob", function, dimension, instance)
    seed, optimum, budget = 100 * function + instance, problem.best_value(), BUDGETS[-1] * dimension
    random = np.random.default_rng(seed)
    scale = np.median([problem(x) - optimum for x in random.uniform(-5, 5, (200, dimension))])
    gaps, seen = [], []

    def watched(x: Any) -> float:
        if len(seen) == budget:
            raise Stop
        x = printed(x) if kind == "printed" else np.array(x, float)
        gaps.append(problem(x) - optimum)
        value = gaps[-1] + 0.01 * scale
        if kind == "printed":
            value = printed(value)
        elif kind == "rough":
            value *= 1 + 0.003 * (zlib.crc32(x.tobytes()) / 2**31 - 1)
        elif kind == "noisy":
            value *= 1 + 0.1 * random.standard_normal()
        seen.append(float(value))
        return seen[-1]

    if solver is peers.bads:
        solver = functools.partial(solver, noisy=kind == "noisy")
    started = time.process_time()
    run_to_stop(solver, watched, [(-5.0, 5.0)] * dimension, budget, seed)
    milliseconds = 1e3 * (time.process_time() - started) / len(seen)
    best = np.array([gaps[np.argmin(seen[: each * dimension])] for each in BUDGETS])
    return [*-np.log10(np.clip(best / scale, 1e-4, 1)), milliseconds]


def run_row(solver: Solver, kind: str, dimension: int, instances: Iterable[int]) -> np.ndarray:
    """The mean of `digits_gained` over functions and instances."""
    runs = [digits_gained(solver, kind, f, dimension, instance) for instance in instances for f in FUNCTIONS]
    return np.mean(runs, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--first-instance", type=int, default=1)
    arguments = parser.parse_args()
    print("A cell is the mean over the budgets; in brackets, 30N alone and milliseconds a trial.\n")
    print_header("N", "Kind", *arguments.solvers)
    for dimension, count in INSTANCES.items():
        instances = range(arguments.first_instance, arguments.first_instance + count)
        for kind in KINDS:
            rows = (run_row(SOLVERS[name], kind, dimension, instances) for name in arguments.solvers)
            print_row(dimension, kind, *(f"{r[:-1].mean():.2f} ({r[-2]:.2f}, {r[-1]:.1f})" for r in rows))


if __name__ == "__main__":
    main()
