"""Awkward objectives and variables."""

import math
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds

import pagsdask as pg
from pagsdask.problem.space import Space

either_method = pytest.mark.parametrize("method", ["auto", "gsa"])


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


@either_method
@pytest.mark.parametrize("bad", [math.inf, -math.inf, math.nan])
def test_invalid_values_are_failed_trials(method, bad):
    result = pg.minimize(
        lambda x: bad if x[0] <= 0.1 else (x[0] - 0.5) ** 2, [(-1, 1)], method=method, max_trials=200
    )
    assert result.x[0] == pytest.approx(0.5, abs=0.01)
    np.testing.assert_array_equal(result.trials["status"] == "failed", result.trials["x"][:, 0] <= 0.1)


@either_method
def test_nan_everywhere_and_a_constant(method):
    nothing = pg.minimize(lambda x: math.nan, [(0, 1)] * 2, method=method, max_trials=150)
    assert (nothing.nfev, nothing.success, nothing.x) == (150, False, None)
    assert "No trial was valid" in nothing.message
    flat = pg.minimize(lambda x: 7, [(0, 1)] * 2, method=method, max_trials=150)
    assert (flat.nfev, flat.success, flat.fun) == (150, True, 7)


@either_method
def test_a_huge_penalty_does_not_break_the_search(method):
    def penalised(x):
        return sys.float_info.max if x[0] < 0.1 else bowl(x)

    result = pg.minimize(penalised, [(0, 1)] * 2, method=method, max_trials=1000)
    assert result.nfev == 1000
    assert result.fun < 2e-3


@either_method
def test_a_bug_stops_the_run_with_its_traceback_and_point(method):
    def buggy(x):
        return bowl(x) if len(fun.points) < 6 else {}["missing"]

    fun = Counted(buggy)
    with pytest.raises(KeyError, match="missing") as caught:
        pg.minimize(fun, [(0, 1)] * 2, method=method)
    assert len(fun.points) == 6
    assert caught.traceback[-1].name == "buggy"
    assert str(fun.points[-1].tolist()) in caught.value.__notes__[0]
    assert caught.value.result.fun == min(map(bowl, fun.points[:5]))


def test_a_jitted_objective_may_raise_too():
    @numba.njit
    def fussy(x):
        if x[0] < 0.2:
            raise ValueError("too small")
        return x[0]

    with pytest.raises(ValueError, match="too small") as caught:
        pg.minimize(fussy, [(0, 1)], method="gsa")
    assert caught.value.result.trials["status"].values[-1] == "failed"
    skipped = pg.minimize(fussy, [(0, 1)], method="gsa", on_error="skip", max_trials=200)
    assert skipped.fun == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("returned", [None, "1.5", [1.0, 2.0], 1j, []])
def test_what_is_not_one_number_is_refused_at_once(returned):
    fun = Counted(lambda x: returned)
    with pytest.raises(TypeError, match="must return one number"):
        pg.minimize(fun, [(0, 1)])
    assert len(fun.points) == 1


@pytest.mark.parametrize("wrap", [int, np.float32, np.array, lambda value: [value]])
def test_one_number_may_come_in_any_wrapping(wrap):
    assert pg.minimize(lambda x: wrap(3), [(0, 1)], max_trials=3).fun == 3


@either_method
@pytest.mark.parametrize("vectorized", [False, True])
def test_skipping_errors_beside_the_minimum(method, vectorized):
    def fun(x):
        if (np.linalg.norm(x - [0.5, 0.3], axis=-1) < 0.15).any():
            raise RuntimeError("the mesh folded")
        return ((x - 0.3) ** 2).sum(axis=-1)

    result = pg.minimize(
        fun, [(0, 1)] * 2, method=method, on_error="skip", vectorized=vectorized, max_trials=600
    )
    failed = result.trials["status"].values == "failed"
    assert result.fun < 1e-3
    np.testing.assert_array_equal(
        failed, np.linalg.norm(result.trials["x"].values - [0.5, 0.3], axis=1) < 0.15
    )
    assert set(result.trials["error"].values[failed]) == {"RuntimeError: the mesh folded"}
    assert failed.mean() < 2 * math.pi * 0.15**2


