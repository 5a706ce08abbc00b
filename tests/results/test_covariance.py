import numpy as np
import pytest

import pagsdask as pg

MINUTES = np.array([0, 2, 5, 10, 15, 20, 30, 45, 60])
MEASURED = np.array([90.2, 83.1, 74.6, 62.3, 53.2, 45.6, 35.9, 27.3, 23.4])
NARROW, WIDE = [(19, 21), (69, 71), (19, 21)], [(0, 40), (10, 100), (1, 100)]


def cooling(digits):
    def residuals(x):
        return (
            np.array([float(f"{one:.{digits}g}") for one in x[0] + x[1] * np.exp(-MINUTES / x[2])]) - MEASURED
        )

    return residuals


def exact_covariance(result, excess, lag):
    decay = np.exp(-MINUTES / lag)
    jacobian = np.column_stack([np.ones(9), decay, excess * decay * MINUTES / lag**2])
    return np.linalg.inv(jacobian.T @ jacobian) * result.fun / 6


@pytest.mark.parametrize(("digits", "bounds"), [(3, NARROW), (2, WIDE)])
def test_a_rounded_model_has_errors(digits, bounds):
    results = [pg.fit(cooling(digits), bounds, max_trials=100, seed=seed) for seed in range(3)]
    ratios = [one.stderr / np.sqrt(exact_covariance(one, *one.x[1:]).diagonal()) for one in results]
    assert sum(bool((abs(ratio - 1) < 0.25).all()) for ratio in ratios) >= 2
    assert not any("More trials" in one.message for one in results)


def test_digits_that_hide_the_slopes_are_blamed():
    result = pg.fit(cooling(2), [(19.8, 20.2), (69.8, 70.2), (19.8, 20.2)], max_trials=60)
    assert np.isnan(result.stderr).all()
    assert "more digits" in result.warnings[0]


@pytest.mark.parametrize("miss", [1e-3, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("line", [(0, 1), (2, 0), (0, 0), (1e-5, 1)])
def test_errors_are_right_however_close_the_fit(miss, line):
    t = np.arange(3.0)
    data = line[0] + line[1] * t + miss * np.array([1, -2, 1])
    result = pg.fit(lambda x: x[0] + x[1] * t - data, [(-3, 4)] * 2, max_trials=40)
    np.testing.assert_allclose(result.stderr, np.sqrt(np.array([5, 3]) * result.fun / 6), rtol=1e-2)
    assert result.warnings == []


def test_the_covariance_is_in_the_users_units():
    bounds = {"room": (0, 40), "fixed": (1, 1), "excess": (10, 100), "lag": pg.Real(1, 100, log=True)}
    result = pg.fit(lambda x: cooling(17)([x["room"], x["excess"], x["lag"]]), bounds, max_trials=60)
    expected = exact_covariance(result, result.x["excess"], result.x["lag"])
    np.testing.assert_allclose(result._errors.covariance, expected, rtol=0.02)
