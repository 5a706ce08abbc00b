"""Barkalov, Sovrasov and Lebedev: the five curves, the shifted curves' overhead, and sets of curves."""

from pathlib import Path
from typing import Any

import pagsdask as pg
from benchmarks.papers.common import first, parser_for, score_batches
from benchmarks.search.scoring import (
    CAPS,
    cell,
    cost,
    plot_characteristics,
    print_header,
    print_row,
    solved_at,
)
from pagsdask.testbed import GKLS

CURVES = ("single", "rotated", "shifted", "non-univalent", "smooth")
# The paper's 0.3 is met within some 50 trials, too few to run in parallel. This gives counts like its own.
WIDE_TOLERANCE = 0.06


class Kept:
    """Settings that keep the search which they started last."""

    def __init__(self, method: pg.GSA) -> None:
        self._method = method

    def start(self, domain: Any, seed: int) -> Any:
        self.search = self._method.start(domain, seed)
        return self.search


def five_curves(scale: int, plot: Path | None) -> None:
    print_header("Trials", *CURVES)
    panels = {}
    for dimension, r, count in ((2, 5.0, 50), (3, 4.5, 12)):
        functions = [GKLS(dimension, "simple", number) for number in first(count, scale)]
        scores = {
            curve: [
                score_batches(pg.GSA(r=r, density=12, curve=curve), function, 1, CAPS[dimension])
                for function in functions
            ]
            for curve in CURVES
        }
        title = f"{dimension}-D simple, r = {r:g}, {len(functions)} functions"
        print_row(title, *map(cell, scores.values()))
        panels[title] = {curve: solved_at(found) for curve, found in scores.items()}
    if plot:
        plot_characteristics(panels, plot)


def shifted_overhead(scale: int) -> None:
    print_header("Shifted curves", "Checks of g₀", "Trials", "Ratio")
    for curves in (2, 3):
        method, trials, outside = Kept(pg.GSA(r=4.5, density=12, curve="shifted", curves=curves)), 0, 0
        numbers = first(2, scale)
        for number in numbers:
            trials += score_batches(method, GKLS(3, "simple", number), 1, CAPS[3]).trials
            outside += method.search.outside
        means = (f"{count / len(numbers):,.0f}" for count in (trials + outside, trials))
        print_row(curves, *means, f"{1 + outside / trials:.1f}")


def sets_of_curves(scale: int) -> None:
    print_header("Rotated curves", "p for each", "Iterations", "Speed-up")
    functions, serial = [GKLS(4, "simple", number) for number in first(5, scale)], None
    for curves in (1, 4, 8):
        method = pg.GSA(r=5, density=12, **({"curve": "rotated", "curves": curves} if curves > 1 else {}))
        for p in (1, 32):
            scores = [score_batches(method, one, curves * p, CAPS[4], WIDE_TOLERANCE) for one in functions]
            serial = serial or cost(scores, "iterations")
            print_row(curves, p, cell(scores, "iterations"), f"{serial / cost(scores, 'iterations'):.1f}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--plot", type=Path, help="where to save the operating characteristics")
    arguments = parser.parse_args()
    five_curves(arguments.scale, arguments.plot)
    print()
    shifted_overhead(arguments.scale)
    print()
    sets_of_curves(arguments.scale)


if __name__ == "__main__":
    main()
