"""Sends a problem to each worker once, and runs its trials there."""

import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, get_worker

from pagsdask.arrays import Floats
from pagsdask.problem.evaluation import Evaluation, evaluate
from pagsdask.problem.problem import Problem


class Shipment(WorkerPlugin):
    """The scheduler hands a plugin to every worker, later ones too. Scattered data would die with one."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel
        self._problem: Problem | None = None

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()

    def problem(self) -> Problem:
        # Opened by the first task, since an error in `setup` would end the worker.
        with self._lock:
            if self._problem is None:
                try:
                    self._problem = pickle.loads(self._parcel)
                except Exception as error:
                    raise RuntimeError(
                        f"A worker could not load the objective or a constraint: {error!r}. Install its "
                        "module on the workers, send it with client.upload_file, or define the function "
                        "in the script or notebook itself."
                    ) from error
            return self._problem


@contextmanager
def shipped(problem: Problem, client: Any) -> Iterator[str]:
    """The name under which the workers hold `problem`. It is unique, so it serves in task keys too."""
    try:
        parcel = cloudpickle.dumps(problem)
    except Exception as error:
        raise TypeError(
            f"The objective, a constraint or args cannot be sent to workers: {error}. Create locks, open "
            "files and connections inside the function, or run without workers."
        ) from error
    name = f"pagsdask-{uuid.uuid4().hex}"
    client.register_plugin(Shipment(parcel), name=name)
    try:
        yield name
    finally:
        with suppress(Exception):  # A lost scheduler holds nothing to remove.
            client.unregister_worker_plugin(name)


def problem_here(name: str) -> Problem:
    """Inside a task, the problem that was shipped as `name`."""
    shipment: Any = get_worker().plugins[name]
    return shipment.problem()


def run_trials(name: str, x: Floats, seconds: float, target: float) -> tuple[Evaluation, str]:
    """The task: as many rows of x as can start within `seconds`, and the name of the worker."""
    problem = problem_here(name)
    batch = Evaluation.of(x, len(problem.constraints))
    evaluate(problem, batch, time.time() + seconds, target)
    if batch.raised is not None:
        batch.raised = _fit_to_travel(batch.raised)
    return batch, str(get_worker().name)


def _fit_to_travel(error: BaseException) -> BaseException:
    """The error with its traceback, or its text if it would not survive pickling."""
    import traceback

    from tblib import pickling_support

    pickling_support.install(error)
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    return error
