"""What the default method gains when a function returns a series, and not only its worst entry."""

import argparse
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search import simulator_problems as problems
from benchmarks.search.scoring import print_header, print_row

Measure = Callable[[bool, int], list[float]]
"""Called with whether the search sees the series, and a seed."""


def polynomial(as_series: bool, seed: int) -> list[float]:
    """With 3, 4 and 5 coefficients: the greatest error against exp after 5N trials, over the least."""
    from scipy.optimize import linprog

    places, ratios = np.linspace(-1, 1, 50), []
    for size in (3, 4, 5):
        powers, truth, ones = np.vander(places, size), np.exp(places), np.ones((len(places), 1))
        rows = np.block([[powers, -ones], [-powers, -ones]])
        least = linprog(np.eye(size + 1)[-1], rows, np.append(truth, -truth), bounds=(None, None)).fun

        def errors(x: np.ndarray, powers: np.ndarray = powers, truth: np.ndarray = truth) -> dict[str, Any]:
            return {"error": powers @ x - truth if as_series else abs(powers @ x - truth).max()}

        options = {"max_trials": 5 * size, "seed": seed, "progress": False}
        objective = "max(abs(error))" if as_series else "error"
        ratios.append(pg.minimize(errors, [(-2, 2)] * size, objective=objective, **options).fun / least)
    return ratios


def lowpass(as_series: bool, seed: int) -> list[float]:
    """The worst deviation in dB after 150 runs."""
    result = pg.minimize(
        (lambda x: {"deviations": problems.lowpass_deviations(x)}) if as_series else problems.lowpass,
        {name: pg.Choice(parts) for name, parts in problems.FILTER_PARTS.items()},
        objective="max(abs(deviations))" if as_series else "deviation",
        max_trials=150,
        seed=seed,
        progress=False,
    )
    return [result.fun]


def antenna(as_series: bool, seed: int) -> list[float]:
    """The worst gain in dBi over the band, of the best feasible design after 30 and after 80 runs."""
    gains = []

    def simulate(x: dict[str, float]) -> dict[str, Any]:
        series = problems.antenna(x)
        ohms = series["resistance"] + 1j * series["reactance"]
        reflection = abs((ohms - 50) / (ohms + 50))
        gain, swr, ratio = (
            series["forward"],
            (1 + reflection) / (1 - reflection),
            series["forward"] - series["back"],
        )
        gains.append(gain.min() if swr.max() <= 1.5 and ratio.min() >= 18 else -math.inf)
        if as_series:
            return {"gain": gain, "swr": swr, "front_to_back": ratio}
        return {"gain": gain.min(), "swr": swr.max(), "front_to_back": ratio.min()}

    pg.maximize(
        simulate,
        problems.ANTENNA_BOUNDS,
        objective="min(gain)" if as_series else "gain",
        constraints=["gap1 + gap2 + gap3 + gap4 <= 1800", "swr <= 1.5", "front_to_back >= 18"],
        max_trials=80,
        seed=seed,
        progress=False,
    )
    return [max(gains[:30]), max(gains)]


MEASURES: dict[str, tuple[Measure, list[str]]] = {
    "polynomial": (polynomial, [f"Polynomial, N = {size}" for size in (3, 4, 5)]),
    "filter": (lowpass, ["Filter"]),
    "antenna": (antenna, ["Antenna, 30 runs", "Antenna, 80 runs"]),
}
FORMS = {"series": True, "worst": False}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    print_header("Problem", "The search sees", "Median", "Each seed")
    for measure, titles in map(MEASURES.get, arguments.problems):
        for form in arguments.forms:
            for title, row in zip(
                titles, np.array([measure(FORMS[form], seed) for seed in seeds]).T, strict=True
            ):
                print_row(
                    title, form, f"{np.median(row):.4g}", ", ".join(f"{one:.4g}" for one in sorted(row))
                )


if __name__ == "__main__":
    main()
