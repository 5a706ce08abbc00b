"""Strikes searches with faults at seeded random moments, and checks every saved trial.

Each round runs one search to its budget, through three faults. A coordinator that they end is started
again. The objective keeps its own list of calls, against which the checkpoint is checked. Every twentieth
round runs on a batch cluster, some of whose jobs die before they connect. A round mostly waits, so runs
with different --seed can share a machine. The cost of a killed worker is the longest time for which no trial
starts, from then until the coordinator ends.

In the kinds with steps, a trial is a program that leaves a variable in a file, and three cases that read it
from there. Each worker has a scratch folder of its own.
"""

import argparse
import logging
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
from distributed import Client, Status, WorkerPlugin
from distributed.utils import get_mp_context

import pagsdask as pg
from benchmarks.execution.dying_jobs import dying_jobs
from pagsdask.clusters.local import cpu_cluster
from pagsdask.problem.outcomes import SetupError

BOUNDS = [(-1.0, 1.0)] * 3
KINDS: dict[str, dict[str, Any]] = {
    "flat": {},
    "nested": {"method": pg.Nested(blocks=(1, 2))},
    "pareto": {},
    "three levels in batches": {"method": pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 1))},
    "worst cases": {"bounds": [(-1.0, 1.0), (-1.0, 1.0), pg.Real(-1, 1, worst=True)]},
    "nested in batches": {"method": pg.Nested(blocks=(1, 2), parallel=(2, 4))},
    "three auto levels": {"method": pg.Nested(blocks=(1, 1, 1), method=("auto",) * 3)},
    "named outputs": {"objective": "first", "constraints": ["second <= 3"]},
    "three levels": {"method": pg.Nested(blocks=(1, 1, 1))},
    "flat in batches": {"batch": 16},
    "auto levels": {"method": pg.Nested(blocks=(1, 2), method=("auto",) * 2)},
    "three auto levels in batches": {
        "method": pg.Nested(blocks=(1, 1, 1), parallel=(2, 2, 1), method=("auto",) * 3)
    },
    "auto levels in batches": {"method": pg.Nested(blocks=(1, 2), parallel=(4, 1), method=("auto",) * 2)},
}
IN_STEPS = {"objective": "sum(first)", "constraints": ["second <= 2"]}
STEP_KINDS: dict[str, dict[str, Any]] = {
    **{
        f"steps, {kind}": KINDS[kind] | IN_STEPS
        for kind in ("flat", "nested", "flat in batches", "nested in batches")
    },
    "steps, pareto": {"objectives": ["sum(first)", "sum(second)"]},
}
OPTIONS = {kind: {"bounds": BOUNDS} | options for kind, options in (KINDS | STEP_KINDS).items()}
# These need no hold on the workers' processes, and so suit any cluster.
ANYWHERE = ("killed coordinators", "broken connections", "pauses", "vanishing inputs", "broken workers")
STRIKES = (*ANYWHERE, "killed workers", "signals to the group")
DYING_JOBS = "jobs that died before they connected"
FAULTS = (*STRIKES, DYING_JOBS)
HARMS = ("lost", "repeated", "wrong")
BLAMED = "good points stored as failed"
STALL = "the longest stall after a killed worker, in ms"
BUDGETS = dict.fromkeys(KINDS, 40) | dict.fromkeys(STEP_KINDS, 16)
ROUND_SECONDS = 240
# The exit code of a coordinator whose run has stopped because no worker could start a trial.
CANNOT_START = 3


def terms(x: np.ndarray) -> dict[str, np.ndarray]:
    return {"first": x**2 - np.cos(7 * x + 1), "second": (x - 0.5) ** 2}


def criteria(x: np.ndarray) -> list[float]:
    return [float(series.sum()) for series in terms(x).values()]


