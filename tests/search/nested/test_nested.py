"""The nested block scheme in one process."""

import itertools
import math
import pickle
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pagsdask as pg
from pagsdask.options import make_job
from pagsdask.search.nested.branching import guess
from pagsdask.testbed import example
from tests.nested_problems import Counted, assert_same_trials, bowl, box, two_bowls
from tests.seeds import on_most_seeds


@on_most_seeds
def test_it_comes_near_the_minimum(seed):
    """Half of the seeds reach 0.0013."""
    assert pg.minimize(bowl, box(4), method=pg.Nested(blocks=(2, 2)), max_trials=1500, seed=seed).fun < 5e-3


def test_it_records_the_subproblem_of_each_trial():
    objective = Counted(bowl)
    result = pg.minimize(objective, box(4), method=pg.Nested(blocks=(2, 2)), max_trials=1500)
    x, numbers = result.trials.x.values, result.trials.subproblem.values
    assert (result.reason, result.nfev) == ("max_trials", 1500)
    assert x.tolist() == objective.calls
    assert len(np.unique(x, axis=0)) == 1500
    prefixes = list(dict.fromkeys(map(tuple, x[:, :2].tolist())))
    assert numbers.tolist() == [1 + prefixes.index(tuple(row)) for row in x[:, :2].tolist()]


@pytest.mark.parametrize("blocks", [(3, 4, 3), (1,) * 10, (1, 9), (9, 1)])
def test_a_small_budget_beats_random_points(blocks):
    random = np.random.default_rng(0).uniform(-1, 1, (11, 400, 10))
    typical = np.median([min(map(bowl, points)) for points in random])
    assert pg.minimize(bowl, box(10), method=pg.Nested(blocks=blocks), max_trials=400).fun < typical


def test_the_papers_scheme_is_a_search_whose_function_is_a_search():
    def wavy(x):
        return math.sin(7 * x[0]) * math.cos(5 * x[1]) + bowl(x)

    expected = []

    def inner_minimum(u):
        inner = pg.minimize(lambda v: wavy([*u, *v]), box(2), method=pg.GSA(r=3), batch=2, max_trials=20)
        expected.extend([*u, *v] for v in inner.trials.x.values)
        return inner.fun

    pg.minimize(inner_minimum, box(1), method=pg.GSA(r=4), batch=3, max_trials=15)
    method = pg.Nested(blocks=(1, 2), parallel=(3, 2), r=(4, 3), subproblem_trials=20)
    result = pg.minimize(wavy, box(3), method=method, max_trials=300)
    assert result.trials.x.values.tolist() == expected
    assert result.nit == 5 * 10


@pytest.mark.parametrize("subproblem_trials", [None, 500])
def test_it_stops_at_eps(subproblem_trials):
    def run(eps):
        method = pg.Nested(blocks=(1, 1), eps=eps, subproblem_trials=subproblem_trials)
        return pg.minimize(bowl, box(2), method=method, max_trials=50_000)

    coarse, fine = run(0.05), run((0.005, 0.005))
    assert coarse.reason == fine.reason == "converged"
    assert coarse.nfev < fine.nfev
    assert abs(fine.x - 0.3).max() < 0.02


def test_eps_below_the_top_does_not_end_the_run():
    result = pg.minimize(bowl, box(2), method=pg.Nested(blocks=(1, 1), eps=(None, 0.1)), max_trials=400)
    assert (result.reason, result.nfev) == ("max_trials", 400)


VARIABLES = st.sampled_from([(-1.0, 1.0), (0.5, 0.5), pg.Integer(-1, 1), pg.Choice([0.1, 0.7])])


@st.composite
def trees(draw):
    blocks = draw(st.lists(st.integers(1, 2), min_size=2, max_size=4))
    method = pg.Nested(
        blocks=blocks,
        parallel=[draw(st.integers(1, 3)) for _ in blocks],
        eps=[draw(st.sampled_from([None, 0.2])) for _ in blocks],
        subproblem_trials=draw(st.sampled_from([None, None, 7])),
    )
    return method, [draw(VARIABLES) for _ in range(sum(blocks))]


