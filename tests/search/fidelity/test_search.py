"""The search over levels, through the public calls."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.cli.run_file import read_run_file
from tests.seeds import on_most_seeds

BOX = dict.fromkeys("abc", (-2, 2))
MESH = {"mesh": pg.Fidelity(["coarse", "fine"], costs=[0.1, 1])}
TIMES = np.linspace(0, 4, 20)


def error(x):
    return {"coarse": 1.0, "medium": 0.3, "fine": 0.0}[x.get("mesh", "fine")]


def bowl(x):
    """Its least value is 0 on the fine mesh. A coarse one is lower, and least elsewhere."""
    valley = (x["a"] - 0.7 + 0.05 * error(x)) ** 2 + 3 * (x["b"] + x["a"] ** 2 / 2) ** 2
    return valley + np.cosh(x["c"] - 1) - 1 - 0.2 * error(x)


def beam(x):
    """The least area is 0.1 * 600**0.5 on the fine mesh. A coarse one misses a fifth of the stress."""
    stress = 60 * np.linspace(0.2, 1, x.get("places", 3)) / (x["width"] * x["height"] ** 2)
    return {"area": x["width"] * x["height"], "stress": stress * (1 - 0.2 * error(x))}


def swing(x):
    decay = np.exp(-x["decay"] * (1 + 0.08 * error(x)) * TIMES)
    return x["size"] * decay * np.cos(x["rate"] * TIMES) - 3 * np.exp(-TIMES / 2) * np.cos(2 * TIMES)


BEAM, LEAST_AREA = {"width": (0.1, 2), "height": (1, 40)}, 0.1 * 600**0.5
SWING = {"size": (0.5, 4), "decay": (0.1, 2), "rate": (1, 3.5)}


def is_fine(result):
    return result.trials["x"].values[:, -1] == result.trials["x"].values[:, -1].max()


def costs_to(target, fun, bounds, call=pg.minimize, mesh=MESH, **options):
    """With levels, and on the fine mesh alone."""
    results = [call(fun, one, target=target, max_cost=80, **options) for one in (bounds | mesh, bounds)]
    assert (results[0].reason, results[0].x["mesh"]) == ("target", "fine")
    return [result.cost for result in results]


@on_most_seeds
def test_a_cheap_level_halves_the_cost(seed):
    cost, alone = costs_to(0.01, bowl, BOX, seed=seed)
    assert cost < alone / 2


@on_most_seeds
def test_three_levels_are_all_used(seed):
    mesh = {"mesh": pg.Fidelity(["coarse", "medium", "fine"], costs=[1, 5, 30])}
    result = pg.minimize(bowl, BOX | mesh, target=0.003, max_cost=12 * 30, seed=seed)
    assert result.reason == "target"
    assert len(np.unique(result.trials["x"].values[:, -1])) == 3


@pytest.mark.parametrize("places", [{"coarse": 3, "fine": 3}, {"coarse": 3, "fine": 9}])
@on_most_seeds
def test_limits_on_series_are_corrected_whatever_their_lengths(places, seed):
    result = pg.minimize(
        lambda x: beam(x | {"places": places[x["mesh"]]}),
        BEAM | MESH,
        objective="area",
        constraints=["stress <= 1"],
        max_cost=7,
        seed=seed,
    )
    assert beam(result.x)["stress"].max() <= 1
    assert result.fun < 1.01 * LEAST_AREA


@on_most_seeds
def test_an_equality_is_met_at_the_true_level(seed):
    def ring(x):
        return {"f": x["a"] + x["b"], "h": x["a"] ** 2 + x["b"] ** 2 * (1 + 0.1 * error(x))}

    bounds = dict.fromkeys("ab", (-2, 1)) | MESH
    result = pg.minimize(ring, bounds, objective="f", constraints=["h == 1"], max_cost=14, seed=seed)
    assert result.feasible
    assert result.fun == pytest.approx(-(2**0.5), abs=0.01)


@on_most_seeds
def test_constraints_as_functions_and_as_formulae(seed):
    constraints = [lambda x: x["c"] - 0.5 - 0.1 * error(x), "a <= 0.5"]
    result = pg.minimize(bowl, BOX | MESH, constraints=constraints, max_cost=10, seed=seed)
    assert result.trials["x"].values[:, 0].max() <= 0.5
    assert result.fun == pytest.approx(0.04 + np.cosh(0.5) - 1, abs=0.02)


@on_most_seeds
def test_discrete_and_conditional_variables(seed):
    def fun(x):
        return bowl(x) + (x["n"] - 13) ** 2 / 30 + {"u": 1, "v": 0, "w": 0.5}[x["m"]] + x.get("z", 0)

    more = {"n": pg.Integer(1, 20), "m": pg.Choice(["u", "v", "w"]), "z": pg.Real(0, 1, when={"m": "w"})}
    result = pg.minimize(fun, MESH | BOX | more, target=0.03, max_cost=14, seed=seed)
    assert (result.reason, result.x["n"], result.x["m"]) == ("target", 13, "v")


@on_most_seeds
def test_a_fit_corrects_each_residual(seed):
    cost, alone = costs_to(1e-3, swing, SWING, pg.fit, seed=seed)
    assert cost < 0.8 * alone


@on_most_seeds
def test_the_errors_of_a_fit_are_those_of_the_true_level(seed):
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(TIMES))
    with_levels, alone = (
        pg.fit(lambda x: swing(x) * (1 + error(x)) + noise, bounds, max_cost=35, seed=seed)
        for bounds in (SWING | MESH, SWING)
    )
    assert [with_levels.stderr[name] for name in SWING] == pytest.approx([*alone.stderr.values()], rel=0.1)


@on_most_seeds
def test_a_front_is_of_true_trials_near_the_true_front(seed):
    def distances(x):
        return [sum((x[name] - end + 0.05 * error(x)) ** 2 for name in BOX) - error(x) for end in (0, 1)]

    front = pg.pareto(distances, BOX | MESH, max_cost=20, seed=seed)
    assert {x["mesh"] for x in front.x} == {"fine"}
    assert len(front.x) >= 8
    assert np.median(np.sqrt(front.fun).sum(axis=1)) < 1.05 * 3**0.5


@pytest.mark.parametrize(
    "coarse", [lambda x: np.sin(3 * x["a"] + 1) * np.cos(2 * x["b"] - x["c"]), lambda x: np.nan]
)
@on_most_seeds
def test_a_useless_level_is_soon_left(coarse, seed):
    cost, alone = costs_to(1e-4, lambda x: coarse(x) if error(x) else bowl(x), BOX, seed=seed)
    assert cost < 1.25 * alone


@on_most_seeds
def test_a_level_that_points_the_wrong_way_does_no_harm(seed):
    cost, alone = costs_to(1e-4, lambda x: bowl(x) * (1 - 2 * error(x)), BOX, seed=seed)
    assert cost < 1.25 * alone


@on_most_seeds
def test_an_earlier_coarse_study_warms_a_fine_one(seed):
    coarse = pg.minimize(bowl, BOX | {"mesh": pg.Choice(["coarse"])}, max_trials=40, seed=seed)
    result = pg.minimize(bowl, BOX | MESH, known=coarse, max_cost=1, seed=seed)
    assert (result.nfev, result.x["mesh"]) == (1, "fine")
    assert result.fun < 0.01


@on_most_seeds
def test_a_start_point_at_the_true_level_is_followed_by_cheap_trials(seed):
    result = pg.minimize(bowl, BOX | MESH, x0={"a": 1, "b": 0, "c": 0}, target=0.01, max_cost=8, seed=seed)
    assert result.reason == "target"


@pytest.mark.parametrize("cheap", [0.5, 0.1, 1e-4])
def test_a_small_budget_ends_with_a_true_trial(cheap):
    mesh = {"mesh": pg.Fidelity(["coarse", "fine"], costs=[cheap, 1])}
    assert pg.minimize(bowl, BOX | mesh, max_cost=5, max_trials=45).x["mesh"] == "fine"


@on_most_seeds
def test_many_slots_are_all_filled(seed):
    result = pg.minimize(bowl, BOX | MESH, batch=8, target=0.01, max_cost=20, seed=seed)
    assert result.reason == "target"
    assert set(np.bincount(result.trials["iteration"].values)[1:-1]) == {8}


@on_most_seeds
def test_a_search_by_hand_whose_trials_end_out_of_order(seed):
    search, running = pg.Search(BOX | MESH, seed=seed), []
    for turn in range(70):
        running += search.ask(3 - len(running))
        trial = running.pop(turn % 3)
        search.tell(trial, bowl(trial.x))
    assert search.result().fun < 0.01
    assert search.result().cost < 30


def test_steps_and_cases_get_the_level():
    mesh = pg.Step(lambda x: {"missed": 0.2 * error(x)}, name="mesher")
    solve = pg.Step(
        lambda x: (
            beam({**x, "mesh": "fine"})
            | {"stress": x["load"] / (x["width"] * x["height"] ** 2) * (1 - x["missed"])}
        ),
        name="solver",
        after=mesh,
        cases={"load": [20, 60]},
    )
    result = pg.minimize(solve, BEAM | MESH, objective="max(area)", constraints=["stress <= 1"], max_cost=9)
    assert LEAST_AREA <= result.fun < 1.1 * LEAST_AREA


KILLED = """
import os, signal, sys
import pagsdask as pg
from tests.search.fidelity.test_search import BOX, MESH, bowl
calls = []
def fun(x):
    calls.append(x)
    if len(calls) == 25:
        os.kill(os.getpid(), signal.SIGKILL)
    return bowl(x)
