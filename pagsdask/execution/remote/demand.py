"""Tells an adaptive cluster that a search could use more workers."""

import itertools
import math
from contextlib import suppress
from typing import Any

import dask

from pagsdask.execution.remote.requests import release
from pagsdask.execution.remote.workers import WorkerPool

_NAME = "pagsdask-wanted"
# Slots are asked for in steps, as a search that runs all its trials at once learns from none of them.
_GROWTH = 4
# Placeholders cost the scheduler time, so a cluster that has not grown is asked for only so many more slots.
_FIRST_STEP = 64


class Demand:
    """Placeholders for trials that are yet to be chosen: tasks that no worker can run.

    An adaptive cluster grows with the work that its scheduler can see. A search chooses each point as
    late as it can, so its real tasks alone would never call for another worker.
    """

    def __init__(self, client: Any, run: str) -> None:
        self._client, self._run = client, run
        self._serial = itertools.count()
        self._futures: list[Any] = []
        self._announced, self._fewest = False, math.inf

    def update(self, pool: WorkerPool, tasks: int, useful: float) -> None:
        """Ask for the `useful` number of slots, given the real `tasks` that there are."""
        # Workers that are only now getting the problem are no growth.
        slots, self._fewest = pool.slots, min(self._fewest, sum(one.slots for one in pool.workers.values()))
        step = max((_GROWTH - 1) * (slots - self._fewest), _FIRST_STEP)
        count = max(math.ceil(min(useful, _GROWTH * max(slots, 1), slots + step)) - tasks, 0)
        # A restart of the cluster cancels them.
        self._futures = [future for future in self._futures if not future.done()]
        if count < 0.8 * len(self._futures):
            self.withdraw(keep=count)
        elif 0.8 * count > len(self._futures):
            if not self._announced:
                self._announced = True
                with suppress(Exception):  # A scheduler may forbid this. Its cluster then grows more slowly.
                    self._client.run_on_scheduler(_expect_them_to_be_long)
            keys = [(_NAME, self._run, next(self._serial)) for _ in range(count - len(self._futures))]
            self._futures += self._client.map(int, range(len(keys)), key=keys, resources={_NAME: 1})

    def withdraw(self, keep: int = 0) -> None:
        release(self._client, self._futures[keep:])
        del self._futures[keep:]


def _expect_them_to_be_long() -> None:
    """When its tasks are long, an adaptive cluster asks for one thread for each."""
    dask.config.set({f"distributed.scheduler.default-task-durations.{_NAME}": "24h"})
