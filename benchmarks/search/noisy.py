"""How often the true value at `x` lies within two `fun_stderr` of `fun`, and how wide that error is."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row


class Case(NamedTuple):
    mean: Callable[[Any], float]
    bounds: list[Any]
    least: float
    noises: tuple[float, float]
    relative: bool = False


def branin(x: Any) -> float:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


CASES = {
    "Bowl, N = 3": Case(lambda x: 1 + ((x - 0.3) ** 2).sum(), [(-2, 2)] * 3, 1, (0.02, 0.2)),
    "Branin, N = 2": Case(branin, [(-5, 10), (0, 15)], 0.397887, (0.1, 2)),
    "Rosenbrock + 1, N = 2, relative noise": Case(
        lambda x: 1 + 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [(-2, 2)] * 2, 1, (0.02, 0.1), True
    ),
    "Well, N = 5": Case(lambda x: -np.exp(-((x - 0.4) ** 2).sum()), [(-1, 1)] * 5, -1, (0.01, 0.1)),
    "Kink, two reals and an integer": Case(
        lambda x: abs(x[0] - 0.3) + (x[1] + 0.5) ** 2 + 0.1 * (x[2] - 2) ** 2,
        [(-2, 2), (-2, 2), pg.Integer(0, 8)],
        0,
        (0.03, 0.3),
    ),
}


def runs(case: Case, seeds: range) -> Iterator[tuple[pg.Result, float]]:
    """Each result, with the deviation of one trial's noise at the minimum."""
    for seed in seeds:
        noise, random = case.noises[seed % 2], np.random.default_rng(seed)

        def measured(x: Any, noise: float = noise, random: Any = random) -> float:
            mean = case.mean(x)
            return mean + noise * random.normal() * (mean if case.relative else 1)

        trials = (100, 150, 200)[seed % 3]
        yield (
            pg.minimize(measured, case.bounds, noisy=True, max_trials=trials, seed=seed, progress=False),
            noise,
        )


def scores(case: Case, result: pg.Result, noise: float) -> list[float]:
    """The miss of `fun`, `fun_stderr`, and the true gaps at `x` and at the lowest value, over the noise."""
    true, trials = case.mean(result.x), result.trials
    lowest = case.mean(trials["x"].values[trials["fun"].values.argmin()])
    return [
        one / noise for one in (result.fun - true, result.fun_stderr, true - case.least, lowest - case.least)
    ]


def print_scores(name: str, rows: Any) -> None:
    errors, stderrs, gaps, lowest = np.transpose(rows)
    within = f"{np.count_nonzero(abs(errors) <= 2 * stderrs)} of {len(rows)}"
    figures = (np.sqrt(np.mean((errors / stderrs) ** 2)), *np.median([stderrs, gaps, lowest], axis=1))
    print_row(name, within, *(f"{one:.2f}" for one in figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds, everything = range(parser.parse_args().seeds), []
    print_header(
        "Function",
        "Within two errors",
        "RMS of miss / error",
        "Error",
        "Gap at `x`",
        "Gap at the lowest value",
    )
    for name, case in CASES.items():
        rows = [scores(case, *run) for run in runs(case, seeds)]
        print_scores(name, rows)
        everything += rows
    print_scores("All", everything)


if __name__ == "__main__":
    main()
