"""The memory of the scheduler and of each worker, as processes of their own, over a long run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
from distributed import Client

import pagsdask as pg
from pagsdask.clusters.local import SHORT_LOGS


@contextmanager
def dask_process(*arguments: str) -> Iterator[psutil.Process]:
    loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "dask", *arguments, *loopback]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000)
    parser.add_argument("--batch", type=int, help="a small one makes many more tasks")
    parser.add_argument("--dask-logs", action="store_true", help="leave Dask's debugging logs at full length")
    arguments = parser.parse_args()
    if not arguments.dask_logs:  # As with `workers=` and the shipped cluster files.
        for key, value in SHORT_LOGS.items():
            os.environ["DASK_" + key.upper().replace(".", "__").replace("-", "_")] = str(value)

    def objective(x: np.ndarray) -> float:
        time.sleep(0.001)
        return float(np.sin(9 * x).sum())

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        file = str(Path(folder) / "scheduler.json")
        worker = ("worker", "--scheduler-file", file, "--nthreads", "2", "--no-nanny")
        commands = [("scheduler", "--scheduler-file", file, "--port", "0"), worker, worker]
        processes = [stack.enter_context(dask_process(*command)) for command in commands]
        client = stack.enter_context(Client(scheduler_file=file))
        client.wait_for_workers(2)
        marks = [arguments.trials * fifth // 5 for fifth in range(1, 6)]

        def show(trials: int) -> None:
            while marks and trials >= marks[0]:
                sizes = (f"{process.memory_info().rss / 1e6:10.1f}" for process in processes)
                print(f"{marks.pop(0):8,}", *sizes, flush=True)

        print("  trials  scheduler   worker 1   worker 2  (MB resident)")
        options = {"max_trials": arguments.trials, "batch": arguments.batch, "progress": False}
        pg.minimize(objective, [(0, 1)] * 4, client=client, callback=lambda run: show(run.nfev), **options)


if __name__ == "__main__":
    main()
