"""The default method's own time for a trial, beside dual_annealing in long runs and BADS in short ones."""

import argparse
import time
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search import peers
from benchmarks.search.scoring import Solver, Stop, ours, print_header, print_row, run_to_stop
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


def with_limits(size: int, limits: int, entries: int, trials: int) -> float:
    """Milliseconds of CPU time a trial, on a frame whose members share its loads by their stiffness.

    With `entries`, each limit is a series of so many, and otherwise a number.
    """
    random, spent = np.random.default_rng(0), 0.0
    shares = random.dirichlet(np.full(size, 2 / size), limits * max(entries, 1))
    loads, densities = random.uniform(1, 3, len(shares)), random.uniform(1, 2, size)

    def frame(x: Any) -> dict[str, Any]:
        nonlocal spent
        spent -= time.process_time()
        stresses = (loads / (shares @ x)).reshape(limits, -1)
        outputs = {f"s{place}": one if entries else one[0] for place, one in enumerate(stresses)}
        spent += time.process_time()
        return {"mass": densities @ x} | outputs

    options = {"objective": "mass", "constraints": [f"s{place} <= 1" for place in range(limits)]}
    started = time.process_time()
    pg.minimize(frame, [(0.1, 10)] * size, max_trials=trials, progress=False, **options)
    return 1000 * (time.process_time() - started - spent) / trials


def print_with_limits() -> None:
    with_limits(3, 2, 5, 30)  # Loads the kernels.
    print_header("N", "Limits", "Entries of each", "Trials", "auto")
    for case in ((10, 20, 0, 300), (72, 88, 0, 360), (10, 4, 2500, 150)):
        print_row(*case, f"{with_limits(*case):.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2, help="the fastest counts")
    parser.add_argument("--limits", action="store_true", help="time problems with many limits instead")
    if (arguments := parser.parse_args()).limits:
        print_with_limits()
        return
    repeats = range(arguments.repeats)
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
