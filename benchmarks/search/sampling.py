"""A sample's own time for a trial, as a ratio to that of plain GSA.

Four variables, with the function's time subtracted. Each figure is the least of several interleaved runs.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search.own_time import seconds
from pagsdask.testbed import GKLS


def compare(label: str, fun: Callable[..., Any], bounds: Any, trials: int, repeats: int, **goal: Any) -> None:
    points = np.random.default_rng(0).uniform(*np.transpose(bounds), (trials, len(bounds)))
    runs = {
        "sample": partial(pg.sample, fun, bounds),
        "GSA": partial(pg.minimize, fun, bounds, method="gsa", **goal),
    }
    for run in runs.values():
        run(max_trials=100)  # Imports and compiles.

    def alone() -> None:
        for point in points:
            fun(point)

    timed = [alone, *(partial(run, max_trials=trials) for run in runs.values())]
    function, *totals = np.min([list(map(seconds, timed)) for _ in range(repeats)], axis=0)
    sample, gsa = 1e6 * (np.array(totals) - function) / trials
    print(f"{label}, {trials:,} trials: sample {sample:.2f} µs, GSA {gsa:.2f} µs, ratio {sample / gsa:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    problem = GKLS(4, "hard", 1)
    jitted = problem.jitted()
    compare("one number", lambda x: jitted(x), problem.bounds, arguments.trials, arguments.repeats)
    named = arguments.trials // 50
    compare(
        "named outputs", lambda x: {"y": jitted(x)}, problem.bounds, named, arguments.repeats, objective="y"
    )


if __name__ == "__main__":
    main()