pg.minimize(fun, BOX | MESH, max_cost=9, checkpoint=sys.argv[1])
"""


@pytest.mark.filterwarnings("ignore:.*has changed since")
@pytest.mark.skipif(sys.platform == "win32", reason="There is no SIGKILL.")
def test_a_killed_run_loses_no_trial_and_counts_its_cost(tmp_path):
    path, calls = tmp_path / "run.ckpt", []
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode == -9
    assert pg.load(path).nfev == 24
    resumed = pg.minimize(lambda x: calls.append(x) or bowl(x), BOX | MESH, max_cost=9, checkpoint=path)
    unbroken = pg.minimize(bowl, BOX | MESH, max_cost=9)
    np.testing.assert_array_equal(resumed.trials["x"], unbroken.trials["x"])
    assert len(calls) == resumed.nfev - 24
    assert resumed.cost == pytest.approx(np.where(is_fine(resumed), 1, 0.1).sum())
    assert 8 < resumed.cost <= 9 + 1e-9


@on_most_seeds
def test_a_search_that_only_absorbs_its_trials_still_promotes(seed):
    """So it is after a resume on a cluster, where trials end in another order."""
    result = None
    for part in range(12):
        result = pg.minimize(bowl, BOX | MESH, known=result, max_trials=4, seed=seed + part)
    assert 1 <= is_fine(result).sum() <= 16
    assert result.fun < 0.05


@pytest.mark.parametrize("method", ["gsa", pg.Nested(blocks=(2, 2))])
def test_a_method_that_cannot_choose_levels_is_refused(method):
    with pytest.raises(ValueError, match=r"(GSA|Nested).* cannot choose the level of mesh.*fix mesh at one"):
        pg.minimize(bowl, BOX | MESH, method=method)


def test_a_level_alone_is_tried_at_each_value():
    result = pg.minimize(error, MESH)
    assert (result.nfev, result.x) == (2, {"mesh": "fine"})


def test_stored_levels_costs_and_budget_are_read():
    data = Path(__file__).parents[2] / "data"
    file = read_run_file(data / "format-2-levels" / "levels.toml")
    assert file.bounds["size"] == pg.Fidelity([4, 2, 1], costs=[1, 5, 30])
    assert file.options["max_cost"] == 150
    result = pg.load(data / "format-2-levels.checkpoint")
    sizes = result.trials["x"].values[:, -1].tolist()
    assert set(sizes) == {4, 2, 1}
    assert result.cost == sum({4: 1, 2: 5, 1: 30}[size] for size in sizes) <= 150
    assert (result.reason, result.x["size"]) == ("max_cost", 1)
    assert result.fun > result.trials["fun"].min()


def test_on_a_cluster_the_budget_holds_and_the_answer_is_exact(client, tmp_path):
    result = pg.minimize(bowl, BOX | MESH, max_cost=15, client=client, checkpoint=tmp_path / "run")
    levels = result.to_dataframe()["mesh"].value_counts()
    assert result.x["mesh"] == "fine" and result.fun == bowl(result.x) and result.reason == "max_cost"
    assert (
        14
        < result.cost
        == pytest.approx(levels["fine"] + 0.1 * levels["coarse"])
        == pg.load(tmp_path / "run").cost
    )
    assert result.cost <= 15 + 1e-6
