"""The Gaussian process, against dense linear algebra and finite differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from sklearn.gaussian_process.kernels import Matern

from pagsdask.search.models import algebra
from pagsdask.search.models.process import GaussianProcess

THETA = np.array([1.7, 0.8, 0.5, 0.3, 1e-3])


def covariance(theta, a, b):
    shortness, linear, bowl, quadratic = theta[:4]
    products, squares = a @ b.T, np.outer((a**2).sum(axis=1), (b**2).sum(axis=1))
    trend = 3 * (1 + linear + bowl + quadratic) + linear * products + bowl * squares + quadratic * products**2
    return Matern(shortness**-0.5, nu=2.5)(a, b) + trend


@pytest.fixture
def fitted():
    random = np.random.default_rng(0)
    points, values = random.normal(size=(25, 3)) / 2, random.normal(size=25)
    z, squares, root = points.T.copy(), (points**2).sum(axis=1), np.zeros((25, 25))
    algebra.factorise(THETA, points, z, squares, 0, root)
    return points, values, (THETA, z, squares, root, algebra.solve(root, values[None])[0][0])


def test_predictions_and_their_gradients(fitted):
    points, values, state = fitted
    matrix = covariance(THETA, points, points) + THETA[4] * np.eye(len(points))

    def dense(point):
        row = covariance(THETA, point[None], points)[0]
        variance = covariance(THETA, point[None], point[None])[0, 0] - row @ np.linalg.solve(matrix, row)
        return np.array([row @ np.linalg.solve(matrix, values), variance**0.5])

    point, slopes = np.array([0.2, -0.4, 0.1]), np.empty((1, 2, 3))
    assert algebra.predict(*state, point[None], slopes)[:, 0] == pytest.approx(dense(point), rel=1e-7)
    assert slopes[0] == pytest.approx(approx_fprime(point, dense, 1e-6), abs=1e-4)


def test_the_likelihoods_gradients(fitted):
    points, values, (theta, z, squares, root, alpha) = fitted

    def likelihood(theta, moved):
        matrix = covariance(theta, moved, moved) + theta[4] * np.eye(len(points))
        return -(values @ np.linalg.solve(matrix, values) + np.linalg.slogdet(matrix)[1]) / 2

    by_theta, by_points = algebra.likelihood_gradients(theta, points, z, squares, root, alpha)
    expected = approx_fprime(np.log(theta), lambda logs: likelihood(np.exp(logs), points), 1e-6)
    assert by_theta == pytest.approx(expected, rel=1e-3, abs=1e-3)
    expected = approx_fprime(points.ravel(), lambda flat: likelihood(theta, flat.reshape(-1, 3)), 1e-7)
    assert by_points.ravel() == pytest.approx(expected, rel=1e-3, abs=1e-2)


def trained(offsets, values, **kind):
    process = GaussianProcess(offsets.shape[1], **kind)
    for _ in range(60):
        process.fit(offsets, values)
        process.learn()
    process.fit(offsets, values)
    return process


def test_a_descent_ends_where_scipy_does():
    offsets = np.random.default_rng(1).uniform(-1, 1, (60, 3))
    process = trained(
        offsets, ((offsets - [0.3, -0.9, 0.1]) ** 2).sum(axis=1) + offsets[:, 0] * offsets[:, 1]
    )
    low, high = np.full(3, -0.5), np.full(3, 0.5)
    theirs = minimize(
        lambda x: process.predict(x[None])[0, 0], np.zeros(3), bounds=np.c_[low, high], jac="3-point"
    )
    assert process.descend(np.zeros(3), low, high, 10.0, 0.0)[0] == pytest.approx(theirs.x, abs=2e-3)


@pytest.mark.parametrize("noise", [0.003, 0.1])
def test_the_noise_is_learnt(noise):
    random = np.random.default_rng(2)
    offsets = random.uniform(-1, 1, (120, 2))
    truth = np.sin(2 * offsets[:, 0]) + offsets[:, 1] ** 2
    process = trained(offsets, truth + noise * random.normal(size=120), straight=True)
    assert np.ptp(process.unwarp(np.array([0, process.noise]))) == pytest.approx(noise, rel=0.35)
    assert np.std(process.unwarp(process.fitted) - truth) < 0.7 * noise


def test_the_metric_finds_a_slanted_valley():
    offsets = np.random.default_rng(3).uniform(-1, 1, (80, 3))
    across, along = np.array([1, 1, 0]) / 2**0.5, np.array([1, -1, 0]) / 2**0.5
    metric = trained(offsets, np.cos(4 * offsets @ across) + 0.1 * offsets @ along).metric
    assert np.linalg.norm(metric @ across) > 5 * np.linalg.norm(metric @ along)


def test_points_under_way_lower_the_deviation_and_leave_the_mean():
    offsets = np.random.default_rng(4).uniform(-1, 1, (15, 2))
    process, point = trained(offsets, np.sin(3 * offsets).sum(axis=1)), np.array([[1.2, 1.2]])
    mean, deviation = process.predict(point)
    process.expect(point)
    assert process.predict(point)[0] == pytest.approx(mean)
    assert process.predict(point)[1] < deviation / 10
