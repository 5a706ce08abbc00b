"""A nested search of a CPU-bound objective on two workers, against one."""

import argparse
import time
from typing import Any

from distributed import Client

import pagsdask as pg
from benchmarks.search.scoring import print_header, print_row
from pagsdask.clusters.local import local_client

BOUNDS = [(-1.0, 1.0)] * 6
METHODS = {
    "asynchronous": pg.Nested(blocks=(2, 4)),
    "parallel=(4, 1)": pg.Nested(blocks=(2, 4), parallel=(4, 1)),
}


def busy_bowl(x: Any, seconds: float) -> float:
    """Burns processor time, so that a worker which shares a core takes longer."""
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        pass
    return float(((x - 0.3) ** 2).sum())


def sleeping_bowl(x: Any, seconds: float) -> float:
    time.sleep(seconds)
    return busy_bowl(x, 0)


def seconds_for(client: Client, fun: Any, method: pg.Nested, trials: int, trial_seconds: float) -> float:
    started = time.perf_counter()
    options = {"max_trials": trials, "args": (trial_seconds,), "progress": False}
    pg.minimize(fun, BOUNDS, method=method, client=client, **options)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=256)
    parser.add_argument("--seconds", type=float, default=0.05, help="processor time of a trial")
    parser.add_argument("--sleep", action="store_true", help="trials sleep instead, for a busy machine")
    arguments = parser.parse_args()
    fun = sleeping_bowl if arguments.sleep else busy_bowl
    times: dict[str, list[float]] = {name: [] for name in METHODS}
    for workers in (1, 2):
        with local_client(workers) as client:
            # Each worker loads the kernels.
            seconds_for(client, fun, METHODS["parallel=(4, 1)"], 64, 0.02)
            for name, method in METHODS.items():
                times[name].append(seconds_for(client, fun, method, arguments.trials, arguments.seconds))
    print_header("Top level", "One worker, s", "Two workers, s", "Speed-up")
    for name, (one, two) in times.items():
        print_row(name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")


if __name__ == "__main__":
    main()
