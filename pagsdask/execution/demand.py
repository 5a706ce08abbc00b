"""Tells an adaptive cluster that a search could use more workers."""

import itertools
import math
from typing import Any

import dask
from dask.utils import parse_timedelta

TASK_NAME = "pagsdask-trials"

# Dask's guess for a kind of task that it has not yet timed.
_UNTIMED_SECONDS = 0.5
_MOST_TASKS = 1000
_GROWTH = 4


class Demand:
    """Stand-ins for trials that are yet to be chosen: tasks that no worker can run.

    An adaptive cluster asks for as many threads as would finish its tasks in a target duration. A search
    chooses each point as late as it can, so its real tasks alone would never make a cluster grow.
    """

    def __init__(self, client: Any, run: str) -> None:
        self._client, self._run = client, run
        self._serial = itertools.count()
        self._futures: list[Any] = []
        self._target_seconds = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))

    def update(self, slots: int, tasks: int, trials: float, task_seconds: float) -> None:
        """Ask for slots for `trials` side by side, given the `slots` and real `tasks` that there are."""
        wanted = min(trials, _GROWTH * max(slots, 1))
        seconds = _UNTIMED_SECONDS if task_seconds == math.inf else task_seconds
        count = math.ceil(wanted * max(self._target_seconds / seconds, 1)) - tasks
        count = min(max(count, 0), max(_MOST_TASKS, _GROWTH * slots))
        # A restart of the cluster cancels them.
        self._futures = [future for future in self._futures if not future.done()]
        if count < 0.7 * len(self._futures):
            self.withdraw(keep=count)
        elif 0.7 * count > len(self._futures):
            # Under the name of the real tasks, they are expected to take as long.
            keys = [
                (TASK_NAME, f"{self._run}-to-come", next(self._serial))
                for _ in range(count - len(self._futures))
            ]
            self._futures += self._client.map(
                int, range(len(keys)), key=keys, resources={"pagsdask-never": 1}
            )

    def withdraw(self, keep: int = 0) -> None:
        while len(self._futures) > keep:
            self._futures.pop().release()
