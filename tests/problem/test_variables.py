"""Variables with a step, and those that exist only for some choices."""

import math

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.problem.space import Space

either_method = pytest.mark.parametrize("method", ["auto", "gsa"])
KERNELS = {
    "degree": pg.Integer(2, 6, step=2, when={"kernel": "poly"}),
    "kernel": pg.Choice(["linear", "rbf", "poly"]),
    "width": pg.Choice(["auto", "set"], when={"kernel": ["rbf", "poly"]}),
    "gamma": pg.Real(0.1, 0.5, step=0.1, when={"width": ["set"]}),
}


def loss(point):
    return abs(point.get("gamma", 1) - 0.3) + abs(point.get("degree", 1) - 4)


@either_method
def test_steps_are_the_numbers_that_one_would_write(method):
    seen = []
    bounds = {"wall": pg.Real(0.1, 0.75, step=0.1), "bolts": pg.Integer(4, 13, step=4)}
    result = pg.minimize(lambda x: seen.append(x) or x["wall"] * x["bolts"], bounds, method=method)
    assert (result.reason, result.nfev) == ("exhausted", 21)
    assert {one["wall"] for one in seen} == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7}
    assert {repr(one["bolts"]) for one in seen} == {"4", "8", "12"}


def test_a_start_is_on_the_grid_but_for_rounding():
    bounds = [pg.Real(0, 1, step=0.1)]
    assert pg.minimize(np.sum, bounds, x0=[3 * 0.1], max_trials=1).x.tolist() == [0.3]
    with pytest.raises(ValueError, match=r"outside Real.*step=0.1"):
        pg.minimize(np.sum, bounds, x0=[0.35])


@either_method
def test_points_that_differ_only_in_inactive_variables_are_one_trial(method, tmp_path):
    seen = []
    options = {"method": method, "x0": {"kernel": "linear"}, "checkpoint": tmp_path / "run.ckpt"}
    result = pg.minimize(lambda x: seen.append(x) or loss(x), KERNELS, **options)
    assert (result.reason, len(seen)) == ("exhausted", 1 + 6 + 3 * 6)
    assert len({str(one) for one in seen}) == len(seen)
    assert seen[0] == {"kernel": "linear"}
    assert all(("gamma" in one) == (one.get("width") == "set") for one in seen)
    assert (
        result.x
        == pg.load(tmp_path / "run.ckpt").x
        == {"degree": 4, "kernel": "poly", "width": "set", "gamma": 0.3}
    )
    assert result.to_dataframe()["gamma"].isna().sum() == 5
    result.to_csv(tmp_path / "run.csv")
    assert pg.minimize(pytest.fail, KERNELS, known=tmp_path / "run.csv").x == result.x


@either_method
def test_a_continuous_variable_under_a_condition(method):
    bounds = {"rib": pg.Choice([False, True]), "depth": pg.Real(1, 9, when={"rib": True})}
    result = pg.minimize(
        lambda x: -x.get("depth", 0), bounds, constraints="depth + rib <= 5", method=method, max_trials=80
    )
    assert (~result.to_dataframe()["rib"].astype(bool)).sum() == 1
    assert result.x["depth"] == pytest.approx(4, abs=0.05)


def test_what_a_search_is_told_of_the_variables():
    bounds = {
        "a": (-1, 3),
        "k": pg.Choice(["x", "y"]),
        "b": pg.Real(1, 9, log=True, when={"k": "y"}),
        "c": (2, 4),
    }
    domain = Space(bounds).domain()
    np.testing.assert_array_equal(domain.zeros, [0.25, np.nan, np.nan, -1])
    assert domain.active(np.array([[0.1] * 4, [0.9] * 4])).tolist() == [[True, True, False, True], [True] * 4]
    assert domain.part(np.array([3])).zeros.tolist() == [-1]


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ((0, None), "finite range.*x0"),
        ((-math.inf, 1), "finite range.*x0"),
        (pg.Real(0, 1, step=0), "above 0"),
        (pg.Real(0, 1, step=2), "exceeds the range"),
        (pg.Real(0, 1, step=1e-20), "too fine"),
        (pg.Real(1, 9, log=True, step=1), "exclude each other"),
        (pg.Integer(0, 9, step=1.5), "whole number"),
        (pg.Real(0, 1, when={"kernal": "rbf"}), "Did you mean 'kernel'"),
        (pg.Real(0, 1, when={"kernel": "rfb"}), "not a value of 'kernel'"),
        (pg.Real(0, 1, when={"kernel": []}), "at least one"),
        (pg.Real(0, 1, when={"degree": 2}), "must be a Choice"),
        (pg.Real(0, 1, when="kernel"), "give a dict"),
        (pg.Choice([1, 2], when={"new": 1}), "depend on itself"),
    ],
    ids=str,
)
def test_a_wrong_variable_is_refused(variable, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pg.minimize(pytest.fail, KERNELS | {"new": variable})


def test_what_cannot_go_with_a_choice_is_refused():
    with pytest.raises(ValueError, match="no variable with when="):
        pg.minimize(pytest.fail, KERNELS, method=pg.Nested(blocks=(2, 2)))
    with pytest.raises(ValueError, match="kernel is a choice of things that are not numbers"):
        pg.minimize(pytest.fail, KERNELS, constraints="kernel <= 1")
