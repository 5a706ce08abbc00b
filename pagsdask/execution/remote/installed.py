"""Sends a problem to each worker once, and runs its trials there."""

import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distributed import WorkerPlugin

from pagsdask.evaluation.program import Program
from pagsdask.evaluation.programs import functions_of
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.remote.batches import BegunBatches, QueuedBatches, TrialBatch
from pagsdask.execution.remote.channel import Channel, Relay
from pagsdask.execution.remote.child_process import ChildProcess
from pagsdask.execution.remote.requests import in_background
from pagsdask.execution.remote.serialisation import on_device, pack, unpack
from pagsdask.execution.remote.workers import WorkerId
from pagsdask.problem.problem import Problem
from pagsdask.store.batch import AfterTrial, Evaluation
from pagsdask.version import __version__

# A worker answers nothing while a trial holds the GIL, and the end of a run does not wait for that.
_REMOVAL_SECONDS = 3.0
# Every worker has usually answered well within this time.
_ANSWER_SECONDS = 0.25
# The signal that ends a job also ends the programs that its trials run, which looks like a bad point.
# So a failure that took a while is sent after a pause, by when a doomed worker has gone as well.
_DOUBTFUL_SECONDS = 0.1
_PAUSE_SECONDS = 0.3


@dataclass(frozen=True)
class Installed:
    """Says that a worker has the problem; with None, that all have answered."""

    worker: WorkerId | None


class InstalledProblem(WorkerPlugin):
    """The scheduler hands a plugin to every worker, later ones too. Scattered data would die with one."""

    idempotent = True  # Sending it again must not replace one that is in use.
    run: str
    cores: int
    """How many of a worker's threads a batch counts for."""

    def __init__(self, problem: Problem) -> None:
        self._pickled, self._sender_version = pack(problem), __version__

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._problems: dict[str | None, Problem] = {}
        self._children: list[ChildProcess] = []
        self._idle: list[ChildProcess] = []
        self._single_threaded = worker.state.nthreads == 1
        slots = max(worker.state.nthreads // self.cores, 1)
        self._slots = threading.Semaphore(slots)
        self.closed = threading.Event()
        """Set once the run has ended, or the worker is closing."""
        self.worker = WorkerId.of(worker)
        self.channel = Channel(worker, self.run, self.worker.mailbox)
        self.batches = BegunBatches(self.channel, worker.loop)
        self.queued = QueuedBatches(self.batches, worker, slots)
        self.channel.open(lambda message: self.receive(pickle.loads(message)))
        self.channel.send(Installed(self.worker))

    def receive(self, message: Any) -> None:
        """From the coordinator, in the worker's event loop."""
        if isinstance(message, TrialBatch):
            self.queued.add(message)
        else:
            self.batches.withdraw(message)

    def teardown(self, worker: Any) -> None:
        self.closed.set()
        self.channel.close()
        for child in self._children:
            child.close()
        self.batches.cancel_all()
        for function in functions_of(self._problems[None]) if self._problems else ():
            if isinstance(function, Program):
                function.stop()

    def problem(self, device: str | None = None) -> Problem:
        """The problem as it was sent, or for another device."""
        if self._sender_version != __version__:
            raise RuntimeError(
                f"A worker has pagsdask {__version__}, and the search runs {self._sender_version}. "
                "Install the same version everywhere."
            )
        # Opened by the first task, since an error in `setup` would end the worker.
        with self._lock:
            if not self._problems:
                self._problems[None] = unpack(self._pickled)
                if self._single_threaded:
                    _release_the_gil(self._problems[None])
            if device is not None and device not in self._problems:
                self._problems[device] = on_device(self._problems[None], device)
            return self._problems[device]

    def evaluate(self, batch: TrialBatch, trials: Evaluation, after: AfterTrial) -> int:
        """Fill in `trials`, as far as the batch's time allows. Returns how many were started again.

        They run in a child process if they have a timeout, or are suspected of killing earlier workers.
        """
        problem, timeout = self.problem(batch.device), batch.timeout
        with self._slots:
            if timeout is None and not batch.suspect:
                evaluate(problem, trials, time.time() + batch.seconds, batch.target, after)
                return 0
            with self.child(keep=timeout is not None) as child:
                seconds = batch.seconds if timeout else math.inf
                return child.evaluate(problem, trials, seconds, batch.target, timeout, after)

    @contextmanager
    def child(self, keep: bool) -> Iterator[ChildProcess]:
        try:
            child = self._idle.pop()
        except IndexError:
            self._children.append(child := ChildProcess(self._pickled))
        try:
            yield child
        finally:
            if keep and not self.closed.is_set():
                self._idle.append(child)
            else:
                child.close()

    def pause_after_failure(self, seconds: float) -> None:
        """`seconds` is how long the failed trials took."""
        if seconds > _DOUBTFUL_SECONDS:
            self.closed.wait(min(_PAUSE_SECONDS, seconds / 2))


def _release_the_gil(problem: Problem) -> None:
    """Let a worker report and answer while jitted functions run. With more threads they could race."""
    for function in functions_of(problem):
        options = getattr(function, "targetoptions", None)
        if isinstance(options, dict) and options.get("nopython"):
            options["nogil"] = True


@contextmanager
def installed(
    client: Any, plugin: InstalledProblem, channel: Channel, deliver: Callable[[Any], Any]
) -> Iterator[None]:
    """Sends the plugin without waiting for any worker, and opens the coordinator's channel.

    `deliver` gets the workers' messages, and `Installed(None)` or an error.
    """
    registering = in_background(_register, client, plugin, channel, deliver)

    def remove() -> None:
        registering.join(_ANSWER_SECONDS)
        try:
            client.unregister_worker_plugin(plugin.run)
        except ValueError:  # The scheduler has yet to hear of it.
            registering.join()
            client.unregister_worker_plugin(plugin.run)
        finally:
            client.run_on_scheduler(_forget, plugin.run, client.id)

    try:
        yield
    finally:
        channel.close()
        if client.status in ("running", "connecting"):
            in_background(remove).join(2 * _ANSWER_SECONDS if registering.is_alive() else _REMOVAL_SECONDS)


async def _forget(run: str, client: str, dask_scheduler: Any) -> None:
    # A task that arrives as a connection breaks stays bound to it, until the new one claims and frees it.
    keys = [key for key in dask_scheduler.tasks if isinstance(key, tuple) and run in key]
    dask_scheduler.client_desires_keys(keys=keys, client=client)
    dask_scheduler.client_releases_keys(keys=keys, client=client)
    await dask_scheduler.plugins[run].close()
    dask_scheduler.remove_plugin(run)


def _register(client: Any, plugin: InstalledProblem, channel: Channel, deliver: Callable[[Any], Any]) -> None:
    try:
        _persistently(client.register_plugin, Relay(), plugin.run)
        channel.open(deliver)
        _persistently(client.register_plugin, plugin, plugin.run)
        deliver(Installed(None))
    except (ImportError, AttributeError) as error:
        advice = ImportError(
            f"A worker could not import what it needs: {error}. Install pagsdask {__version__} in the "
            "environment of the scheduler and of every worker."
        )
        advice.__cause__ = error
        deliver(advice)
    except Exception as error:
        deliver(error)


def _persistently(call: Callable[..., Any], *arguments: Any) -> Any:
    for _ in range(4):
        try:
            return call(*arguments)
        except OSError:  # A worker died meanwhile, or a connection.
            time.sleep(_ANSWER_SECONDS)
    return call(*arguments)