@settings(max_examples=40)
@given(trees(), st.integers(1, 60), st.integers(1, 60))
def test_any_tree_keeps_its_budget_and_resumes_to_the_same_trials(tmp_path_factory, tree, first, more):
    method, bounds = tree
    path, objective = tmp_path_factory.mktemp("tree") / "run.ckpt", Counted(bowl)
    whole = pg.minimize(bowl, bounds, method=method, max_trials=first + more)
    for budget in (first, first + more):
        result = pg.minimize(objective, bounds, method=method, max_trials=budget, checkpoint=path)
        assert len(objective.calls) == len(set(map(tuple, objective.calls))) == result.nfev <= budget
        assert result.nfev == budget or result.reason in ("converged", "exhausted")
    assert_same_trials(result, whole)
    assert_same_trials(pg.load(path), whole)


def test_a_checkpoint_of_other_settings_is_learnt_from_and_not_repeated(tmp_path):
    objective, options = Counted(bowl), {"checkpoint": tmp_path / "run.ckpt"}
    flat = pg.minimize(objective, box(4), max_trials=150, **options)
    for budget, blocks in ((250, (2, 2)), (350, (1, 2, 1))):
        result = pg.minimize(objective, box(4), method=pg.Nested(blocks=blocks), max_trials=budget, **options)
        assert len(objective.calls) == len(set(map(tuple, objective.calls))) == result.nfev == budget
    # The best trials may tie, a last digit apart.
    assert pytest.approx(flat.x[:2].tolist(), abs=1e-9) in [x[:2] for x in objective.calls[150:250]]


def test_a_grid_is_exhausted():
    bounds = {"a": pg.Integer(1, 3), "b": pg.Choice(["x", "y"]), "c": pg.Integer(0, 4)}
    calls = []

    def objective(point):
        calls.append(tuple(point.values()))
        return abs(point["a"] - 2) + (point["b"] == "x") + point["c"]

    result = pg.minimize(objective, bounds, method=pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 2)))
    assert sorted(calls) == list(itertools.product((1, 2, 3), "xy", range(5)))
    assert (result.reason, result.x) == ("exhausted", {"a": 2, "b": "y", "c": 0})


@pytest.mark.parametrize("name", ["strongin", "floudas-6"])
def test_constraints_and_integers(name):
    problem, method = example(name), pg.Nested(blocks=(1, 1))
    result = pg.minimize(
        problem.fun, problem.bounds, constraints=problem.constraints, method=method, max_trials=2000
    )
    assert result.feasible
    assert result.fun == pytest.approx(problem.minimum, rel=0.01)


def test_failed_trials_are_left_behind():
    def patchy(x):
        if x[0] < -0.2:
            raise ArithmeticError("out of range")
        return math.nan if x[1] < 0 else bowl(x)

    method = pg.Nested(blocks=(1, 1))
    result = pg.minimize(patchy, box(2), method=method, max_trials=400, on_error="skip")
    assert result.fun < 1e-3
    assert "ArithmeticError: out of range" in result.trials.error.values
    assert not pg.minimize(lambda x: math.nan, box(2), method=method, max_trials=50).success
    with pytest.raises(ArithmeticError) as raised:
        pg.minimize(patchy, box(2), method=method)
    assert raised.value.result.reason == "error"


def test_start_points_and_known_trials_lead_the_search():
    method, objective = pg.Nested(blocks=(2, 2)), Counted(bowl)
    near = [0.3, 0.3, 0.9, 0.9]
    first = pg.minimize(bowl, box(4), method=method, x0=[near, near], max_trials=300)
    assert first.trials.x.values[0].tolist() == near
    assert first.trials.phase.values[:2].tolist() == ["start", "global"]
    assert first.x[:2].tolist() == near[:2]
    second = pg.minimize(objective, box(4), method=method, known=first, max_trials=200)
    assert second.nfev == len(objective.calls) == 200
    assert len(np.unique(second.trials.x.values, axis=0)) == 500
    assert near[:2] in [x[:2] for x in objective.calls]


