"""Searches on a healthy cluster."""

import os
import random
import sys
import threading
import time
import traceback
import types

import numba
import numpy as np
import pytest
from distributed import Event, get_worker

import pagsdask as pg
from tests.on_clusters import BOX, Log, Logged, assert_whole, bowl, has_ended, leftovers, local, until


class Model:
    def misfit(self, x):
        return bowl(x)


@pytest.mark.dask_versions
@pytest.mark.parametrize("budget", [1, 7, 20, 1500])
def test_the_budget_is_hard_and_nothing_remains(client, tmp_path, budget):
    objective = Logged(tmp_path)
    assert_whole(pg.minimize(objective, BOX, client=client, max_trials=budget), budget)
    assert len(objective.log) == budget
    until(lambda: not leftovers(client))


@pytest.mark.dask_versions
def test_every_kind_of_callable_travels(client):
    centre = np.array([0.3, -0.2])

    def closure(x):
        return float(((x - centre) ** 2).sum())

    for objective in (lambda x: bowl(x), closure, Model().misfit):
        assert pg.minimize(objective, BOX, client=client, max_trials=300, target=1e-2).fun <= 1e-2


def test_a_jitted_objective_compiles_once_a_worker(client):
    def count_compilations(dask_worker):
        class Counter(numba.core.event.Listener):
            def on_start(self, event):
                dask_worker.compiled += event.data["dispatcher"].py_func.__name__ == "jitted_bowl"

            def on_end(self, event):
                pass

        dask_worker.compiled = 0
        numba.core.event.register("numba:compile", Counter())

    @numba.njit
    def jitted_bowl(x):
        return (x[0] - 0.3) ** 2 + (x[1] + 0.2) ** 2

    client.run(count_compilations)
    assert pg.minimize(jitted_bowl, BOX, client=client, max_trials=400).fun < 1e-2
    assert list(client.run(lambda dask_worker: dask_worker.compiled).values()) == [1, 1]


def test_an_objective_that_cannot_travel_fails_at_once(client, monkeypatch):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent to workers.*lock.*inside the function"):
        pg.minimize(lambda x: lock and 0.0, BOX, client=client)
    monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
    exec("def fun(x): return 0.0", vars(module))
    for timeout in (None, 60):
        with pytest.raises(RuntimeError, match=r"No module named 'only_here'.*upload_file"):
            pg.minimize(module.fun, BOX, client=client, trial_timeout=timeout)
    until(lambda: not leftovers(client))


@pytest.mark.dask_versions
def test_a_bug_arrives_with_its_traceback_and_its_point_is_not_saved(client, tmp_path):
    def buggy(x):
        return {}["missing"] if x[0] > 0.6 else bowl(x)

    with pytest.raises(KeyError, match=r"failed at x = \[") as caught:
        pg.minimize(buggy, BOX, client=client, x0=[0, 0], batch=1, checkpoint=tmp_path / "run")
    assert "in buggy" in "".join(traceback.format_exception(caught.value))
    assert caught.value.result.nfev > 1
    assert set(pg.load(tmp_path / "run").trials.status.values) == {"ok"}

    trials = pg.minimize(buggy, BOX, client=client, max_trials=300, on_error="skip").trials
    assert ((trials.error == "KeyError: 'missing'") == (trials.x[:, 0] > 0.6)).all()
    assert set(trials.status.values) == {"ok", "failed"}


def test_an_error_that_cannot_be_pickled_arrives_as_text(client):
    def raising(x):
        raise ValueError("the solver diverged", threading.Lock())

    with pytest.raises(RuntimeError, match="the solver diverged"):
        pg.minimize(raising, BOX, client=client)


def test_a_small_grid_is_exhausted(client, tmp_path):
    objective = Logged(tmp_path)
    result = pg.minimize(objective, [pg.Integer(0, 2), pg.Integer(0, 3)], client=client, max_trials=100)
    assert (result.reason, result.nfev, len(objective.log)) == ("exhausted", 12, 12)


@pytest.mark.parametrize("method", ["auto", pytest.param("gsa", marks=pytest.mark.dask_versions)])
def test_batches_give_the_same_trials_everywhere(method):
    def erratic(x):
        time.sleep(random.random() * 0.005)
        return bowl(x)

    options = {"batch": 4, "max_trials": 62, "method": method, "constraints": [lambda x: x[1] - 0.5]}
    expected = pg.minimize(bowl, BOX, **options).trials[["x", "fun", "iteration", "status"]]
    to_target = []
    with local(1) as client:
        for workers in (1, 2, 4):
            client.cluster.scale(workers)
            client.wait_for_workers(workers)
            trials = pg.minimize(erratic, BOX, client=client, **options).trials
            assert trials[list(expected)].equals(expected)
            assert len(set(trials.worker.values)) == workers
            target = float(expected.fun[:30].min())
            to_target.append(pg.minimize(erratic, BOX, client=client, target=target, **options).trials.x)
    assert all(x.equals(to_target[0]) for x in to_target)


