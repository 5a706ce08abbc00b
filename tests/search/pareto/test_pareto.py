import pickle
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import pdist

import pagsdask as pg
from pagsdask.search.pareto.convolution import Convolution, Scale
from pagsdask.search.pareto.weights import Turns, Weights, spread
from pagsdask.testbed import GKLS, isolator
from pagsdask.testbed.problems import ISOLATOR_MINIMA
from tests.seeds import on_most_seeds

SQUARE = [(0, 1), (0, 1)]
both_methods = pytest.mark.parametrize("method", ["auto", "gsa"])


def papers(y):
    return (y[0] - 1) * y[1] ** 2 + 1, y[1]


def bowls(x):
    """The front is the diagonal from (0.2, 0.2) to (0.9, 0.9), on which √f₁ + √f₂ = 0.7·√2."""
    return ((x - 0.2) ** 2).sum(axis=-1), ((x - 0.9) ** 2).sum(axis=-1)


def undominated(rows):
    return np.array([not ((rows <= row).all(axis=1) & (rows < row).any(axis=1)).any() for row in rows])


def assert_front_is_the_filter(front):
    trials = front.trials.isel(trial=front.trials.feasible.values)
    kept = undominated(trials.fun.values)
    assert sorted(map(tuple, front.fun)) == sorted(map(tuple, trials.fun.values[kept]))
    assert (trials.on_front.values == kept).all()
    assert front.trials.on_front.sum() == len(front.x) == len(front.fun) > 0


@on_most_seeds
def test_the_papers_problem_comes_near_its_exact_hypervolume(seed):
    front = pg.pareto(papers, SQUARE, max_trials=370, seed=seed)
    assert front.nfev == 370
    assert 0.323 < front.hypervolume((1, 1)) < 1 / 3


def test_the_papers_method_comes_near_the_papers_figure():
    assert pg.pareto(papers, SQUARE, max_trials=370, method="gsa").hypervolume((1, 1)) > 0.31


@on_most_seeds
def test_the_isolators_front_is_within_two_percent(seed):
    options = {"constraints": isolator.instability, "max_trials": 2500, "seed": seed}
    front = pg.pareto(isolator.criteria, isolator.BOUNDS, **options)
    for weight, best in ISOLATOR_MINIMA.items():
        weights = (weight, 1 - weight)
        assert max(front.compromise(weights, scaled=False).fun * weights) < 1.02 * best


@pytest.mark.parametrize("power", [0.5, 3, 4])
@on_most_seeds
def test_a_front_that_spans_decades_is_found_where_usual_designs_lie(power, seed):
    """The front is f₂ = f₁^-power, and half of the box has f₁ between 0.4 and 2.4."""

    def criteria(x):
        size = np.tan(x[0])
        excess = 1 + ((x[1:] - 0.5 - 0.3 * np.sin(6 * x[0])) ** 2).sum()
        return size * excess, size**-power * excess

    front = pg.pareto(criteria, [(1e-5, np.pi / 2 - 1e-5), (0, 1), (0, 1)], max_trials=500, seed=seed)
    for size in (0.8, 1, 1.25):
        assert (front.fun / [size, size**-power]).max(axis=1).min() < 1.08


@both_methods
def test_the_front_is_a_filter_of_all_feasible_trials(method):
    def first(x):
        assert x[0] >= 0.5
        return x[0] ** 2

    criteria = [first, lambda x: (x[0] - 2) ** 2]
    front = pg.pareto(criteria, [(-3, 4)], constraints=lambda x: 0.5 - x[0], max_trials=300, method=method)
    assert_front_is_the_filter(front)
    assert np.array_equal(front.fun, [[one(x) for one in criteria] for x in front.x])
    places = front.x[:, 0]
    assert (places[0], places[-1]) == pytest.approx((0.5, 2), abs=0.02)
    assert 0 <= np.diff(places).min() <= np.diff(places).max() < 0.1


@both_methods
def test_sign_and_size_of_the_criteria_do_not_matter(method):
    factors, shifts = np.array([1e-9, 1e12]), np.array([-3e-8, -5e12])
    front = pg.pareto(lambda x: bowls(x) * factors + shifts, SQUARE, max_trials=600, method=method)
    plain = pg.pareto(bowls, SQUARE, max_trials=600, method=method)
    volume = front.hypervolume(factors + shifts) / factors.prod()
    assert volume == pytest.approx(plain.hypervolume((1, 1)), rel=0.005)
    assert volume > 0.985 * (1 - 0.98**2 / 6)
    assert front.compromise().x == pytest.approx([0.55, 0.55], abs=0.06)


