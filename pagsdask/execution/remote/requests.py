"""How the scheduler is asked for things: many tasks at a time, in order, and without waiting."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from pagsdask.arrays import Floats

# A request costs Dask as much as five tasks, but none of them starts until it has been read.
_TASKS_A_REQUEST = 128
# Dask warns of a request of 10 MB.
_NUMBERS_A_REQUEST = 100_000
_TURN_SECONDS = 1.0

Task = TypeVar("Task")


def in_requests(tasks: Iterable[Task], points: Callable[[Task], Floats]) -> Iterator[list[Task]]:
    """The tasks in groups that are each worth one request, going by the `points` that they carry."""
    group: list[Task] = []
    numbers = 0
    for task in tasks:
        group.append(task)
        numbers += points(task).size
        if len(group) == _TASKS_A_REQUEST or numbers > _NUMBERS_A_REQUEST:
            yield group
            group, numbers = [], 0
    if group:
        yield group


def release(client: Any, futures: list[Any]) -> None:
    """So that the scheduler hears of it before any later task, which an adaptive cluster would add to these.

    A release takes one more turn of the client's event loop to leave than a submission does.
    """
    for future in futures:
        future.release()
    if futures and client.status == "running":
        client.loop.add_callback((turned := threading.Event()).set)
        turned.wait(_TURN_SECONDS)


def in_background(call: Callable[..., Any], *args: Any) -> threading.Thread:
    """Ask something of the cluster that may never be answered, and whose failure does not matter."""

    def attempt() -> None:
        with suppress(Exception):
            call(*args)

    thread = threading.Thread(target=attempt, name="pagsdask-request", daemon=True)
    thread.start()
    return thread
