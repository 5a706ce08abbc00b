"""Fit the rates of a predator-prey model to noisy counts.

The misfit of an oscillation has a local minimum at every wrong number of cycles, so a local fit from a
poor guess stays poor. The rates are known only to a factor of ten, so they are searched on a log scale.
"""

import numpy as np
from scipy.integrate import odeint

import pagsdask as pg

YEARS = np.linspace(0, 20, 41)
TRUE_RATES = {"birth": 0.55, "predation": 0.028, "death": 0.84, "growth": 0.026}
NOISE = 0.05


def log_counts(rates: dict[str, float]) -> np.ndarray:
    """Lotka and Volterra's equations, for the logarithms of the prey and the predators."""

    def slope(logs: np.ndarray, year: float) -> list[float]:
        prey, predators = np.exp(logs)
        return [rates["birth"] - rates["predation"] * predators, rates["growth"] * prey - rates["death"]]

    return odeint(slope, np.log([30.0, 4.0]), YEARS, rtol=1e-9, atol=1e-9, mxstep=5000)


def residuals(rates: dict[str, float], observed: np.ndarray) -> np.ndarray:
    return (log_counts(rates) - observed).ravel()


def main() -> None:
    observed = log_counts(TRUE_RATES) + np.random.default_rng(1).normal(0, NOISE, (len(YEARS), 2))
    bounds = {
        "birth": pg.Real(0.2, 2, log=True),
        "predation": pg.Real(0.01, 0.1, log=True),
        "death": pg.Real(0.2, 2, log=True),
        "growth": pg.Real(0.01, 0.1, log=True),
    }
    result = pg.fit(residuals, bounds, args=(observed,), max_trials=400)

    misfit = np.sqrt(np.mean(result.residuals**2))
    print(f"misfit {misfit:.4f} after {result.nfev} trials; the noise is {NOISE}")
    for name, rate in result.x.items():
        print(f"{name:10} {rate:.4f}  (true {TRUE_RATES[name]})  standard error {result.stderr[name]:.2g}")


if __name__ == "__main__":
    main()
