"""The compiled interval search against a literal transcription of the paper."""

import math

import numba
import numpy as np
import pytest

import pagsdask as pg
from pagsdask.curves.hilbert import Hilbert
from pagsdask.curves.positions import to_words
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.testbed import GKLS
from tests.paper_rules import index_method


def wavy(x):
    return np.sum(np.sin(7 * x + 0.4) + (x - 0.37) ** 2) + 0.3 * x[0]


def ring(x):
    return np.sum((x - 0.45) ** 2) - 0.07 * len(x)


def stripes(x):
    return np.sin(9 * x[0] + 3 * x[-1]) - 0.31


def transcribed(functions, dimension, density, iterations, segments=1, **settings):
    curve = Hilbert(dimension, density)
    cells = 2**curve.bits

    def point(x):
        on_curve = curve.points(to_words(int(x % 1 * 2 * cells), curve.bits)[None])[0]
        return np.append(on_curve, math.floor(x)) if segments > 1 else on_curve

    def outcome(x):
        for nu, function in enumerate(functions, 1):
            z = float(function(point(x)))
            if z > 0 or nu == len(functions):
                return nu, z
        raise AssertionError

    rounds = index_method(outcome, dimension, cells, iterations, segments=segments, **settings)
    return np.array([point(x) for positions in rounds for x in positions])


def by_iteration(points, p):
    """The trials of an iteration run at once, so they have no order."""
    return [sorted(points[start : start + p].tolist()) for start in range(0, len(points), p)]


@pytest.mark.parametrize("p", [1, 2, 7])
@pytest.mark.parametrize("constraints", [(), (ring,), (ring, stripes)], ids=["free", "one", "two"])
@pytest.mark.parametrize(("dimension", "density"), [(1, 24), (2, 10), (3, 10), (5, 8)])
def test_trials_are_the_papers(dimension, density, constraints, p):
    iterations, reserves = 140 // p, [0.01, 0.03][: len(constraints)]
    expected = transcribed(
        [*constraints, wavy], dimension, density, iterations, r=3.3, p=p, reserves=reserves
    )
    result = pg.minimize(
        wavy,
        [(0, 1)] * dimension,
        constraints=constraints,
        method=pg.GSA(r=3.3, density=density, reserves=reserves),
        max_trials=iterations * p,
        batch=p,
    )
    assert by_iteration(result.trials["x"].values, p) == by_iteration(expected, p)
    assert result.nit == iterations


@pytest.mark.parametrize("p", [1, 4])
def test_discrete_values_are_the_papers_segments(p):
    expected = transcribed([stripes, wavy], 2, 10, 160 // p, segments=3, r=3.3, p=p, reserves=[0])
    bounds, method = [(0, 1), (0, 1), pg.Integer(0, 2)], pg.GSA(r=3.3, density=10)
    result = pg.minimize(wavy, bounds, constraints=stripes, method=method, max_trials=160, batch=p)
    np.testing.assert_array_equal(result.trials["x"], expected)


def test_the_mixed_rule_is_the_papers():
    expected = transcribed([wavy], 2, 12, 120, r=3.3, q=3, alpha=10)
    result = pg.minimize(wavy, [(0, 1)] * 2, method=pg.GSA(r=3.3, density=12, q=3, alpha=10), max_trials=120)
    np.testing.assert_array_equal(result.trials["x"], expected)


def test_every_runner_in_process_makes_the_same_trials():
    def run(fun, constraint, **options):
        bounds = [(-1, 2), (0, 1)]
        return pg.minimize(
            fun, bounds, constraints=constraint, method="gsa", max_trials=600, **options
        ).trials

    def rows(function):
        return lambda x: np.array([function(row) for row in x])

    fun, constraint = numba.njit(wavy), numba.njit(ring)
    jitted = run(fun, constraint)
    plain = run(lambda x: fun(x), lambda x: constraint(x))
    vectorized = run(rows(fun), rows(constraint), vectorized=True, batch=1)
    for other in (plain, vectorized):
        for name in ("x", "fun", "constraints", "status", "iteration"):
            np.testing.assert_array_equal(other[name], jitted[name])


def test_a_jitted_objective_is_never_called_from_python(monkeypatch):
    monkeypatch.setattr("pagsdask.execution.serial.stepped.evaluate", None)
    fun = numba.njit(lambda x, shift: ((x - shift) ** 2).sum())
    assert pg.minimize(fun, [(0, 1)] * 2, args=(0.3,), method="gsa", max_trials=2000).fun < 1e-4


def test_eps_stops_the_search_near_the_minimiser():
    problem = GKLS(2, "simple", 3)
    result = pg.minimize(problem, problem.bounds, method=pg.GSA(r=5, eps=0.005), max_trials=20_000)
    assert (result.reason, result.success) == ("converged", True)
    assert abs(result.x - problem.minimiser).max() < 0.02


def test_results_may_come_in_any_order():
    random, search = np.random.default_rng(0), pg.Search([(0, 1)] * 2, method="gsa")
    pending = search.ask(20)
    for _ in range(1500):
        trial = pending.pop(random.integers(len(pending)))
        search.tell(trial, wavy(trial.x))
        pending += search.ask()
    result = search.result()
    assert len(np.unique(result.trials["x"], axis=0)) == result.nfev == 1500
    grid = np.linspace(0, 1, 2001)
    along = np.sin(7 * grid + 0.4) + (grid - 0.37) ** 2
    assert result.fun == pytest.approx((along + 0.3 * grid).min() + along.min(), abs=1e-3)


def test_absorbed_trials_steer_the_search_like_its_own():
    def outcomes(points):
        z = np.array([wavy(point) for point in points])
        return Outcomes(np.ones(len(z), np.int64), z, z[:, None, None])

    own, taught = (pg.GSA(r=3.3).start(Domain.cube(2), 0) for _ in range(2))
    for _ in range(200):
        proposal = own.ask(1)
        own.tell(proposal.tickets, outcomes(proposal.points), np.zeros(1, bool))
        taught.absorb(proposal.points, outcomes(proposal.points))
    np.testing.assert_array_equal(taught.ask(5).points, own.ask(5).points)
