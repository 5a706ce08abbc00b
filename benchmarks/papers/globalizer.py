"""Sysoyev, Barkalov, Sovrasov, Lebedev and Gergel: iterations against p, and the three-level tree."""

import numpy as np

import pagsdask as pg
from benchmarks.papers.common import first, parser_for, score_batches
from benchmarks.search.scoring import cell, cost, print_header, print_row
from pagsdask.testbed import GKLS

PARALLEL = (2, 4, 8, 60, 120, 240)
CAP = 1_000_000


def iterations_against_p(scale: int) -> None:
    print_header("Class", "Iterations at p = 1", *(f"Speed-up at {p}" for p in PARALLEL))
    for dimension, difficulty, count in ((4, "simple", 8), (4, "hard", 4)):
        functions = [GKLS(dimension, difficulty, number) for number in first(count, scale)]
        serial, *parallel = (
            [score_batches(pg.GSA(r=5, density=12), function, p, CAP) for function in functions]
            for p in (1, *PARALLEL)
        )
        gains = (f"{cost(serial, 'iterations') / cost(scores, 'iterations'):.1f}" for scores in parallel)
        print_row(f"{dimension}-D {difficulty}, {len(functions)} functions", cell(serial), *gains)


def three_levels() -> None:
    function = GKLS(10, "simple", 1)
    options = {"method": pg.Nested(blocks=(3, 4, 3), parallel=(2, 3, 0)), "max_trials": 2000}
    here = pg.minimize(function, function.bounds, progress=False, **options)
    there = pg.minimize(function, function.bounds, workers=2, progress=False, **options)
    same = np.array_equal(here.trials.x, there.trials.x)
    print(
        f"N = 10 in blocks (3, 4, 3) on two workers: {there.nfev} trials in {there.nit} iterations and "
        f"{there.trials.subproblem.values.max()} subproblems of the last level; "
        f"{'the same as' if same else 'NOT the same as'} in one process"
    )


if __name__ == "__main__":
    iterations_against_p(parser_for(__doc__).parse_args().scale)
    print()
    three_levels()
