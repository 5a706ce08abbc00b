"""GSA's own time for a trial, as a ratio to that of NLopt's GN_AGS.

4-D GKLS, with the objective's time subtracted. Each figure is the least of several interleaved runs.
"""

import argparse
import time
from collections.abc import Callable

import nlopt
import numpy as np

import pagsdask as pg
from pagsdask.testbed import GKLS

BATCH = 4096


def seconds(run: Callable[[], object]) -> float:
    started = time.process_time()
    run()
    return time.process_time() - started


def nlopt_ags(fun: Callable[..., float], bounds: list[tuple[float, float]], trials: int) -> float:
    """Seconds a trial, objective included."""
    solver = nlopt.opt(nlopt.GN_AGS, len(bounds))
    solver.set_lower_bounds([low for low, _ in bounds])
    solver.set_upper_bounds([high for _, high in bounds])
    solver.set_min_objective(fun)
    solver.set_maxeval(trials)
    return seconds(lambda: solver.optimize(np.zeros(len(bounds)))) / solver.get_numevals()


def gsa(
    fun: Callable[..., float], bounds: list[tuple[float, float]], trials: int, **options: object
) -> float:
    """Seconds a trial, objective included."""
    return seconds(lambda: pg.minimize(fun, bounds, method="gsa", max_trials=trials, **options)) / trials


def main() -> None:
    import numba

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=7)
    arguments = parser.parse_args()
    trials, problem = arguments.trials, GKLS(4, "hard", 1)
    jitted, bounds = problem.jitted(), problem.bounds
    points = np.random.default_rng(0).uniform(-1, 1, (trials, 4))
    rows = list(points)

    def plain(x: np.ndarray, gradient: object = None) -> float:
        return jitted(x)

    @numba.njit
    def together(x: np.ndarray) -> np.ndarray:
        return np.array([jitted(row) for row in x])

    def plain_alone() -> float:
        return seconds(lambda: [plain(row) for row in rows]) / trials

    def compiled_alone() -> float:
        return seconds(lambda: together(points)) / trials

    cases = {
        "NLopt GN_AGS": (lambda: nlopt_ags(plain, bounds, trials), plain_alone),
        "GSA, Python callable": (lambda: gsa(plain, bounds, trials), plain_alone),
        "GSA, jitted objective": (lambda: gsa(jitted, bounds, trials), compiled_alone),
        f"GSA, batches of {BATCH}": (
            lambda: gsa(together, bounds, trials, vectorized=True, batch=BATCH),
            compiled_alone,
        ),
    }
    runs = np.array(
        [[(whole(), alone()) for whole, alone in cases.values()] for _ in range(arguments.repeats)]
    )
    whole, alone = runs.min(axis=0).T
    for name, own in zip(cases, whole - alone, strict=True):
        print(f"{name:24}{own * 1e6:7.2f} µs a trial{own / (whole - alone)[0]:8.3f} of NLopt's")


if __name__ == "__main__":
    main()
