"""Other libraries' solvers, each as a `scoring.Solver`. Stochastic ones restart to spend the budget."""

import warnings
from collections.abc import Iterator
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


def random_search(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    random = np.random.default_rng(seed)
    low, high = np.transpose(bounds).astype(float)
    fun((low + high) / 2)
    for _ in range(budget - 1):
        fun(random.uniform(low, high))


def starts(bounds: Any, seed: int) -> Iterator[np.ndarray]:
    """The centre, and then random points for ever: the watched function ends the run."""
    random = np.random.default_rng(seed)
    low, high = np.transpose(bounds).astype(float)
    yield (low + high) / 2
    while True:
        yield low + (high - low) * random.uniform(0.02, 0.98, len(low))


def cobyqa(fun: Any, bounds: Any, budget: int, seed: int, constraints: Any = (), radius: float = 0.2) -> None:
    """SciPy's COBYQA. Its first `radius` is a share of the longest side."""
    options = {"initial_tr_radius": radius * np.ptp(bounds, axis=1).max(), "maxfev": budget}
    for start in starts(bounds, seed):
        scipy.optimize.minimize(
            fun, start, method="COBYQA", bounds=bounds, constraints=constraints, options=options
        )


def lq_cma(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    """CMA-ES with Hansen's linear-quadratic model."""
    import cma

    low, high = np.transpose(bounds).astype(float)
    for number, start in enumerate(starts(bounds, seed)):
        fun(start)
        options = {"bounds": [low, high], "verbose": -9, "seed": 1 + 1000 * seed + number}
        cma.fmin_lq_surr2(fun, start, 0.2 * (high - low).max(), options)


def bads(fun: Any, bounds: Any, budget: int, seed: int, noisy: bool = False) -> None:
    from pybads import BADS

    low, high = np.transpose(bounds).astype(float)
    for number, start in enumerate(starts(bounds, seed)):
        options = {"display": "off", "uncertainty_handling": noisy, "random_seed": 1000 * seed + number}
        with warnings.catch_warnings(action="ignore"):
            BADS(lambda x: fun(np.ravel(x)), start, low, high, low, high, options=options).optimize()


def tpe_study(seed: int, criteria: int = 1, **settings: Any) -> Any:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.TPESampler(seed=seed, **settings)
    return optuna.create_study(sampler=sampler, directions=["minimize"] * criteria)


def tpe(fun: Any, bounds: Any, budget: int, seed: int, criteria: int = 1) -> None:
    """Optuna's default sampler."""
    study = tpe_study(seed, criteria)
    study.enqueue_trial({str(axis): (low + high) / 2 for axis, (low, high) in enumerate(bounds)})
    for _ in range(budget):
        trial = study.ask()
        x = [trial.suggest_float(str(axis), low, high) for axis, (low, high) in enumerate(bounds)]
        study.tell(trial, fun(np.array(x)))
