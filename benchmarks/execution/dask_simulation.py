"""How busy the coordinator would keep 10,000 slots. It lasts `--seconds`, and a few more.

The search, the table, the checkpoint, the loop and the channel are the real ones, in real time. A stand-in
takes the place of the client, the scheduler and the workers, of one slot each. For each thing that it is
asked, it keeps Python's interpreter busy for as long as Dask's client and scheduler do, which is measured
first on a small real cluster. It leaves out the network, heartbeats and the cost of listing the workers.

With --nested, the task of each subproblem asks for random points in place of those of a search.
"""

import argparse
import asyncio
import itertools
import pickle
import tempfile
import threading
import time
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import dask
import numpy as np
from tornado.ioloop import IOLoop

import pagsdask as pg
from benchmarks.execution.dask_costs import Costs, measured_costs
from benchmarks.execution.dask_slots import BOUNDS, value
from pagsdask.execution.nested.children import Call, as_result
from pagsdask.execution.nested.messages import Answer, Evaluate, Question
from pagsdask.execution.nested.subproblem import VisitResult
from pagsdask.execution.nested.tables import merge
from pagsdask.execution.remote.batches import BatchReport, TrialBatch, run_batch
from pagsdask.execution.remote.channel import COORDINATOR, Relay
from pagsdask.execution.remote.installed import Installed, InstalledProblem
from pagsdask.execution.remote.serialisation import unpack
from pagsdask.execution.remote.workers import WorkerId
from pagsdask.problem.outcomes import Phase
from pagsdask.store.batch import Evaluation
from pagsdask.store.table import Table


def spend(seconds: float) -> None:
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        pass


class SimulatedFuture:
    status, cancelled, release = "pending", bool, bool

    def __init__(self) -> None:
        self.ended, self.result = asyncio.Event(), None
        self.done = self.ended.is_set


