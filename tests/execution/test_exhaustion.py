"""A finite space ends when the points that its known constraints allow have all been tried."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import pagsdask as pg

QUARTERS = dict.fromkeys("abc", pg.Real(0, 1, step=0.25))
SUM = ["a + b + c == 1"]


def bowl(point):
    return sum((value - 0.3) ** 2 for value in point.values())


def allowed(result):
    return int((result.trials.status == "ok").sum())


def test_a_mixture_ends_with_its_last_allowed_point():
    result = pg.minimize(
        bowl, dict.fromkeys("abc", pg.Real(0, 1, step=0.1)), constraints=SUM, max_trials=2000
    )
    assert (result.reason, allowed(result), result.warnings) == ("exhausted", 66, [])
    assert result.trials.status[-1] == "ok"


@pytest.mark.parametrize(
    ("solve", "fun", "options"),
    [
        (pg.minimize, bowl, {"method": "gsa"}),
        (pg.minimize, bowl, {"batch": 4, "constraints": LinearConstraint([[1, 1, 1]], 1, 1)}),
        (pg.pareto, lambda point: (bowl(point), point["a"]), {}),
        (pg.fit, lambda point: [value - 0.3 for value in point.values()], {}),
    ],
)
def test_every_search_ends_there(solve, fun, options):
    result = solve(fun, QUARTERS, **{"constraints": SUM, "max_trials": 2000} | options)
    assert (result.reason, allowed(result)) == ("exhausted", 15)
    assert result.nfev < 5**3


def test_a_nested_search_ends_there_too():
    tenths, method = dict.fromkeys("abcd", pg.Real(0, 0.6, step=0.1)), pg.Nested(blocks=(2, 2))
    result = pg.minimize(bowl, tenths, constraints="a + b + c + d <= 0.2", method=method, max_trials=20_000)
    assert (result.reason, allowed(result)) == ("exhausted", 15)
    # When the last allowed point is met depends on the seed. Only that round of visits goes on after it.
    after = result.nfev - int((result.trials.status == "ok").values.nonzero()[0][-1])
    assert result.nfev < 7**4 and after <= 2 * 7**2


def test_it_ends_on_workers_and_stays_ended(client, tmp_path):
    options = {"constraints": SUM, "max_trials": 2000, "checkpoint": tmp_path / "run"}
    first, again = (pg.minimize(bowl, QUARTERS, client=one, **options) for one in (client, None))
    assert (first.reason, allowed(first), again.reason, again.nfev) == (
        "exhausted",
        15,
        "exhausted",
        first.nfev,
    )


@pytest.mark.filterwarnings("ignore:The run ended because")
def test_a_space_too_large_to_list_ends_with_a_warning():
    bounds = dict.fromkeys("abc", pg.Integer(0, 1000))
    result = pg.minimize(bowl, bounds, constraints=["a + b + c <= 2"], max_trials=2000)
    assert (result.reason, allowed(result)) == ("exhausted", 10)
    assert "too large to list" in result.warnings[0]


def test_with_no_allowed_point_it_ends_with_the_nearest():
    result = pg.minimize(bowl, QUARTERS, constraints=["a + b + c >= 4"], max_trials=2000)
    assert (result.reason, result.feasible, result.x) == ("exhausted", False, dict.fromkeys("abc", 1))


@pytest.mark.parametrize("seed", range(4))
def test_exactly_the_allowed_points_are_run(seed):
    random = np.random.default_rng(seed)
    (p, q), most = random.integers(1, 4, 2).tolist(), int(random.integers(3, 7))
    bounds = {"k": pg.Choice([0, 1]), "a": pg.Integer(0, 5), "b": pg.Integer(1, 4, when={"k": 1})}
    ran = []
    result = pg.minimize(
        lambda point: ran.append((point["k"], point["a"], point.get("b", 0))) or bowl(point),
        bounds,
        constraints=[f"{p} * a + {q} * b <= {most}"],
        seed=seed,
    )
    every = [(k, a, b) for k, a, b in itertools.product((0, 1), range(6), range(5)) if bool(k) == bool(b)]
    assert sorted(ran) == [(k, a, b) for k, a, b in every if p * a + q * b <= most]
    assert result.reason == "exhausted"
