"""Correct digits of the best feasible value on published designs with many limits, beside three peers.

Every method starts at the centre. The peers see discrete variables as rounded reals, and restart at random.
"""

import argparse
import contextlib
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import pagsdask as pg
from benchmarks.search.design_problems import BAND, SETS, Design, Outputs, design
from benchmarks.search.scoring import Stop, print_header, print_row


class Runs:
    """Simulates each point once, and stops the solver when the budget is spent."""

    def __init__(self, problem: Design, budget: int) -> None:
        self.design, self.budget, self.seconds = problem, budget, 0.0
        self.values: list[float] = []
        """Each run's objective, or infinity if it is not feasible."""
        self._seen: dict[bytes, Outputs] = {}

    def __call__(self, x: np.ndarray) -> Outputs:
        x = np.clip(x, self.design.low, self.design.high)
        if x.tobytes() not in self._seen:
            if len(self.values) == self.budget:
                raise Stop
            started = time.process_time()
            value, limits, equalities = self._seen[x.tobytes()] = self.design.simulate(x)
            self.seconds += time.process_time() - started
            feasible = np.isfinite(value) and (limits <= 0).all() and (abs(equalities) <= BAND).all()
            self.values.append(value if feasible else np.inf)
        return self._seen[x.tobytes()]

    def in_cube(self, point: np.ndarray) -> np.ndarray:
        """The objective and then all that must be at most 0, as finite numbers."""
        value, limits, equalities = self(self.design.low + point * (self.design.high - self.design.low))
        values = np.r_[value, limits, equalities - BAND, -equalities - BAND]
        return np.nan_to_num(values, nan=1e20, posinf=1e20, neginf=-1e20)


def auto(runs: Runs, seed: int, **options: Any) -> None:
    problem = runs.design

    def variable(kind: Any, low: float, high: float) -> Any:
        if kind == "continuous":
            return pg.Real(low, high)
        return pg.Integer(int(low), int(high)) if kind == "integer" else pg.Choice(sorted(kind))

    def simulate(x: dict[str, float]) -> dict[str, float]:
        value, limits, equalities = runs(np.array(list(x.values()), float))
        outputs = {f"g{place}": one for place, one in enumerate(limits)}
        return {"f": value} | outputs | {f"h{place}": one for place, one in enumerate(equalities)}

    _, limits, equalities = problem.simulate((problem.low + problem.high) / 2)
    sides = zip(problem.kinds, problem.low, problem.high, strict=True)
    pg.minimize(
        simulate,
        {f"v{place}": variable(*one) for place, one in enumerate(sides)},
        objective="f",
        constraints=[f"g{place} <= 0" for place in range(len(limits))]
        + [f"-{BAND} <= h{place} <= {BAND}" for place in range(len(equalities))],
        max_trials=runs.budget,
        seed=seed,
        progress=False,
        **options,
    )


def from_scipy(method: str, runs: Runs, seed: int, **options: float) -> None:
    random, start = np.random.default_rng(seed), np.full(len(runs.design.low), 0.5)
    # The margin keeps a solver that converges from outside from ending just infeasible.
    limits = NonlinearConstraint(lambda point: runs.in_cube(point)[1:], -np.inf, -1e-6)
    while True:
        size = abs(runs.in_cube(start)[0]) or 1.0
        minimize(
            lambda point, size=size: runs.in_cube(point)[0] / size,
            start,
            method=method,
            bounds=[(0, 1)] * len(start),
            constraints=limits,
            options=options,
        )
        start = random.random(len(start))


SOLVERS: dict[str, Callable[[Runs, int], None]] = {
    "auto": auto,
    "batch=16": functools.partial(auto, batch=16),
    "COBYLA": functools.partial(from_scipy, "COBYLA", rhobeg=0.2, tol=1e-6),
    "COBYQA": functools.partial(from_scipy, "COBYQA", initial_tr_radius=0.2),
    "SLSQP": functools.partial(from_scipy, "SLSQP", eps=1e-3, ftol=1e-7),
}


class Score(NamedTuple):
    digits: float
    """From 0 to 4: the mean after a third, two thirds and all of the budget."""
    feasible: bool
    milliseconds: float
    """Of the solver's own processor time, for each trial."""


def score(solver: Callable[[Runs, int], None], name: str, seed: int, share: float = 1.0) -> Score:
    """With this `share` of the design's budget."""
    problem = design(name)
    runs, started = Runs(problem, int(share * problem.budget)), time.process_time()
    with contextlib.suppress(Stop), warnings.catch_warnings(action="ignore"):
        solver(runs, seed)
    own = time.process_time() - started - runs.seconds
    bests = np.array([min(runs.values[: runs.budget * part // 3]) for part in (1, 2, 3)])
    errors = np.clip((bests - problem.least) / abs(problem.least), 1e-4, 1)
    return Score(float(np.log10(1 / errors).mean()), bests[-1] < np.inf, 1000 * own / len(runs.values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=["reported"], help=f"names, or of {', '.join(SETS)}")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print_header("Digits (runs that end feasible)", *arguments.solvers)
    means = []
    for name in [name for given in arguments.designs for name in SETS.get(given, [given])]:
        scores = np.array([[score(SOLVERS[who], name, seed) for seed in seeds] for who in arguments.solvers])
        means.append(scores.mean(axis=1))
        print_row(name, *(f"{digits:.2f} ({share * len(seeds):.0f})" for digits, share, _ in means[-1]))
    print_row("Mean", *(f"{digits:.2f}" for digits, _, _ in np.mean(means, axis=0)))
    print_row("Own time", *(f"{own:.1f} ms" for _, _, own in np.mean(means, axis=0)))


if __name__ == "__main__":
    main()
