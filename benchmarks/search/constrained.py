"""Trials that the default method takes to come near the optimum of constrained and mixed-integer problems."""

import argparse
import math
from statistics import median

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row
from pagsdask.testbed import EXAMPLES, Example, vibration_isolator
from pagsdask.testbed.problems import ISOLATOR_MINIMA, PAPER_TRIALS

BUDGET = 10_000


def trials_to_reach(problem: Example, accuracy: float, seed: int) -> float:
    """Until a feasible trial is within the relative `accuracy` of the optimum."""
    result = pg.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        max_trials=BUDGET,
        target=problem.minimum + accuracy * abs(problem.minimum),
        seed=seed,
        progress=False,
    )
    return result.nfev if result.reason == "target" else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    cases = [(name, EXAMPLES[name], 1e-3, limit) for name, limit in PAPER_TRIALS.items()]
    cases.append(("strongin", EXAMPLES["strongin"], 1e-3, 2000))
    cases += [(f"isolator, w = {w}", vibration_isolator(w), 1e-2, 3000) for w in ISOLATOR_MINIMA]
    print_header("Problem", "Accuracy", "Limit", "Seeds within it", "Median trials", "Most trials")
    for name, problem, accuracy, limit in cases:
        counts = [trials_to_reach(problem, accuracy, seed) for seed in seeds]
        within = f"{sum(count <= limit for count in counts)} of {len(counts)}"
        print_row(name, accuracy, f"{limit:,}", within, f"{median(counts):,.0f}", f"{max(counts):,}")


if __name__ == "__main__":
    main()
