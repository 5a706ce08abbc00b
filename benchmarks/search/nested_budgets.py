"""How far the nested scheme gets with a small and a larger budget, beside the flat methods."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row

BUDGETS = (200, 2000)
BLOCKS = ((2, 2), (2, 4), (3, 4, 3))
METHODS: dict[str, Callable[[tuple[int, ...]], Any]] = {
    "Nested(blocks=)": lambda blocks: pg.Nested(blocks=blocks),
    'with method="auto"': lambda blocks: pg.Nested(blocks=blocks, method="auto"),
    'with "auto" at every level': lambda blocks: pg.Nested(blocks=blocks, method=["auto"] * len(blocks)),
    "with subproblem_trials": lambda blocks: pg.Nested(
        blocks=blocks, subproblem_trials=(400, 40)[3 - len(blocks) :]
    ),
    '"gsa"': lambda blocks: "gsa",
    '"auto"': lambda blocks: "auto",
}


def ellipsoid(z: Any) -> float:
    return float(((np.linspace(1, 10, len(z)) * z) ** 2).sum())


def rastrigin(z: Any) -> float:
    return float((9 * z**2 + 3 - 3 * np.cos(6 * np.pi * z)).sum())


def instances(
    function: Callable[[Any], float], repeats: int = 3
) -> Iterator[tuple[Callable[[Any], float], tuple[int, ...]]]:
    """Shifted and turned, so that no block can be solved apart from the others. The minimum is 0."""
    random = np.random.default_rng(2024)
    for blocks in BLOCKS * repeats:
        size = sum(blocks)
        centre, turn = random.uniform(-0.7, 0.7, size), np.linalg.qr(random.normal(size=(size, size)))[0]
        yield (lambda x, centre=centre, turn=turn: function(turn @ (x - centre))), blocks


def print_trials_to(target: float, name: str, seeds: int = 10) -> None:
    """On the ellipsoid, for each shape of tree. Each seed has an instance of its own."""
    counts: dict[tuple[int, ...], list[float]] = {blocks: [] for blocks in BLOCKS}
    for fun, blocks in instances(ellipsoid, seeds):
        options = {"max_trials": BUDGETS[-1], "seed": len(counts[blocks]), "progress": False}
        result = pg.minimize(
            fun, [(-1, 1)] * sum(blocks), method=METHODS[name](blocks), target=target, **options
        )
        counts[blocks].append(result.nfev if result.reason == "target" else np.inf)
    print_header(f"Trials to {target:g} {name}", "Median", "Most")
    for blocks, each in counts.items():
        print_row(str(blocks), f"{np.median(each):.0f}", f"{max(each):.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the name of the methods to run")
    only = parser.parse_args().only
    functions = (ellipsoid, rastrigin)
    print_header(
        "Median best value", *(f"{one.__name__}, {budget}" for one in functions for budget in BUDGETS)
    )
    for name, method in METHODS.items():
        if only not in name:
            continue
        cells = []
        for function in functions:
            found = []
            for fun, blocks in instances(function):
                options = {"method": method(blocks), "max_trials": BUDGETS[-1], "progress": False}
                values = pg.minimize(fun, [(-1, 1)] * sum(blocks), **options).trials.fun.values
                found.append([values[:budget].min() for budget in BUDGETS])
            cells += [f"{value:.2g}" for value in np.median(found, axis=0)]
        print_row(name, *cells)
    if only in (name := 'with "auto" at every level'):
        print_trials_to(1e-3, name)


if __name__ == "__main__":
    main()
