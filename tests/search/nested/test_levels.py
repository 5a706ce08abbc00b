"""Levels of "auto", and blocks that follow from the steps."""

import itertools

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.execution.nested.run import plan
from pagsdask.options import make_job
from pagsdask.problem.section import Section
from pagsdask.problem.space import Space
from tests.nested_problems import Counted, assert_same_trials, bowl, box, two_bowls
from tests.seeds import on_most_seeds

BOTH = ("auto", "auto")
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]


def turned(x):
    return float(((np.arange(1, 7) * (TURN @ (np.asarray(x) - 0.3))) ** 2).sum())


@on_most_seeds
@pytest.mark.parametrize("blocks", [(2, 4), (2, 2, 2)])
def test_levels_of_auto_solve_what_no_block_can_alone(seed, blocks):
    method = pg.Nested(blocks=blocks, method=["auto"] * len(blocks))
    result = pg.minimize(turned, box(6), method=method, max_trials=400, target=1e-3, seed=seed)
    assert result.reason == "target"
    assert len(np.unique(result.trials.x.values[:, :2], axis=0)) < result.nfev / 3


@pytest.mark.parametrize(
    "methods", [one for one in itertools.product(("gsa", "auto"), repeat=3) if "auto" in one]
)
def test_any_mix_of_methods_resumes_to_the_same_trials(tmp_path, methods):
    method, objective = pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 2), method=methods), Counted(bowl)
    bounds = [(-1, 1), pg.Integer(-9, 9), (-1, 1)]
    for budget in (21, 50):
        result = pg.minimize(objective, bounds, method=method, max_trials=budget, checkpoint=tmp_path / "run")
        assert len(objective.calls) == len(set(map(tuple, objective.calls))) == result.nfev == budget
    assert_same_trials(result, pg.minimize(bowl, bounds, method=method, max_trials=50))


def test_a_single_name_is_for_the_last_level():
    one, each = (pg.Nested(blocks=(1, 1), method=method) for method in ("auto", ("GSA", "auto")))
    assert_same_trials(*(pg.minimize(bowl, box(2), method=method, max_trials=20) for method in (one, each)))


@pytest.mark.parametrize("methods", [BOTH, ("gsa", "auto"), ("auto", "auto", "auto")])
def test_each_point_of_a_conditional_grid_is_tried_once(methods):
    bounds = {
        "kind": pg.Choice(["bare", "ribbed", "cored"]),
        "ribs": pg.Integer(1, 2, when={"kind": "ribbed"}),
        "core": pg.Integer(1, 4, when={"kind": ["ribbed", "cored"]}),
    }
    method = pg.Nested(
        blocks=(1, 4 - len(methods), 1)[: len(methods)], method=methods, parallel=[2] * len(methods)
    )
    calls = []
    result = pg.minimize(lambda point: calls.append(str(point)) or len(point), bounds, method=method)
    assert (result.reason, len(calls), len(set(calls))) == ("exhausted", 13, 13)


@on_most_seeds
def test_known_constraints_are_kept_and_limits_are_reached(seed):
    def outputs(point):
        return {"mass": bowl(np.array(list(point.values()))), "stress": point["a"] + point["d"]}

    result = pg.minimize(
        outputs,
        dict.fromkeys("abcd", (-1, 1)),
        objective="mass",
        constraints=["b + c <= 0.2", "stress <= 0"],
        method=pg.Nested(blocks=(2, 2), method=BOTH),
        max_trials=150,
        seed=seed,
    )
    assert (result.trials.x.values[:, 1:3].sum(axis=1) <= 0.2).mean() > 0.95
    assert result.feasible
    assert result.fun == pytest.approx(2 * 0.2**2 + 2 * 0.3**2, rel=0.01)


@on_most_seeds
def test_levels_of_auto_find_a_front(seed):
    front = pg.pareto(
        two_bowls, box(2), method=pg.Nested(blocks=(1, 1), method=BOTH), max_trials=200, seed=seed
    )
    for along in (-0.2, 0.0, 0.2):
        assert (front.fun - two_bowls(np.full(2, along))).max(axis=1).min() < 0.05


def test_a_section_holds_some_variables_and_keeps_the_others_near():
    space = Space([(0, 1), (0, 10), pg.Integer(0, 99), pg.Integer(0, 4), pg.Choice(["a", "b", "c"])])
    centre = np.array([0.7, 0.5, 50, 2, 1])
    section = Section(space, np.array([0.7, *[np.nan] * 4]), centre, reach=0.1)
    x = section.decode(np.array([[0.0] * 4, [1.0] * 4]))
    assert x == pytest.approx(np.array([[0.7, 0, 40, 1, 0], [0.7, 1.5, 60, 3, 2]]))
    assert section.decode(section.encode(centre[None]))[0] == pytest.approx(centre)
    assert section.covers(np.vstack((x, centre + np.eye(5)[2] * 11))).tolist() == [True, True, False]


def study(meshed, uses=("b", "e")):
    def mesh(point):
        meshed.append([point[name] for name in uses])
        return 0

    return pg.Step(lambda point: turned([point[name] for name in "abcdef"]), after=pg.Step(mesh, uses=uses))


@on_most_seeds
def test_the_steps_show_the_blocks_and_a_costly_one_runs_far_less_often(seed):
    flat, nested, options = [], [], {"bounds": dict.fromkeys("abcdef", (-1, 1)), "target": 1e-3, "seed": seed}
    pg.minimize(study(flat), **options)
    result = pg.minimize(study(nested), method=pg.Nested(), **options)
    assert sorted(nested) == np.unique(result.trials.x.values[:, [1, 4]], axis=0).tolist()
    assert result.trials.subproblem.values.max() == len(nested) < 0.6 * len(flat)


def test_each_reusable_step_adds_a_level_with_what_its_values_and_conditions_need():
    bounds = dict.fromkeys("abcd", (0, 1)) | {"e": pg.Real(0, 1, when={"kind": 1}), "kind": pg.Choice([0, 1])}
    shape = pg.Step(len, name="shape", uses=["area"])
    solve = pg.Step(len, name="solve", after=pg.Step(len, name="mesh", after=shape, uses=["e"]))
    _, top = plan(make_job(solve, bounds, {"method": pg.Nested(), "values": {"area": "b * d"}}))
    assert [(level.block.tolist(), level.auto) for level in top.chain] == [
        ([1, 3], True),
        ([4, 5], True),
        ([0, 2], True),
    ]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "give a Step its uses="),
        ({"blocks": (1, 1), "method": ["auto"] * 3}, "3 entries for 2 levels"),
        ({"blocks": (1, 1), "method": ["auto", "atuo"]}, r"method\[1\].*Did you mean 'auto'"),
        ({"blocks": (1, 1), "method": BOTH}, "Put 'kind' before it"),
        ({"blocks": (1, 1), "method": "auto"}, 'Give that level the method "auto"'),
    ],
)
def test_bad_levels_are_refused(settings, words):
    bounds = {"depth": pg.Real(0, 1, when={"kind": 1}), "kind": pg.Choice([0, 1])}
    with pytest.raises(ValueError, match=words):
        pg.minimize(pytest.fail, bounds, method=pg.Nested(**settings))


def test_steps_give_the_same_trials_on_a_cluster(client):
    options = {
        "bounds": dict.fromkeys("abcdef", (-1, 1)),
        "method": pg.Nested(parallel=(2, 1)),
        "max_trials": 30,
    }
    assert_same_trials(pg.minimize(study([]), client=client, **options), pg.minimize(study([]), **options))
