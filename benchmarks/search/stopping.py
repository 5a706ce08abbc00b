"""Trials that stop early, beside full trials and Optuna's pruners, on three trainings in scikit-learn.

The trainings were fixed before the first run, and the rule was tuned on others. A figure is the least
validation loss of a finished training, once so many full trainings' worth of epochs are spent.
"""

import argparse
import json
import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import sklearn
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import scale

import pagsdask as pg

EPOCHS = 27
BUDGETS = (15, 40)
Point = dict[str, Any]
Log = list[tuple[int, float]]
"""For each trial, its epochs and its final loss, which is infinite if it did not finish."""


@cache
def split(load: Callable[..., Any]) -> list[Any]:
    x, y = load(return_X_y=True)
    y = scale(y) if load is load_diabetes else y
    return train_test_split(scale(x), y, train_size=256, test_size=180, random_state=0)


def network_on_digits(point: Point, seed: int) -> Iterator[float]:
    """Momentum descent; the cross-entropy."""
    x, x_held, y, y_held = split(load_digits)
    model = MLPClassifier(
        [point["width"]],
        solver="sgd",
        learning_rate_init=point["rate"],
        momentum=1 - point["friction"],
        alpha=point["penalty"],
        batch_size=64,
        random_state=seed,
    )
    for epoch in range(EPOCHS):
        model.partial_fit(x, y, classes=None if epoch else np.arange(10))
        yield -np.log(model.predict_proba(x_held)[np.arange(len(y_held)), y_held] + 1e-12).mean()


def network_on_diabetes(point: Point, seed: int) -> Iterator[float]:
    """Adam; the squared error, as a share of the variance."""
    x, x_held, y, y_held = split(load_diabetes)
    model = MLPRegressor(
        hidden_layer_sizes=[point["width"]],
        activation=point["activation"],
        learning_rate_init=point["rate"],
        beta_1=1 - point["friction"],
        alpha=point["penalty"],
        batch_size=64,
        random_state=seed,
    )
    for _ in range(EPOCHS):
        yield np.mean((model.partial_fit(x, y).predict(x_held) - y_held) ** 2)


def logistic_on_cancer(point: Point, seed: int) -> Iterator[float]:
    """An elastic net with a falling rate; the cross-entropy."""
    x, x_held, y, y_held = split(load_breast_cancer)
    model = SGDClassifier(
        "log_loss",
        penalty="elasticnet",
        alpha=point["penalty"],
        l1_ratio=point["sparsity"],
        learning_rate="invscaling",
        eta0=point["rate"],
        power_t=point["decay"],
        random_state=seed,
    )
    for epoch in range(EPOCHS):
        scores = model.partial_fit(x, y, classes=None if epoch else [0, 1]).decision_function(x_held)
        yield np.mean(np.logaddexp(0, scores) - scores * y_held)


NETWORK = {
    "width": pg.Integer(4, 64),
    "rate": pg.Real(1e-5, 1, log=True),
    "friction": pg.Real(0.01, 1, log=True),
    "penalty": pg.Real(1e-5, 10, log=True),
}
TRAININGS = {
    network_on_digits: NETWORK,
    network_on_diabetes: NETWORK | {"activation": pg.Choice(["relu", "tanh"])},
    logistic_on_cancer: {
        "rate": pg.Real(1e-5, 10, log=True),
        "decay": pg.Real(0, 1),
        "penalty": pg.Real(1e-7, 1, log=True),
        "sparsity": pg.Real(0, 1),
    },
}


def train(losses: Iterator[float], gives_up: Callable[[int, float], bool], log: Log) -> float | None:
    """The final loss; NaN if the training diverged, and None if it gave up."""
    epoch, final = 0, None
    try:
        for epoch, loss in enumerate(losses, 1):
            if epoch == EPOCHS:
                final = float(loss)
            if gives_up(epoch, loss) and final is None:
                break
    except ValueError:  # The weights have overflowed.
        epoch, final = epoch + 1, math.nan
    log.append((epoch, final if final is not None and math.isfinite(final) else math.inf))
    return final