def test_target_callback_and_time_stop_the_tree():
    options = {"method": pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 2)), "max_trials": 10**6}
    reached = pg.minimize(bowl, box(3), target=0.01, **options)
    assert reached.reason == "target"
    assert np.flatnonzero(reached.trials.fun <= 0.01).tolist() == [reached.nfev - 1]
    asked = pg.minimize(bowl, box(3), callback=lambda result: result.nfev == 37, **options)
    assert (asked.reason, asked.nfev) == ("callback", 37)
    late = pg.minimize(lambda x: time.sleep(0.01) or bowl(x), box(3), max_time=0.2, **options)
    assert late.reason == "max_time"
    assert 0 < late.nfev <= 21


def test_a_vectorized_objective_gets_whole_iterations():
    sizes = []

    def bowls(x):
        sizes.append(len(x))
        return ((x - 0.3) ** 2).sum(axis=1)

    method = pg.Nested(blocks=(1, 2), parallel=(2, 10))
    together = pg.minimize(bowls, box(3), method=method, vectorized=True, max_trials=205)
    assert sizes == [10] * 20 + [5]
    assert_same_trials(together, pg.minimize(bowl, box(3), method=method, max_trials=205))


def test_several_criteria_share_their_trials(tmp_path):
    options = {"method": pg.Nested(blocks=(1, 1)), "constraints": lambda x: -0.2 - x[0]}
    front = pg.pareto(two_bowls, box(2), max_trials=800, **options)
    criteria = front.trials.fun.values[front.trials.feasible.values]
    beaten = [((criteria <= row).all(axis=1) & (criteria < row).any(axis=1)).any() for row in criteria]
    assert sorted(front.fun.tolist()) == sorted(criteria[~np.array(beaten)].tolist())
    assert len(np.unique(front.trials.x.values, axis=0)) == 800
    # The true front is the diagonal between the two minima, as far as the constraint allows.
    for along in np.linspace(-0.2, 0.3, 6):
        assert (front.fun - two_bowls(np.full(2, along))).max(axis=1).min() < 0.03
    counted = Counted(two_bowls)
    for budget in (300, 800):
        resumed = pg.pareto(counted, box(2), max_trials=budget, checkpoint=tmp_path / "run.ckpt", **options)
    assert len(counted.calls) == len(criteria)
    assert_same_trials(resumed, front)


def test_given_weights_stop_at_eps():
    method = pg.Nested(blocks=(1, 1), eps=0.04)
    front = pg.pareto(two_bowls, box(2), method=method, weights=3, max_trials=20_000)
    assert front.reason == "converged"
    assert front.fun.min(axis=0).max() < 0.01


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"blocks": 4}, "each level's number of variables"),
        ({"blocks": (4,)}, "use pagsdask.GSA"),
        ({"blocks": (4, 0)}, r"blocks\[1\]=0"),
        ({"blocks": (2, 3)}, "adds up to 5, and bounds has 4"),
        ({"parallel": 4}, "one number for each level"),
        ({"parallel": (2, 2, 2)}, "3 entries for 2 levels"),
        ({"parallel": (0, 2)}, "only the last level"),
        ({"parallel": (3, 1)}, "Leave batch out"),
        ({"r": (3, 1)}, r"r\[1\]=1"),
        ({"r": None}, "r=None"),
        ({"eps": 1}, "below 1"),
        ({"density": 60}, "from 1 to 51"),
        ({"subproblem_trials": (5, 5)}, "2 entries for 1 levels below the top"),
    ],
)
def test_bad_settings_are_refused_before_any_file_is_made(tmp_path, settings, words):
    with pytest.raises((TypeError, ValueError), match=words):
        method = pg.Nested(**{"blocks": (2, 2)} | settings)
        pg.minimize(bowl, box(4), method=method, batch=2, checkpoint=tmp_path / "run.ckpt")
    assert not list(tmp_path.iterdir())