@both_methods
def test_each_given_weight_is_solved_and_draws_the_trials(method):
    front = pg.pareto(bowls, SQUARE, weights=[(1, 0), (0, 1), (1, 4)], max_trials=1500, method=method)
    assert front.compromise((1, 0)).x == pytest.approx([0.2, 0.2], abs=0.02)
    assert front.compromise((0, 1)).x == pytest.approx([0.9, 0.9], abs=0.02)
    # Where f₁ = 4·f₂ on the front.
    assert front.compromise((1, 4)).x == pytest.approx([2 / 3, 2 / 3], abs=0.02)
    near = np.linalg.norm(front.trials.x.values[:, None] - np.array([[2 / 3], [0.4]]), axis=2) < 0.05
    assert near[:, 0].sum() > 3 * near[:, 1].sum()


@pytest.mark.parametrize("weights", [None, 5])
def test_the_papers_method_stops_at_eps(weights):
    front = pg.pareto(bowls, SQUARE, weights=weights, method=pg.GSA(eps=0.02), max_trials=20_000)
    assert front.reason == "converged"
    assert front.hypervolume((1, 1)) > 0.82


def test_each_weight_reuses_the_trials_of_the_others():
    options = {"method": pg.GSA(eps=0.02), "max_trials": 50_000}
    together = pg.pareto(bowls, SQUARE, weights=30, **options)
    alone = [
        pg.minimize(lambda x, row=row: max(row * bowls(x)), SQUARE, **options).nfev for row in spread(30, 2)
    ]
    assert together.reason == "converged"
    assert together.nfev < 0.5 * sum(alone)


def assert_a_full_front_of(count, **options):
    angles = 2 * np.pi * np.arange(count) / count
    corners = 0.45 + 0.3 * np.column_stack((np.cos(angles), np.sin(angles)))
    front = pg.pareto(lambda x: ((x - corners) ** 2).sum(axis=1), SQUARE, max_trials=500, **options)
    assert_front_is_the_filter(front)
    assert front.fun.shape[1] == count
    assert front.fun.min(axis=0).max() < 0.003
    assert len(front.fun) > 150


@pytest.mark.parametrize("count", [3, 5])
def test_more_criteria(count):
    assert_a_full_front_of(count)


@pytest.mark.parametrize("count", [3, 5])
@on_most_seeds
def test_more_criteria_by_the_papers_method(count, seed):
    assert_a_full_front_of(count, method="gsa", seed=seed)


def test_a_curved_front_in_ten_variables():
    def criteria(x):
        away = 1 + ((x[1:] - 0.3 - 0.4 * x[0] ** 2) ** 2).sum()
        return away * np.cos(x[0] * np.pi / 2), away * np.sin(x[0] * np.pi / 2)

    assert pg.pareto(criteria, [(0, 1)] * 10, max_trials=2000).hypervolume((1, 1)) > 0.95 * (1 - np.pi / 4)


@both_methods
@on_most_seeds
def test_both_global_minima_of_multiextremal_criteria_are_on_the_front(method, seed):
    criteria = [GKLS(2, number=3), GKLS(2, number=4)]
    front = pg.pareto(criteria, criteria[0].bounds, max_trials=3000, method=method, seed=seed)
    assert front.fun.min(axis=0) == pytest.approx([-1, -1], abs=0.03)


@both_methods
def test_named_and_discrete_variables(method):
    def criteria(x):
        assert type(x["count"]) is int
        penalty = (x["kind"] != "light") + (x["size"] - 0.3) ** 2
        return x["count"] + penalty, -x["count"] + penalty

    bounds = {"count": pg.Integer(1, 4), "kind": pg.Choice(["heavy", "light"]), "size": (0, 1)}
    front = pg.pareto(criteria, bounds, max_trials=800, method=method)
    assert_front_is_the_filter(front)
    assert {(x["count"], x["kind"]) for x in front.x} == {(count, "light") for count in range(1, 5)}
    assert front.compromise((1, 0)).x["count"] == 1


@pytest.mark.parametrize(("digits", "takes_differences"), [(3, False), (17, True)])
def test_finite_differences_are_taken_only_where_they_work(digits, takes_differences):
    front = pg.pareto(lambda x: [float(f"{one:.{digits}g}") for one in bowls(x)], SQUARE, max_trials=400)
    gaps = pdist(front.trials.x.values)
    # The checks themselves take three trials each.
    assert (((gaps > 0) & (gaps < 1e-6)).sum() > 30) == takes_differences


@both_methods
@pytest.mark.parametrize("shape", [(1, 1), (3, 4), (12, 12)])
def test_a_grid_is_exhausted_and_ties_are_kept(method, shape):
    bounds = [pg.Integer(1, size) for size in shape]
    front = pg.pareto(lambda x: (x[0], -x[0]), bounds, max_trials=200, method=method)
    assert front.reason == "exhausted"
    assert front.nfev == len(front.x) == shape[0] * shape[1]


