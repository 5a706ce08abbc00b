"""The bracket for any angle against one with 17 cases, and the robust antenna against the nominal one."""

import argparse
import math
from pathlib import Path

import numpy as np

import pagsdask as pg
from benchmarks.search.fidelity_bracket import BOUNDS, LIMITS, bracket
from benchmarks.search.scoring import print_header, print_row
from pagsdask.cli.run_file import read_run_file

YAGI = Path(__file__).parents[2] / "examples" / "yagi" / "yagi.toml"
RUNS, DESIGNS, CASES, SCAN = 150, 40, np.linspace(-40, 40, 17), np.linspace(-40, 40, 81)
NOMINAL_RUNS, COPIES = 150, 300


def _masses(function, bounds, **options) -> tuple[np.ndarray, float]:
    """The answer's mass after each trial, and the last one's greatest excess over a limit in the scan."""
    masses: list[float] = []
    result = pg.minimize(
        function,
        bounds,
        values={"size": 1.5},
        objective="max(mass)",
        constraints=LIMITS,
        callback=lambda result: masses.append(result.fun if result.success else math.inf),
        progress=False,
        **options,
    )
    scan = bracket(result.x | {"size": 1.5}, SCAN)
    return np.array(masses), max(scan["stress"].max() / 160, scan["deflection"].max() / 1.8) - 1


def _trials_for(masses: np.ndarray, mass: float) -> float:
    """From when on the answer is so light."""
    return math.inf if masses[-1] > mass else np.flatnonzero(np.append(math.inf, masses) > mass)[-1] + 1


def brackets(seeds: int) -> None:
    bounds, rows = BOUNDS | {"angle": pg.Real(-40, 40, worst=True)}, []
    print_header("Seed", "Mass", "Excess", "Runs", "17 cases: runs for that", "Ratio", "Their mass", "Excess")
    for seed in range(seeds):
        own, excess = _masses(lambda x: bracket(x, [x["angle"]]), bounds, max_trials=RUNS, seed=seed)
        flat, theirs = _masses(lambda x: bracket(x, CASES), BOUNDS, max_trials=DESIGNS, seed=seed)
        runs, others = _trials_for(own, own[-1]), len(CASES) * _trials_for(flat, own[-1])
        rows.append([own[-1], 100 * excess, runs, others, RUNS / others, flat[-1], 100 * theirs])
        print_row(seed, *(f"{one:.5g}" for one in rows[-1]))
    print_row("Median", *(f"{one:.5g}" for one in np.median(rows, axis=0)))


def antennas(seeds: int) -> None:
    rows = []
    print_header("Seed", "Gain", "Robust: gain", "Its worst copy", "Share of its copies")
    for seed in range(seeds):
        nominal, robust = (
            read_run_file(YAGI, {"seed": seed, "progress": False, **options}).solve()
            for options in ({"max_trials": NOMINAL_RUNS}, {"max_trials": 3 * NOMINAL_RUNS, "robust": True})
        )
        file = read_run_file(YAGI)
        options = {"constraints": file.constraints, "values": file.options["values"], "seed": seed}
        copies = pg.sample(file.objective, file.bounds, around=robust, max_trials=COPIES, **options)
        rows.append([nominal.fun, robust.outputs["forward"].min(), robust.fun, copies.feasible_share[0]])
        print_row(seed, *(f"{one:.4g}" for one in rows[-1]))
    print_row("Median", *(f"{one:.4g}" for one in np.median(rows, axis=0)))


def main() -> None:
    studies = {"bracket": brackets, "antenna": antennas}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    studies[arguments.study](arguments.seeds)


if __name__ == "__main__":
    main()