@either_method
def test_fixed_variables(method):
    alone = pg.minimize(bowl, [(0, 1)], method=method, max_trials=30)
    beside = pg.minimize(lambda x: bowl(x[1:]), [(2.1, 2.1), (0, 1)], method=method, max_trials=30)
    assert set(beside.trials["x"].values[:, 0]) == {2.1}
    np.testing.assert_array_equal(beside.trials["x"][:, 1], alone.trials["x"][:, 0])
    fixed = pg.minimize(bowl, [(2, 2), pg.Integer(3, 3)], method=method)
    assert (fixed.nfev, fixed.reason, fixed.x.tolist()) == (1, "exhausted", [2, 3])


@pytest.mark.parametrize(
    ("bounds", "options", "words"),
    [
        ({"radius": (5.0, 1.0)}, {}, r'bounds\["radius"\].*Did you mean \(1.0, 5.0\)'),
        ([(0, 1), (0, math.inf)], {}, r"bounds\[1\].*finite"),
        ([(math.nan, 1)], {}, r"bounds\[0\].*finite"),
        ([(None, 1)], {}, r"bounds\[0\].*finite range"),
        ([], {}, "bounds is empty"),
        ((0, 1), {}, r"as in \[\(0, 1\)\]"),
        ([pg.Real(0, 1, log=True)], {}, "log scale"),
        ([pg.Integer(0, 1.5)], {}, "whole numbers"),
        ([pg.Choice([])], {}, "at least one"),
        ([pg.Choice(["a", "b", "a"])], {}, "twice"),
        ([(0, 1)], {"max_trials": 0}, "max_trials=0"),
        ([(0, 1)], {"max_time": -1}, "max_time=-1"),
        ([(0, 1)], {"max_trails": 5}, "max_trials"),
        ([(0, 1)], {"n_jobs": 5}, "workers"),
        ([(0, 1)], {"method": "gas"}, "gsa"),
        ([(0, 1)], {"on_error": "ignore"}, "skip"),
        ([(0, 1)], {"x0": [2]}, "x0.*outside"),
        ([(0, 1)], {"x0": [0, 0]}, "2 values for 1"),
        ([(0, 1)], {"constraints": [3]}, r"constraints\[0\]"),
        ([(0, 1)], {"trial_timeout": 2}, "workers=1"),
    ],
)
def test_bad_input_is_refused_before_any_trial(bounds, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        pg.minimize(pytest.fail, bounds, **options)


def test_gsa_stays_in_the_box_and_nears_a_corner():
    def inside_only(x):
        assert (x >= [0.1, -3]).all() and (x <= [0.7, 1e-3]).all()
        return x[0] - x[1]

    result = pg.minimize(inside_only, Bounds([0.1, -3], [0.7, 1e-3]), method=pg.GSA(r=2), max_trials=1000)
    np.testing.assert_allclose(result.x, [0.1, 1e-3], atol=0.005)


@pytest.mark.parametrize("dimension", [1, 2, 6, 12, 20, 50, 100])
def test_gsa_keeps_its_curve_in_many_dimensions(dimension):
    result = pg.minimize(bowl, [(0, 1)] * dimension, method=pg.GSA(r=2), max_trials=3000)
    assert result.reason == "max_trials"
    assert len(np.unique(result.trials["x"], axis=0)) == 3000
    assert result.fun < result.trials["fun"].values[:3].min() * 0.6


@either_method
def test_x0_is_evaluated_exactly_and_first(method):
    best = [1 / 3, math.pi / 10]
    result = pg.minimize(lambda x: abs(x - best).sum(), [(0, 1)] * 2, x0=best, method=method, max_trials=50)
    assert (result.x.tolist(), result.fun, result.trials["phase"].values[0]) == (best, 0, "start")


@either_method
def test_named_variables_arrive_as_they_were_given(method):
    def fun(point):
        assert type(point["n"]) is int and point["metal"] in ("tin", "lead") and 1e-6 <= point["rate"] <= 1
        return (
            abs(point["n"] / 1e6 - 0.4) + (point["metal"] != "lead") + abs(math.log10(point["rate"]) + 4) / 6
        )

    bounds = {
        "n": pg.Integer(2, 10**6),
        "metal": pg.Choice(["tin", "lead"]),
        "rate": pg.Real(1e-6, 1, log=True),
    }
    result = pg.minimize(fun, bounds, method=method, max_trials=1500)
    assert result.fun < 0.02
    assert fun(result.x) == result.fun


@either_method
@pytest.mark.parametrize(("sign", "end"), [(1, 2), (-1, 10**6)])
def test_both_ends_of_a_wide_integer_are_reached(method, sign, end):
    assert pg.minimize(lambda x: sign * x[0], [pg.Integer(2, 10**6)], method=method, max_trials=200).x == end


@either_method
def test_very_many_combinations_are_not_enumerated(method):
    bounds = [pg.Integer(0, 9)] * 12 + [pg.Choice(["oak", "ash", None])] * 8
    result = pg.minimize(lambda x: sum(x[:12]), [*bounds, (0, 1)], method=method, max_trials=500)
    assert result.nfev == 500
    assert result.fun < 25


@either_method
@pytest.mark.parametrize("batch", [None, 8])
def test_a_small_grid_is_exhausted(method, batch):
    fun = Counted(np.sum)
    result = pg.minimize(
        fun, [pg.Integer(1, 3), pg.Integer(1, 4)], method=method, batch=batch, max_trials=100
    )
    assert len({tuple(point) for point in fun.points}) == len(fun.points) == result.nfev == 12
    assert (result.reason, result.fun) == ("exhausted", 2)


@either_method
@pytest.mark.parametrize("budget", [1, 7, 20])
def test_the_budget_is_hard(method, budget):
    fun = Counted(np.sum)
    result = pg.minimize(fun, [pg.Integer(1, 5)] * 3 + [(0, 1)], method=method, batch=8, max_trials=budget)
    assert len(fun.points) == result.nfev == result.trials.sizes["trial"] == budget


@either_method
def test_an_objective_may_overwrite_its_argument(method):
    def vandal(x):
        value = bowl(x)
        x[:] = 99
        return value

    result = pg.minimize(vandal, [(0, 1)] * 2, method=method, max_trials=40)
    assert bowl(result.x) == result.fun


def test_the_default_budget_is_a_thousand_trials_a_variable():
    assert pg.minimize(bowl, [(0, 1)] * 2, method="gsa").nfev == 2000


def test_the_progress_bar_shows_trials_best_and_time_left(capsys):
    result = pg.minimize(bowl, [(0, 1)], max_trials=50, progress=True)
    shown = capsys.readouterr().err
    assert "50/50 trials" in shown and " left" in shown and f"best {result.fun:.8g}" in shown


def test_a_run_in_process_imports_nothing_heavy():
    program = (
        "import sys, pagsdask; assert 'numba' not in sys.modules;"
        "pagsdask.minimize(lambda x: x[0] ** 2, [(-1, 2)], max_trials=99);"
        "print(*{'dask', 'distributed', 'xarray', 'pandas', 'matplotlib', 'numba.cuda'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""


variables = st.one_of(
    st.tuples(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9)).map(lambda ends: pg.Real(ends[0], sum(ends))),
    st.tuples(st.floats(1e-9, 1), st.floats(2, 1e9)).map(lambda ends: pg.Real(*ends, log=True)),
    st.tuples(st.integers(-(10**12), 0), st.integers(1, 10**12)).map(lambda ends: pg.Integer(*ends)),
    st.lists(st.integers(-99, 99) | st.text(), min_size=2, unique=True).map(pg.Choice),
)


@given(st.lists(variables, min_size=1, max_size=4), st.floats(0, 1))
def test_every_point_of_the_cube_is_allowed_and_comes_back(bounds, share):
    space = Space(bounds)
    x = space.decode(np.full((1, len(bounds)), share))
    assert space.allows(x).all()
    np.testing.assert_allclose(space.decode(space.encode(x)), x, rtol=1e-12, atol=1e-6)
