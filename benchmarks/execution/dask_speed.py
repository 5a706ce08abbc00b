"""Two workers against this process on a CPU-bound objective, and how busy 16 slots stay.

Beside them stand two bare processes, which each call the objective half as often and do nothing else.
"""

import argparse
import multiprocessing
import random
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from distributed import Client

import pagsdask as pg
from pagsdask.clusters.local import cpu_cluster, local_client
from pagsdask.testbed import GKLS

PROBLEM = GKLS(4, "hard", 1)


@dataclass
class Burning:
    """Uses so much processor time, so that it is slower when it has to share a core."""

    seconds: float

    def __call__(self, x: np.ndarray) -> float:
        end = time.thread_time() + self.seconds
        while time.thread_time() < end:
            sum(range(500))
        return PROBLEM(x)


def uneven_sleep(x: np.ndarray) -> float:
    """100 ms on average. One trial in ten takes 20 times as long as the others."""
    time.sleep(0.1 / 2.9 * (20 if random.Random(x.tobytes()).random() < 0.1 else 1))
    return PROBLEM(x)


def timed(fun: object, trials: int, **options: object) -> tuple[float, pg.Result]:
    started = time.perf_counter()
    result = pg.minimize(fun, PROBLEM.bounds, max_trials=trials, progress=False, **options)
    return time.perf_counter() - started, result


def call_often(fun: Burning, count: int) -> None:
    for _ in range(count):
        fun(np.zeros(len(PROBLEM.bounds)))


def bare_seconds(processes: ProcessPoolExecutor, fun: Burning, trials: int) -> float:
    started = time.perf_counter()
    list(processes.map(call_often, [fun] * 2, [trials // 2] * 2))
    return time.perf_counter() - started


def speed_up(cases: list[tuple[float, int]], method: str) -> None:
    started = time.perf_counter()
    with local_client(2) as client, ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        print(f"starting two workers: {time.perf_counter() - started:.1f} s")
        for where in (None, client):
            timed(Burning(0), 500, method=method, client=where)  # Loads the kernels.
        bare_seconds(processes, Burning(0.01), 100)
        for each, trials in cases:
            alone, shared = (
                timed(Burning(each), trials, method=method, client=one)[0] for one in (None, client)
            )
            print(
                f"{1000 * each:g} ms, {trials:,} trials: {alone:.2f} s in process, {shared:.2f} s on two "
                f"workers, {alone / shared:.2f} times as fast; two bare processes "
                f"take {bare_seconds(processes, Burning(each), trials):.2f} s"
            )


def busy_slots(seconds: float, method: str) -> None:
    with cpu_cluster(n_workers=4, threads_per_worker=4) as cluster, Client(cluster) as client:
        timed(Burning(0), 500, method=method, client=client)
        elapsed, result = timed(uneven_sleep, round(16 * seconds / 0.1), method=method, client=client)
    busy = float(result.trials["duration"].sum()) / (16 * elapsed)
    print(f"16 slots, {result.nfev:,} uneven trials of 100 ms: {busy:.1%} busy over the whole call")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="scales every run")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--short", action="store_true", help="only 400 trials of 20 ms, twice; about 45 s")
    arguments = parser.parse_args()
    longer = [(each, round(arguments.seconds / each)) for each in (0.02, 0.001)]
    speed_up([(0.02, 400)] * 2 if arguments.short else longer, arguments.method)
    if not arguments.short:
        busy_slots(2 * arguments.seconds, arguments.method)


if __name__ == "__main__":
    main()
