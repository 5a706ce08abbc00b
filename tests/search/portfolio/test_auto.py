"""The default method, through `minimize` and `Search`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import pagsdask as pg
from benchmarks.search import bbob, peers
from benchmarks.search.scoring import cost, ours, score_class, score_gkls
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.portfolio.search import AutoSearch, reliability
from pagsdask.testbed import EXAMPLES, GKLS, genopt_example, vibration_isolator
from pagsdask.testbed.problems import ISOLATOR_MINIMA, PAPER_TRIALS
from tests.nested_problems import Counted
from tests.seeds import on_most_seeds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def bowl(x):
    return float(((x - np.linspace(-0.3, 0.4, len(x))) ** 2).sum())


def reaches(target, budget, fun, bounds, **options):
    result = pg.minimize(fun, bounds, target=target, max_trials=budget, **options)
    assert result.feasible and result.fun <= target, result
    return result


def solves(problem, tolerance, budget, **options):
    target = problem.minimum + tolerance
    return reaches(target, budget, problem.fun, problem.bounds, constraints=problem.constraints, **options)


@pytest.mark.parametrize("dimension", [2, 3, 4])
def test_hard_gkls_takes_fewer_trials_than_direct(dimension):
    scores = score_class(ours(), dimension, "hard", 10)
    assert all(score.solved for score in scores)
    # A run that is cut short counts as solved there, which saves a minute and can only flatter DIRECT.
    theirs = score_class(peers.direct, dimension, "hard", 10, cap=15_000)
    assert cost(scores) < 0.75 * np.mean([score.trials for score in theirs])


def test_more_bbob_targets_than_dual_annealing():
    pytest.importorskip("cocoex")
    mine, theirs = (bbob.run_suite(solver, 2, [11]) for solver in (ours(), peers.dual_annealing))
    for budget in (200, 2000):
        assert (mine <= budget).mean() > (theirs <= budget).mean()


@on_most_seeds
def test_a_batch_of_16_takes_an_eighth_of_the_iterations(seed):
    functions = [GKLS(4, "hard", 1 + (6 * seed + place) % 100) for place in range(6)]
    one, many = ([score_gkls(solver, each) for each in functions] for solver in (ours(), ours(batch=16)))
    assert all(score.solved for score in (*one, *many))
    assert cost(one, "trials") >= 8 * cost(many, "iterations")


@pytest.mark.parametrize(("name", "budget"), [*PAPER_TRIALS.items(), ("strongin", 2000)])
@on_most_seeds
def test_constrained_and_mixed_integer_problems(name, budget, seed):
    solves(EXAMPLES[name], 1e-3 * abs(EXAMPLES[name].minimum), budget, seed=seed)


@pytest.mark.parametrize("weight", ISOLATOR_MINIMA)
def test_vibration_isolator(weight):
    solves(vibration_isolator(weight), 0.01 * ISOLATOR_MINIMA[weight], 3000)


@pytest.mark.parametrize("dimension", [10, 30])
@pytest.mark.parametrize("family", ["rosenbrock", "rastrigin", "zakharov", "composite"])
def test_genopt_families(family, dimension):
    solves(genopt_example(family, dimension), 1e-5, 10**6)


@pytest.mark.parametrize("dimension", [1, 2, 6, 12, 20, 50])
@on_most_seeds
def test_an_off_centre_bowl_takes_a_few_gradients(dimension, seed):
    reaches(1e-10, 20 + 10 * dimension, bowl, [(-1, 1)] * dimension, seed=seed)


def test_the_corner_is_reached_and_nothing_runs_outside_the_box():
    def inside(x):
        if not ((x >= 0.1) & (x <= 0.7)).all():
            raise AssertionError(x)
        return x

    result = pg.minimize(
        lambda x: inside(x) @ [1, -1, 2],
        [(0.1, 0.7)] * 3,
        constraints=lambda x: inside(x).sum() - 1.5,
        max_trials=3000,
    )
    assert result.x.tolist() == [0.1, 0.7, 0.1]


def test_a_linear_equality_is_met():
    line = LinearConstraint([[1, 1]], 1, 1)
    result = reaches(2 / 3 + 1e-6, 100, lambda x: x[0] ** 2 + 2 * x[1] ** 2, [(-2, 2)] * 2, constraints=line)
    assert abs(result.x.sum() - 1) <= 1.001e-6


def test_a_curved_equality_is_followed():
    sphere = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = reaches(-2 + 1e-5, 1000, np.sum, [(-2, 2)] * 4, constraints=sphere)
    assert abs(result.x @ result.x - 1) <= 1.001e-6


def test_an_active_constraint_is_followed_without_running_the_objective_beyond_it():
    def objective(x):
        assert x @ x <= 1
        return x.sum()

    reaches(1e-5 - math.sqrt(10), 1000, objective, [(-2, 2)] * 10, constraints=lambda x: x @ x - 1)


def test_a_disc_of_errors_beside_the_minimum_is_left_alone():
    def fun(x):
        if math.dist(x, (0.51, 0.3)) < 0.2:
            raise ValueError("the mesh broke")
        return math.dist(x, (0.3, 0.3)) ** 2

    result = pg.minimize(fun, [(0, 1)] * 2, on_error="skip", max_trials=1000)
    assert result.fun < 1e-12
    assert np.isnan(result.trials["fun"]).mean() < 1.5 * math.pi * 0.2**2


def test_wide_integers_names_and_floats():
    def fun(x):
        assert type(x["n"]) is int
        return ((x["n"] - 123_456) / 1000) ** 2 + (x["kind"] == "a") + (x["x"] - 0.3) ** 2

    bounds = {"n": pg.Integer(2, 10**6), "kind": pg.Choice(["a", "b"]), "x": (0, 1)}
    assert reaches(1e-10, 500, fun, bounds).x["n"] == 123_456


@pytest.mark.parametrize(("sign", "end"), [(1, 2), (-1, 10**6)])
def test_both_ends_of_a_wide_integer_are_reached(sign, end):
    reaches(sign * end, 100, lambda x: sign * x[0], [pg.Integer(2, 10**6)])


def test_a_lattice_is_searched_to_the_end_with_no_repeats():
    result = pg.minimize(bowl, [pg.Integer(0, 11)] * 2, max_trials=500, batch=8)
    assert (result.reason, result.nfev) == ("exhausted", 144)
    assert len(np.unique(result.trials["x"], axis=0)) == 144


@pytest.fixture(scope="module")
def unscaled():
    return reaches(1e-5, 1000, rosen, [(-2, 3)] * 4)


@pytest.mark.parametrize(
    ("gain", "offset", "stretch", "origin"),
    [(1e-200, 0, 1, 0), (1e200, 0, 1, 0), (1, 1e6, 1, 0), (1, 0, 1e-9, 0), (1, 0, 1e9, 0), (1, 0, 1, 1e6)],
)
def test_scale_and_shift_hardly_matter(gain, offset, stretch, origin, unscaled):
    bounds = [(origin - 2 * stretch, origin + 3 * stretch)] * 4
    reaches(
        offset + gain * 1e-5,
        2 * unscaled.nfev,
        lambda x: offset + gain * rosen((x - origin) / stretch),
        bounds,
    )


def test_scaling_by_a_power_of_four_changes_no_trial():
    function = GKLS(3)
    plain = pg.minimize(function, function.bounds, max_trials=1500)
    scaled = pg.minimize(lambda x: 4.0**20 * function(x / 8), [(-8, 8)] * 3, max_trials=1500)
    assert np.array_equal(8 * plain.trials["x"], scaled.trials["x"])


@pytest.mark.parametrize(
    ("fun", "target"),
    [
        pytest.param(lambda x: abs(x - 0.3).max(), 1e-6, id="kinks"),
        pytest.param(lambda x: (np.floor(10 * (x - 0.3)) ** 2).sum(), 0, id="plateaus"),
        pytest.param(lambda x: float(rosen(x.astype(np.float32))), 1e-5, id="single precision"),
        pytest.param(lambda x: 1.7e308 if x[0] < -0.31 else bowl(x), 1e-10, id="huge penalty"),
        pytest.param(lambda x: math.inf if x[1] > 0 else bowl(x), 1e-10, id="infinite half"),
    ],
)
def test_functions_that_defeat_a_gradient(fun, target):
    reaches(target, 4000, fun, [(-1, 1.5)] * 4)


def test_noise():
    random = np.random.default_rng(0)
    result = pg.minimize(lambda x: bowl(x) + 1e-3 * random.normal(), [(-1, 1)] * 5, max_trials=1500)
    assert bowl(result.x) < 3e-3


@pytest.mark.parametrize("value", [math.nan, 0.0, 1.0])
def test_a_featureless_function_spends_its_budget(value):
    assert pg.minimize(lambda x: value, [(0, 1)] * 2, max_trials=500).nfev == 500


def narrow_well(x):
    """Far too narrow to be found without a hint."""
    return bowl(x) - 9 * math.exp(-(math.dist(x, [0.8] * 6) ** 2) / 1e-3)


@on_most_seeds
def test_x0_is_polished(seed):
    reaches(narrow_well(np.full(6, 0.8)), 200, narrow_well, [(-1, 1)] * 6, x0=[0.81] * 6, seed=seed)


@on_most_seeds
def test_the_best_known_trial_is_polished(seed):
    earlier = pg.minimize(narrow_well, [(-1, 1)] * 6, method="gsa", x0=[0.81] * 6, max_trials=300)
    reaches(narrow_well(np.full(6, 0.8)), 200, narrow_well, [(-1, 1)] * 6, known=earlier, seed=seed)


def test_a_resumed_run_makes_the_same_trials(tmp_path):
    problem = genopt_example("rastrigin", 3)
    whole = pg.minimize(problem.fun, problem.bounds, max_trials=900)
    objective = Counted(problem.fun)
    for budget in (83, 410, 900):
        parts = pg.minimize(objective, problem.bounds, max_trials=budget, checkpoint=tmp_path / "run")
        assert len(objective.calls) == budget
    assert np.array_equal(whole.trials["x"], parts.trials["x"])


def test_the_index_search_keeps_a_share_on_a_rugged_function():
    problem = genopt_example("rastrigin", 4)
    phases = pg.minimize(problem.fun, problem.bounds, max_trials=20_000).trials["phase"].values
    assert (phases[10_000:] == "global").mean() > 0.02


def test_reliability_grows_without_limit():
    values = [reliability(10**power, 3) for power in range(30)]
    assert values == sorted(values) and values[0] > 1 and values[-1] > 40


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([0, 0, 2, 5, 10**6]), min_size=0, max_size=4),
    st.integers(0, 2),
    st.integers(0, 2**16),
)
def test_any_order_of_outcomes_keeps_every_slot_busy_inside_the_cube(levels, constraints, seed):
    levels = np.array([0, *levels])
    search = AutoSearch(Domain(levels, levels != 5, constraints), seed)
    random = np.random.default_rng(seed)
    pending = {}
    for _ in range(80):
        count = int(random.integers(1, 12))
        tickets, points, phases = search.ask(count)
        assert len(tickets) == count and not pending.keys() & set(tickets.tolist())
        assert ((points >= 0) & (points <= 1)).all() and Phase.KNOWN not in phases
        pending.update(zip(tickets.tolist(), points, strict=True))
        done = random.permutation(list(pending))[: random.integers(1, len(pending) + 1)]
        waves = np.sin(9 * np.array([pending.pop(ticket) for ticket in done.tolist()])).sum(axis=1)
        values = np.cos(np.outer(waves, np.arange(1, constraints + 2))) - 0.7
        index = np.append(values[:, :-1] > 0, np.ones((len(done), 1), bool), axis=1).argmax(axis=1) + 1
        z = values[np.arange(len(done)), index - 1]
        failed = random.random(len(done)) < 0.05
        index[failed], z[failed] = 0, np.nan
        values[np.arange(constraints + 1) >= index[:, None]] = np.nan
        search.tell(done, Outcomes(index, z, values[:, :, None]), np.zeros(len(done), bool))
