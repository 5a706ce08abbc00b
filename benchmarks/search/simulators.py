"""The best design after 120 or 150 runs of XFOIL, ngspice and CalculiX, beside four peers.

A repeated point costs no run. Peers see a failed airfoil as a ratio of 0, and a part as its place in a list.
"""

import argparse
import contextlib
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint

import pagsdask as pg
from benchmarks.search import peers
from benchmarks.search import simulator_problems as problems
from benchmarks.search.scoring import Stop, print_header, print_row


class Design(NamedTuple):
    simulate: Callable[..., Mapping[str, float]]
    bounds: Mapping[str, Any]
    """Pairs, or lists of parts."""
    objective: str
    budget: int
    sign: int = 1
    excesses: tuple[str, ...] = ()
    """Outputs that must be at most 0."""


DESIGNS = {
    "airfoil": Design(problems.airfoil, problems.AIRFOIL_BOUNDS, "lift_to_drag", 120, sign=-1),
    "filter": Design(problems.lowpass, problems.FILTER_PARTS, "deviation", 150),
    "cantilever": Design(
        problems.cantilever,
        problems.CANTILEVER_BOUNDS,
        "mass",
        150,
        1,
        ("stress_excess", "deflection_excess"),
    ),
}


class Runs:
    """Runs the simulator once for each point, and stops the solver when the budget is spent."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.outputs: dict[tuple[float, ...], Mapping[str, float]] = {}
        self._calls = 0

    def __call__(self, x: Mapping[str, float]) -> Mapping[str, float]:
        self._calls += 1
        if (key := tuple(x.values())) not in self.outputs or self._calls > 100 * self.design.budget:
            if len(self.outputs) == self.design.budget or key in self.outputs:
                raise Stop
            self.outputs[key] = self.design.simulate(x)
        return self.outputs[key]

    def in_cube(self, point: Any) -> tuple[float, list[float]]:
        """The value to minimise and the excesses, at a point of the unit cube."""
        x = {
            name: sides[round(share * (len(sides) - 1))]
            if isinstance(sides, list)
            else sides[0] + share * (sides[1] - sides[0])
            for (name, sides), share in zip(self.design.bounds.items(), np.clip(point, 0, 1), strict=True)
        }
        outputs = self(x)
        value = np.nan_to_num(self.design.sign * outputs[self.design.objective])
        return float(value), [outputs[name] for name in self.design.excesses]

    def best(self) -> float:
        sign, allowed = self.design.sign, self.design.excesses
        values = [
            sign * run[self.design.objective]
            for run in self.outputs.values()
            if all(run[name] <= 0 for name in allowed)
        ]
        return sign * float(np.nanmin([*values, math.inf]))


def auto(runs: Runs, seed: int) -> None:
    design = runs.design
    (pg.minimize if design.sign > 0 else pg.maximize)(
        runs,
        {
            name: pg.Choice(sides) if isinstance(sides, list) else sides
            for name, sides in design.bounds.items()
        },
        objective=design.objective,
        constraints=[f"{name} <= 0" for name in design.excesses],
        max_trials=design.budget,
        seed=seed,
        progress=False,
    )


def penalised(solver: Any, runs: Runs, seed: int) -> None:
    def value(point: Any) -> float:
        objective, excesses = runs.in_cube(point)
        return objective * (1 + 2 * np.maximum(excesses, 0).sum())

    solver(value, [(0.0, 1.0)] * len(runs.design.bounds), 100 * runs.design.budget, seed)


def cobyqa(runs: Runs, seed: int) -> None:
    """Its first radius is half the side, as `scale=True` gives; with constraints a tenth does better."""
    limits = (
        NonlinearConstraint(lambda point: runs.in_cube(point)[1], -np.inf, 0) if runs.design.excesses else ()
    )
    cube = [(0.0, 1.0)] * len(runs.design.bounds)
    peers.cobyqa(lambda point: runs.in_cube(point)[0], cube, 1000, seed, limits, 0.1 if limits else 0.5)


def tpe(runs: Runs, seed: int) -> None:
    limits = {"constraints_func": lambda trial: trial.user_attrs["excesses"]} if runs.design.excesses else {}
    study = peers.tpe_study(seed, **limits)
    while True:
        trial = study.ask()
        value, excesses = runs.in_cube(
            [
                trial.suggest_int(name, 0, len(sides) - 1) / (len(sides) - 1)
                if isinstance(sides, list)
                else trial.suggest_float(name, 0, 1)
                for name, sides in runs.design.bounds.items()
            ]
        )
        trial.set_user_attr("excesses", excesses)
        study.tell(trial, value)


SOLVERS = {
    "auto": auto,
    "TPE": tpe,
    "COBYQA": cobyqa,
    "BADS": functools.partial(penalised, peers.bads),
    "Random": functools.partial(penalised, peers.random_search),
}


def best_design(solver: Callable[[Runs, int], None], design: Design, seed: int) -> float:
    runs = Runs(design)
    with contextlib.suppress(Stop):
        solver(runs, seed)
    return runs.best()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print_header("Median (range)", *arguments.designs)
    for solver in arguments.solvers:
        seeds = range(arguments.seeds)
        bests = (
            [best_design(SOLVERS[solver], DESIGNS[name], seed) for seed in seeds]
            for name in arguments.designs
        )
        print_row(solver, *(f"{np.median(row):.4g} ({min(row):.4g} to {max(row):.4g})" for row in bests))


if __name__ == "__main__":
    main()
