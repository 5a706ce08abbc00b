"""Searches in the background."""

import asyncio

import pytest
from distributed import Client, LocalCluster

import pagsdask as pg
from tests.conftest import LOOPBACK
from tests.on_clusters import BOX, Logged, assert_whole, bowl, leftovers, python, until


def test_the_handle_follows_a_run_and_cancels_it(tmp_path):
    run = pg.submit(Logged(tmp_path, 0.002), BOX, max_trials=10**6, checkpoint=tmp_path / "run")
    until(lambda: run.best.nfev > 10)
    with pytest.raises(TimeoutError, match="It goes on"):
        run.result(timeout=0.01)
    assert not run.done()
    assert run.best.reason == "running"
    assert run.trials.fun.min() >= run.best.fun
    assert "running" in repr(run)
    assert "Trials:" in run._repr_html_()
    run.cancel()
    result = run.result()
    assert (run.done(), result.reason, result.success) == (True, "cancelled", False)
    assert_whole(pg.load(tmp_path / "run"), result.nfev)


def test_bad_arguments_raise_at_once_and_later_errors_from_result():
    with pytest.raises(ValueError, match="max_trials"):
        pg.submit(bowl, BOX, max_trials=0)
    with pytest.raises(ZeroDivisionError):
        pg.submit(lambda x: 1 / 0, BOX).result()


@pytest.mark.dask_versions
def test_two_runs_share_a_client_and_one_is_cancelled(client, tmp_path):
    release = tmp_path / "release"

    def held(x):
        until(lambda: x.any() or release.exists())
        return bowl(x)

    # The same points, so that shared task keys would mix up the values.
    doomed = pg.submit(lambda x: -1.0, BOX, client=client, x0=[0, 0], max_trials=10**7)
    other = pg.submit(held, BOX, client=client, x0=[0, 0], max_trials=200)
    until(lambda: doomed.best.nfev > 20 and other.best.nfev > 20)
    doomed.cancel()
    assert doomed.result().reason == "cancelled"
    assert not other.done()
    release.touch()
    assert_whole(other.result(), 200)
    until(lambda: not leftovers(client))
    assert client.submit(abs, -1).result() == 1


def test_awaiting_leaves_the_event_loop_free(client, tmp_path):
    async def cell():
        run = pg.submit(Logged(tmp_path, 0.01), BOX, client=client, max_trials=10**6)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(run, 0.1)
        # A notebook's cells run inside its loop, and may block as well.
        assert_whole(pg.minimize(bowl, BOX, client=client, max_trials=10), 10)
        assert not run.done()
        asyncio.get_running_loop().call_soon(run.cancel)
        return await run

    assert asyncio.run(cell()).reason == "cancelled"


@pytest.mark.dask_versions
def test_an_asynchronous_client_works_and_refuses_calls_that_would_block_it():
    async def main():
        options = {"n_workers": 1, "processes": False, "protocol": "tcp://", **LOOPBACK}
        async with (
            LocalCluster(asynchronous=True, **options) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            with pytest.raises(TypeError, match=r"await pagsdask.submit"):
                pg.minimize(bowl, BOX, client=client)
            runs = [pg.submit(bowl, BOX, client=client, max_trials=budget) for budget in (30, 40)]
            with pytest.raises(RuntimeError, match="await the handle"):
                runs[0].result()
            return await asyncio.gather(*runs)

    for result, budget in zip(asyncio.run(main()), (30, 40), strict=True):
        assert_whole(result, budget)


def test_a_program_that_ends_cancels_its_runs(tmp_path):
    script = """
import sys, time, pagsdask
run = pagsdask.submit(lambda x: x[0], [(0, 1)] * 3, workers=1, max_trials=10**9, checkpoint=sys.argv[1])
while not run.best.nfev:
    time.sleep(0.01)
"""
    with python("-c", script, tmp_path / "run") as process:
        assert process.wait(90) == 0
    assert pg.load(tmp_path / "run").reason == "cancelled"