class SimulatedClient:
    """Trials take from 0.5 to 1.5 times `trial_seconds`."""

    status, asynchronous, cluster = "running", False, None

    def __init__(self, slots: int, trial_seconds: float, costs: Costs) -> None:
        fixed = {"nthreads": 1, "nanny": None, "status": "running", "resources": {}, "metrics": {}}
        workers = {str(name): {"name": name, "local_directory": "", **fixed} for name in range(slots)}
        self.scheduler = SimpleNamespace(
            address="", identity=lambda n_workers: {"id": 0, "workers": workers}, pagsdask_relay=self._call
        )
        self.trials: list[tuple[float, float]] = []
        """The start and the end of each."""
        self._trial_seconds, self._costs, self._random = trial_seconds, costs, np.random.default_rng(0)
        self._threads = {address: asyncio.Lock() for address in workers}
        self._idle, self._posted = dict.fromkeys(workers), itertools.count()
        self._answers: defaultdict[str, asyncio.Queue[Any]] = defaultdict(asyncio.Queue)
        self._relay, self.loop = Relay(), IOLoop(make_current=False)
        self.loop.add_callback(self._relay.start, SimpleNamespace(handlers={}))
        threading.Thread(target=self.loop.start, name="simulated Dask", daemon=True).start()

    def __getattr__(self, name: str) -> Any:
        return lambda *arguments, **options: None

    def sync(self, function: Any, **options: Any) -> Any:
        return function(**options)

    def register_plugin(self, plugin: Any, name: str) -> None:
        if isinstance(plugin, InstalledProblem):
            self._problem = unpack(plugin._pickled)
            asyncio.run_coroutine_threadsafe(self._install(), self.loop.asyncio_loop).result()

    def map(self, function: Any, arguments: Any, key: list[Any], **options: Any) -> list[SimulatedFuture]:
        futures, where = [SimulatedFuture() for _ in key], dask.get_annotations().get("workers")
        self.loop.add_callback(spend, self._costs.request)
        for argument, name, future in zip(arguments, key, futures, strict=True):
            if function is run_batch:
                self.loop.add_callback(self._run_batch, argument, *where(name), future)
            elif isinstance(argument, Call):
                self.loop.add_callback(self._visit, argument, future)
            else:  # A placeholder for an adaptive cluster.
                self.loop.add_callback(spend, self._costs.task)
        return futures

    async def gather(self, future: SimulatedFuture, **options: Any) -> Any:
        await future.ended.wait()
        spend(self._costs.result)
        return future.result

    async def _install(self) -> None:
        for address in self._threads:
            spend(
                2 * self._costs.connection
            )  # One brings the plugin, and on one the worker waits for messages.
            await self._post(Installed(WorkerId(address, "")))
            await asyncio.sleep(0)

    async def _call(self, run: str, operation: str, arguments: list[Any]) -> Any:
        spend(self._costs.client_call)
        await asyncio.sleep(0)
        if operation == "fetch":
            return await self._relay.fetch(*arguments)
        for _, pickled in arguments[-1]:
            spend(self._costs.worker_call)
            if isinstance(message := pickle.loads(pickled), Answer):
                self._answers[message.asker].put_nowait(message.content)
        return None

    async def _post(self, message: Any) -> None:
        spend(self._costs.worker_call)
        await self._relay.post("workers", next(self._posted), [(COORDINATOR, pickle.dumps(message))])

    async def _occupy(self, address: str) -> None:
        spend(self._costs.task)
        self._idle.pop(address, None)
        await self._threads[address].acquire()
        self._idle.pop(address, None)

    def _vacate(self, address: str) -> None:
        self._threads[address].release()
        self._idle[address] = None

    async def _run_batch(self, batch: TrialBatch, address: str, future: SimulatedFuture) -> None:
        await self._occupy(address)
        await self._evaluate(batch)
        future.ended.set()
        self._vacate(address)

    async def _evaluate(self, batch: TrialBatch) -> Evaluation:
        trials, start = batch.trials, time.time()
        seconds = len(trials.x) * self._trial_seconds * self._random.uniform(0.5, 1.5)
        self.trials.append((start, start + seconds))
        await asyncio.sleep(seconds)
        trials.z[:] = trials.values[:, 0, 0] = [value(x) for x in trials.x]
        trials.index[:], trials.start[:], trials.duration[:], trials.finished = (
            1,
            start,
            seconds,
            len(trials.x),
        )
        await self._post(BatchReport(batch.task, trials, seconds=seconds))
        return trials

    async def _visit(self, call: Call, future: SimulatedFuture) -> None:
        address = self._idle.popitem()[0] if self._idle else str(self._random.integers(len(self._threads)))
        await self._occupy(address)
        visit, table, has_slot = call.visit, Table(self._problem.space, self._problem.statement), True

        async def ask(points: Evaluate) -> Any:
            await self._post(Question(WorkerId(address, ""), asker := str(id(future)), points))
            return await self._answers[asker].get()

        for _ in range(int(min(visit["allowance"], visit["budget"]))):
            x = np.where(
                np.isnan(visit["prefix"]), self._random.uniform(-1, 1, (1, len(BOUNDS))), visit["prefix"]
            )
            points = Evaluate(x, Phase.GLOBAL, visit["iteration"] + len(table) + 1, has_slot)
            if (answer := await ask(points)) is None:
                self._vacate(address)
                answer = await ask(points._replace(has_slot=(has_slot := False)))
            if isinstance(answer, TrialBatch):
                table.finish(
                    table.add(x, points.phase, points.iteration), await self._evaluate(answer), address
                )
            else:
                merge(table, answer)
        future.result = as_result(table, VisitResult(np.arange(len(table)), len(table), table.nit, (), False))
        future.ended.set()
        if has_slot:
            self._vacate(address)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=10_000)
    parser.add_argument("--trial", type=float, default=60, help="the mean seconds of a trial")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--nested", action="store_true", help="Nested(blocks=(2, 3)) in place of --method")
    given, cores = parser.parse_args(), {}

    def note_threads(result: pg.Result) -> None:
        for thread in threading.enumerate():
            if thread.name in ("MainThread", "pagsdask-search", "simulated Dask") and thread.ident:
                cores[thread.name] = time.clock_gettime(time.pthread_getcpuclockid(thread.ident))

    options = {"method": pg.Nested(blocks=(2, 3)) if given.nested else given.method, "progress": False}
    pg.minimize(value, BOUNDS, max_trials=400, batch=16, **options)
    costs = measured_costs()
    print(
        "Dask's costs, in ms:",
        ", ".join(f"{name} {1000 * cost:.2f}" for name, cost in costs._asdict().items()),
    )
    with tempfile.TemporaryDirectory() as folder:
        client = SimulatedClient(given.slots, given.trial, costs)
        options |= {"max_time": given.seconds, "checkpoint": Path(folder, "run"), "callback": note_threads}
        began, before = time.time(), time.thread_time()
        result = pg.minimize(value, BOUNDS, client=client, **options)
    cores["MainThread"] -= before
    times = np.array(client.trials) - began
    print(f"{len(times):,} trials began, and {result.nfev:,} finished.")
    for name, start in (("from the call", 0), ("after the first trial's time", given.trial)):
        busy = np.diff(times.clip(start, given.seconds)).sum() / (given.slots * (given.seconds - start))
        print(f"busy share {name}: {busy:.3f}")
    for name, thread in (("loop", "MainThread"), ("search", "pagsdask-search"), ("Dask", "simulated Dask")):
        share, each = cores.get(thread, 0) / given.seconds, 1000 * cores.get(thread, 0) / len(times)
        print(f"{name}: {share:.0%} of a core, {each:.2f} ms a trial")


if __name__ == "__main__":
    main()
