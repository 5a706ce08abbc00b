"""`OptunaSampler` beside Optuna's default sampler, TPE, on three tuning tasks and two simulators.

The tasks were fixed before the first run. Each is an ordinary Optuna objective, and lower is better.
"""

import argparse
import math
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import optuna
from sklearn.datasets import load_diabetes, load_digits
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

import pagsdask as pg
from pagsdask.integrations import OptunaSampler

EXAMPLES = Path(__file__).parents[2] / "examples"
DIGITS = [part[:300] for part in load_digits(return_X_y=True)]
DIABETES = load_diabetes(return_X_y=True)
E12 = [10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68]


def squared_error(model: object) -> float:
    return -cross_val_score(model, *DIABETES, cv=3, scoring="neg_mean_squared_error").mean()


def svc_on_digits(trial: optuna.Trial) -> float:
    """The error rate. The degree exists only for one kernel."""
    kernel = trial.suggest_categorical("kernel", ["rbf", "poly", "sigmoid"])
    model = SVC(
        kernel=kernel,
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-6, 1e-1, log=True),
        degree=trial.suggest_int("degree", 2, 5) if kernel == "poly" else 3,
    )
    return 1 - cross_val_score(model, *DIGITS, cv=3).mean()


def kernel_ridge_on_diabetes(trial: optuna.Trial) -> float:
    model = KernelRidge(
        kernel=trial.suggest_categorical("kernel", ["rbf", "laplacian"]),
        alpha=trial.suggest_float("alpha", 1e-5, 1e2, log=True),
        gamma=trial.suggest_float("gamma", 1e-3, 1e2, log=True),
    )
    return squared_error(model)


def tree_on_diabetes(trial: optuna.Trial) -> float:
    model = DecisionTreeRegressor(
        max_depth=trial.suggest_int("max_depth", 1, 12),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 1, 100, log=True),
        max_features=trial.suggest_float("max_features", 0.1, 1.0, step=0.1),
        ccp_alpha=trial.suggest_float("ccp_alpha", 1e-2, 1e3, log=True),
        random_state=0,
    )
    return squared_error(model)


@cache
def simulator(name: str) -> pg.Program:
    """The program of an example."""
    settings = tomllib.loads((EXAMPLES / name / f"{name}.toml").read_text("utf-8"))["objective"]
    own = {key: settings[key] for key in ("templates", "outputs", "timeout")}
    return pg.Program(settings["program"], home=EXAMPLES / name, **own)


def filter_in_ngspice(trial: optuna.Trial) -> float:
    """Minus the attenuation in dB."""
    design = {name: trial.suggest_float(name, 5, 50, log=True) for name in ("r1", "r2")}
    design["feedback1"] = E12[trial.suggest_int("feedback1", 0, 8)]
    design["feedback2"] = E12[trial.suggest_int("feedback2", 0, 10)]
    outputs = simulator("filter")(design)
    trial.set_constraint("ripple", outputs["ripple"] - 1)
    return -outputs["attenuation"]


def beam_in_calculix(trial: optuna.Trial) -> float:
    """The mass in kg."""
    outputs = simulator("beam")(
        {f"h{step}": trial.suggest_float(f"h{step}", 20, 120) for step in range(1, 6)}
    )
    trial.set_constraint("stress", outputs["stress"] - 100)
    trial.set_constraint("deflection", outputs["deflection"] - 6)
    return outputs["mass"]


TASKS = [svc_on_digits, kernel_ridge_on_diabetes, tree_on_diabetes, filter_in_ngspice, beam_in_calculix]


def best(task: Callable[[optuna.Trial], float], sampler: optuna.samplers.BaseSampler, trials: int) -> float:
    """The best feasible value; infinity if there is none."""
    study = optuna.create_study(sampler=sampler)
    study.optimize(task, n_trials=trials)
    feasible = [one.value for one in study.trials if max(one.constraints.values(), default=0) <= 0]
    return min(feasible, default=math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    parser.add_argument("--trials", type=int, default=50)
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.WARNING)

    print(f"Optuna {optuna.__version__}; the median of {arguments.runs} runs, and their range")
    for task in TASKS:
        line = f"{task.__name__:26}"
        for sampler in (OptunaSampler, optuna.samplers.TPESampler):
            found = [best(task, sampler(seed=seed), arguments.trials) for seed in range(arguments.runs)]
            line += f"  {sampler.__name__} {np.median(found):.5g} ({min(found):.5g} to {max(found):.5g})"
        print(line, flush=True)


if __name__ == "__main__":
    main()
