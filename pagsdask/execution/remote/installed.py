"""Sends a problem to each worker once, and runs its trials there."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import WorkerPlugin, get_worker

from pagsdask.arrays import Floats
from pagsdask.evaluation.program import Program
from pagsdask.evaluation.trials import Evaluation, evaluate
from pagsdask.execution.flat.reports import Desk
from pagsdask.execution.remote.child_process import Child
from pagsdask.execution.remote.serialisation import fit_to_travel, on_device, pack, unpack
from pagsdask.problem.criteria import Criteria
from pagsdask.problem.problem import Problem
from pagsdask.version import __version__

# A worker answers nothing while a trial holds the GIL, and the end of a run does not wait for that.
_REMOVAL_SECONDS = 3.0


class Shipment(WorkerPlugin):
    """The scheduler hands a plugin to every worker, later ones too. Scattered data would die with one."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel
        self._sender_version = __version__

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._problems: dict[str | None, Problem] = {}
        self._children: list[Child] = []
        self._idle: list[Child] = []
        self._single_threaded = worker.state.nthreads == 1
        self.desk = Desk(worker.log_event)

    def teardown(self, worker: Any) -> None:
        self.desk.close()
        for child in self._children:
            child.dismiss()
        for function, _ in self._problems[None].functions if self._problems else ():
            if isinstance(function, Program):
                function.stop()

    def problem(self, device: str | None = None) -> Problem:
        """The problem as it was shipped, or for another device."""
        if self._sender_version != __version__:
            raise RuntimeError(
                f"A worker has pagsdask {__version__}, and the search runs {self._sender_version}. "
                "Install the same version everywhere."
            )
        # Opened by the first task, since an error in `setup` would end the worker.
        with self._lock:
            if not self._problems:
                self._problems[None] = unpack(self._parcel)
                if self._single_threaded:
                    _release_the_gil(self._problems[None])
            if device is not None and device not in self._problems:
                self._problems[device] = on_device(self._problems[None], device)
            return self._problems[device]

    @contextmanager
    def child(self, keep: bool) -> Iterator[Child]:
        """A process for one task's trials. If it is kept, a later task gets it."""
        try:
            child = self._idle.pop()
        except IndexError:
            self._children.append(child := Child(self._parcel))
        try:
            yield child
        finally:
            if keep and not self.desk.closed.is_set():
                self._idle.append(child)
            else:
                child.dismiss()


def _release_the_gil(problem: Problem) -> None:
    """Let a worker report and answer while jitted functions run. With more threads they could race."""
    for entry, _ in problem.functions:
        for function in entry.functions if isinstance(entry, Criteria) else (entry,):
            options = getattr(function, "targetoptions", None)
            if isinstance(options, dict) and options.get("nopython"):
                options["nogil"] = True


@contextmanager
def shipped(problem: Problem, client: Any) -> Iterator[str]:
    """The name under which the workers hold `problem`. It is unique, so it serves in task keys too."""
    shipment, name = Shipment(pack(problem)), f"pagsdask-{uuid.uuid4().hex}"
    try:
        _register(client, shipment, name)
        yield name
    finally:
        if client.status == "running":
            in_background(client.unregister_worker_plugin, name).join(_REMOVAL_SECONDS)


def _register(client: Any, shipment: Shipment, name: str) -> None:
    for tries_left in reversed(range(5)):
        try:
            client.register_plugin(shipment, name=name)
            return
        except ImportError as error:
            raise ImportError(
                f"A worker could not import what it needs: {error}. Install pagsdask {__version__} in the "
                "environment of the scheduler and of every worker."
            ) from error
        except OSError:  # A worker died meanwhile.
            if not tries_left or client.status != "running":
                raise


def in_background(call: Callable[..., Any], *args: Any, **keywords: Any) -> threading.Thread:
    """Ask something of the cluster that may never be answered, and whose failure does not matter."""

    def attempt() -> None:
        with suppress(Exception):
            call(*args, **keywords)

    thread = threading.Thread(target=attempt, name="pagsdask-request", daemon=True)
    thread.start()
    return thread


def problem_here(name: str) -> Problem:
    """Inside a task, the problem that was shipped as `name`."""
    shipment: Any = get_worker().plugins[name]
    return shipment.problem()


def run_trials(
    name: str, x: Floats, seconds: float, target: float, timeout: float | None = None
) -> tuple[Evaluation, str]:
    """A task: as many rows of x as can start within `seconds`, and the name of the worker.

    With a `timeout`, which may be infinite, they run in a child process.
    """
    problem = problem_here(name)
    batch = Evaluation.of(x, len(problem.constraints))
    if timeout is None:
        evaluate(problem, batch, time.time() + seconds, target)
    else:
        shipment: Any = get_worker().plugins[name]
        with shipment.child(keep=True) as child:
            child.evaluate(problem, batch, seconds, target, timeout)
    batch.raised = batch.raised and fit_to_travel(batch.raised)
    return batch, str(get_worker().name)
