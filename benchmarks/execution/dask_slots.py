"""How busy a search keeps very many slots, beside bare Dask. Each case lasts `--seconds`.

Trials sleep, and note when they do. The busy share is their time within those seconds, from the moment of
the call, over that of all the slots. The workers have loaded their code beforehand. Their
profilers are off, since sampling so many threads would take up the machine.
"""

import argparse
import functools
import logging
import math
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np
import psutil
from distributed import Client, as_completed

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row
from pagsdask.clusters.local import cpu_cluster

BOUNDS = [(-1.0, 1.0)] * 5
PROCESSES = 4


def value(x: np.ndarray) -> float:
    return float((x**2 - np.cos(7 * x + 1)).sum())


@dataclass
class Sleeping:
    log: Path
    seconds: float
    end: float

    def __call__(self, x: np.ndarray) -> float:
        seconds = max(min(self.seconds, self.end - time.time()), 0)
        with self.log.open("a") as file:
            file.write(f"{seconds}\n")
        time.sleep(seconds)
        return value(x)


def bare_dask(client: Client, fun: Sleeping) -> None:
    """`submit` and `as_completed`, refilling each slot with a random point."""
    random = np.random.default_rng(0)

    def submit() -> Any:
        return client.submit(fun, random.uniform(-1, 1, len(BOUNDS)), pure=False)

    running = as_completed([submit() for _ in range(sum(client.nthreads().values()))], with_results=True)
    for _ in running:
        if time.time() < fun.end:
            running.add(submit())


def search(method: Any, client: Client, fun: Sleeping) -> None:
    pg.minimize(fun, BOUNDS, method=method, client=client, max_time=fun.end - time.time(), progress=False)


def cases(slots: int) -> dict[str, Callable[[Client, Sleeping], None]]:
    top = max(count for count in range(1, math.isqrt(slots) + 1) if slots % count == 0)
    methods = {
        '"auto"': "auto",
        "Nested(blocks=(2, 3))": pg.Nested(blocks=(2, 3)),
        f"with parallel=({top}, {slots // top})": pg.Nested(blocks=(2, 3), parallel=(top, slots // top)),
    }
    return {"Bare Dask": bare_dask} | {name: functools.partial(search, one) for name, one in methods.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=256, help=f"a multiple of {PROCESSES}")
    parser.add_argument("--trial", type=float, default=2, help="the seconds of a trial")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names of the cases to run")
    given = parser.parse_args()
    options = {
        "threads_per_worker": given.slots // PROCESSES,
        "memory_limit": 0,
        "silence_logs": logging.ERROR,
    }
    dask.config.set({"distributed.worker.profile.enabled": False})
    with cpu_cluster(n_workers=PROCESSES, **options) as cluster, Client(cluster) as client:
        for method in ("auto", pg.Nested(blocks=(2, 3), parallel=(16, 2))):
            pg.minimize(value, BOUNDS, method=method, client=client, max_trials=400, progress=False)
        print_header("Case", "Busy", "Of bare Dask's", "Coordinator and scheduler, ms a trial", "Memory, GB")
        bare, here = math.nan, psutil.Process()
        for name, run in cases(given.slots).items():
            if not any(part in name for part in given.only):
                continue
            with tempfile.TemporaryDirectory() as folder:
                fun = Sleeping(Path(folder, "log"), given.trial, time.time() + given.seconds)
                before = time.process_time()
                run(client, fun)
                spent, sleeps = time.process_time() - before, np.loadtxt(fun.log)
                time.sleep(1)  # For the last tasks to end.
            busy = sleeps.sum() / (given.slots * given.seconds)
            bare = busy if run is bare_dask else bare
            memory = sum(process.memory_info().rss for process in (here, *here.children())) / 1e9
            each = 1000 * spent / np.count_nonzero(sleeps)
            print_row(name, f"{busy:.3f}", f"{busy / bare:.2f}", f"{each:.1f}", f"{memory:.1f}")


if __name__ == "__main__":
    from benchmarks.execution import (
        dask_slots,  # So that bare Dask sends the objective by its name, which is quicker.
    )

    dask_slots.main()
