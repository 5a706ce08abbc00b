"""Trials to find the minimiser of GKLS functions.

peers: the default method beside SciPy's DIRECT and NLopt's AGS.
gsa:   plain GSA, with an r for each class.
batch: iterations on the 4-D hard class as the batch grows.
"""

import argparse
from pathlib import Path
from statistics import geometric_mean

import pagsdask as pg
from benchmarks.search import peers
from benchmarks.search.scoring import (
    CLASSES,
    cell,
    cost,
    ours,
    plot_characteristics,
    print_header,
    print_row,
    score_class,
    solved_at,
)
from pagsdask.testbed.gkls import KINDS

SOLVERS = {"auto": ours(), "direct": peers.direct, "NLopt AGS": peers.nlopt_ags}
GSA_R = dict(zip(CLASSES, (5, 7, 4.5, 5, 5, 5, 4.5, 5), strict=True))
GSA_CAP = 2_000_000


def against_peers(functions: int, kind: str, plot: Path | None) -> None:
    panels, ratios, solved = {}, [], 0
    print_header("Class", *SOLVERS, "auto / direct")
    for dimension, difficulty in CLASSES:
        runs = {
            name: score_class(solver, dimension, difficulty, functions, kind=kind)
            for name, solver in SOLVERS.items()
            # Beyond three dimensions AGS often spends the whole cap, which would triple the running time.
            if dimension <= 3 or solver is not peers.nlopt_ags
        }
        ratios.append(cost(runs["auto"]) / cost(runs["direct"]))
        solved += sum(score.solved for score in runs["auto"])
        title = f"{dimension}-D {difficulty}"
        cells = (cell(runs[name]) if name in runs else "not run" for name in SOLVERS)
        print_row(title, *cells, f"{ratios[-1]:.2f}")
        panels[title] = {name: solved_at(scores) for name, scores in runs.items()}
    print(f"\nauto solved {solved} of {functions * len(CLASSES)}.")
    print(f"Geometric mean of auto / direct: {geometric_mean(ratios):.2f}")
    if plot:
        plot_characteristics(panels, plot)


def plain_gsa(functions: int, kind: str) -> None:
    print_header("Class", "r", "Solved", "Trials", "Most trials")
    for (dimension, difficulty), r in GSA_R.items():
        scores = score_class(ours(method=pg.GSA(r=r)), dimension, difficulty, functions, GSA_CAP, kind=kind)
        solved, most = sum(score.solved for score in scores), max(score.trials for score in scores)
        print_row(f"{dimension}-D {difficulty}", r, solved, f"{cost(scores):,.0f}", f"{most:,}")


def batches(functions: int, kind: str) -> None:
    print_header("Method", "batch", "Trials", "Iterations", "Times fewer")
    gsa = pg.GSA(r=GSA_R[4, "hard"])
    for name, method, sizes in (("auto", "auto", (1, 4, 16, 64)), (f"GSA(r={gsa.r})", gsa, (1, 32))):
        for batch in sizes:
            scores = score_class(ours(method=method, batch=batch), 4, "hard", functions, GSA_CAP, kind=kind)
            iterations = cost(scores, "iterations")
            if batch == 1:
                sequential = iterations
            print_row(name, batch, cell(scores), f"{iterations:,.0f}", f"{sequential / iterations:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", nargs="?", choices=("peers", "gsa", "batch"), default="peers")
    parser.add_argument("--functions", type=int, default=100, help="how many of each class")
    parser.add_argument("--kind", choices=KINDS, default="differentiable")
    parser.add_argument("--plot", type=Path, help="where to save the operating characteristics (peers only)")
    arguments = parser.parse_args()
    if arguments.mode == "peers":
        against_peers(arguments.functions, arguments.kind, arguments.plot)
    else:
        (plain_gsa if arguments.mode == "gsa" else batches)(arguments.functions, arguments.kind)


if __name__ == "__main__":
    main()