@dataclass
class Objective:
    """Runs a program, which is slow now and then, so that a task of several trials reports in parts."""

    calls: Path
    kind: str
    group: int = 0
    """The process group that coordinators, workers and programs share, as they do in a terminal."""
    coordinator: int = 0
    """How many there have been before the one that sent this."""
    program: pg.Program | None = None
    """One that needs an input, in place of the plain `sleep`."""

    def __call__(self, x: np.ndarray) -> Any:
        self.work(x)
        first, second = criteria(x)
        shapes = {"pareto": [first, second], "named outputs": {"first": first, "second": second}}
        return shapes.get(self.kind, first)

    def steps(self) -> pg.Step:
        folder = self.calls.parent
        inputs = "input" if (folder / "input").exists() else ()
        write = pg.Program(["sh", "-c", "echo {x0} >first"], inputs=inputs, home=folder)
        return pg.Step(self.case, after=pg.Step(write, name="write"), cases={"k": [0, 1, 2]})

    def case(self, given: dict[str, Any]) -> dict[str, float]:
        x = np.array([float((given["write"] / "first").read_text()), given["x1"], given["x2"]])
        self.work(x)
        return {name: series[given["k"]] for name, series in terms(x).items()}

    def work(self, x: np.ndarray) -> None:
        if self.group:
            os.setpgid(0, self.group)
        with self.calls.open("a") as file:
            file.write(" ".join(map(repr, [time.time(), os.getpid(), self.coordinator, *x.tolist()])) + "\n")
        if self.calls.with_name(f"broken-{os.getpid()}").exists():
            raise OSError("this worker fails every trial")
        seconds = 0.45 if random.Random(x.tobytes()).random() < 0.02 else 0.025
        if self.program is None:
            subprocess.run(["sleep", str(seconds)], check=True)
        else:
            self.program(np.array([seconds]))


class OwnScratch(WorkerPlugin):
    def setup(self, worker: Any) -> None:
        tempfile.tempdir = worker.local_directory


def break_connection(client: Client) -> None:
    """As a network fault does. The client then connects again."""
    if (stream := client.scheduler_comm) is not None:
        client.loop.add_callback(stream.comm.abort)
    for comms in list(client.rpc.occupied.values()):
        for comm in list(comms):
            client.loop.add_callback(comm.abort)


def pause(dask_worker: Any) -> None:
    """As Dask does when a worker is short of memory, here for half a second."""
    dask_worker.status = Status.paused
    dask_worker.loop.call_later(0.5, setattr, dask_worker, "status", Status.running)


def coordinate(kind: str, address: str, objective: Objective) -> None:
    logging.disable()
    warnings.filterwarnings("ignore", "Worker .* was set aside")
    os.setpgid(0, objective.group)
    # A nanny holds back Ctrl-C as it starts the fork server, and a shell ignores it in the background.
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
    signal.signal(signal.SIGINT, signal.default_int_handler)
    options = {
        "max_trials": BUDGETS[kind],
        "checkpoint": objective.calls.with_name("run.ckpt"),
        "on_error": "skip",
    }
    with Client(address) as client:
        signal.signal(signal.SIGUSR1, lambda number, frame: break_connection(client))
        search = pg.pareto if "pareto" in kind else pg.minimize
        fun = objective.steps() if kind in STEP_KINDS else objective
        try:
            search(fun, client=client, progress=False, **options, **OPTIONS[kind])
        except SetupError:
            sys.exit(CANNOT_START)


def calls_in(folder: Path) -> list[list[float]]:
    """The time, the process, the coordinator and the point of each call."""
    lines = (folder / "calls").read_text().split("\n")[:-1]
    return [[float(word) for word in line.split()] for line in lines]


def saved_in(folder: Path) -> set[tuple[float, ...]]:
    """Each trial's point with its start, which tells it from a second trial of the same point."""
    trials = pg.load(folder / "run.ckpt").trials
    return {(*x, start) for x, start in zip(trials.x.values.tolist(), trials.start.values, strict=True)}


