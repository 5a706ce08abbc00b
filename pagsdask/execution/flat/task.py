"""The task that a flat search sends to a worker."""

import math
import time
from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from pagsdask.arrays import Floats
from pagsdask.evaluation.trials import Evaluation, evaluate
from pagsdask.execution.flat.reports import Address, Progress
from pagsdask.execution.remote.installed import Shipment


@dataclass(frozen=True)
class Order:
    address: Address
    x: Floats
    constraints: int
    device: str
    seconds: float
    """After this long the task starts no further trial."""
    target: float
    timeout: float | None
    suspect: bool
    """Whether the points may be what killed their earlier workers."""
    incarnation: str


def carry_out(order: Order) -> None:
    worker = get_worker()
    shipment: Any = worker.plugins.get(order.address.run)
    # Dask gives a dead worker's tasks to a new one at its address, but the search hands them out again.
    if shipment is None or worker.local_directory != order.incarnation:
        return
    progress = shipment.desk.begin(order.address, Evaluation.of(order.x, order.constraints))
    if progress is None:
        return
    try:
        _evaluate(order, shipment, progress)
    except BaseException as error:
        progress.batch.raised = error
    if progress.ready < progress.batch.finished and not progress.batch.index[progress.ready :].any():
        shipment.desk.pause_after_failure(progress.batch.duration[progress.ready :].sum())
    shipment.desk.end(progress)


def recall(addresses: dict[str, list[Address]], dask_worker: Any) -> None:
    """For `Client.run`, which needs no free slot. `addresses` lists the tasks of each worker."""
    for address in addresses[dask_worker.address]:
        dask_worker.plugins[address.run].desk.recall(address)


def _evaluate(order: Order, shipment: Shipment, progress: Progress) -> None:
    problem, batch = shipment.problem(order.device), progress.batch

    def after(row: int, nu: int, z: float) -> bool:
        if not nu and row not in batch.timed_out:
            shipment.desk.pause_after_failure(batch.duration[row])
        progress.ready = row + 1
        return progress.recalled

    if order.timeout is None and not order.suspect:
        evaluate(problem, batch, time.time() + order.seconds, order.target, after)
        return
    with shipment.child(keep=order.timeout is not None) as child:
        # Without a timeout the user has not agreed to a child, where an objective finds no Dask worker.
        seconds, retry_here = (order.seconds, False) if order.timeout else (math.inf, True)
        child.evaluate(problem, batch, seconds, order.target, order.timeout, after, retry_here)
        progress.reruns, child.reruns = child.reruns, 0
