"""Trials that report their progress, and stop early."""

import math
import pickle
import threading
from functools import partial

import numpy as np
import pytest

import pagsdask as pg
from tests.trainings import BOX, EPOCHS, assert_sound, loss, train

NESTED = pg.Nested(blocks=[1, 1])


def statuses(result):
    return result.trials["status"].values


def assert_same_trials(first, second):
    for name in ("x", "fun", "status", "reports", "predicted_fun"):
        np.testing.assert_array_equal(first.trials[name].values, second.trials[name].values)


@pytest.mark.parametrize("method", ["auto", "gsa", NESTED], ids=["auto", "gsa", "nested"])
def test_hopeless_trials_are_stopped_and_are_never_the_answer(method):
    result = pg.minimize(train, BOX, method=method, max_trials=40)
    assert_sound(result)
    assert result.cost < 0.8 * 40 * EPOCHS


def test_maximising_stops_the_same_trials():
    highest = pg.maximize(partial(train, sign=-1), BOX, max_trials=20)
    assert_sound(highest, sign=-1)
    assert list(statuses(highest)) == list(statuses(pg.minimize(train, BOX, max_trials=20)))


def test_what_a_stopped_trial_returns_meets_no_target():
    assert pg.minimize(train, BOX, max_trials=15, target=0.0).reason == "max_trials"


@pytest.mark.parametrize("ending", [lambda: None, lambda: math.nan, lambda: 1 / 0, lambda: {"loss": -5.0}])
def test_a_trial_may_give_up_in_any_way(ending):
    def named(point):
        return ending() if train(point) < 0 else {"loss": loss(point), "size": point["a"]}

    result = pg.minimize(named, BOX, objective="loss", constraints=["size <= 2"], max_trials=15)
    assert_sound(result)
    assert result.to_dataframe()["loss"][statuses(result) == "stopped"].isna().all()


def test_a_function_that_ignores_the_answer_finishes_every_trial():
    def stubborn(point):
        answers.extend(pg.current_trial().report(loss(point, epoch + 1)) for epoch in range(EPOCHS))
        return loss(point)

    answers = []
    result = pg.minimize(stubborn, BOX, max_trials=15)
    assert any(answers)
    assert set(statuses(result)) == {"ok"}
    assert result.cost == 15 * EPOCHS


def test_the_budget_counts_reports():
    result = pg.minimize(train, BOX, max_cost=10 * EPOCHS)
    assert result.reason == "max_cost"
    assert 9 * EPOCHS < result.cost <= 10 * EPOCHS
    assert result.nfev > 10


def test_a_stopped_trial_costs_its_share_of_the_true_level():
    bounds = BOX | {"size": pg.Fidelity([1, 2], costs=[1, 40])}
    starts = [{"a": a, "b": 0.0, "size": size} for size in (2, 1) for a in (0.3, -0.6, -0.8, -1.0, -0.9)]
    result = pg.minimize(train, bounds, x0=starts, max_trials=10)
    frame = result.to_dataframe()
    assert set(frame["size"][frame["status"] == "stopped"]) == {2}
    assert result.cost == 5 + 40 * sum(map(len, frame["reports"][:5])) / EPOCHS


def test_under_noise_the_answer_is_a_finished_trial():
    def noisy(point):
        return train(point) + np.random.default_rng(pg.current_trial().seed).normal(0, 0.01)

    result = pg.minimize(noisy, BOX, noisy=True, max_trials=25)
    assert "stopped" in statuses(result)
    assert statuses(result)[result.trials.attrs["best"]] == "ok"
    assert 0 < result.fun < 0.5


def test_a_thread_reports_through_the_trial_that_it_is_handed():
    def threaded(point):
        kept.append(trial := pg.current_trial())
        thread = threading.Thread(target=trial.report, args=(np.float32(2.5),))
        thread.start()
        thread.join()
        assert not kept[0].report(np.array([7.0]))
        return loss(point)

    kept = []
    reports = pg.minimize(threaded, BOX, max_trials=2).to_dataframe()["reports"]
    assert [list(one) for one in reports] == [[2.5, 7.0], [2.5]]
    number, seed = pickle.loads(pickle.dumps(kept[1]))
    assert (number, seed) == (1, kept[1].seed)
    assert not pg.current_trial().report(1.0)


@pytest.mark.parametrize("value", ["0.5", None, [1.0, 2.0], np.ones(2)], ids=repr)
def test_a_report_is_one_number(value):
    with pytest.raises(TypeError, match="Give it one number"):
        pg.minimize(lambda point: pg.current_trial().report(value), BOX, max_trials=1)


@pytest.mark.parametrize(
    ("call", "finish", "options", "cause"),
    [
        (pg.pareto, lambda value: [value, -value], {}, "pareto has several criteria"),
        (pg.fit, lambda value: [value, value, value], {}, "a fit needs"),
        (pg.minimize, lambda value: value, {"vectorized": True}, "vectorized=True"),
    ],
)
def test_where_no_trial_can_stop_a_warning_says_why(call, finish, options, cause):
    with pytest.warns(UserWarning, match=f"No trial stops early.*{cause}"):
        result = call(lambda point: finish(train(point)), BOX, max_trials=8, **options)
    assert set(statuses(result)) == {"ok"}


@pytest.mark.parametrize(
    "options",
    [{"batch": 2}, {"batch": 2, "trial_timeout": 60}, {"batch": 1, "method": NESTED}],
    ids=["flat", "child", "nested"],
)
def test_a_cluster_stops_the_very_trials_that_one_process_does(client, options):
    there = pg.minimize(train, BOX, max_trials=20, client=client, **options)
    assert_sound(there)
    options = {name: one for name, one in options.items() if name != "trial_timeout"}
    assert_same_trials(there, pg.minimize(train, BOX, max_trials=20, **options))
    assert there.trials.attrs["reruns"] == 0


def test_a_cluster_spends_most_of_a_budget_of_reports(client):
    result = pg.minimize(train, BOX, max_cost=20 * EPOCHS, client=client)
    assert_sound(result)
    assert 19 * EPOCHS < result.cost <= 20 * EPOCHS


def fold(inputs):
    for epoch in range(1, EPOCHS + 1):
        if pg.current_trial().report(inputs["offset"] + loss(inputs, epoch)):
            break
    return {"loss": loss(inputs, epoch)}


def score(inputs):
    assert np.allclose(inputs["loss"], loss(inputs))
    return float(np.mean(inputs["loss"]))


@pytest.mark.parametrize("on_cluster", [False, True])
def test_each_case_is_compared_with_its_like_and_no_step_follows_one_that_gave_up(request, on_cluster):
    steps = pg.Step(score, after=pg.Step(fold, cases={"offset": [0.0, 50.0]}))
    options = {"client": request.getfixturevalue("client"), "batch": 2} if on_cluster else {}
    result = pg.minimize(steps, BOX, max_trials=16, **options)
    assert_sound(result)
    assert set(result.trials["report"].values) == {"fold-1", "fold-2"}
    assert np.count_nonzero(statuses(result) == "ok") > 2
