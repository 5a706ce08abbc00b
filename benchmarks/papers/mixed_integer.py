"""Barkalov and Lebedev: six known mixed-integer problems, and the class with 6 + 5 variables."""

from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.papers.common import first, parser_for
from benchmarks.search.scoring import TOLERANCE, print_header, print_row
from pagsdask.testbed import GKLS, GKLSBatch
from pagsdask.testbed.problems import MIXED_INTEGER

VALUES = (-1, -1 / 3, 0, 1 / 3, 1)
CONTINUOUS, DISCRETE = 6, 5
BOUNDS = [(-1.0, 1.0)] * CONTINUOUS + [pg.Choice(VALUES)] * DISCRETE
CAP = 2_000_000


class MixedGKLS:
    """(φ(y) − Σu)·(h_max + h(y, u)), section 4. The paper prints + Σu, which would move the minimum."""

    def __init__(self, number: int) -> None:
        function = GKLS(CONTINUOUS, "simple", number)
        self._phi = GKLSBatch(function)
        self.minimiser = np.append(function.minimiser, np.ones(DISCRETE))
        self._h_max = 4 - self._h(np.where(self.minimiser > 0, -1.0, 1.0))

    def _h(self, x: Any) -> Any:
        return -2 * (((x - self.minimiser) / 2) ** 2).sum(axis=-1)

    def __call__(self, x: Any) -> Any:
        return (self._phi(x[:, :CONTINUOUS]) - x[:, CONTINUOUS:].sum(axis=1)) * (self._h_max + self._h(x))


def known_problems() -> None:
    print_header("Problem", "Optimum", "Trials", "Found", 'Trials of "auto" to within 0.01')
    for name, problem in MIXED_INTEGER.items():
        options = {"constraints": problem.constraints, "max_trials": 100_000, "progress": False}
        result = pg.minimize(problem.fun, problem.bounds, method=pg.GSA(r=3, eps=0.01), **options)
        auto = pg.minimize(problem.fun, problem.bounds, target=problem.minimum + 0.01, **options)
        found = f"{result.fun:.4f}" if result.feasible else "none feasible"
        reached = f"{auto.nfev:,}" if auto.reason == "target" else "not reached"
        print_row(name, f"{problem.minimum:.4f}", f"{result.nfev:,}", found, reached)


def generated_class(scale: int) -> None:
    print_header("p", "Iterations", "Trials", "Speed-up", "Stopped at eps", "Right u", "Right u and y")
    method = pg.GSA(r=3, eps=0.01, max_segments=len(VALUES) ** DISCRETE)
    functions, slowest = [MixedGKLS(number) for number in first(3, scale)], None
    for p in (16, 256, 512, 1024, 2048):
        measures = []
        for function in functions:
            options = {"batch": p, "vectorized": True, "max_trials": CAP, "progress": False}
            result = pg.minimize(function, BOUNDS, method=method, **options)
            near = abs(result.x - function.minimiser) <= TOLERANCE
            stopped = result.reason == "converged"
            measures.append((result.nit, result.nfev, stopped, near[CONTINUOUS:].all(), near.all()))
        iterations, trials = np.mean(measures, axis=0)[:2]
        slowest = slowest or iterations
        counts = (f"{count} of {len(functions)}" for count in np.sum(measures, axis=0)[2:])
        print_row(p, f"{iterations:,.0f}", f"{trials:,.0f}", f"{slowest / iterations:.1f}", *counts)


if __name__ == "__main__":
    scale = parser_for(__doc__).parse_args().scale
    known_problems()
    print()
    generated_class(scale)
