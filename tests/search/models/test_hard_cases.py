"""The default method on outputs as simulators give them, and on inputs that trouble other optimisers."""

import math
import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pagsdask as pg
from tests.seeds import on_most_seeds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def printed(value, digits=6):
    return float(f"{value:.{digits}g}")


def bowl(x):
    return float(3.0 ** np.arange(len(x)) @ (x - np.linspace(-0.5, 0.7, len(x))) ** 2)


@pytest.mark.parametrize(
    "seen",
    [
        pytest.param(lambda x: printed(1 + bowl(x), 5), id="printed"),
        pytest.param(
            lambda x: (1 + bowl(x)) * (1 + 0.003 * (zlib.crc32(x.tobytes()) / 2**31 - 1)), id="rough"
        ),
    ],
)
def test_inexact_outputs_are_minimised_without_finite_differences(seen):
    result = pg.minimize(seen, [(-1, 1)] * 4, max_trials=300)
    assert np.min([bowl(x) for x in result.trials.x.values[:60]]) < 0.005
    # Only the checks of finite differences take such steps outside the model search, two for each check.
    tiny = abs(np.diff(result.trials.x, axis=0)).max(axis=1) < 1e-5
    assert 2 <= np.count_nonzero(tiny & (result.trials.phase.values[1:] == "local")) <= 6


@pytest.mark.parametrize("total", [1e-7, 1, 3e4, 1e7])
def test_a_total_is_split_at_any_scale(total):
    def cost(x):
        return -np.arange(1, 6) @ np.sqrt(x / total)

    whole = LinearConstraint(np.ones(5), total, total)
    result = pg.minimize(cost, [(0, total)] * 5, constraints=whole, max_trials=300, target=1e-4 - 55**0.5)
    assert result.fun == pytest.approx(-(55**0.5), abs=1e-4)
    assert result.trials.feasible.all()
    assert result.trials.x.sum("variable").values == pytest.approx(total, rel=1e-5)


def test_integers_with_a_fixed_sum():
    aim, whole = np.array([3, 41, 17, 8, 22, 9]) + 0.3, LinearConstraint(np.ones(6), 100, 100)
    bounds = [pg.Integer(0, 100)] * 6
    result = pg.minimize(lambda x: ((x - aim) ** 2).sum(), bounds, constraints=whole, max_trials=300)
    assert result.fun == pytest.approx(0.54)
    assert (result.trials.x.sum("variable") == 100).all()


def test_no_strategy_breaks_a_known_constraint():
    limits = ["a**2 + b**2 <= 0.3", "a + 0.1 * n >= 0.6"]
    bounds = {"a": (-1, 1), "b": (-1, 1), "n": pg.Integer(0, 5)}
    result = pg.minimize(
        lambda x: math.sin(9 * x["a"]) * x["b"], bounds, constraints=limits, max_trials=400, batch=4
    )
    assert {"model", "global", "local"} <= set(result.trials.phase.values)
    assert result.trials.feasible.all()


@pytest.mark.parametrize("seed", range(3))
def test_a_printed_equality(seed):
    sphere = NonlinearConstraint(lambda x: printed(100 * x @ x), 100, 100)
    options = {"constraints": sphere, "max_trials": 200, "seed": seed, "target": -2.995}
    assert pg.minimize(lambda x: printed(x @ [1, 2, 2]), [(-2, 2)] * 3, **options).fun <= -2.995


@pytest.mark.parametrize("name", ["g4", "g6", "g7", "g9", "g10"])
@on_most_seeds
def test_printed_constraints(name, seed):
    from pymoo.problems import get_problem

    problem = get_problem(name)

    def simulate(x):
        (value,), excesses = problem.evaluate(x, return_values_of=["F", "G"])
        return {
            "cost": printed(value, 5),
            **{f"c{place}": printed(one, 5) for place, one in enumerate(excesses)},
        }

    least = problem.pareto_front().min()
    result = pg.minimize(
        simulate,
        list(zip(problem.xl, problem.xu, strict=True)),
        objective="cost",
        constraints=[f"c{place} <= 0" for place in range(problem.n_ieq_constr)],
        max_trials=30 * problem.n_var,
        target=least + 0.01 * abs(least),
        seed=seed,
    )
    assert result.reason == "target"


def test_huge_bounds_around_a_start():
    def fun(v):
        return (v[0] - 3) ** 2 + 10 * (v[1] + v[0] ** 2 / 9 - 2) ** 2 + (v[2] - 0.5) ** 4

    assert pg.minimize(fun, [(-1e9, 1e9)] * 3, x0=[1, 1, 1], max_trials=300).fun < 1e-4


