"""Clusters that start empty, grow, or have GPUs."""

import dask
import numba
import numpy as np
import pytest
from distributed import Client, Nanny, Scheduler, SchedulerPlugin, SpecCluster

import pagsdask as pg
from pagsdask.execution.remote import watcher
from pagsdask.execution.remote.watcher import ClusterSnapshot
from pagsdask.execution.remote.workers import WorkerPool
from pagsdask.options import make_job
from tests.conftest import LOOPBACK
from tests.on_clusters import BOX, Logged, assert_whole, bowl, leftovers, local, until


@numba.njit
def jitted_bowl(x):
    return (x[0] - 0.3) ** 2 + (x[1] + 0.2) ** 2


@pytest.mark.dask_versions
def test_it_waits_visibly_and_then_uses_every_worker(tmp_path, monkeypatch, caplog, capsys):
    monkeypatch.setattr(watcher, "_QUIET_SECONDS", 1.0)
    with local(0) as client:
        run = pg.submit(Logged(tmp_path, 0.01), BOX, client=client, max_trials=10**6, progress=True)
        until(lambda: "waiting for workers" in caplog.text)
        assert "waiting for workers" in capsys.readouterr().err
        client.cluster.scale(4)
        until(lambda: len(set(run.trials.worker.values)) == 4)
        run.cancel()
        assert_whole(run.result(), run.result().nfev)
        until(lambda: not leftovers(client))


@pytest.mark.dask_versions
def test_the_wait_for_workers_has_a_limit():
    with local(0, config={"pagsdask.worker-wait": "0.5s"}) as client:
        with pytest.raises(TimeoutError, match=r"0.5 s for workers.*get_logs.*pagsdask.worker-wait"):
            pg.minimize(bowl, BOX, client=client)
        assert pg.minimize(bowl, BOX, client=client, max_time=0.2).reason == "max_time"
        with dask.config.set({"pagsdask.worker-wait": "soon"}), pytest.raises(ValueError, match="a duration"):
            pg.minimize(bowl, BOX, client=client)
        until(lambda: not leftovers(client))


@pytest.mark.dask_versions
@pytest.mark.parametrize("seconds", [0.002, 0.3])
def test_an_adaptive_cluster_grows_with_a_search_and_shrinks_after_it(tmp_path, seconds):
    with local(0, adapt={"minimum": 0, "maximum": 6, "interval": "100ms"}) as client:
        run = pg.submit(Logged(tmp_path, seconds), BOX, client=client, max_trials=10**6, method="gsa")
        until(lambda: len(set(run.trials.worker.values)) >= 6)
        run.cancel()
        run.result()
        until(lambda: not client.nthreads())


class MostTasks(SchedulerPlugin):
    """An adaptive cluster may look at any moment, and asks for a worker for each unfinished task."""

    name, most = "most tasks", 0

    def update_graph(self, scheduler, **_):
        states = [task.state for task in scheduler.tasks.values() if task.who_wants]
        self.most = max(self.most, len(states) - states.count("memory"))


def test_an_adaptive_cluster_grows_as_large_as_the_batch_and_no_larger(tmp_path):
    with local(0, adapt={"minimum": 0, "maximum": 10, "interval": "50ms"}) as client:
        client.cluster.scheduler.add_plugin(tasks := MostTasks())
        run, sizes = pg.submit(Logged(tmp_path, 0.05), BOX, client=client, batch=3, max_trials=10**6), set()
        until(lambda: sizes.add(len(client.cluster.plan)) or (run.best.nfev >= 90 and max(sizes) >= 3))
        run.cancel()
        assert run.result().reason == "cancelled"
    assert max(sizes) == tasks.most == 3


def test_a_cluster_without_a_gpu_is_refused(client):
    with pytest.raises(RuntimeError, match=r"none of the cluster's 2 workers.*--resources GPU=1") as caught:
        pg.minimize(jitted_bowl, BOX, client=client, device="gpu")
    assert caught.value.result.nfev == 0


class Placements(SchedulerPlugin):
    name = "placements"

    def start(self, scheduler):
        self.scheduler, self.seen = scheduler, set()

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing":
            task = self.scheduler.tasks[key]
            self.seen.add((task.processing_on.name, *(task.resource_restrictions or {}).items()))


def test_a_mixed_cluster_uses_both_kinds_of_worker():
    """numba's simulator stands in for the GPU. The other worker has none, and would raise if it tried."""
    gpu = {"resources": {"GPU": 1}, "env": {"NUMBA_ENABLE_CUDASIM": "1"}}
    workers = {
        name: {"cls": Nanny, "options": {"nthreads": 1, **LOOPBACK, **options}}
        for name, options in (("gpu", gpu), ("cpu", {}))
    }
    with (
        SpecCluster(workers, {"cls": Scheduler, "options": LOOPBACK}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.register_plugin(Placements())
        result = pg.minimize(jitted_bowl, BOX, client=client, device="gpu", max_trials=300)
        seen = cluster.scheduler.plugins["placements"].seen
    assert seen == {("gpu", ("GPU", 1)), ("cpu",)}
    assert set(result.trials.worker.values) == {"gpu", "cpu"}
    np.testing.assert_allclose(result.trials.fun, [bowl(x) for x in result.trials.x.values])


def test_gpu_and_cpu_workers_get_shares_in_the_ratio_of_their_speeds(caplog):
    def worker(name, **resources):
        fixed = {"nthreads": 1, "nanny": None, "status": "running"}
        return {"name": name, "local_directory": name, "resources": resources, **fixed}

    pool = WorkerPool(make_job(jitted_bowl, BOX, {"device": "gpu"}).problem)
    pool.admit(("a", "a"))
    pool.admit(("b", "b"))
    pool.update(ClusterSnapshot({"a": worker("a", GPU=1), "b": worker("b")}))
    pool.measure(pool.workers["a", "a"], 1000, 0.02)
    pool.measure(pool.workers["b", "b"], 10, 0.02)

    def sizes(tasks):
        return {state.device: size for state, size in tasks}

    assert sizes(pool.openings(10**9)) == pytest.approx({"gpu": 17_500, "cpu": 175}, abs=1)
    assert sizes(pool.share_out(1010, pool.openings(None))) == {"gpu": 1000, "cpu": 10}
    pool.update(ClusterSnapshot({"b": worker("b")}))
    assert "last GPU worker has left" in caplog.text
