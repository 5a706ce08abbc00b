"""Kills workers and the coordinator at seeded random moments, and checks every saved trial.

Each round runs one search to its budget. Its coordinator is killed and started again, and workers are
killed meanwhile. The objective keeps its own list of calls, against which the checkpoint is checked.
"""

import argparse
import logging
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from distributed import Client

import pagsdask as pg
from pagsdask.clusters.local import cpu_cluster

KINDS = ("flat", "nested", "pareto", "flat in batches")
BOUNDS = [(-1.0, 1.0)] * 3
BUDGET = 300
ROUND_SECONDS = 240


def criteria(x: np.ndarray) -> list[float]:
    return [float((x**2 - np.cos(7 * x + 1)).sum()), float(((x - 0.5) ** 2).sum())]


@dataclass
class Objective:
    calls: Path
    several: bool

    def __call__(self, x: np.ndarray) -> float | list[float]:
        with self.calls.open("a") as file:
            file.write(" ".join(map(repr, [time.time(), os.getpid(), *x.tolist()])) + "\n")
        time.sleep(0.01)
        return criteria(x) if self.several else criteria(x)[0]


def coordinate(kind: str, address: str, folder: Path) -> None:
    options = {"max_trials": BUDGET, "checkpoint": folder / "run.ckpt", "progress": False}
    if kind == "nested":
        options["method"] = pg.Nested(blocks=(1, 2))
    if kind == "flat in batches":
        options["batch"] = 8
    search = pg.pareto if kind == "pareto" else pg.minimize
    with Client(address) as client:
        search(Objective(folder / "calls", kind == "pareto"), BOUNDS, client=client, **options)


def calls_in(folder: Path) -> list[list[float]]:
    """The time, the process and the point of each call."""
    return [
        [float(word) for word in line.split()] for line in (folder / "calls").read_text().split("\n")[:-1]
    ]


def saved_in(folder: Path) -> set[tuple[float, ...]]:
    """Each trial's point with its start, which tells it from a second trial of the same point."""
    trials = pg.load(folder / "run.ckpt").trials
    return {(*x, start) for x, start in zip(trials.x.values.tolist(), trials.start.values, strict=True)}


def play(kind: str, seed: int, client: Client, folder: Path) -> Counter[str]:
    """One round. Its counts of "lost", "repeated" and "wrong" trials must be 0."""
    chance, counts, saved = random.Random(seed), Counter[str](), set()
    # Moments are counts of calls, so that each fault strikes a running search on any machine.
    victims = chance.sample(["workers", "coordinators", chance.choice(["workers", "coordinators"])], 3)
    faults = list(zip(sorted(chance.sample(range(1, BUDGET * 3 // 4), 3)), victims, strict=True))
    (folder / "calls").touch()
    command = [
        sys.executable,
        "-m",
        "benchmarks.faults",
        "--coordinate",
        kind,
        client.scheduler.address,
        folder,
    ]
    deadline, root = time.monotonic() + ROUND_SECONDS, Path(__file__).parent.parent
    coordinator, seen = subprocess.Popen(command, cwd=root), 0
    try:
        while coordinator.poll() is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"round {seed} ({kind}) did not end")
            time.sleep(chance.uniform(0, 0.03))
            if not faults or len(calls := calls_in(folder)) <= max(faults[0][0], seen):
                continue
            victim = faults.pop(0)[1]
            counts[victim] += 1
            if victim == "workers":
                alive = {nanny.pid for nanny in client.cluster.workers.values()}
                with suppress(ProcessLookupError, StopIteration):
                    os.kill(next(int(call[1]) for call in calls[::-1] if call[1] in alive), signal.SIGKILL)
            else:
                coordinator.kill()
                coordinator.wait()
                saved |= saved_in(folder)
                coordinator = subprocess.Popen(command, cwd=root)
            seen = len(calls_in(folder))
    finally:
        coordinator.kill()
    if coordinator.wait():
        raise RuntimeError(f"round {seed} ({kind}) ended with exit code {coordinator.returncode}")
    counts.update(audit(kind, folder, saved))
    return counts


def audit(kind: str, folder: Path, saved: set[tuple[float, ...]]) -> dict[str, int]:
    trials, calls = pg.load(folder / "run.ckpt").trials, calls_in(folder)
    points = [tuple(x) for x in trials.x.values.tolist()]
    ends = dict(zip(points, trials.start.values + trials.duration.values, strict=True))
    expected = np.array([criteria(x) for x in trials.x.values])
    expected = expected if kind == "pareto" else expected[:, 0]
    wrong = np.count_nonzero(trials.fun.values != expected) + abs(len(points) - BUDGET)
    if kind == "flat in batches":
        undisturbed = pg.minimize(
            lambda x: criteria(x)[0], BOUNDS, batch=8, max_trials=BUDGET, progress=False
        )
        wrong += len(set(points) - set(map(tuple, undisturbed.trials.x.values.tolist())))
    return {
        "trials": len(points),
        "calls": len(calls),
        "lost": len(saved - saved_in(folder)),
        "repeated": len(points)
        - len(ends)
        + sum(call[0] > ends.get(tuple(call[2:]), np.inf) for call in calls),
        "wrong": int(wrong),
    }


def fault_run(rounds: int, seed: int = 0) -> Counter[str]:
    total = Counter[str]()
    with (
        cpu_cluster(n_workers=2, threads_per_worker=2, silence_logs=logging.CRITICAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for number in range(seed, seed + rounds):
            kind = KINDS[number % len(KINDS)]
            with tempfile.TemporaryDirectory() as folder:
                counts = play(kind, number, client, Path(folder))
            print(f"round {number}, {kind}: {summary(counts)}", flush=True)
            total.update(counts)
    return total


def summary(counts: Counter[str]) -> str:
    return (
        "killed {workers} workers and {coordinators} coordinators; {calls} calls for {trials} trials; "
        "{lost} lost, {repeated} repeated, {wrong} wrong"
    ).format_map(counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0, help="the number of the first round")
    parser.add_argument("--coordinate", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.coordinate:
        kind, address, folder = arguments.coordinate
        coordinate(kind, address, Path(folder))
        return
    logging.disable()  # The scheduler logs a traceback for each death.
    total = fault_run(arguments.rounds, arguments.seed)
    print(f"in all: {summary(total)}")
    sys.exit(any(total[name] for name in ("lost", "repeated", "wrong")))


if __name__ == "__main__":
    main()