def test_what_one_process_cannot_do_is_refused():
    method = pg.Nested(blocks=(1, 1))
    with pytest.raises(TypeError, match="no ask and tell"):
        pg.Search(box(2), method=method)
    with pytest.raises(ValueError, match="trial_timeout"):
        pg.minimize(bowl, box(2), method=method, trial_timeout=1)


def test_settings_pickled_by_the_first_release_load():
    pickled = (
        b"ccopy_reg\n_reconstructor\np0\n(cpagsdask.search.nested\nNested\np1\nc__builtin__\nobject\np2\nNtp3\n"
        b"Rp4\n(dp5\nVblocks\np6\n(I1\nI2\ntp7\nsVparallel\np8\n(I2\nI1\ntp9\nsVr\np10\n(F3.0\nF3.0\ntp11\n"
        b"sVeps\np12\n(NNtp13\nsVdensity\np14\n(NNtp15\nsVsubproblem_trials\np16\nNsb."
    )
    assert pickle.loads(pickled) == pg.Nested(blocks=(1, 2), parallel=(2, 1))


def test_the_guess_is_exact_where_solutions_lie_on_a_plane():
    problem = make_job(bowl, box(4), {}).problem
    top = pg.Nested(blocks=(2, 2), method="auto").top_level(problem, 0, None)
    blocks, tilt = np.random.default_rng(0).uniform(-1, 1, (12, 2)), np.array([[0.3, -0.2], [0.1, 0.4]])
    solutions = np.hstack((blocks, blocks @ tilt + 0.1))
    assert guess(top, blocks[0], solutions[1:], np.arange(1, 12)) == pytest.approx(solutions[0])


def valley(x):
    return float((x[0] - 0.3) ** 2 + 30 * (x[1] - x[0] / 2) ** 2 + 10 * (x[2] + x[1]) ** 2)


def in_the_valley(method, fun=valley, **options):
    nested = pg.Nested(blocks=(1, 2), method=method)
    return pg.minimize(fun, box(3), method=nested, constraints=lambda x: x[1] - 0.8, **options)


@on_most_seeds
def test_auto_on_the_last_level_gets_further(seed):
    auto, plain = (in_the_valley(method, max_trials=150, seed=seed) for method in ("auto", "gsa"))
    assert auto.fun < plain.fun
    # The least value of a subproblem is the first term.
    auto_gap, plain_gap = (result.fun - (result.x[0] - 0.3) ** 2 for result in (auto, plain))
    assert auto_gap < plain_gap / 10


def test_auto_on_the_last_level_resumes_to_the_same_trials(tmp_path):
    whole = in_the_valley("auto", max_trials=80)
    objective = Counted(valley)
    for budget in (37, 60):
        resumed = in_the_valley("auto", objective, max_trials=budget, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(resumed.trials.x, whole.trials.x[:60])
    assert len(objective.calls) == (resumed.trials.status == "ok").sum()


def test_auto_on_the_last_level_tries_each_point_of_a_grid_once():
    bounds = [pg.Integer(0, 1), pg.Integer(0, 3), pg.Choice([0, 1, 5])]
    method = pg.Nested(blocks=(1, 2), parallel=(2, 5), method="auto")
    result = pg.minimize(bowl, bounds, method=method, max_trials=100)
    assert (result.reason, result.nfev, len(np.unique(result.trials.x, axis=0))) == ("exhausted", 24, 24)
    with pytest.raises(ValueError, match="Did you mean 'auto'"):
        pg.Nested(blocks=(1, 1), method="atuo")
