"""Four kinds of problem that trouble a search, with five inputs each: how many seeds solve them."""

import argparse
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.distance import pdist

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row

Case = dict[str, Any]
"""The arguments of `minimize`, with a `target` that counts as solved."""


def with_limits(value: Callable[..., Any], excesses: Callable[..., Any], bounds: Any, target: float) -> Case:
    def simulate(x: np.ndarray) -> dict[str, float]:
        return {"value": value(x)} | {f"g{place}": one for place, one in enumerate(excesses(x))}

    limits = [f"g{place} <= 0" for place in range(len(excesses(np.mean(bounds, axis=1))))]
    options = {"objective": "value", "constraints": limits, "max_trials": 30 * len(bounds)}
    return {"fun": simulate, "bounds": bounds, "target": target, **options}


def concave(size: int, number: int) -> Case:
    """A cap over a random polytope, within 1%. The least value is at a vertex, and Qhull lists them all."""
    random = np.random.default_rng(number)
    normals, inside = random.normal(size=(2 * size, size)), random.uniform(0.3, 0.7, size)
    sides = normals @ inside + 0.3 * np.linalg.norm(normals, axis=1)
    top, weights = inside + random.normal(0, 0.1, size), random.uniform(1, 5, size)
    faces = np.c_[np.r_[normals, np.eye(size), -np.eye(size)], -np.r_[sides, np.ones(size), np.zeros(size)]]

    def value(x: np.ndarray) -> Any:
        return -((x - top) ** 2) @ weights

    least = value(HalfspaceIntersection(faces, inside).intersections).min()
    return with_limits(value, lambda x: normals @ x - sides, [(0, 1)] * size, 0.99 * least)


def spread(count: int, size: int, widest: float, in_ball: bool = False) -> Case:
    """Points in a cube or a ball, as far apart as can be, within 1%. The last variable is their distance."""

    def excesses(x: np.ndarray) -> np.ndarray:
        points = x[:-1].reshape(count, size)
        return np.r_[x[-1] - pdist(points), (points**2).sum(axis=1) - 1 if in_ball else []]

    return with_limits(lambda x: -x[-1], excesses, [(-1, 1)] * (count * size) + [(0, 3)], -0.99 * widest)


def from_zero(bounds: list[tuple[float, float]], x0: list[float], unit: float = 1.0) -> Case:
    """A curved valley whose minimum lies a few units from the start."""

    def value(x: np.ndarray) -> float:
        away = x / unit - np.linspace(2, 3, len(x))
        return float(np.log1p(away @ away) + 5 * (away[1] + away[0] ** 2 / 4) ** 2)

    return {"fun": value, "bounds": bounds, "x0": x0, "target": 1e-3, "max_trials": 300}


def plateau(bounds: list[tuple[float, float]], dips: list[float | None]) -> Case:
    """Flat, except within a decade or so of each dip. A variable without one has an ordinary bowl."""
    low = np.array([dip is not None for dip in dips])
    places = np.array([dip for dip in dips if dip is not None])

    def value(x: np.ndarray) -> float:
        decades = np.log10(np.maximum(x[low] / places, 1e-300))
        return float(min(decades @ decades / 2, 1) + ((x[~low] - 0.3) ** 2).sum())

    return {"fun": value, "bounds": bounds, "target": 1e-3, "max_trials": 500}


KINDS: dict[str, list[Callable[[], Case]]] = {
    "concave": [functools.partial(concave, size, size) for size in (4, 5, 6, 7, 8)],
    "non-convex": [
        functools.partial(spread, *one)
        for one in [
            (3, 2, 2 * (math.sqrt(6) - math.sqrt(2))),
            (5, 2, math.sqrt(2)),
            (5, 2, 2 * math.sin(math.pi / 5), True),
            (4, 3, math.sqrt(8 / 3), True),
            (6, 2, math.sqrt(13) / 3),
        ]
    ],
    "from-zero": [
        functools.partial(from_zero, *one)
        for one in [
            ([(-1e9, 1e9)] * 3, [0, 0, 0]),
            ([(-1e9, 1e9)] * 3, [1, 0, 1]),
            ([(0, 1e12)] * 2, [0, 0]),
            ([(-1e6, 1e8)] * 4, [0, 0, 0, 0], 30.0),
            ([(-1e7, 1e7), (-5, 5), (0, 1e10)], [0, 0, 0], 0.1),
        ]
    ],
    "plateau": [
        functools.partial(plateau, *one)
        for one in [
            ([(0, 1e3)], [2e-5]),
            ([(0, 100), (-1, 1)], [3e-3, None]),
            ([(0, 1e4), (0, 10)], [0.5, 1e-3]),
            ([(-1e6, 0), (-1, 1), (-1, 1)], [-4.0, None, None]),
            ([(1e-9, 1), (1e-3, 1e5), (-1, 1)], [1e-6, 7.0, None]),
        ]
    ],
}


def trials_to_solve(case: Case, seed: int) -> float:
    result = pg.minimize(**case, seed=seed, progress=False)
    return result.nfev if result.reason == "target" else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help=f"of {', '.join(KINDS)}")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print_header("Seeds that solve it (median trials)", *range(1, 6))
    for kind in arguments.kinds:
        counts = np.array([[trials_to_solve(case(), seed) for seed in seeds] for case in KINDS[kind]])
        print_row(kind, *(f"{np.isfinite(row).sum()} ({np.median(row):.0f})" for row in counts))


if __name__ == "__main__":
    main()