def with_pagsdask(training: Any, seed: int, stops: bool) -> Log:
    def objective(point: Point) -> float | None:
        trial = pg.current_trial()
        return train(training(point, seed), lambda _, loss: stops and trial.report(loss), log)

    log: Log = []
    pg.minimize(objective, TRAININGS[training], seed=seed, max_cost=BUDGETS[-1] * (EPOCHS if stops else 1))
    return log


def with_optuna(training: Any, seed: int, pruner: Callable[[], optuna.pruners.BasePruner]) -> Log:
    def suggested(trial: optuna.Trial, name: str, kind: Any) -> Any:
        if isinstance(kind, pg.Choice):
            return trial.suggest_categorical(name, kind.values)
        if isinstance(kind, pg.Integer):
            return trial.suggest_int(name, kind.low, kind.high)
        return trial.suggest_float(name, kind.low, kind.high, log=kind.log)

    def objective(trial: optuna.Trial) -> float:
        def gives_up(epoch: int, loss: float) -> bool:
            trial.report(loss, epoch)
            return trial.should_prune()

        point = {name: suggested(trial, name, kind) for name, kind in TRAININGS[training].items()}
        if (final := train(training(point, seed), gives_up, log)) is None:
            raise optuna.TrialPruned
        return final

    log: Log = []
    # Hyperband draws its brackets from the study's name.
    sampler, name = optuna.samplers.TPESampler(seed=seed), f"seed {seed}"
    study = optuna.create_study(sampler=sampler, pruner=pruner(), study_name=name)
    while sum(epochs for epochs, _ in log) < BUDGETS[-1] * EPOCHS:
        study.optimize(objective, n_trials=1)
    return log


METHODS = {
    "stopping": partial(with_pagsdask, stops=True),
    "full": partial(with_pagsdask, stops=False),
    "hyperband": partial(with_optuna, pruner=partial(optuna.pruners.HyperbandPruner, 1, EPOCHS)),
    "median": partial(with_optuna, pruner=optuna.pruners.MedianPruner),
}


def median_loss(logs: list[Log], trainings: float) -> float:
    columns = (np.transpose(log) for log in logs)
    return np.median(
        [losses[epochs.cumsum() <= trainings * EPOCHS].min(initial=math.inf) for epochs, losses in columns]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--keep", type=Path, help="a folder for the runs; those in it are not made again")
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    sklearn.set_config(assume_finite=True, skip_parameter_validation=True)

    def log_of(training: Any, method: str, seed: int) -> Log:
        if arguments.keep is None:
            return METHODS[method](training, seed)
        if not (path := arguments.keep / f"{training.__name__}-{method}-{seed}.json").exists():
            path.write_text(json.dumps(METHODS[method](training, seed)))
        return json.loads(path.read_text())

    print(f"Optuna {optuna.__version__}; the median of {arguments.seeds} seeds, at {BUDGETS} trainings")
    for training in TRAININGS:
        logs = {
            method: [log_of(training, method, seed) for seed in range(arguments.seeds)]
            for method in arguments.methods
        }
        print(training.__name__)
        for method, runs in logs.items():
            losses = "  ".join(f"{median_loss(runs, budget):.4f}" for budget in BUDGETS)
            print(f"  {method:10}{losses}  {np.median([len(log) for log in runs]):.0f} trials", flush=True)
        for budget in BUDGETS if {"stopping", "full"} <= logs.keys() else ():
            goal, spent = median_loss(logs["full"], budget), np.arange(1, BUDGETS[-1] + 0.1, 0.5)
            needed = next((one for one in spent if median_loss(logs["stopping"], one) <= goal), math.inf)
            print(f"  stopping matches {budget} full trainings after {needed:g}")


if __name__ == "__main__":
    main()
