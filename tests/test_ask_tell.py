import math
import pickle

import numpy as np
import pytest

import pagsdask as pg

BOUNDS = {"a": (0, 1), "n": pg.Integer(1, 4)}


def fun(point):
    return (point["a"] - 0.3) ** 2 + (point["n"] - 2) ** 2


@pytest.mark.parametrize("method", ["auto", "gsa"])
def test_it_is_the_search_that_minimize_runs(method):
    search = pg.Search(BOUNDS, method=method)
    for _ in range(25):
        for trial in reversed(search.ask(4)):
            search.tell(trial, fun(trial.x))
    told = search.result()
    run = pg.minimize(fun, BOUNDS, method=method, batch=4, max_trials=told.nfev)
    np.testing.assert_array_equal(told.trials["x"], run.trials["x"])
    assert told.x == run.x


def test_asking_again_before_telling_gives_new_points():
    search = pg.Search([(0, 1)] * 2)
    assert len({tuple(trial.x) for _ in range(30) for trial in search.ask(10)}) == 300


def test_constraints_failures_and_exhaustion():
    search = pg.Search([pg.Integer(0, 3)], constraints=1)
    trials = {int(trial.x[0]): trial for trial in search.ask(10)}
    search.tell(trials[0], constraints=[0.5])
    search.tell(trials[1], math.nan, [-1])
    search.tell(trials[2], 4.0, [-1])
    assert search.result().reason == "running"
    search.tell(trials[3], 5.0, [0])
    result = search.result()
    assert (result.x[0], result.fun, result.reason, search.ask()) == (2, 4, "exhausted", [])
    assert sorted(result.trials["status"].values) == ["failed", "infeasible", "ok", "ok"]


def test_a_wrong_tell_is_refused_and_can_be_corrected():
    search = pg.Search([(0, 1)])
    (trial,) = search.ask()
    with pytest.raises(ValueError, match="give a number"):
        search.tell(trial, "0.5")
    with pytest.raises(ValueError, match="this search's ask"):
        search.tell(pg.Search([(5, 6)]).ask()[0], 1.0)
    search.tell(trial, 0.5)
    with pytest.raises(ValueError, match="told already"):
        search.tell(trial, 0.1)
    assert search.result().fun == 0.5


@pytest.mark.parametrize("name", ["trials.csv", "trials.nc"])
def test_a_search_goes_on_from_a_file(tmp_path, name):
    path, earlier = tmp_path / name, pg.minimize(fun, BOUNDS, max_trials=30)
    (earlier.to_csv if name.endswith("csv") else earlier.trials.to_netcdf)(path)
    search = pg.Search(BOUNDS, known=path)
    assert search.result().x == earlier.x
    tried = earlier.to_dataframe()[list(BOUNDS)].to_dict("records")
    assert [trial.x in tried for trial in search.ask(30)] == [False] * 30
    with pytest.raises(TypeError, match="known=path"):
        pickle.dumps(search)
