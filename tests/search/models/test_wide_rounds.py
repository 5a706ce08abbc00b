"""The default method in a few rounds of many trials."""

import numpy as np
import pytest
from scipy.optimize import rosen
from scipy.stats import gmean

import pagsdask as pg
from pagsdask.search.models.quadratic import QuadraticSteps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def narrow_valley(size, seed):
    """Its curvatures span six decades, along random directions."""
    random = np.random.default_rng(seed)
    root = np.logspace(0, 3, size)[:, None] * np.linalg.qr(random.normal(size=(size, size)))[0]
    least = random.uniform(-0.5, 0.5, size)
    return (lambda x: (((x - least) @ root.T) ** 2).sum(axis=-1)), least


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_first_step_of_the_quadratic_is_newtons(size):
    fun, least = narrow_valley(size, size)
    random = np.random.default_rng(0)
    offsets = random.uniform(-1, 1, (100, size))
    steps = QuadraticSteps(size, random).draw(offsets, fun(offsets), 100, 40)
    assert steps.shape == (40, size)
    assert steps[0] == pytest.approx(least, abs=0.02)


def test_equal_values_and_repeated_points_fit_no_quadratic():
    steps, offsets = QuadraticSteps(2, np.random.default_rng(0)), np.random.default_rng(0).random((30, 2))
    assert not len(steps.draw(offsets, np.ones(30), 30, 10))
    assert not len(steps.draw(0 * offsets, np.arange(30.0), 30, 10))


@pytest.mark.parametrize("fun", [lambda x: 1.0, lambda x: 1e99 * x[0], lambda x: 5e-324 * round(9 * x[0])])
def test_values_that_fit_no_model_stop_no_wide_run(fun):
    assert pg.minimize(fun, [(-1, 1)] * 3, batch=64, max_trials=320).nfev == 320


def test_a_narrow_valley_takes_few_rounds():
    fun, least = narrow_valley(8, 0)
    assert pg.minimize(fun, [(-1, 1)] * 8, batch=128, max_trials=6 * 128).x == pytest.approx(least, abs=1e-3)


def test_many_dips_along_each_axis_take_few_rounds():
    def fun(x):
        u = 10 * (x - np.linspace(0.13, 0.91, 6))
        return float((u**2 + 10 * (1 - np.cos(2 * np.pi * u))).sum())

    assert pg.minimize(fun, [(0, 1)] * 6, batch=400, max_trials=8 * 400).fun < 1e-4


def test_more_slots_go_further_along_a_curved_valley_in_the_same_rounds():
    def typical(batch):
        options = {"batch": batch, "max_trials": 18 * batch}
        return gmean([pg.minimize(rosen, [(-2, 3)] * 6, seed=seed, **options).fun for seed in range(4)])

    assert typical(128) < typical(8) / 5
