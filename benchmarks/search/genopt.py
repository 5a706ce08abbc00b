"""The default method on a stand-in for the GENOPT suite: how many instances it solves, and how fast."""

import argparse
import math
from pathlib import Path
from statistics import median

import pagsdask as pg
from benchmarks.search.scoring import plot_characteristics, print_header, print_row
from pagsdask.testbed.genopt import FAMILIES, genopt_example

ACCURACY = 1e-5


def trials_to_solve(
    family: str, dimension: int, number: int, budget: int = 10**6, method: object = "auto"
) -> float:
    problem = genopt_example(family, dimension, number)
    target = problem.minimum + ACCURACY
    result = pg.minimize(
        problem.fun,
        problem.bounds,
        method=method,
        max_trials=budget,
        target=target,
        seed=number,
        progress=False,
    )
    return result.nfev if result.fun <= target else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--dimensions", type=int, nargs="+", default=(10, 30))
    parser.add_argument("--instances", type=int, default=25, help="of each classic family")
    parser.add_argument("--gkls-instances", type=int, default=10, help="an unsolved one takes half a minute")
    parser.add_argument("--plot", type=Path, help="where to save the operating characteristics")
    arguments = parser.parse_args()
    panels: dict[str, dict[str, list[float]]] = {}
    print_header("Family", "N", "Solved", "Median trials", "Most trials")
    for family in arguments.families:
        instances = arguments.gkls_instances if family.startswith("gkls") else arguments.instances
        for dimension in arguments.dimensions:
            counts = [trials_to_solve(family, dimension, number) for number in range(1, instances + 1)]
            solved = [count for count in counts if count < math.inf]
            spent = (f"{median(solved):,.0f}", f"{max(solved):,}") if solved else ("", "")
            print_row(family, dimension, f"{len(solved)} of {instances}", *spent)
            panels.setdefault(f"GENOPT-style, N = {dimension}", {})[family] = counts
    if arguments.plot:
        plot_characteristics(panels, arguments.plot)


if __name__ == "__main__":
    main()
