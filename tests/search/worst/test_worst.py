"""Worst cases and robust designs, against closed forms."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.cli import main
from pagsdask.results.report.summary import as_text
from tests.seeds import on_most_seeds

DATA = Path(__file__).parents[2] / "data"


def condition(low, high):
    return pg.Real(low, high, worst=True)


def distance(x):
    """The worst y jumps from one end to the other at the answer, which is 2.25 at x = 2.5."""
    return (x["x"] - x["y"]) ** 2


DISTANCE = {"x": (0, 7), "y": condition(1, 4)}


def plate(x):
    """The limits peak at y = 0.3 and y = 1. The least mass is 4, at a = b = 2."""
    return {
        "mass": x["a"] + x["b"],
        "first": 4 * math.cos(x["y"] - 0.3) / (x["a"] * x["b"]),
        "second": x["y"] / x["a"],
    }


PLATE = {"a": (0.5, 5), "b": (0.5, 6), "y": condition(-1, 1)}
PLATE_GOAL = {"objective": "mass", "constraints": ["first <= 1", "second <= 0.6"]}


def product(x):
    """Within 0.1 and 5%, the least worst sum with a product of 1 is 0.2 + 2 * sqrt(1.05 / 0.95)."""
    return {"sum": x["a"] + x["b"], "product": x["a"] * x["b"]}


PRODUCT = {"a": pg.Real(0.1, 5, tolerance=0.1), "b": pg.Real(0.1, 5, tolerance="5%")}
PRODUCT_GOAL = {"objective": "sum", "constraints": ["product >= 1"], "robust": True}
LEAST_SUM = 0.2 + 2 * math.sqrt(1.05 / 0.95)


def solved(function, bounds, least, most, **options):
    result = pg.minimize(function, bounds, target=1.01 * least, max_trials=most, **options)
    assert (result.reason, result.success, result.warnings) == ("target", True, [])
    assert result.fun == pytest.approx(least, rel=0.01)
    return result


@on_most_seeds
def test_a_saddle_whose_worst_conditions_move_with_the_design(seed):
    def saddle(x):
        return 1 + (x[0] - 1) ** 2 + 2 * x[0] * x[1] - x[1] ** 2 - (x[2] - x[1]) ** 2

    result = solved(saddle, [(-3, 3), condition(-3, 3), condition(-3, 3)], 1.5, 120, seed=seed)
    assert (
        result.fun
        == saddle(result.x)
        == pytest.approx(1 + (result.x[0] - 1) ** 2 + result.x[0] ** 2, rel=0.01)
    )
    assert result.worst == {"objective": {"x1": result.x[1], "x2": result.x[2]}}


@on_most_seeds
def test_each_limit_has_its_own_worst_conditions(seed):
    result = solved(plate, PLATE, 4, 120, seed=seed, **PLATE_GOAL)
    a, b = result.x["a"], result.x["b"]
    assert result.margins == pytest.approx(
        {"first <= 1": 1 - 4 / (a * b), "second <= 0.6": 0.6 - 1 / a}, abs=2e-3
    )
    assert [result.worst[text]["y"] for text in result.margins] == pytest.approx([0.3, 1], abs=0.06)
    trials = result.to_dataframe()
    assert (trials.groupby("subproblem")[["a", "b"]].nunique() == 1).all(axis=None)
    assert trials["subproblem"].value_counts().median() <= 3  # Designs that have lost are given up.
    assert "check" in set(trials[(trials["a"] == a) & (trials["b"] == b)]["phase"])


@on_most_seeds
def test_limits_that_are_functions_or_formulae(seed):
    bounds = {"a": (0, 3), "b": (0, 3), "y": condition(0, 1)}
    limits = [lambda x: math.sin(3 * x["y"]) - x["a"], "b >= 1 + y"]
    solved(lambda x: x["a"] + x["b"], bounds, 3, 100, constraints=limits, seed=seed)


@on_most_seeds
@pytest.mark.parametrize("varying", [False, True])
def test_the_greatest_least_entry_of_a_series(varying, seed):
    def gains(x):
        entries = 3 + varying * (int(1000 * x["x"]) % 3)
        return {"gain": 9 - (x["x"] - x["y"] - np.linspace(0, 2, entries)) ** 2}

    bounds, options = {"x": (-3, 5), "y": condition(0, 1)}, {"max_trials": 80, "seed": seed}
    result = pg.maximize(gains, bounds, objective="min(gain)", target=6.7, **options)
    assert (result.reason, result.x["x"]) == ("target", pytest.approx(1.5, abs=0.02))


def test_discrete_conditions_are_all_tried_for_the_answer():
    loads = {"snow": 1, "wind": 4, "ice": 2}
    bounds = {"x": (0, 7), "y": pg.Choice(loads, worst=True)}
    result = solved(lambda x: distance(x | {"y": loads[x["y"]]}), bounds, 2.25, 50)
    trials = result.to_dataframe()
    assert set(trials[trials["x"] == result.x["x"]]["y"]) == set(loads)
    whole = pg.minimize(distance, {"x": pg.Integer(0, 3), "y": pg.Integer(1, 3, worst=True)})
    assert (whole.reason, whole.x["x"], whole.fun) == ("exhausted", 2, 1)


def test_without_a_choice_it_finds_the_worst_case():
    result = pg.minimize(lambda x: math.sin(5 * x[0]) * x[0], [condition(0, 3)], max_trials=20)
    assert result.fun == pytest.approx(2.8345, rel=0.01)


@on_most_seeds
def test_a_design_that_fails_in_one_condition_has_failed(seed):
    bounds = {"x": (0, 3), "y": condition(0, 1)}
    result = pg.minimize(
        lambda x: x["x"] + x["y"] if x["x"] + x["y"] > 1 else math.nan, bounds, max_trials=50, seed=seed
    )
    assert 1 < result.x["x"] < 1.3


def test_it_says_so_if_every_design_fails_somewhere():
    result = pg.minimize(lambda x: math.nan if x["y"] == 4 else 1.0, {**DISTANCE, "x": (2, 2)}, max_trials=8)
    assert (result.x, result.success) == (None, False)
    assert "Every design failed in some of its conditions" in result.warnings[0]


def test_a_budget_that_ends_before_a_full_search_is_no_success():
    result = pg.minimize(distance, DISTANCE, max_trials=3, target=100)
    assert (result.reason, result.success) == ("max_trials", False)
    assert "No design has passed a full search" in result.warnings[0]


def test_a_design_that_is_feasible_in_some_conditions_is_only_a_near_miss(tmp_path):
    result = pg.minimize(plate, PLATE, objective="mass", constraints=["second <= 0.1"], max_trials=20)
    assert result.trials["feasible"].any()
    assert (result.feasible, result.worst["second <= 0.1"]) == (False, {"y": 1})
    assert result.margins["second <= 0.1"] == pytest.approx(0.1 - 1 / result.x["a"])
    assert "nearest miss" in as_text(result)
    result.report(tmp_path / "report.html")


@on_most_seeds
def test_every_copy_of_a_robust_design_meets_its_limits(seed):
    result = solved(product, PRODUCT, LEAST_SUM, 120, seed=seed, **PRODUCT_GOAL)
    a, b = result.x.values()
    assert result.worst["product >= 1"] == pytest.approx({"a": a - 0.1, "b": 0.95 * b})
    assert (result.fun, result.outputs["sum"]) == pytest.approx((a + 0.1 + 1.05 * b, a + b))
    copies = pg.sample(product, PRODUCT, around=result, constraints=["product >= 1"], max_trials=64)
    assert copies.feasible_share[0] == 1


def test_copies_stay_within_the_bounds_out_to_three_sigmas():
    bounds = [pg.Real(1, 100, log=True, tolerance={"sigma": "10%"})]
    result = pg.minimize(lambda x: x[0], bounds, robust=True, max_trials=40)
    assert (result.x[0], result.fun) == pytest.approx((1 / 0.7, 1.3 / 0.7))


def test_a_robust_search_starts_beside_a_given_design():
    result = pg.minimize(product, PRODUCT, x0={"a": 1.2, "b": 1.1}, max_trials=20, **PRODUCT_GOAL)
    assert (result.success, result.x) == (True, pytest.approx({"a": 1.2, "b": 1.1}, abs=0.02))
    with pytest.raises(ValueError, match="a: its placeholder has too few digits"):
        pg.minimize(pg.Program(["echo", "{a:.1f}", "{b}"]), PRODUCT, robust=True)


def test_many_slots_on_a_cluster_and_a_resumed_run(client, tmp_path):
    options = {"client": client, "checkpoint": tmp_path / "run.ckpt"}
    pg.minimize(distance, DISTANCE, max_trials=20, **options)
    result = solved(distance, DISTANCE, 2.25, 400, **options)
    assert (result.to_dataframe().groupby("subproblem")["x"].nunique() <= 2).all()
    assert pg.load(options["checkpoint"]).x == result.x


def test_a_resumed_run_makes_the_same_trials_and_keeps_its_tolerances(tmp_path):
    options = {"batch": 4, "checkpoint": tmp_path / "run.ckpt", **PRODUCT_GOAL}
    pg.minimize(product, PRODUCT, max_trials=14, **options)
    resumed = pg.minimize(product, PRODUCT, max_trials=32, **options)
    whole = pg.minimize(product, PRODUCT, max_trials=32, batch=4, **PRODUCT_GOAL)
    assert resumed.trials[["x", "subproblem"]].equals(whole.trials[["x", "subproblem"]])
    with pytest.raises(ValueError, match="sought with other tolerances"):
        pg.minimize(product, PRODUCT | {"a": pg.Real(0.1, 5, tolerance=0.2)}, max_trials=40, **options)


def test_a_search_that_is_opened_for_each_trial_ends_its_full_search(tmp_path):
    bounds = {"x": pg.Real(0, 7, tolerance=1.5)}
    for _ in range(14):
        search = pg.Search(bounds, robust=True, checkpoint=tmp_path / "run.ckpt")
        (trial,) = search.ask()
        search.tell(trial, (trial.x["x"] - 2) ** 2)
    result = pg.load(tmp_path / "run.ckpt")
    assert (result.warnings, result.fun) == ([], pytest.approx((abs(result.x["x"] - 2) + 1.5) ** 2))


@pytest.mark.parametrize(
    ("call", "bounds", "options", "words"),
    [
        (pg.minimize, {}, {"noisy": True}, "worst=True cannot be combined with noisy=True"),
        (pg.minimize, {}, {"method": "gsa"}, "another method"),
        (pg.minimize, {}, {"method": pg.Nested(blocks=(1, 1))}, "another method"),
        (pg.pareto, {}, {}, "several criteria"),
        (pg.fit, {}, {}, "a fit"),
        (pg.minimize, {"size": pg.Fidelity([2, 1])}, {}, "a Fidelity"),
        (
            pg.minimize,
            {"y": pg.Choice([1, 2], worst=True), "z": pg.Real(0, 1, when={"y": [1]})},
            {},
            "z: when=",
        ),
        (pg.minimize, {"x": pg.Integer(0, 7, tolerance=0.1)}, {"robust": True}, "x: .* must be continuous"),
        (pg.minimize, {"x": pg.Real(0, 7, tolerance=4)}, {"robust": True}, "x: .* Widen the bounds"),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, bounds, options, words):
    with pytest.raises(ValueError, match=words):
        call(distance, DISTANCE | bounds, **options)


def test_stored_checkpoints_give_their_answers(capsys, tmp_path):
    """They hold `plate`, and the run of format-2/graphs/worst.toml, whose least mass is 0.5 * 1.05 / 0.95."""
    worst = pg.load(DATA / "format-2-worst.checkpoint")
    assert (worst.success, worst.fun) == (True, pytest.approx(4, rel=0.01))
    assert worst.worst["second <= 0.6"] == {"y": 1}
    path = DATA / "format-2-robust.checkpoint"
    assert main(["show", str(path), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["fun"], shown["x"]["area"]) == pytest.approx((0.5 * 1.05 / 0.95, 0.25 / 0.95), rel=0.01)
    assert shown["worst"]["stress <= 1"] == pytest.approx({"area": 0.25, "wind": 0.4}, rel=0.1)
    robust, words = pg.load(path), r"area -0\.013\d, wind = 0\.\d+ rad"
    robust.report(tmp_path / "report.html")
    assert re.search(rf"stress <= 1 +{words}", as_text(robust))
    assert re.search(words, (tmp_path / "report.html").read_text("utf-8"))
    line = robust.plot("convergence").get_lines()[0].get_ydata()
    assert (line.min(), line[-1]) == (robust.fun, robust.fun)