@both_methods
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("bad", [(np.nan, -9), (-9, np.inf), (-np.inf, 0), (1.7e308, 1.7e308)])
def test_failures_and_penalties_stay_off_the_front(method, bad):
    front = pg.pareto(lambda x: bad if x[0] < 0.4 else bowls(x), SQUARE, max_trials=400, method=method)
    assert_front_is_the_filter(front)
    assert front.x[:, 0].min() >= 0.4
    assert front.hypervolume((1, 1)) > 0.75


@both_methods
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("second", [lambda x: 7.0, lambda x: 2 * bowls(x)[0]])
def test_criteria_that_do_not_conflict(method, second):
    front = pg.pareto([lambda x: bowls(x)[0], second], SQUARE, max_trials=300, method=method)
    assert abs(front.x - 0.2).max() < 0.02
    assert front.hypervolume() > 0


@both_methods
def test_nothing_feasible(method, tmp_path):
    front = pg.pareto(bowls, SQUARE, constraints=lambda x: 2 - x[0], max_trials=50, method=method)
    assert (front.success, len(front.x), len(front.fun), front.hypervolume((1, 1))) == (False, 0, 0, 0)
    assert "constraints[0]" in front.message
    assert "empty" in repr(front)
    with pytest.raises(ValueError, match="front is empty"):
        front.compromise()
    front.trials.to_netcdf(tmp_path / "none.nc")
    assert isinstance(pg.load(tmp_path / "none.nc"), pg.Front)


def test_a_constraint_with_more_components_than_there_are_criteria():
    front = pg.pareto(bowls, SQUARE, constraints=lambda x: [x[0] - 0.7, -1, -2], max_trials=200)
    assert_front_is_the_filter(front)
    assert front.fun.shape[1] == 2


@pytest.mark.parametrize("batch", [2, 16])
def test_every_form_of_the_criteria_gives_the_same_trials(batch):
    parts = [lambda x, shift, place=place: bowls(x)[place] + shift for place in range(2)]
    forms = [
        (parts, False),
        (parts, True),
        (lambda x, shift: np.array(bowls(x)) + shift, False),
        (lambda x, shift: np.column_stack(bowls(x)) + shift, True),
        (lambda x, shift: tuple(one + shift for one in bowls(x)), True),
    ]
    first, *others = (
        pg.pareto(form, SQUARE, args=1.0, vectorized=vectorized, batch=batch, max_trials=80).trials.fun
        for form, vectorized in forms
    )
    assert all(first.equals(other) for other in others)


@both_methods
@pytest.mark.parametrize("batch", [None, 4])
def test_resuming_gives_the_same_trials(method, batch, tmp_path):
    calls = []
    options = {"method": method, "batch": batch, "constraints": lambda x: calls.append(1) or 0.3 - x[1]}
    pg.pareto(bowls, SQUARE, max_trials=80, checkpoint=tmp_path / "run", **options)
    resumed = pg.pareto(bowls, SQUARE, max_trials=200, checkpoint=tmp_path / "run", **options)
    assert len(calls) == 200
    assert resumed.trials.x.equals(pg.pareto(bowls, SQUARE, max_trials=200, **options).trials.x)


def test_a_front_comes_back_whole(tmp_path):
    front = pg.pareto(bowls, SQUARE, max_trials=100, checkpoint=tmp_path / "run")
    front.trials.to_netcdf(tmp_path / "run.nc")
    for copy in (pg.load(tmp_path / "run"), pg.load(tmp_path / "run.nc"), pickle.loads(pickle.dumps(front))):
        assert np.array_equal(copy.x, front.x) and np.array_equal(copy.fun, front.fun)
        assert copy.trials.x.equals(front.trials.x) and copy.trials.fun.equals(front.trials.fun)
        assert copy.hypervolume() == front.hypervolume()
        assert np.array_equal(copy.compromise((1, 3)).x, front.compromise((1, 3)).x)


@both_methods
def test_known_trials_join_the_front_and_are_not_repeated(method):
    earlier = pg.pareto(bowls, SQUARE, max_trials=150, method=method)
    later = pg.pareto(bowls, SQUARE, max_trials=50, method=method, known=earlier)
    assert (later.nfev, len(np.unique(later.trials.x, axis=0))) == (50, 200)
    assert_front_is_the_filter(later)
    assert later.hypervolume((1, 1)) > earlier.hypervolume((1, 1))


def test_a_callback_gets_the_front_of_its_moment():
    seen = []
    front = pg.pareto(bowls, SQUARE, callback=lambda front: seen.append(front) or front.nfev == 40)
    assert (front.reason, front.nfev) == ("callback", 40)
    assert len(seen[0].fun) == 1 < len(front.fun)


