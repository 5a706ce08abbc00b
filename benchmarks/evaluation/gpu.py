"""Trials a second on GKLS: each GPU path against the CPU batch kernel. It needs a GPU."""

import argparse
import sys
import time

import numpy as np

import pagsdask as pg
from pagsdask.evaluation.devices import require_gpu, simulating
from pagsdask.evaluation.trials import Evaluation, evaluate
from pagsdask.options import make_job
from pagsdask.testbed import GKLS, GKLSBatch


def seconds(action, repeats):
    """The least of `repeats` runs, after one that compiles."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times[1:])


def measure(fun, options, bounds, batch, trials):
    """Trials a second for a batch alone, transfers included, and for a whole search."""
    problem = make_job(fun, bounds, options).problem
    points = np.random.default_rng(0).uniform(-1, 1, (batch, len(bounds)))
    alone = seconds(lambda: evaluate(problem, Evaluation.of(points, 0)), 10)
    search = {"method": "gsa", "batch": batch, "max_trials": trials, "progress": False, **options}
    return np.array([batch / alone, trials / seconds(lambda: pg.minimize(fun, bounds, **search), 1)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimension", type=int, default=6)
    parser.add_argument("--trials", type=int, default=500_000)
    arguments = parser.parse_args()
    try:
        require_gpu()
    except RuntimeError as error:
        sys.exit(str(error))
    if simulating():
        sys.exit("The simulator's speed says nothing of a GPU's. Unset NUMBA_ENABLE_CUDASIM.")
    function = GKLS(arguments.dimension)
    paths = {
        "CPU, vectorized": (GKLSBatch(function), {"vectorized": True}),
        "GPU, vectorized": (GKLSBatch(function), {"vectorized": True, "device": "gpu"}),
        "GPU, scalar": (function.jitted(), {"device": "gpu"}),
    }
    print(
        "| Batch | Path | Trials a second, batch alone | Against the CPU | Whole search | Against the CPU |"
    )
    print("|---|---|---|---|---|---|")
    for batch in (256, 4096, 65536):
        rates = [measure(*path, function.bounds, batch, arguments.trials) for path in paths.values()]
        for name, rate in zip(paths, rates, strict=True):
            cells = (f"{one:,.0f} | {one / cpu:.2f}" for one, cpu in zip(rate, rates[0], strict=True))
            print(f"| {batch} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
