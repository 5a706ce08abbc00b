"""How busy the coordinator of a flat search would keep 10,000 slots. It lasts `--seconds`, and a few more.

The search, the table, the checkpoint and the loop are the real ones, in real time. A stand-in takes the place
of the client, the scheduler and the workers, of one slot each. For each task it keeps Python's interpreter
busy for as long as bare Dask's client and scheduler do, which is measured first on a small real cluster, and
reports the result when the trial's time has passed. It leaves out the network and the workers' heartbeats.
"""

import argparse
import heapq
import logging
import pickle
import queue
import random
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from distributed import Client

import pagsdask as pg
from benchmarks.execution.dask_slots import BOUNDS, Sleeping, bare_dask, value
from pagsdask.clusters.local import cpu_cluster
from pagsdask.execution.remote.batches import BatchReport, run_batch
from pagsdask.store.batch import Evaluation


class SimulatedClient:
    """Trials take from 0.5 to 1.5 times `trial_seconds`."""

    status, asynchronous, cluster = "running", False, None

    def __init__(self, slots: int, trial_seconds: float, task_cost: float) -> None:
        fixed = {"nthreads": 1, "nanny": None, "status": "running", "resources": {}, "metrics": {}}
        workers = {str(name): {"name": name, "local_directory": "", **fixed} for name in range(slots)}
        self.scheduler = SimpleNamespace(address="", identity=lambda n_workers: {"id": 0, "workers": workers})
        self.trials: list[tuple[float, float]] = []
        """The start and the end of each."""
        self._trial_seconds, self._task_cost = trial_seconds, task_cost
        self._submitted: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments, **options: None

    def sync(self, function: Any, **options: Any) -> Any:
        return function(**options)

    def subscribe_topic(self, topic: str, receive: Any) -> None:
        self._receive = receive
        threading.Thread(target=self._schedule, name="simulated Dask", daemon=True).start()

    def map(self, function: Any, batches: Any, **options: Any) -> list[Any]:
        for batch in batches if function is run_batch else ():
            self._submitted.put(batch)
        return [SimpleNamespace(status="pending", done=bool, release=bool) for _ in batches]

    def _schedule(self) -> None:
        running: list[tuple[float, int, float, Any]] = []
        chance = random.Random(0)
        while True:
            while running and running[0][0] <= time.time():
                self._report(*heapq.heappop(running))
            try:
                batch = self._submitted.get(timeout=max(running[0][0] - time.time(), 0) if running else None)
            except queue.Empty:
                continue
            busy_until = time.thread_time() + self._task_cost
            while time.thread_time() < busy_until:
                pass
            start = time.time()
            end = start + len(batch.x) * self._trial_seconds * chance.uniform(0.5, 1.5)
            self.trials.append((start, end))
            heapq.heappush(running, (end, batch.task, start, batch))

    def _report(self, end: float, task: int, start: float, batch: Any) -> None:
        trials = Evaluation.of(batch.x, 0, batch.numbers)
        trials.z[:] = trials.values[:, 0, 0] = [value(x) for x in batch.x]
        trials.index[:], trials.start[:], trials.duration[:], trials.finished = (
            1,
            start,
            end - start,
            len(batch.x),
        )
        report = BatchReport(task, 0, trials, last=True, seconds=end - start)
        self._receive((end, {"run": batch.run, "message": pickle.dumps(report)}))


def task_cost(folder: Path) -> float:
    """The processor time of bare Dask's client and scheduler for one task."""
    options = {"n_workers": 1, "threads_per_worker": 32, "silence_logs": logging.ERROR}
    with cpu_cluster(**options) as cluster, Client(cluster) as client:
        client.submit(value, np.zeros(1)).result()
        fun, before = Sleeping(folder / "log", 0.2, time.time() + 3), time.process_time()
        bare_dask(client, fun)
        return (time.process_time() - before) / len(np.loadtxt(fun.log))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=10_000)
    parser.add_argument("--trial", type=float, default=60, help="the mean seconds of a trial")
    parser.add_argument("--seconds", type=float, default=150)
    parser.add_argument("--method", default="auto")
    given, cores = parser.parse_args(), {}

    def note_threads(result: pg.Result) -> None:
        for thread in threading.enumerate():
            if thread.name in ("MainThread", "pagsdask-search", "simulated Dask") and thread.ident:
                cores[thread.name] = time.clock_gettime(time.pthread_getcpuclockid(thread.ident))

    options = {"method": given.method, "progress": False}
    pg.minimize(value, BOUNDS, max_trials=400, batch=16, **options)
    with tempfile.TemporaryDirectory() as folder:
        cost = task_cost(Path(folder))
        client, began, before = (
            SimulatedClient(given.slots, given.trial, cost),
            time.time(),
            time.thread_time(),
        )
        options |= {"max_time": given.seconds, "checkpoint": Path(folder, "run"), "callback": note_threads}
        result = pg.minimize(value, BOUNDS, client=client, **options)
    cores["MainThread"] -= before
    times = np.array(client.trials) - began
    print(f"Dask's cost for a task: {1000 * cost:.1f} ms. {result.nfev:,} trials finished.")
    for name, start in (("from the call", 0), ("after the first trial's time", given.trial)):
        busy = np.diff(times.clip(start, given.seconds)).sum() / (given.slots * (given.seconds - start))
        print(f"busy share {name}: {busy:.3f}")
    for name, thread in (("loop", "MainThread"), ("search", "pagsdask-search"), ("Dask", "simulated Dask")):
        share, each = cores[thread] / given.seconds, 1000 * cores[thread] / len(times)
        print(f"{name}: {share:.0%} of a core, {each:.2f} ms a task")


if __name__ == "__main__":
    main()
