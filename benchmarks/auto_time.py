"""The default method's own time for a trial, beside dual_annealing in long runs and BADS in short ones."""

import argparse
import time
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.scoring import Solver, Stop, ours, print_header, print_row, run_to_stop
from pagsdask.testbed import GKLS, genopt_example


def own_time(solver: Solver, fun: Any, bounds: Any, trials: int) -> float:
    """Microseconds of CPU time for each trial, less those that the objective takes by itself."""
    points: list[Any] = []

    def watched(x: Any) -> float:
        if len(points) == trials:
            raise Stop
        points.append(x.copy())
        return fun(x)

    started = time.process_time()
    run_to_stop(solver, watched, bounds, trials, 0)
    solved = time.process_time()
    tried, points = points, []
    for x in tried:
        watched(x)
    return 1e6 * ((solved - started) - (time.process_time() - solved)) / len(tried)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="the fastest counts")
    repeats = range(parser.parse_args().repeats)
    gkls = GKLS(4, "hard")
    functions = {"GKLS hard": (gkls, gkls.bounds)}
    for family in ("rosenbrock", "rastrigin"):
        problem = genopt_example(family, 4)
        functions[family.title()] = problem.fun, problem.bounds
    print_header("Function", "auto, 10⁴", "auto, 10⁵", "dual_annealing, 10⁵", "auto / dual_annealing")
    for name, (fun, bounds) in functions.items():
        own_time(ours(), fun, bounds, 1000)  # Loads the kernels.
        runs = ((ours(), 10**4), (ours(), 10**5), (peers.dual_annealing, 10**5))
        times = np.min([[own_time(solver, fun, bounds, count) for solver, count in runs] for _ in repeats], 0)
        print_row(name, *(f"{each:.1f} µs" for each in times), f"{times[1] / times[2]:.2f}")
    print()
    print_header("Rosenbrock, N", "Trials", "auto", "BADS", "auto / BADS")
    for dimension, trials in ((5, 150), (10, 300), (100, 500)):
        problem = genopt_example("rosenbrock", dimension)
        solvers = (ours(), peers.bads) if dimension <= 10 else (ours(),)
        mine, *theirs = (own_time(one, problem.fun, problem.bounds, trials) / 1000 for one in solvers)
        peer = (f"{theirs[0]:.1f} ms", f"{mine / theirs[0]:.2f}") if theirs else ("not run", "")
        print_row(dimension, trials, f"{mine:.1f} ms", *peer)


if __name__ == "__main__":
    main()
