"""The models of many outputs against formulae, and their subproblem against SciPy's SLSQP."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from pagsdask.search.models.coordinates import LogScale, Scale
from pagsdask.search.models.outputs import OutputModels
from pagsdask.search.models.subproblem import Subproblem

SCALES = [Scale(), LogScale(np.full(3, -0.25))]  # Each variable runs from 1 to 5.


def outputs(points):
    a, b, c = (1 + 4 * points).T
    return np.column_stack((a - 2 * b, a * b - c * c, 900 / (a * b**2) - 160, 7 - c**3 / a, np.sin(a) + b))


def fitted(points, values):
    return OutputModels(SCALES, np.ones(3), points, values)


@pytest.mark.parametrize("seed", range(3))
def test_planes_quadratics_and_power_laws_are_each_recognised(seed):
    points, others = np.random.default_rng(seed).random((2, 16, 3))
    models = fitted(points, outputs(points))
    errors = abs(models.values(models.predict(others)) - outputs(others)) / np.ptp(outputs(others), axis=0)
    assert (errors.max(axis=0)[:4] < [1e-9, 1e-4, 0.02, 0.02]).all()


def test_predictions_meet_the_first_trial_and_have_the_right_slopes():
    points = np.random.default_rng(0).random((20, 3))
    models = fitted(points, outputs(points))
    assert abs(models.predict(points[:1])).max() < 1e-14
    place = np.array([0.3, 0.6, 0.4])
    rows = models.slopes(place)
    assert rows[:, 0] == pytest.approx(models.predict(place[None])[0], abs=1e-9)
    differences = approx_fprime(place, lambda point: models.predict(point[None])[0], 1e-6)
    assert rows[:, 1:] == pytest.approx(differences, abs=1e-4)
    assert models.values(models.changes(outputs(points))) == pytest.approx(outputs(points))


def test_noise_is_measured_and_not_followed():
    random = np.random.default_rng(0)
    points = random.random((60, 3))
    values = points[:, :2] + [0, 0.05] * random.normal(size=(60, 2))
    exact, noisy = fitted(points, values).errors(points[0]) * np.ptp(values, axis=0)
    assert exact == 0
    assert noisy == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize("seed", range(8))
def test_the_greatest_of_some_bowls_among_balls(seed):
    random, pieces = np.random.default_rng(seed), 1 + seed % 3
    centres = random.normal(size=(pieces + 12, 5)) * np.repeat([1.5, 0.5], [pieces, 12])[:, None]
    centres = np.vstack((centres, centres[-1]))  # A limit given twice.
    sizes = (centres**2).sum(axis=1) + 0.3

    def terms(point):
        return (((point - centres) ** 2).sum(axis=1) - sizes) / 4, (point - centres) / 2

    problem = Subproblem(terms, pieces, -np.ones(5), np.ones(5))
    found = problem.minimum(problem.at(random.uniform(-1, 1, 5))).values
    lifted = np.arange(len(sizes)) < pieces
    oracle = minimize(
        lambda both: both[-1],
        np.zeros(6),
        method="SLSQP",
        bounds=[(-1, 1)] * 5 + [(None, None)],
        constraints={"type": "ineq", "fun": lambda both: lifted * both[-1] - terms(both[:-1])[0]},
        options={"ftol": 1e-10},
    )
    assert found[pieces:].max() < 1e-7
    assert found[:pieces].max() == pytest.approx(oracle.fun, abs=1e-4)


def test_limits_that_contradict_each_other_are_missed_alike():
    slopes = np.array([[0, 1.0], [1, 0], [-1, 0]])
    problem = Subproblem(lambda point: (slopes @ point + [0, 0.1, 0.5], slopes), 1, -np.ones(2), np.ones(2))
    assert problem.minimum(problem.at(np.zeros(2))).point[0] == pytest.approx(0.2, abs=1e-4)
