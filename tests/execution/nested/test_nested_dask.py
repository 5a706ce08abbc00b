"""The nested block scheme as a tree of tasks, on real clusters."""

import os
import signal
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from dask.utils import key_split
from distributed import get_worker

import pagsdask as pg
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.remote import batch_dispatch, installed
from tests.nested_problems import Slow, assert_same_trials, bowl, box, lines_of, two_bowls
from tests.on_clusters import Log, leftovers, local, python, until

THREE_LEVELS = pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 1))


def assert_clean(client):
    def held():
        wanted = client.run(lambda dask_worker: list(dask_worker.state.tasks))
        return leftovers(client) + [key for keys in wanted.values() for key in keys]

    until(lambda: not held())


@pytest.mark.dask_versions
def test_the_papers_example_is_the_same_with_and_without_a_cluster(client):
    options = {"method": pg.Nested(blocks=(3, 4, 3), parallel=(2, 3, 0)), "max_trials": 333}
    result = pg.minimize(bowl, box(10), client=client, **options)
    assert_same_trials(result, pg.minimize(bowl, box(10), **options))
    assert len(set(result.trials.worker.values)) == 2
    assert_clean(client)


@pytest.mark.dask_versions
def test_three_levels_finish_on_one_thread():
    options = {"method": pg.Nested(blocks=(1, 1, 1), parallel=(3, 2, 2)), "max_trials": 80, "x0": [0, 0, 0]}
    with local(1, threads_per_worker=1) as client:
        assert list(client.nthreads().values()) == [1]
        result = pg.minimize(bowl, box(3), client=client, **options)
    assert_same_trials(result, pg.minimize(bowl, box(3), **options))


@pytest.mark.parametrize("subproblem_trials", [None, (60, 30)])
def test_subproblems_that_end_early_change_nothing_either(client, subproblem_trials):
    bounds = [(-1, 1), pg.Integer(-1, 1), (-1, 1)]
    method = pg.Nested(
        blocks=(1, 1, 1), parallel=(3, 2, 2), eps=(None, None, 0.15), subproblem_trials=subproblem_trials
    )
    options = {"method": method, "max_trials": 130, "constraints": lambda x: x[0] + x[2] - 0.5}
    assert_same_trials(
        pg.minimize(bowl, bounds, client=client, **options), pg.minimize(bowl, bounds, **options)
    )


def test_auto_on_the_last_level_is_the_same_with_and_without_a_cluster(client):
    options = {"method": pg.Nested(blocks=(1, 2), parallel=(2, 2), method="auto"), "max_trials": 40}
    assert_same_trials(
        pg.minimize(bowl, box(3), client=client, **options), pg.minimize(bowl, box(3), **options)
    )


def test_several_criteria_are_the_same_with_and_without_a_cluster(client):
    options = {"method": pg.Nested(blocks=(1, 2), parallel=(3, 2)), "max_trials": 150}
    assert_same_trials(
        pg.pareto(two_bowls, box(3), client=client, **options), pg.pareto(two_bowls, box(3), **options)
    )


