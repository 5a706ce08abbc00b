"""Trials in steps and cases: how soon one ends, how busy many slots stay, and the coordinator's memory.

Steps sleep. The busy share is measured as in `dask_slots`, beside bare Dask with the same graph.
"""

import argparse
import logging
import tempfile
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np
from distributed import Client, as_completed

import pagsdask as pg
from benchmarks.execution.dask_slots import BOUNDS, PROCESSES, Sleeping
from benchmarks.search.scoring import print_header, print_row
from pagsdask.clusters.local import cpu_cluster

CASES = 8


@dataclass
class Case:
    fun: Sleeping

    def __call__(self, given: dict[str, Any], *earlier: Any) -> dict[str, float]:
        return {"y": given["k"] + self.fun(np.array([given[f"x{place}"] for place in range(len(BOUNDS))]))}


def search(client: Client, fun: Sleeping, meshed: bool, **options: Any) -> pg.Result:
    mesh = pg.Step(lambda x: {"size": Case(fun)(x | {"k": 0})["y"]}, name="mesh") if meshed else None
    step = pg.Step(Case(fun), name="solve", after=mesh, cases={"k": range(CASES)})
    return pg.minimize(step, BOUNDS, objective="max(y)", client=client, progress=False, **options)


def bare_dask(client: Client, fun: Sleeping, meshed: bool) -> None:
    """Keeps enough trials under way to fill the slots, with a task that gathers each one's cases."""
    random = np.random.default_rng(0)

    def submit() -> Any:
        x = {f"x{place}": one for place, one in enumerate(random.uniform(-1, 1, len(BOUNDS)))}
        earlier = [[client.submit(Case(fun), x | {"k": 0}, pure=False)] * CASES] if meshed else []
        return client.submit(
            list, client.map(Case(fun), [x | {"k": k} for k in range(CASES)], *earlier, pure=False)
        )

    slots = sum(client.nthreads().values())
    running = as_completed([submit() for _ in range(slots if meshed else 2 * slots // CASES)])
    for _ in running:
        if time.time() < fun.end:
            running.add(submit())


def cluster(slots: int, processes: int) -> Any:
    options = {"threads_per_worker": slots // processes, "memory_limit": 0, "silence_logs": logging.ERROR}
    return cpu_cluster(n_workers=processes, **options)


def one_trial(log: Path) -> None:
    print_header("Eight cases of 2 s on eight slots, batch=1", "Seconds a trial", "Of one case")
    with cluster(CASES, 2) as workers, Client(workers) as client:
        search(client, Sleeping(log, 0, np.inf), False, batch=1, max_trials=20)
        started = time.monotonic()
        search(client, Sleeping(log, 2, np.inf), False, batch=1, max_trials=5)
        seconds = (time.monotonic() - started) / 5
        print_row(
            "Five trials, with the start and the end of the run", f"{seconds:.2f}", f"{seconds / 2:.2f}"
        )
        print_header("A mesh that three cases read", "The coordinator's peak of allocations, MB")
        for megabytes in (1, 200):
            mesher = pg.Program(
                ["sh", "-c", f"echo {{x0}} {{x1}}; head -c {megabytes}000000 /dev/zero >mesh"]
            )
            solver = pg.Program(["sh", "-c", "echo {k}; wc -c <mesh"], outputs={"y": r"(\d+)$"})
            step = pg.Step(solver, name="solve", after=pg.Step(mesher), cases={"k": range(3)})
            tracemalloc.start()
            result = pg.minimize(
                step, BOUNDS[:2], objective="max(y)", method="gsa", client=client, max_trials=6
            )
            assert result.fun == megabytes * 10**6
            print_row(f"{megabytes} MB", f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f}")
            tracemalloc.stop()


def busy_share(log: Path, slots: int, seconds: float) -> None:
    print_header(f"{slots} slots, tasks of 2 s", "Bare Dask", "pagsdask", "Of bare Dask's")
    with cluster(slots, PROCESSES) as workers, Client(workers) as client:
        search(client, Sleeping(log, 0, np.inf), True, max_trials=100)
        for name, meshed in (("Eight cases", False), ("A step, and then eight cases", True)):
            shares = []
            for ours in (False, True):
                log.unlink()
                fun = Sleeping(log, 2, time.time() + seconds)
                if ours:
                    search(client, fun, meshed, max_time=seconds)
                else:
                    bare_dask(client, fun, meshed)
                time.sleep(1)  # For the last tasks to end.
                shares.append(np.loadtxt(log).sum() / (slots * seconds))
            print_row(name, *(f"{share:.3f}" for share in shares), f"{shares[1] / shares[0]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=256, help=f"a multiple of {PROCESSES}")
    parser.add_argument("--seconds", type=float, default=30)
    given = parser.parse_args()
    dask.config.set({"distributed.worker.profile.enabled": False})
    with tempfile.TemporaryDirectory() as folder:
        one_trial(Path(folder, "log"))
        busy_share(Path(folder, "log"), given.slots, given.seconds)


if __name__ == "__main__":
    from benchmarks.execution import (
        dask_steps,  # So that bare Dask sends the function by its name, which is quicker.
    )

    dask_steps.main()
