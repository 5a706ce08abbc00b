"""Trials that `fit` and DFO-LS take to bring a sum of squares within 1% of its least."""

import argparse
import math
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import least_squares

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row

BUDGET = 600


class Case(NamedTuple):
    model: Callable[[Any], Any]
    truth: list[float]
    bounds: list[tuple[float, float]]
    noise: float
    digits: int | None = None
    """How many the model's outputs are printed to."""

    def draw(self, seed: int) -> tuple[Callable[[Any], Any], float]:
        """The residuals for the data of this seed, and the least sum, which SciPy finds from the truth."""
        exact = self.model(np.array(self.truth))
        data = exact + np.random.default_rng(seed).normal(0, self.noise, exact.shape)
        best = least_squares(lambda x: self.model(x) - data, self.truth, bounds=np.transpose(self.bounds))

        def residuals(x: Any) -> Any:
            values = self.model(x)
            return (
                np.array([float(f"{one:.{self.digits}g}") for one in values]) if self.digits else values
            ) - data

        return residuals, 2 * best.cost


def peaks(x: Any) -> Any:
    places = np.linspace(0, 10, 60)
    return sum(
        height * np.exp(-0.5 * ((places - middle) / width) ** 2) for height, middle, width in (x[:3], x[3:])
    )


def predators(x: Any) -> Any:
    def slope(logs: Any, time: float) -> list[float]:
        return [x[0] - x[1] * math.exp(logs[1]), x[3] * math.exp(logs[0]) - x[2]]

    return np.exp(odeint(slope, np.log([10.0, 5.0]), np.linspace(0, 15, 30), rtol=1e-8, atol=1e-8)).ravel()


def ring_down(x: Any) -> Any:
    times = np.linspace(0, 6, 50)
    return x[0] * np.exp(-x[1] * times) * np.cos(x[2] * times + x[3]) + x[4]


CASES = {
    "Two Gaussian peaks": Case(peaks, [2.0, 3.0, 0.6, 1.2, 6.5, 1.0], [(0, 5), (0, 10), (0.1, 3)] * 2, 0.05),
    "Lotka–Volterra": Case(
        predators, [1.1, 0.4, 0.4, 0.1], [(0.2, 2), (0.05, 1), (0.1, 1), (0.02, 0.3)], 0.3
    ),
    "Damped oscillation, five digits": Case(
        ring_down,
        [3.0, 0.4, 3.1, 0.7, 20.0],
        [(0.5, 8), (0.05, 2), (1, 7), (-2, 2), (10, 25)],
        0.02,
        digits=5,
    ),
}

TIMES = np.linspace(0, 4, 30)
BUMPS = np.exp(-(((TIMES[:, None] - np.linspace(0, 4, 12)) * 2) ** 2))
# For choosing rules and constants. The manual does not report them.
TUNING = [
    Case(
        lambda x: x[::2] @ np.exp(-np.outer(x[1::2], TIMES)),
        [3, 4, 1.5, 0.5],
        [(0, 10), (1, 10), (0, 10), (0, 1)],
        0.005,
    ),
    Case(
        lambda x: x[0] / (1 + np.exp(x[1] - x[2] * TIMES)) ** (1 / x[3]),
        [700, 5.3, 3, 1.3],
        [(100, 1000), (1, 10), (0.4, 8), (0.3, 3)],
        3,
    ),
    Case(
        lambda x: x[0] * TIMES * (TIMES + x[1]) / (TIMES * (TIMES + x[2]) + x[3]),
        [0.19, 0.19, 0.12, 0.14],
        [(0, 1), (0, 2), (0, 2), (0.01, 2)],
        0.001,
    ),
    Case(lambda x: x[0] * np.sin(x[1] * TIMES), [1, 3.1], [(0.2, 3), (1, 20)], 0.02),
    Case(lambda x: 1 / (0.3 + BUMPS @ x), list(0.2 + np.arange(12) * 5 % 12 / 8), [(0.05, 3)] * 12, 0.003, 5),
]


class _Over(Exception):
    pass


def with_fit(residuals: Any, case: Case, target: float, seed: int, **options: Any) -> float:
    result = pg.submit(
        residuals, case.bounds, fit=True, target=target, max_trials=BUDGET, seed=seed, **options
    ).result()
    return result.nfev if result.reason == "target" else math.inf


def sample(number: int) -> float:
    """The score of one run on the tuning set. Higher is better."""
    case = TUNING[number % len(TUNING)]
    residuals, least = case.draw(number)
    return -math.log10(min(with_fit(residuals, case, 1.01 * least, number), 2 * BUDGET))


def with_dfols(residuals: Any, case: Case, target: float, seed: int) -> float:
    """From the middle of the box, as `fit` starts, and whenever it ends from a random point."""
    import dfols

    sums: list[float] = []

    def counted(x: Any) -> Any:
        vector = residuals(x)
        sums.append(vector @ vector)
        if sums[-1] <= target or len(sums) >= BUDGET:
            raise _Over
        return vector

    (low, high), random = np.transpose(case.bounds).astype(float), np.random.default_rng(seed)
    np.random.seed(seed)  # DFO-LS draws from the global generator.
    start = (low + high) / 2
    try:
        while True:
            dfols.solve(
                counted,
                start,
                bounds=(low, high),
                scaling_within_bounds=True,
                maxfun=BUDGET,
                do_logging=False,
            )
            start = random.uniform(low, high)
    except _Over:
        return len(sums) if sums[-1] <= target else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    print_header("Fit", "Parameters", "`fit`: median (least to most)", "DFO-LS")
    for name, case in CASES.items():
        draws, cells = [case.draw(seed) for seed in seeds], []
        for method in (with_fit, with_dfols):
            counts = [
                method(residuals, case, 1.01 * least, seed) for seed, (residuals, least) in enumerate(draws)
            ]
            cells.append(
                f"{median(counts):g} ({min(counts):g} to {max(counts):g})".replace("inf", f"over {BUDGET}")
            )
        print_row(name, len(case.bounds), *cells)


if __name__ == "__main__":
    main()