@pytest.mark.parametrize(
    ("seconds", "budget", "name"), [(0, 300, "level2-subproblem"), (0.05, 48, "pagsdask-trials")]
)
def test_slow_trials_are_spawned_and_quick_ones_run_in_place(client, tmp_path, seconds, budget, name):
    log = Log(tmp_path)

    def objective(x):
        log.add(key_split(get_worker().get_current_task()))
        time.sleep(seconds)
        return bowl(x)

    options = {"method": pg.Nested(blocks=(1, 1), parallel=(2, 4)), "max_trials": budget}
    result = pg.minimize(objective, box(2), client=client, **options)
    assert set(log.lines()[budget // 2 :]) == {name}
    assert_same_trials(result, pg.minimize(bowl, box(2), **options))


@pytest.mark.parametrize("method", [pg.Nested(blocks=(1, 1, 1)), THREE_LEVELS])
def test_budgets_are_totals_and_no_saved_trial_runs_again(client, tmp_path, method):
    objective, path = Slow(tmp_path, 0), tmp_path / "run.ckpt"
    for budget in (1, 7, 50, 110, 110):
        result = pg.minimize(
            objective, box(3), method=method, client=client, max_trials=budget, checkpoint=path
        )
        assert result.nfev == len(set(objective.log.lines())) == budget
        assert sorted(objective.log.lines()) == sorted(lines_of(result)) == sorted(lines_of(pg.load(path)))
    if method is THREE_LEVELS:
        assert set(lines_of(result)) == set(
            lines_of(pg.minimize(bowl, box(3), method=method, max_trials=110))
        )


def test_trials_are_on_disk_while_their_subproblem_is_stuck_and_cancelling_leaves_nothing(client, tmp_path):
    log, gate, path = Log(tmp_path), tmp_path / "gate", tmp_path / "run.ckpt"

    def objective(x):
        log.add(*x.tolist())
        while len(log) == 3 and not gate.exists():
            time.sleep(0.02)
        return bowl(x)

    method = pg.Nested(blocks=(1, 1, 2), parallel=(1, 1, 1))
    run = pg.submit(objective, box(4), method=method, client=client, checkpoint=path)
    until(lambda: run.best.nfev == 2)
    until(lambda: pg.load(path).nfev == 2)
    names = {key_split(key) for keys in client.processing().values() for key in keys}
    assert names == {"level2-subproblem", "level3-subproblem"}
    run.cancel()
    assert run.result().reason == "cancelled"
    gate.touch()
    assert_clean(client)
    assert len(log) == 3


def test_no_trial_starts_after_the_time_limit(client, tmp_path):
    options = {"method": THREE_LEVELS, "client": client}
    pg.minimize(bowl, box(3), max_trials=30, **options)  # Loading and compiling would use up the time.
    run = pg.submit(Slow(tmp_path, 0.02), box(3), max_time=3, **options)
    deadline = time.time() + 3
    result = run.result()
    assert_clean(client)
    assert result.reason == "max_time"
    assert result.nfev > 0
    assert sorted(lines_of(result)) == sorted(Log(tmp_path).lines())
    # A worker measures the time left from the moment that it hears of it.
    assert (result.trials.start < deadline + 0.5).all()


def test_target_callback_and_errors_stop_the_tree(client):
    options = {"method": THREE_LEVELS, "client": client, "max_trials": 10**6}
    reached = pg.minimize(bowl, box(3), target=0.1, **options)
    assert (reached.reason, reached.fun <= 0.1) == ("target", True)
    assert pg.minimize(bowl, box(3), callback=lambda result: result.nfev > 20, **options).reason == "callback"

    def faulty(x):
        return 1 // int(x[2] < 0.6)

    with pytest.raises(ZeroDivisionError, match="the objective failed at x = ") as raised:
        pg.minimize(faulty, box(3), **options)
    assert "faulty" in [entry.name for entry in raised.traceback]
    assert "failed" in raised.value.result.trials.status.values
    skipped = pg.minimize(faulty, box(3), on_error="skip", **options | {"max_trials": 40})
    assert ((skipped.trials.status == "failed") == (skipped.trials.x[:, 2] >= 0.6)).all()
    assert set(skipped.trials.status.values) == {"ok", "failed"}
    assert_clean(client)


def test_a_hung_trial_times_out(client):
    options = {"method": pg.Nested(blocks=(1, 1), parallel=(1, 1)), "max_trials": 8}
    hung = pg.minimize(bowl, box(2), **options).trials.x.values[2].tolist()

    def objective(x):
        return time.sleep(600) if x.tolist() == hung else bowl(x)

    result = pg.minimize(objective, box(2), client=client, trial_timeout=1, **options)
    assert result.trials.status.values.tolist() == ["ok"] * 2 + ["timed_out"] + ["ok"] * 5


@pytest.mark.parametrize("blocks", [(1, 2), (1, 1, 1)])
def test_the_last_level_runs_on_gpu_and_cpu_workers(client, monkeypatch, blocks):
    """Only placement is real: the workers are threads of this process, and NumPy stands in for CuPy."""
    method = pg.Nested(blocks=blocks, parallel=(2, 2, 8)[-len(blocks) :])
    options = {"method": method, "max_trials": 100, "x0": [0, 0, 0], "vectorized": True}
    seen = set()

    def bowls(x):
        return ((x - 0.3) ** 2).sum(axis=1)

    def on_the_cpu(problem, *arguments):
        seen.add((problem.device, *get_worker().state.available_resources.items()))
        evaluate(replace(problem, device="cpu"), *arguments)

    with pytest.raises(RuntimeError, match='has the resource "GPU"'):
        pg.minimize(bowls, box(3), client=client, device="gpu", **options)
    monkeypatch.setattr(installed, "evaluate", on_the_cpu)
    with local(2) as mixed:

        async def equip(dask_worker):
            await dask_worker.set_resources(GPU=1)

        mixed.run(equip, workers=list(mixed.nthreads())[:1])
        result = pg.minimize(bowls, box(3), client=mixed, device="gpu", **options)
    assert seen == {("gpu", ("GPU", 0)), ("cpu",)}
    assert len(set(result.trials.worker.values[1:])) == 2
    assert_same_trials(result, pg.minimize(bowls, box(3), **options))


@pytest.mark.dask_versions
def test_a_lost_parent_task_loses_and_repeats_no_saved_trial(mortal, tmp_path):
    objective, path = Slow(tmp_path, 0.03), tmp_path / "run.ckpt"
    method = pg.Nested(blocks=(1, 1, 1), parallel=(1, 2, 1), subproblem_trials=(120, 30))
    pids = mortal.run(os.getpid)
    run = pg.submit(objective, box(3), method=method, client=mortal, max_trials=150, checkpoint=path)
    until(lambda: run.best.nfev >= 15)
    (parent,) = [worker for worker, keys in mortal.processing().items() if "level2" in str(keys)]
    saved = lines_of(pg.load(path))
    os.kill(pids[parent], signal.SIGKILL)
    assert not run.done()
    result, calls = run.result(), Counter(objective.log.lines())
    assert_same_trials(result, pg.minimize(bowl, box(3), method=method, max_trials=150))
    assert {calls[line] for line in saved} == {1}
    assert 150 <= calls.total() <= 150 + result.trials.reruns
    assert_clean(mortal)


def test_only_the_point_that_kills_its_process_fails(mortal):
    options = {"method": pg.Nested(blocks=(1, 1, 1), parallel=(1, 1, 1)), "max_trials": 15}
    deadly = pg.minimize(bowl, box(3), **options).trials.x.values[3].tolist()

    def objective(x):
        return os.kill(os.getpid(), signal.SIGKILL) if x.tolist() == deadly else bowl(x)

    result = pg.minimize(objective, box(3), client=mortal, **options)
    assert result.trials.status.values.tolist() == ["ok"] * 3 + ["failed"] + ["ok"] * 11
    assert result.trials.reruns >= 2


def test_workers_that_retire_and_arrive_lose_nothing(tmp_path):
    objective = Slow(tmp_path, 0.02)
    with local(0) as client:
        run = pg.submit(objective, box(3), method=THREE_LEVELS, client=client, max_trials=200)
        client.cluster.scale(3)
        until(lambda: run.best.nfev > 30 and len(set(run.trials.worker.values)) > 1)
        client.cluster.scale(1)
        until(lambda: len(client.nthreads()) == 1)
        assert not run.done()
        result = run.result()
    assert_same_trials(result, pg.minimize(bowl, box(3), method=THREE_LEVELS, max_trials=200))
    assert len(objective.log) <= 200 + result.trials.reruns


def test_a_lost_scheduler_ends_the_run_with_its_trials(tmp_path):
    with local(1) as client:
        run = pg.submit(Slow(tmp_path, 0.01), box(3), method=THREE_LEVELS, client=client, max_trials=10**6)
        until(lambda: run.best.nfev > 10)
    with pytest.raises(ConnectionError, match="is lost") as raised:
        run.result()
    assert raised.value.result.nfev > 10


def test_a_trial_that_outlasts_every_worker_ends_the_run(mortal, monkeypatch):
    def walltime(x):
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(batch_dispatch, "MOST_LOSSES", 1)
    with pytest.raises(RuntimeError, match="has lost its worker again and again") as raised:
        pg.minimize(walltime, box(2), method=pg.Nested(blocks=(1, 1), parallel=(1, 1)), client=mortal)
    assert raised.value.result.nfev == 0


COORDINATOR = """
import pathlib, sys
import pagsdask as pg
from distributed import Client
from tests.nested_problems import Slow, box
folder = pathlib.Path(sys.argv[2])
method = pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 1))
options = {"max_trials": 160, "checkpoint": folder / "run.ckpt"}
pg.minimize(Slow(folder, 0.03), box(3), method=method, client=Client(sys.argv[1]), **options)
"""


def test_a_killed_coordinator_resumes_to_the_same_trials(tmp_path):
    objective, path = Slow(tmp_path, 0), tmp_path / "run.ckpt"
    with local(2, threads_per_worker=4) as client:
        with python("-c", COORDINATOR, client.scheduler.address, tmp_path):
            until(lambda: len(objective.log) > 40)
        saved = lines_of(pg.load(path))
        options = {"method": THREE_LEVELS, "max_trials": 160}
        result = pg.minimize(objective, box(3), client=client, checkpoint=path, **options)
    calls = Counter(objective.log.lines())
    assert len(saved) < 160
    assert {calls[line] for line in saved} == {1}
    np.testing.assert_array_equal(result.trials.x, pg.minimize(bowl, box(3), **options).trials.x)