@both_methods
def test_on_a_cluster(client, method):
    def slow(x):
        time.sleep(0.004 * x[0])
        return ((x - 0.2) ** 2).sum(), ((x - 0.9) ** 2).sum()

    options = {"max_trials": 120, "method": method}
    synchronous = pg.pareto(slow, SQUARE, client=client, batch=8, **options)
    assert synchronous.trials.x.equals(pg.pareto(bowls, SQUARE, batch=8, **options).trials.x)
    asynchronous = pg.pareto(slow, SQUARE, client=client, **options)
    assert len(np.unique(asynchronous.trials.x, axis=0)) == 120
    assert_front_is_the_filter(asynchronous)


@pytest.mark.parametrize(
    ("criteria", "options", "words"),
    [
        ([bowls], {}, "two or more"),
        ([bowls, 3], {}, "two or more"),
        (bowls, {"target": 0}, "target has no meaning"),
        (bowls, {"weights": 0}, "weights=0"),
        (bowls, {"weights": [(1, -1)]}, "negative"),
        (bowls, {"weights": [(0, 0)]}, "positive"),
        (bowls, {"weights": [(1, 2), (1,)]}, "one number for each"),
        (bowls, {"weights": (1, np.nan)}, "one number for each"),
        ([sum, max], {"weights": (1, 2, 3)}, "3 entries a row for 2 criteria"),
    ],
)
def test_bad_arguments_are_refused_before_any_trial(criteria, options, words):
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        pg.pareto(criteria, SQUARE, **options)
    assert not hasattr(caught.value, "result")


@both_methods
@pytest.mark.parametrize(
    ("criteria", "weights", "words"),
    [
        (lambda x: 1.0, None, "one number for each criterion"),
        (lambda x: (1.0, None), None, "one number for each criterion"),
        ([sum, bowls], None, r"criteria\[1\] returned"),
        (bowls, (1, 2, 3), "3 entries a row for 2 criteria"),
        (lambda x: [1.0, x[0]] + [2.0] * int(x[0] < 0.4), None, "equally many"),
    ],
)
def test_a_wrong_number_of_criteria_stops_the_run_and_keeps_its_trials(method, criteria, weights, words):
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        pg.pareto(criteria, SQUARE, weights=weights, method=method)
    assert 0 < caught.value.result.nfev < 20
    assert repr(caught.value.result)


def test_hypervolume_and_compromise_by_hand():
    table = [(1, 500), (2, 200), (4, 100), (3, 300)]
    front = pg.pareto(lambda x: table[int(x[0])], [pg.Integer(0, 3)])
    assert front.hypervolume((5, 600)) == 1 * 100 + 2 * 400 + 1 * 500
    assert front.hypervolume() == pytest.approx(front.hypervolume((4.3, 540)))
    assert [front.compromise(weights).x[0] for weights in (None, (9, 1), (0, 1))] == [1, 0, 2]
    assert front.compromise(scaled=False).fun.tolist() == [4, 100]
    with pytest.raises(ValueError, match="2 finite numbers"):
        front.hypervolume((1, 2, 3))
    with pytest.raises(ValueError, match="3 entries"):
        front.compromise((1, 2, 3))


def test_new_weights_aim_at_a_gap_but_do_not_stay_there():
    places = np.append(np.linspace(0, 0.2, 30), np.linspace(0.45, 1, 80))
    weights, front = Weights(None, seed=0), np.column_stack((places, 1 - places))
    aims = np.array([weights.next(front).weights[1] for _ in range(30)])[2:]
    inside = (aims > 0.2) & (aims < 0.45)
    assert inside[0]
    assert 0.25 < inside.mean() < 0.75


def test_turns_grow_with_the_trials_skip_solved_weights_and_end_after_an_idle_round():
    front, turns = np.eye(2), Turns(Weights(3, seed=0), shortest=8)
    assert turns.begin(10, 10, front).weights.tolist() == [1, 0]
    assert (turns.over(17), turns.over(18)) == (False, True)
    turns.solved.add(2)
    assert turns.begin(1600, 1600, front).weights.tolist() == [0, 1]
    assert (turns.over(1699), turns.over(1700)) == (False, True)
    assert [turns.end_early(made) for made in (1600, 1601, 1600, 1600, 1600)] == [False] * 4 + [True]


@given(arrays(np.float64, (6, 3), elements=st.integers(-50, 50)), st.integers(0, 6))
def test_the_convolution_is_least_at_an_undominated_point(criteria, row):
    kept = undominated(criteria)
    convolution = Convolution(spread(7, 3)[row], Scale.of(criteria[kept], criteria))
    assert kept[convolution(criteria).argmin()]
