"""Single runs from each suite, and an experiment that measures many changes to the search at once.

None of these problems is among those that the manual reports, except the hard cases.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from scipy.optimize import linprog

import pagsdask as pg
from benchmarks.search import bbob, designs, few_trials, fits, hard_cases, pareto, two_criteria
from benchmarks.search.design_problems import SETS
from benchmarks.search.scoring import CLASSES, ours, score_gkls
from pagsdask.testbed import GKLS

Sample = Callable[[int], float]
"""Picks a problem and a seed by a number, and gives the score. Higher is better."""
Patch = Callable[[], AbstractContextManager[Any]]


def _few_trials(number: int) -> float:
    instance, function = divmod(number, 24)
    kind, dimension = few_trials.KINDS[instance % 4], 10 if instance % 3 == 2 else 5
    return np.mean(few_trials.digits_gained(ours(), kind, 1 + function, dimension, 11 + instance)[:-1])


def _design(solver: str, share: float) -> Sample:
    names = SETS["tuning"]
    return lambda n: designs.score(designs.SOLVERS[solver], names[n % len(names)], 100 + n, share).digits


def _targets(dimension: int, budget: int, **options: int) -> Sample:
    def share(number: int) -> float:
        instance, function = divmod(number, 24)
        reached = bbob.reached_at(ours(**options), 1 + function, dimension, 11 + instance, budget)
        return np.isfinite(reached).mean()

    return share


def _gkls(number: int) -> float:
    function, place = divmod(number, 6)
    return -math.log10(score_gkls(ours(), GKLS(*CLASSES[place], 1 + function % 40)).trials)


def _hard_case(number: int) -> float:
    cases = [case for kind in hard_cases.KINDS.values() for case in kind]
    case = cases[number % len(cases)]()
    return -math.log10(min(hard_cases.trials_to_solve(case, 100 + number), 2 * case["max_trials"]))


def _ridges(number: int) -> float:
    """Digits of the lightest tapered beam, whose limit is the greatest of 41 stresses."""
    places, stations = np.linspace(0, 1, 41), np.linspace(0, 1, 4 + number % 3)
    shares = np.array([np.interp(places, stations, row) for row in np.eye(len(stations))]).T
    needs = np.sqrt(1.02 - places)

    def beam(x: np.ndarray) -> dict[str, float]:
        return {"mass": (shares @ x).mean(), "stress": ((needs / (shares @ x)) ** 2).max()}

    options = {"objective": "mass", "constraints": ["stress <= 1"], "max_trials": 15 * len(stations)}
    found = pg.minimize(beam, [(0.1, 2.2)] * len(stations), seed=number, progress=False, **options).fun
    return -math.log10(max(found / linprog(shares.mean(axis=0), -shares, -needs).fun - 1, 1e-4))


SAMPLES: dict[str, Sample] = {
    "few-trials": _few_trials,
    "designs": _design("auto", 0.5),
    "designs-16": _design("batch=16", 1.0),
    "wide-16": _targets(10, 16 * 20, batch=16),
    "wide-128": _targets(10, 128 * 10, batch=128),
    "bbob": _targets(5, 3000),
    "gkls": _gkls,
    "hard-cases": _hard_case,
    "ridges": _ridges,
    "fits": fits.sample,
    "few-fronts": two_criteria.sample,
    "fronts": pareto.sample,
}


def effects(sample: Sample, changes: Sequence[tuple[Patch, Patch]], pairs: int, first: int = 0) -> np.ndarray:
    """For each change, what its second patch gains over its first, and the standard error of that.

    Each problem runs twice: with a random side of every change, and with the other sides. So every run
    tells of every change, and a problem's own difficulty cancels. This is a fold-over design.
    """
    sides = np.random.default_rng(first).integers(0, 2, (pairs, len(changes)))

    def score(number: int, chosen: np.ndarray) -> float:
        with contextlib.ExitStack() as patches:
            for change, side in zip(changes, chosen, strict=True):
                patches.enter_context(change[side]())
            return sample(first + number)

    gains = np.array([score(number, row) - score(number, 1 - row) for number, row in enumerate(sides)])
    signs = 2.0 * sides - 1
    inverse = np.linalg.inv(signs.T @ signs)
    means = inverse @ signs.T @ gains
    variance = ((gains - signs @ means) ** 2).sum() / (pairs - len(changes))
    return np.column_stack((means, np.sqrt(variance * inverse.diagonal())))
