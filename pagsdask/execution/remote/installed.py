"""Sends a problem to each worker once, and runs its trials there."""

import math
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import WorkerPlugin

from pagsdask.evaluation.program import Program
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.remote.child_process import ChildProcess
from pagsdask.execution.remote.serialisation import on_device, pack, unpack
from pagsdask.problem.criteria import Criteria
from pagsdask.problem.problem import Problem
from pagsdask.record.batch import AfterTrial, Evaluation
from pagsdask.version import __version__

# A worker answers nothing while a trial holds the GIL, and the end of a run does not wait for that.
_REMOVAL_SECONDS = 3.0
# The signal that ends a job also ends the programs that its trials run, which looks like a bad point.
# So a failure that took a while is sent after a pause, by when a doomed worker has gone as well.
_DOUBTFUL_SECONDS = 0.1
_PAUSE_SECONDS = 0.3


class InstalledProblem(WorkerPlugin):
    """The scheduler workers a plugin to every worker, later ones too. Scattered data would die with one."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._sender_version = __version__

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._problems: dict[str | None, Problem] = {}
        self._children: list[ChildProcess] = []
        self._idle: list[ChildProcess] = []
        self._single_threaded = worker.state.nthreads == 1
        self.closed = threading.Event()
        """Set once the run has ended, or the worker is closing."""

    def teardown(self, worker: Any) -> None:
        self.closed.set()
        for child in self._children:
            child.close()
        for function, _ in self._problems[None].functions if self._problems else ():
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

    def evaluate(
        self,
        problem: Problem,
        batch: Evaluation,
        timeout: float | None,
        suspect: bool,
        keep_child: bool,
        seconds: float = math.inf,
        target: float = -math.inf,
        after: AfterTrial | None = None,
    ) -> int:
        """Run the rows of `batch` that can start within `seconds`. Returns how many were started again.

        They run in a child process if they have a `timeout`, or are `suspect` of killing earlier workers.
        """
        if timeout is None and not suspect:
            evaluate(problem, batch, time.time() + seconds, target, after)
            return 0
        try:
            child = self._idle.pop()
        except IndexError:
            self._children.append(child := ChildProcess(self._pickled))
        try:
            return child.evaluate(problem, batch, seconds if timeout else math.inf, target, timeout, after)
        finally:
            if keep_child and not self.closed.is_set():
                self._idle.append(child)
            else:
                child.close()

    def pause_after_failure(self, seconds: float) -> None:
        """`seconds` is how long the failed trials took."""
        if seconds > _DOUBTFUL_SECONDS:
            self.closed.wait(min(_PAUSE_SECONDS, seconds / 2))


def _release_the_gil(problem: Problem) -> None:
    """Let a worker report and answer while jitted functions run. With more threads they could race."""
    for entry, _ in problem.functions:
        for function in entry.functions if isinstance(entry, Criteria) else (entry,):
            options = getattr(function, "targetoptions", None)
            if isinstance(options, dict) and options.get("nopython"):
                options["nogil"] = True


@contextmanager
def installed(
    problem: Problem, client: Any, kind: type[InstalledProblem] = InstalledProblem
) -> Iterator[str]:
    """The name under which the workers hold `problem`. It is unique, so it serves in task keys too."""
    plugin, name = kind(pack(problem)), f"pagsdask-{uuid.uuid4().hex}"
    try:
        _register(client, plugin, name)
        yield name
    finally:
        if client.status == "running":
            in_background(client.unregister_worker_plugin, name).join(_REMOVAL_SECONDS)


def _register(client: Any, plugin: InstalledProblem, name: str) -> None:
    for tries_left in reversed(range(5)):
        try:
            client.register_plugin(plugin, name=name)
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