def test_slow_trials_do_not_hold_up_the_others(client, tmp_path):
    log = Log(tmp_path)

    def uneven(x):
        log.add(*x)
        # The start point ends only after a hundred others have begun.
        until(lambda: x.any() or len(log) > 100)
        time.sleep(0.1 if hash(x[0]) % 10 == 0 else 0.005)
        return bowl(x)

    assert_whole(pg.minimize(uneven, BOX, client=client, x0=[0, 0], max_trials=200), 200)


def test_cheap_trials_share_tasks_which_go_on_to_further_batches():
    def task_number(x):
        time.sleep(0.001)
        return float(get_worker().get_current_task()[-1])

    with local(1) as client:
        run = pg.submit(task_number, BOX, client=client, method="gsa", max_trials=10**6)
        # No batch has more than 350 of these trials.
        until(lambda: run.best.nfev and np.unique(run.trials.fun, return_counts=True)[1].max() > 350)
        assert client.submit(int, "1").result(60) == 1  # Other work still gets its turn.
        run.cancel()
        run.result()
        until(lambda: not leftovers(client))


def test_each_worker_gets_batches_sized_to_its_speed(tmp_path):
    log = Log(tmp_path)

    def timed(points):
        log.add(name := get_worker().name, len(points))
        time.sleep(len(points) * (0.005 if name else 0.0002))
        return (points**2).sum(axis=1)

    with local(2) as client:
        for batch in (None, 1000):
            log.path.write_text("")
            pg.minimize(
                timed, BOX, client=client, vectorized=True, max_trials=5000, method="gsa", batch=batch
            )
            names, sizes = np.loadtxt(log.path).T
            assert sizes[names == 0].max() > 3 * sizes[names == 1].max()


@pytest.mark.parametrize("batch", [None, 4])
def test_a_worker_that_is_busy_with_other_work_holds_nothing_up(batch):
    with local(2) as client:
        release = Event()
        blocker = client.submit(release.wait)
        until(lambda: any(client.processing().values()))
        try:
            result = pg.minimize(bowl, BOX, client=client, max_trials=40, batch=batch)
        finally:
            release.set()
        assert blocker.result()
    assert_whole(result, 40)
    assert result.trials.reruns == 0


@pytest.mark.dask_versions
@pytest.mark.parametrize("trial_timeout", [None, 100])
def test_a_finished_trial_is_saved_while_the_next_in_its_task_runs(tmp_path, trial_timeout):
    log, path, release = Log(tmp_path), tmp_path / "run", tmp_path / "release"

    def stalling(x):
        log.add(*x)
        until(lambda: len(log) < 130 or release.exists())
        return bowl(x)

    with local(1) as client:
        options = {"batch": 50, "max_trials": 150, "method": "gsa", "trial_timeout": trial_timeout}
        run = pg.submit(stalling, BOX, client=client, checkpoint=path, **options)
        until(lambda: len(log) == 130 and pg.load(path).nfev == 129)
        release.touch()
        assert_whole(run.result(), 150)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_time": 1.5}, "max_time"),
        ({"target": 1e-3}, "target"),
        ({"callback": lambda so_far: so_far.nfev > 30}, "callback"),
    ],
)
def test_a_stop_loses_no_trial(client, tmp_path, options, reason):
    pg.minimize(bowl, BOX, client=client, max_trials=50)  # Loading and compiling would use up the time.
    objective = Logged(tmp_path, 0.005)
    result = pg.minimize(objective, BOX, client=client, checkpoint=tmp_path / "run", **options)
    until(lambda: not leftovers(client))
    assert (result.reason, result.success) == (reason, True)
    assert result.nfev == len(objective.log) == pg.load(tmp_path / "run").nfev > 0


@pytest.mark.parametrize("batch", [None, 4])
def test_resuming_repeats_no_trial(client, tmp_path, batch):
    objective = Logged(tmp_path)
    for budget in (50, 100, 150, 150):
        result = pg.minimize(
            objective, BOX, client=client, batch=batch, max_trials=budget, checkpoint=tmp_path / "run"
        )
        assert_whole(result, budget)
        assert len(objective.log) == budget
    if batch:
        assert result.trials.x.equals(pg.minimize(bowl, BOX, batch=batch, max_trials=150).trials.x)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_hung_trial_times_out_and_frees_its_slot(tmp_path, vectorized):
    log = Log(tmp_path)

    def hanging(x):
        if not np.atleast_2d(x).any(axis=1).all():
            import subprocess

            program = subprocess.Popen(["sleep", "1000"], start_new_session=True)
            log.add(os.getpid(), program.pid)
            sum(range(10**15))  # Holds the GIL, and heeds no signal handler.
        return [bowl(point) for point in x] if vectorized else bowl(x)

    with local(1) as client:
        result = pg.minimize(
            hanging,
            BOX,
            client=client,
            x0=[[0.5, 0.5], [0, 0]],
            batch=2,
            max_trials=20,
            trial_timeout=2,
            vectorized=vectorized,
        )
    assert result.trials.status.values.tolist() == ["ok", "timed_out"] + ["ok"] * 18
    assert "trial_timeout=2" in result.trials.error.values[1]
    assert len(log) == 1 + vectorized
    until(lambda: all(has_ended(pid) for line in log.lines() for pid in line.split()))
