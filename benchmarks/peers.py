"""Other libraries' solvers, each as a `scoring.Solver`. Stochastic ones restart to spend the budget."""

from typing import Any

import numpy as np
import scipy.optimize


def direct(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    """The original, unbiased DIRECT. Its limit on iterations can end it before the budget."""
    scipy.optimize.direct(
        fun, bounds, maxfun=budget, maxiter=6000, locally_biased=False, vol_tol=0, len_tol=0
    )


def nlopt_ags(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    import nlopt

    low, high = np.transpose(bounds).astype(float)
    solver = nlopt.opt(nlopt.GN_AGS, len(bounds))
    raised: list[Exception] = []

    def objective(x: Any, gradient: Any) -> float:
        try:
            return fun(x)
        except Exception as error:  # It cannot pass through AGS's own code.
            raised.append(error)
            solver.force_stop()
            return 0.0

    solver.set_lower_bounds(low)
    solver.set_upper_bounds(high)
    solver.set_min_objective(objective)
    solver.set_maxeval(budget)
    try:
        solver.optimize((low + high) / 2)
    except nlopt.ForcedStop:
        raise raised[0] from None


def differential_evolution(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    while budget > 0:
        budget -= scipy.optimize.differential_evolution(fun, bounds, rng=random).nfev


def dual_annealing(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    while budget > 0:
        budget -= scipy.optimize.dual_annealing(fun, bounds, maxfun=budget, rng=random).nfev


def ipop_cma(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    """CMA-ES from the `cma` package, with the population doubled at each restart."""
    import cma

    random = np.random.default_rng(seed)
    low, high = np.transpose(bounds).astype(float)
    population = 4 + int(3 * np.log(len(bounds)))
    while budget > 0:
        options = {"bounds": [low, high], "popsize": population, "verbose": -9}
        options["seed"] = int(random.integers(1, 2**31))
        start = low + (high - low) * random.uniform(0.1, 0.9, len(bounds))
        strategy = cma.CMAEvolutionStrategy(start, 0.2 * (high - low).max(), options)
        while budget > 0 and not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, [fun(point) for point in points])
            budget -= len(points)
        population *= 2
