"""The local searches by themselves, against independent answers."""

import numpy as np
import pytest
import scipy.optimize

from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.local.cma import cma_es
from pagsdask.search.local.pattern import hooke_jeeves
from pagsdask.search.local.quadratic import StepLimits, minimax_step
from pagsdask.search.local.routine import Observation, Routine, limited
from pagsdask.search.local.scan import scan_axes
from pagsdask.search.local.sqp import sqp
from pagsdask.search.portfolio.starts import Starts


def outcomes_of(fun, points):
    z = np.array([fun(point) for point in points], float)
    return Outcomes(np.ones(len(z), np.int64), z, z[:, None, None])


def trial_at(fun, point):
    points = np.array([point], float)
    return Observation.at(0, points, outcomes_of(fun, points))


def tried(steps, fun):
    """Every point that `steps` asks for. Outcomes go back one at a time, last first."""
    routine, points = Routine(steps), []
    while not routine.finished:
        tickets, asked, _ = routine.ask(routine.stride)
        for row in reversed(range(len(tickets))):
            routine.tell(tickets[[row]], outcomes_of(fun, asked[[row]]))
        points.extend(asked)
    return np.array(points)


def ellipsoid(dimension, condition):
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, dimension)))[0]
    weights = np.geomspace(1, condition, dimension)
    return lambda x: float(weights @ (rotation @ (x - 0.37)) ** 2)


@pytest.mark.parametrize("pieces", [1, 3])
@pytest.mark.parametrize("seed", range(10))
def test_the_quadratic_step_agrees_with_slsqp(seed, pieces):
    random = np.random.default_rng(seed)
    root = random.normal(size=(4, 4))
    hessian = root @ root.T + np.eye(4)
    gradients, gaps = 3 * random.normal(size=(pieces, 4)), np.append(0, -random.random(pieces - 1))
    limits = StepLimits(
        -0.3 * random.random(3), random.normal(size=(3, 4)), np.full(4, -0.4), np.full(4, 0.5)
    )
    oracle = scipy.optimize.minimize(
        lambda v: v[:4] @ hessian @ v[:4] / 2 + v[4],
        np.zeros(5),
        method="SLSQP",
        bounds=[(-0.4, 0.5)] * 4 + [(None, None)],
        constraints=[
            {"type": "ineq", "fun": lambda v: -limits.values - limits.slopes @ v[:4]},
            {"type": "ineq", "fun": lambda v: v[4] - gaps - gradients @ v[:4]},
        ],
        tol=1e-12,
    )
    move = minimax_step(hessian, gaps, gradients, limits).move
    assert move == pytest.approx(oracle.x[:4], abs=1e-5 if pieces == 1 else 1e-2)


def test_sqp_solves_an_ill_conditioned_bowl():
    fun = ellipsoid(6, 1e6)
    points = tried(sqp(Domain.cube(6), trial_at(fun, [0.9] * 6), 0.1), fun)
    assert min(map(fun, points[:500])) < 1e-8


def test_cma_learns_an_ill_conditioned_bowl():
    fun = ellipsoid(5, 1e6)
    steps = cma_es(Domain.cube(5), np.full(5, 0.8), 0.2, 8, np.random.default_rng(0))
    assert min(map(fun, tried(limited(steps, 2000), fun))) < 1e-10


def test_hooke_jeeves_makes_the_moves_worked_out_by_hand():
    def fun(x):
        return (16 * x[0] - 9) ** 2 + (16 * x[1] - 2) ** 2

    points = 16 * tried(hooke_jeeves(Domain.cube(2), trial_at(fun, [0.25, 0.25]), 1 / 16, 1e-3), fun)
    exploration, leap, around_it, longer_leap = (
        [[5, 4], [5, 5], [5, 3]],
        [6, 2],
        [[7, 2], [7, 3], [7, 1]],
        [9, 1],
    )
    assert points[:8].tolist() == [*exploration, leap, *around_it, longer_leap]
    assert min(map(fun, points / 16)) == 0


def test_a_scan_finds_the_deepest_dip_of_each_axis():
    def fun(x):
        u = 10 * (x - [0.21, 0.48, 0.83])
        return float((u**2 + 10 * (1 - np.cos(2 * np.pi * u))).sum())

    steps = scan_axes(Domain.cube(3), trial_at(fun, [0.6] * 3), 16, np.random.default_rng(0))
    assert min(map(fun, tried(steps, fun))) < 0.9  # The next best minimum is 0.995.


def test_a_wide_scan_ends_once_the_gains_of_its_axes_do_not_add_up():
    def fun(x):
        return float((x.sum() - 1) ** 2)

    steps = scan_axes(Domain.cube(3), trial_at(fun, [0.5] * 3), 500, np.random.default_rng(0), width=10)
    assert len(tried(steps, fun)) == 2 * 3 * 10 + 1


def test_starts_are_the_trials_that_beat_their_neighbours_best_first():
    def fun(x):
        return min(np.hypot(*(x - 0.2)), np.hypot(*(x - 0.8)) - 0.5)

    points = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    starts = Starts(Domain.cube(2))
    starts.add(points, outcomes_of(fun, points))
    found = [start.trial.point for start in iter(starts.pop, None)]
    assert np.allclose(found, [[0.8, 0.8], [0.2, 0.2]])
