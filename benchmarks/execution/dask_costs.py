"""The processor time that Dask's client and scheduler spend on each thing that a run asks of them."""

import functools
import itertools
import logging
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import numpy as np
from distributed import Client

import pagsdask as pg
from pagsdask.clusters.local import cpu_cluster
from pagsdask.execution.remote.channel import Relay

_MESSAGE = bytes(1500)


class Costs(NamedTuple):
    """In seconds."""

    request: float
    """To submit any number of tasks, beyond their own costs."""
    task: float
    """From its submission to its release, for a task that ends at a moment of its own."""
    result: float
    """To fetch a task's Dataset."""
    client_call: float
    """The coordinator posts messages, or fetches them."""
    worker_call: float
    connection: float
    """The scheduler calls a worker over a new one, as to install a plugin."""


def _sleeping(seconds: float, cargo: bytes) -> None:
    time.sleep(seconds)


async def _posting(owner: Any, count: int) -> None:
    for _ in range(count):
        await owner.scheduler.pagsdask_relay(
            run="costs", operation="post", arguments=["", 0, [("", _MESSAGE)]]
        )


async def _worker_posting(count: int, dask_worker: Any) -> None:
    await _posting(dask_worker, count)


def measured_costs() -> Costs:
    """On a real cluster of one worker, whose scheduler is in this process."""
    options = {"n_workers": 1, "threads_per_worker": 64, "silence_logs": logging.ERROR}
    with cpu_cluster(**options) as cluster, Client(cluster) as client:
        workers, numbers = list(client.nthreads()), itertools.count()
        client.register_plugin(Relay(), name="costs")

        def each(work: Callable[[int], Any], count: int, idle_share: float) -> float:
            began, before = time.monotonic(), time.process_time()
            work(count)
            return (time.process_time() - before - idle_share * (time.monotonic() - began)) / count

        def run_tasks(requests: int, size: int) -> None:
            for _ in range(requests):
                keys = {("task", next(numbers)): workers for _ in range(size)}
                with dask.annotate(workers=keys.get):
                    futures = client.map(
                        _sleeping, 0.006 * np.arange(size), [_MESSAGE] * size, key=list(keys)
                    )
                time.sleep(0.006 * size)
                while not all(future.done() for future in futures):
                    time.sleep(0.01)

        def ping(count: int) -> None:
            for _ in range(count):
                client.sync(cluster.scheduler.broadcast, msg={"op": "ping"})

        trials = pg.minimize(sum, [(0, 1)] * 5, method="gsa", max_trials=6, progress=False).trials
        result = client.submit(lambda: trials)
        result.result()
        run_tasks(2, 8)
        # What an idle cluster spends meanwhile is no cost of the work.
        cost = functools.partial(each, idle_share=each(time.sleep, 2, 0.0))
        one, many = cost(lambda count: run_tasks(count, 1), 60), cost(lambda count: run_tasks(count, 64), 6)
        task = (many - one) / 63
        return Costs(
            request=one - task,
            task=task,
            result=cost(lambda count: [client.gather(result, direct=False) for _ in range(count)], 100),
            client_call=cost(lambda count: client.sync(_posting, client, count), 500),
            worker_call=cost(lambda count: client.run(_worker_posting, count), 500),
            connection=cost(ping, 100),
        )