def play(kind: str, seed: int, client: Client, folder: Path, group: int) -> Counter[str]:
    """One round. Its counts of harms must be 0. With no `group`, the workers are not this process's."""
    chance, counts, saved, killed = random.Random(seed), Counter[str](), set(), []
    # Moments are counts of calls, so that each fault strikes a running search on any machine.
    moments = sorted(chance.sample(range(1, BUDGETS[kind] * (3 if kind in STEP_KINDS else 1) * 3 // 4), 3))
    # The rounds take the faults in turn, so that a few rounds have them all.
    possible = STRIKES if group else ANYWHERE
    due = [possible[(2 * seed + place) % len(possible)] for place in range(2)]
    due += chance.sample([fault for fault in possible if fault not in due], 1)
    faults = list(zip(moments, chance.sample(due, 3), strict=True))
    objective = Objective(folder / "calls", kind, group)
    objective.calls.touch()
    if "vanishing inputs" in due:
        (folder / "input").write_text("0\n")
    if "vanishing inputs" in due and kind in KINDS:
        command = ["sh", "-c", "sleep $0 && cat input"]
        objective.program = pg.Program(command, inputs="input", home=folder, scratch=folder)

    def start() -> Any:
        if any(folder.glob("broken-*")):  # To a run that has never seen another, one worker is everywhere.
            client.wait_for_workers(2, ROUND_SECONDS)
        arguments = (kind, client.scheduler.address, objective)
        process = multiprocessing.get_context("forkserver").Process(target=coordinate, args=arguments)
        process.start()
        return process

    deadline, coordinator, seen = time.monotonic() + ROUND_SECONDS, start(), 0
    try:
        while coordinator.is_alive():
            if time.monotonic() > deadline:
                raise TimeoutError(f"round {seed} ({kind}) did not end")
            time.sleep(chance.uniform(0, 0.06))
            if not faults or len(calls := calls_in(folder)) <= max(faults[0][0], seen):
                continue
            if calls[-1][2] < objective.coordinator:  # The new one has yet to begin.
                continue
            counts[fault := faults.pop(0)[1]] += 1
            killed += [(time.time(), objective.coordinator)] * (fault == "killed workers")
            if strike(fault, client, coordinator.pid, group, [int(call[1]) for call in calls], folder):
                coordinator.join(ROUND_SECONDS)
                expected = CANNOT_START if fault == "vanishing inputs" else -signal.SIGKILL
                if coordinator.exitcode not in (0, expected):
                    break
                with suppress(FileNotFoundError):
                    (folder / "vanished").rename(folder / "input")
                saved |= saved_in(folder)
                objective = replace(objective, coordinator=objective.coordinator + 1)
                coordinator = start()
            seen = len(calls_in(folder))
    finally:
        coordinator.kill()
    if coordinator.exitcode:
        raise RuntimeError(f"round {seed} ({kind}) ended with exit code {coordinator.exitcode}")
    events = [*calls_in(folder), [time.time(), 0, objective.coordinator]]
    for moment, owner in killed:
        later = sorted(event[0] for event in events if event[0] > moment and event[2] == owner)
        counts[STALL] = round(1000 * np.diff([moment, *later]).max(initial=0))
    counts.update(audit(kind, folder, saved))
    return counts


def strike(
    fault: str, client: Client, coordinator: int, group: int, callers: list[int], folder: Path
) -> bool:
    """Returns whether the fault ends the coordinator."""
    with suppress(ProcessLookupError, StopIteration):
        if fault == "killed workers":
            alive = {nanny.pid for nanny in client.cluster.workers.values()}
            os.kill(next(pid for pid in callers[::-1] if pid in alive), signal.SIGKILL)
        elif fault == "broken workers":
            client.wait_for_workers(2, ROUND_SECONDS)
            (folder / f"broken-{callers[-1]}").touch()
        elif fault == "vanishing inputs":
            (folder / "input").rename(folder / "vanished")
        elif fault == "pauses":
            client.run(pause, on_error="ignore")
        elif fault == "signals to the group":
            os.killpg(group, signal.SIGINT)
        else:
            os.kill(coordinator, signal.SIGUSR1 if fault == "broken connections" else signal.SIGKILL)
    return fault in ("killed coordinators", "signals to the group", "vanishing inputs")


def audit(kind: str, folder: Path, saved: set[tuple[float, ...]]) -> dict[str, int]:
    """A trial is wrong unless it holds the function's value at its point, so a failed one is wrong too."""
    result, calls = pg.load(folder / "run.ckpt"), defaultdict(list)
    trials = result.trials
    for moment, _, coordinator, *x in calls_in(folder):
        calls[tuple(x)].append((moment, coordinator))
    points = [tuple(x) for x in trials.x.values.tolist()]
    repeated = len(points) - len(set(points))
    for point, end in zip(points, trials.start.values + trials.duration.values, strict=True):
        # A task that a killed coordinator left running cannot know what a later one has saved.
        saver = max((coordinator for moment, coordinator in calls[point] if moment <= end), default=0)
        repeated += sum(moment > end and coordinator >= saver for moment, coordinator in calls[point])
    expected = np.array([criteria(x) for x in trials.x.values])
    stored = trials.fun.values
    if kind in STEP_KINDS:
        expected = np.array([list(terms(x).values()) for x in trials.x.values])
        stored = np.stack([trials["first"], trials["second"]], axis=1)
    elif kind == "named outputs":
        stored = result.to_dataframe()[["first", "second"]].to_numpy()
    elif kind != "pareto":
        expected = expected[:, 0]
    wrong = np.count_nonzero(stored != expected) + abs(len(points) - BUDGETS[kind])
    if "in batches" in kind:
        options = {"max_trials": BUDGETS[kind], "progress": False, **OPTIONS[kind]}
        undisturbed = pg.minimize(terms if kind in STEP_KINDS else lambda x: criteria(x)[0], **options)
        wrong += len(set(points) - set(map(tuple, undisturbed.trials.x.values.tolist())))
    counts = {"trials": len(points), "calls": sum(map(len, calls.values()))}
    counts[BLAMED] = int(np.isin(trials.status.values, ("failed", "timed_out")).sum())
    return counts | {"lost": len(saved - saved_in(folder)), "repeated": repeated, "wrong": int(wrong)}


def fault_run(rounds: int, seed: int, kinds: list[str]) -> Counter[str]:
    total = Counter[str]()
    # Dask's profiler can deadlock Python 3.11. Batch jobs get the setting from the environment.
    os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
    dask.config.refresh()
    dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
    get_mp_context().set_forkserver_preload(["benchmarks.execution.warm"])
    with (
        subprocess.Popen(["sh", "-c", "trap '' INT; cat"], stdin=subprocess.PIPE, process_group=0) as leader,
        cpu_cluster(
            n_workers=2, threads_per_worker=2, memory_limit=0, silence_logs=logging.CRITICAL
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.register_plugin(OwnScratch(), name="own scratch")
        for number in range(seed, seed + rounds):
            kind = kinds[number % len(kinds)]
            started = time.monotonic()
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                if number % 20 == 5:
                    with dying_jobs(number // 20) as (jobs, deaths):
                        counts = play(kind, number, jobs, Path(folder), 0)
                        counts[DYING_JOBS] = deaths()
                else:
                    counts = play(kind, number, client, Path(folder), leader.pid)
            seconds = time.monotonic() - started
            print(f"round {number}, {kind}, {seconds:.1f} s: {summary(counts)}", flush=True)
            total[STALL] = max(total[STALL], counts.pop(STALL, 0))
            total.update(counts)
            for name in [name for name in cluster.scheduler.worker_plugins if "pagsdask" in name]:
                with suppress(OSError, ValueError, KeyError):
                    client.unregister_worker_plugin(name)  # That of a killed coordinator.
                    cluster.sync(cluster.scheduler.plugins[name].close)
                    client.unregister_scheduler_plugin(name)
    return total


def summary(counts: Counter[str]) -> str:
    faults = ", ".join(f"{counts[fault]} {fault}" for fault in FAULTS if counts[fault])
    harms = ", ".join(f"{counts[harm]} {harm}" for harm in HARMS)
    calls = f"{counts['calls']} calls for {counts['trials']} trials"
    stall = f", a killed worker cost up to {counts[STALL] / 1000:.1f} s" * (counts[STALL] > 0)
    return f"{faults}{stall}; {counts[BLAMED]} {BLAMED}; {calls}; {harms}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="the number of the first round")
    parser.add_argument("--kinds", nargs="+", choices=OPTIONS, default=list(OPTIONS), help="taken in turn")
    arguments = parser.parse_args()
    logging.disable()  # The scheduler logs a traceback for each death.
    total = fault_run(arguments.rounds, arguments.seed, arguments.kinds)
    print(f"in all: {summary(total)}")
    sys.exit(any(total[harm] for harm in (*HARMS, BLAMED)))


if __name__ == "__main__":
    from benchmarks.execution import faults  # Other processes find its classes by this name.

    faults.main()
