"""Gergel and Kozinov: two GKLS criteria in six variables, by the nested scheme with blocks (2, 4)."""

from typing import Any

import moocore
import numpy as np

import pagsdask as pg
from benchmarks.papers.common import first, parser_for
from benchmarks.search.scoring import print_header, print_row
from pagsdask.testbed import GKLS, GKLSBatch

BUDGET = 200_000
SETTINGS = {"blocks": (2, 4), "r": (6.5, 4.5), "eps": 0.025}
METHODS = {
    "(1, 16)": pg.Nested(parallel=(1, 16), **SETTINGS),
    "(16, 16)": pg.Nested(parallel=(16, 16), **SETTINGS),
    "(16, 128)": pg.Nested(parallel=(16, 128), **SETTINGS),
    "(16, 1008)": pg.Nested(parallel=(16, 1008), **SETTINGS),
    "(16, 128), each subproblem once": pg.Nested(parallel=(16, 128), subproblem_trials=1024, **SETTINGS),
}
# A run is timed to this share of the hypervolume at which the poorest of the runs ends.
SHARE = 0.99


def history(number: int, method: pg.Nested) -> tuple[Any, Any]:
    """The criteria of every trial, and its iteration."""
    functions = [GKLS(6, "simple", place) for place in (2 * number - 1, 2 * number)]
    criteria = [GKLSBatch(function) for function in functions]
    options = {"weights": 10, "vectorized": True, "max_trials": BUDGET, "progress": False}
    trials = pg.pareto(criteria, functions[0].bounds, method=method, **options).trials
    return trials.fun.values, trials.iteration.values


def iterations_to(volume: float, criteria: Any, iterations: Any, reference: Any) -> int:
    low, high = 0, int(iterations.max())
    while high - low > 1:
        middle = (low + high) // 2
        reached = moocore.hypervolume(criteria[iterations <= middle], ref=reference) >= volume
        low, high = (low, middle) if reached else (middle, high)
    return high


def main() -> None:
    measures = []
    for number in first(3, parser_for(__doc__).parse_args().scale)[:50]:
        runs = [history(number, method) for method in METHODS.values()]
        best = moocore.filter_dominated(np.concatenate([criteria for criteria, _ in runs]))
        reference = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
        volumes = [moocore.hypervolume(criteria, ref=reference) for criteria, _ in runs]
        whole = moocore.hypervolume(best, ref=reference)
        measures.append(
            [
                (
                    len(run[0]),
                    run[1].max(),
                    volume / whole,
                    iterations_to(SHARE * min(volumes), *run, reference),
                )
                for run, volume in zip(runs, volumes, strict=True)
            ]
        )
    means = np.mean(measures, axis=0)
    print_header(
        "parallel", "Trials", "Iterations", "Hypervolume", "Iterations to a common front", "Speed-up"
    )
    for name, (trials, iterations, share, needed) in zip(METHODS, means, strict=True):
        gain = means[0, -1] / needed
        print_row(
            name, f"{trials:,.0f}", f"{iterations:,.0f}", f"{share:.3f}", f"{needed:,.0f}", f"{gain:.1f}"
        )


if __name__ == "__main__":
    main()