@on_most_seeds
def test_a_rate_near_the_low_end_of_its_range(seed):
    times = np.linspace(0, 2000, 40)

    def squares(p):
        return ((p[0] * np.exp(-p[1] * times) + p[2] - 250 * np.exp(-0.004 * times) - 12) ** 2).sum()

    assert pg.minimize(squares, [(0, 1e4), (0, 100), (-1e3, 1e3)], max_trials=500, seed=seed).fun < 1e-3


def test_a_new_search_for_each_trial():
    known = None
    for _ in range(80):
        search = pg.Search([(-1, 1)] * 4, known=known)
        (trial,) = search.ask()
        search.tell(trial, bowl(trial.x))
        known = search.result()
    assert known.fun < 1e-4


@on_most_seeds
def test_unannounced_noise_leaves_a_good_point(seed):
    random = np.random.default_rng(seed)
    result = pg.minimize(
        lambda x: ((x - 0.3) ** 2).sum() + 0.2 * random.normal(), [(-2, 2)] * 3, max_trials=200, seed=seed
    )
    assert ((result.x - 0.3) ** 2).sum() < 0.15


@on_most_seeds
def test_the_search_keeps_away_from_failures(seed):
    """The lowest values lie beyond the edge of failure, where a search that did not learn would stay."""
    result = pg.minimize(
        lambda x: math.nan if x.sum() > 0.6 else ((x - 0.5) ** 2).sum(),
        [(-1, 1)] * 3,
        max_trials=90,
        seed=seed,
    )
    assert result.fun < 1.1 * 0.27
    assert (result.trials.status == "failed").mean() < 0.45


def test_choices_steps_and_conditions():
    def loss(x):
        shape = {
            "linear": 0.5,
            "rbf": 0.2 + (x.get("width", 0) - 3) ** 2,
            "poly": abs(x.get("degree", 0) - 4),
        }
        return printed(1 + shape[x["kernel"]] + (x["rate"] - 0.3) ** 2 + (x["depth"] - 7.5) ** 2 / 50, 5)

    bounds = {
        "kernel": pg.Choice(["linear", "rbf", "poly"]),
        "width": pg.Real(0, 5, when={"kernel": ["rbf"]}),
        "degree": pg.Integer(1, 6, when={"kernel": ["poly"]}),
        "rate": (0, 1),
        "depth": pg.Real(0, 20, step=0.5),
    }
    best = pg.minimize(loss, bounds, max_trials=150).x
    assert best == {"kernel": "poly", "degree": 4, "rate": pytest.approx(0.3, abs=0.02), "depth": 7.5}


@on_most_seeds
def test_few_trials_go_to_a_minimum_whose_values_already_tie(seed):
    def two_dips(x):
        return 5 + min((x[0] - 0.45) ** 2, 60 * (x[0] - 0.9) ** 2 - 0.05)

    trials = pg.minimize(two_dips, [(0, 1)], max_trials=25, seed=seed).trials.x.values
    assert max((abs(trials - dip) < 1e-3).sum() for dip in (0.45, 0.9)) <= 8


@on_most_seeds
def test_trials_spread_out_while_all_of_them_fail(seed):
    """Trials succeed in a twentieth of the box, at a corner."""
    result = pg.minimize(
        lambda x: x[0] if x.min() > 0.63 else math.nan, [(0, 1)] * 3, max_trials=50, seed=seed
    )
    assert result.fun < 1


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: 1.0,
        lambda x: 1.7e308 * x[0],
        lambda x: 1e99 * (x[0] > 0.1) + x[1],
        lambda x: 5e-324 * round(9 * x[0]),
        lambda x: math.nan if x[0] < 0.97 else x[1],
    ],
)
@pytest.mark.parametrize("limit", [None, lambda x: -1.0, lambda x: [1e308 * x[1], 0.0]])
def test_values_that_no_model_fits(fun, limit):
    """The known trials lie on one line, and all but on one point."""
    points = np.full((9, 2), -0.5) + 1e-15 * np.arange(9)[:, None]
    result = pg.minimize(fun, [(-1, 1)] * 2, constraints=limit, x0=points, max_trials=60, batch=3)
    assert result.nfev == 60
    assert (abs(result.trials.x) <= 1).all()


def test_a_front_from_printed_criteria_in_few_trials():
    import moocore

    def criteria(x):
        return [
            printed(((x - centre) ** 2).sum(), 4) for centre in (np.full(4, -0.6), np.array([0.4, -0.6] * 2))
        ]

    front = pg.pareto(criteria, [(-1, 1)] * 4, max_trials=80)
    # The true front is √f₁ + √f₂ = √2, which leaves 5/6 of the square up to (2, 2).
    assert moocore.hypervolume(front.trials.fun.values, ref=(2, 2)) > 0.96 * 4 * 5 / 6
