"""What each part of the default method is worth: its scores with that part left out."""

import argparse
import math
from dataclasses import dataclass, field
from statistics import geometric_mean
from typing import Any

from benchmarks.search import bbob
from benchmarks.search.genopt import trials_to_solve
from benchmarks.search.scoring import CLASSES, cost, ours, print_header, print_row, score_class
from pagsdask.problem.domain import Domain
from pagsdask.search.portfolio.models import Models
from pagsdask.search.portfolio.search import STRATEGIES, AutoSearch
from pagsdask.search.portfolio.strategies import Descents, Evolution, Hops, Scans


@dataclass
class Variant:
    changes: dict[str, Any] = field(default_factory=dict)

    def start(self, domain: Domain, seed: int) -> AutoSearch:
        return AutoSearch(domain, seed, **self.changes)


def without(left_out: type) -> Variant:
    return Variant({"strategies": [kind for kind in STRATEGIES if kind is not left_out]})


VARIANTS = {
    "all parts": Variant(),
    "no models": without(Models),
    "no descents": without(Descents),
    "no CMA-ES": without(Evolution),
    "no axis scans": without(Scans),
    "no hops": without(Hops),
    "r fixed at 3": Variant({"schedule": lambda idle, dimension: 3.0}),
    "r fixed at 1,000 (blind sampling)": Variant({"schedule": lambda idle, dimension: 1000.0}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--functions", type=int, default=20, help="of each GKLS class up to 4-D")
    parser.add_argument("--instances", type=int, default=3, help="of each BBOB function")
    parser.add_argument("--dimension", type=int, default=5, help="of the BBOB functions")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    arguments = parser.parse_args()
    budgets = [each * arguments.dimension for each in bbob.BUDGETS]
    titles = (f"BBOB, {budget:,} trials" for budget in budgets)
    print_header("Variant", "GKLS solved", "GKLS trials", "10-D GKLS solved", *titles)
    for name in arguments.variants:
        solver = ours(method=(variant := VARIANTS[name]))
        classes = [score_class(solver, *each, arguments.functions) for each in CLASSES if each[0] <= 4]
        solved = [score.solved for scores in classes for score in scores]
        reached = bbob.run_suite(solver, arguments.dimension, range(1, arguments.instances + 1))
        wide = [
            trials_to_solve("gkls-differentiable", 10, number, 50_000, variant) for number in range(1, 11)
        ]
        print_row(
            name,
            f"{sum(solved)} of {len(solved)}",
            f"{geometric_mean(map(cost, classes)):,.0f}",
            f"{sum(count < math.inf for count in wide)} of {len(wide)}",
            *(f"{(reached <= budget).mean():.3f}" for budget in budgets),
        )


if __name__ == "__main__":
    main()
