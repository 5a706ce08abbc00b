"""What both Dask runners do when connections break, or workers do not answer."""

import ctypes
import random
import threading
import time

import pytest

import pagsdask as pg
from benchmarks.execution.faults import break_connection
from pagsdask.execution.remote import channel, watcher
from tests.on_clusters import BOX, Log, Logged, assert_whole, bowl, leftovers, local, until

FLAT = {"method": "gsa"}
IN_PLACE = {"method": pg.Nested(blocks=(1, 1))}
SPREAD = {"method": pg.Nested(blocks=(1, 1), parallel=(2, 4))}
both_runners = pytest.mark.parametrize("options", [FLAT, IN_PLACE], ids=["flat", "nested"])


class Uneven(Logged):
    """Cheap, with a slow trial now and then, so that a task of many trials reports in several parts."""

    def __call__(self, x):
        time.sleep(0.45 * (random.Random(x.tobytes()).random() < 0.01))
        return super().__call__(x)


@pytest.mark.dask_versions
@pytest.mark.parametrize(
    ("options", "seconds", "budget"),
    [(FLAT, 0, 600), (IN_PLACE, 0.002, 150), (SPREAD, 0.03, 80)],
    ids=["flat", "nested", "spread"],
)
def test_every_value_is_its_own_points_after_reconnections(tmp_path, options, seconds, budget):
    objective = Uneven(tmp_path, seconds)
    with local(2, threads_per_worker=2) as client:
        run = pg.submit(objective, BOX, client=client, max_trials=budget, **options)
        for step in range(1, 7):
            until(lambda step=step: len(objective.log) > step * budget / 10 and client.status == "running")
            broken = client.scheduler_comm
            break_connection(client)
            until(lambda broken=broken: client.scheduler_comm not in (None, broken))
        result = run.result(90)
        until(lambda: not leftovers(client))
    assert_whole(result, budget)
    assert budget <= len(objective.log) <= budget + result.trials.reruns


@pytest.mark.parametrize(
    ("options", "seconds", "budget"),
    [(FLAT | {"batch": 100}, 0, 300), (IN_PLACE, 0.01, 60), (SPREAD, 0.03, 40)],
    ids=["flat", "nested", "spread"],
)
def test_any_request_or_reply_may_be_lost(tmp_path, monkeypatch, options, seconds, budget):
    chance = random.Random(0)

    async def lossy(comm, **request):
        if chance.random() > 0.1:
            reply = await relay(**request)
            if chance.random() > 0.1:
                return reply
        return comm.abort()

    monkeypatch.setattr(channel, "_RETRY_SECONDS", 0.0)
    objective, path = Uneven(tmp_path, seconds), tmp_path / "run"
    with local(2, threads_per_worker=2, protocol="tcp://") as client:
        client.register_plugin(channel.Relay())
        handlers = client.cluster.scheduler.handlers
        relay, handlers["pagsdask_relay"] = handlers["pagsdask_relay"], lossy
        result = pg.minimize(objective, BOX, client=client, max_trials=budget, checkpoint=path, **options)
    assert_whole(result, budget)
    assert_whole(pg.load(path), budget)
    assert len(objective.log) == budget


@both_runners
def test_a_running_trial_outlives_a_reconnection(tmp_path, options):
    log, release = Log(tmp_path), tmp_path / "release"

    def simulation(x):
        log.add(*x)
        until(release.exists)
        return bowl(x)

    with local(1, threads_per_worker=2) as client:
        run = pg.submit(simulation, BOX, client=client, max_trials=1, **options)
        until(lambda: len(log))
        break_connection(client)
        time.sleep(0.7)  # For the run to look for the trial.
        release.touch()
        assert_whole(run.result(60), 1)
    assert len(log) == 1


@both_runners
def test_paused_workers_are_explained_and_not_waited_for_without_end(monkeypatch, caplog, options):
    monkeypatch.setattr(watcher, "_QUIET_SECONDS", 0.3)
    with local(1, memory_limit="1MB", config={"pagsdask.worker-wait": "0.7s"}) as client:
        until(lambda: [one["status"] for one in client.scheduler_info()["workers"].values()] == ["paused"])
        with pytest.raises(TimeoutError, match=r"paused for memory.*memory_limit"):
            pg.minimize(bowl, BOX, client=client, **options)
    assert "waiting for workers that are paused for memory" in caplog.text


@both_runners
def test_a_run_starts_while_a_worker_holds_the_gil_and_takes_that_on_later(mortal, tmp_path, options):
    held, release = tmp_path / "held", tmp_path / "release"
    command = f"touch {held}; until [ -e {release} ]; do sleep 0.05; done".encode()
    blocker = mortal.submit(lambda: ctypes.PyDLL(None).system(command), pure=False)
    try:
        until(held.exists)
        assert_whole(pg.minimize(bowl, BOX, client=mortal, max_trials=30, **options), 30)
        run = pg.submit(Logged(tmp_path, 0.01), BOX, client=mortal, max_trials=10**6, **options)
        until(lambda: run.best.nfev)
    finally:
        release.touch()
    until(lambda: len(set(run.trials.worker.values)) == 2)
    run.cancel()
    assert (run.result().reason, blocker.result()) == ("cancelled", 0)
    until(lambda: not leftovers(mortal))


@pytest.mark.dask_versions
def test_the_workers_are_those_that_the_scheduler_names_and_a_long_pause_is_no_silence(client, monkeypatch):
    monkeypatch.setattr(client, "scheduler_info", lambda **options: {"id": "a stale copy", "workers": {}})
    monkeypatch.setattr(watcher, "_INTERVAL_SECONDS", 60.0)  # As between two snapshots of a huge cluster.
    monkeypatch.setattr(watcher, "_QUIET_SECONDS", 0.05)
    snapshots = []
    with watcher.ClusterWatcher(client, snapshots.append) as watching:
        until(lambda: snapshots)
        time.sleep(0.2)
        assert (len(snapshots[0].workers), watching.waiting_for()) == (2, "")


class Wide:
    """Takes three cores, and notes how many trials are running beside it."""

    cores = 3

    def __init__(self, folder):
        self.folder, self.log = folder, Log(folder)

    def __call__(self, x):
        (mark := self.folder / f"{threading.get_ident()}.running").touch()
        time.sleep(0.05)
        self.log.add(len(list(self.folder.glob("*.running"))))
        mark.unlink()
        return bowl(x)


@pytest.mark.parametrize("options", [FLAT, {"method": pg.Nested(blocks=(1, 1), parallel=(5, 1))}])
def test_slots_follow_from_the_cores_of_a_trial(tmp_path, options):
    objective = Wide(tmp_path)
    with local(1, threads_per_worker=7) as client:
        assert_whole(pg.minimize(objective, BOX, client=client, max_trials=20, **options), 20)
    assert max(objective.log.lines()) == "2"


@pytest.mark.parametrize("parallel", [None, (None, 8), (6, 8)])
def test_the_first_trials_of_a_nested_search_fill_every_slot(tmp_path, parallel):
    log = Log(tmp_path)

    def together(x):
        log.add(*x)
        until(lambda: len(log) >= 48, 30)
        return bowl(x)

    with local(2, threads_per_worker=24) as client:
        method = pg.Nested(blocks=(1, 1), parallel=parallel)
        assert_whole(pg.minimize(together, BOX, client=client, method=method, max_trials=48), 48)
