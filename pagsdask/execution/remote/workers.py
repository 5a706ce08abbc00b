"""The workers of a cluster: their slots and speeds, and how many trials a task should hold."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

from pagsdask.execution.remote.serialisation import on_device
from pagsdask.execution.remote.watcher import ClusterSnapshot
from pagsdask.problem.problem import LEAST_VECTOR, Problem

# A task costs Dask some milliseconds, so cheap trials share one until it lasts about this long.
TASK_SECONDS = 0.2
# Below this, the round trip between two tasks is worth hiding behind a second task for each slot.
_SHORT_TASK_SECONDS = 0.5
# One call on fewer points than this gains nothing from being vectorized, or from a GPU.
_LEAST_BATCH = {"cpu": LEAST_VECTOR, "gpu": 64}
_MOST_ROWS = 32768
_MOST_NUMBERS = 500_000
# How long a synchronous search passes over a worker that it found busy with other work.
_AVOID_SECONDS = 20.0


class WorkerId(NamedTuple):
    address: str
    folder: str
    """Its local directory, which tells it from a later worker at the same address."""


@dataclass(eq=False)
class WorkerState:
    id: WorkerId
    name: str
    slots: int
    device: str
    has_nanny: bool
    batched: bool
    available: bool = True
    tasks: int = 0
    trial_seconds: float = math.inf
    measurements: int = 0
    quickest_task: float = math.inf
    found_busy: float = -math.inf
    """When a task was last taken back from it, unstarted."""

    @property
    def least(self) -> int:
        return _LEAST_BATCH[self.device] if self.batched else 1

    @property
    def size(self) -> int:
        """How many trials make a task long enough."""
        if not self.measurements:
            return self.least
        # A call on many points may have a fixed cost, which the quickest one bounds.
        seconds = max(TASK_SECONDS, 4 * self.quickest_task) if self.batched else TASK_SECONDS
        return int(min(max(seconds / self.trial_seconds, self.least), _MOST_ROWS))

    @property
    def task_seconds(self) -> float:
        return self.size * self.trial_seconds

    def measure(self, trials: int, seconds: float) -> None:
        each = max(seconds / trials, 1e-9)
        self.measurements += 1
        # The first task also loads and compiles, so the second replaces it.
        self.trial_seconds = each if self.measurements <= 2 else running_mean(self.trial_seconds, each)
        self.quickest_task = min(self.quickest_task, seconds)


def running_mean(mean: float, latest: float) -> float:
    """Of the seconds that a trial takes. An infinite `mean` is unknown."""
    return latest if mean == math.inf else 0.7 * mean + 0.3 * latest


class WorkerPool:
    """In a GPU run, workers without a GPU have slots only if the pool is `mixed`."""

    def __init__(self, problem: Problem, mixed: bool) -> None:
        self.workers: dict[WorkerId, WorkerState] = {}
        self._problem, self._mixed = problem, mixed
        self._most = max(_MOST_NUMBERS // len(problem.space), 1)
        self._had_gpu = self._has_gpu = False

    @property
    def slots(self) -> int:
        return sum(worker.slots for worker in self.workers.values())

    def update(self, snapshot: ClusterSnapshot) -> list[WorkerState]:
        """Take on new workers. Returns those that have gone."""
        before, self.workers = self.workers, {}
        for address, info in snapshot.workers.items():
            key = WorkerId(address, info["local_directory"])
            self.workers[key] = before.pop(key) if key in before else self._state_of(key, info)
            self.workers[key].available = info["status"] == "running"
        if self._problem.device == "gpu" and self.workers:
            self._check_for_gpus()
        return list(before.values())

    @property
    def trial_seconds(self) -> float:
        """At the mean speed of the workers that have been timed, and infinite if there are none."""
        speeds = [1 / worker.trial_seconds for worker in self.workers.values() if worker.measurements]
        return len(speeds) / sum(speeds) if speeds else math.inf

    def openings(self, pending: float | None) -> list[tuple[WorkerState, int]]:
        """The tasks that could start, the most promising first, each with the size that suits its worker.

        `pending` is how many trials an asynchronous search wants under way. None is synchronous.
        """
        speeds = self._speeds()
        total = sum(speed * worker.slots for worker, speed in speeds.items())
        if pending is None:
            # Every iteration would wait for a worker that has other work.
            since = time.monotonic() - _AVOID_SECONDS
            speeds = {one: speed for one, speed in speeds.items() if one.found_busy < since} or speeds
        found = []
        for worker, speed in speeds.items():
            size, depth = min(worker.size, self._most), 1
            if pending is not None:
                depth = 2 if worker.task_seconds < _SHORT_TASK_SECONDS else 1
                size = min(size, max(int(pending * speed / total / depth), worker.least))
            for place in range(worker.tasks, depth * worker.slots if worker.available else 0):
                rank = (place // worker.slots, worker.found_busy, place / worker.slots, -speed)
                found.append((rank, worker, size))
        return [(worker, size) for _, worker, size in sorted(found, key=lambda opening: opening[0])]

    def share_out(self, count: int, openings: list[tuple[WorkerState, int]]) -> list[tuple[WorkerState, int]]:
        """Share `count` trials so that the tasks end together, as far as the openings hold them."""
        if count >= sum(size for _, size in openings):
            return openings
        speeds, shares = self._speeds(), []
        rest = sum(speeds[worker] for worker, _ in openings)
        for worker, size in openings:
            if share := min(size, count, max(round(count * speeds[worker] / max(rest, speeds[worker])), 1)):
                shares.append((worker, share))
            count, rest = count - share, rest - speeds[worker]
        return shares

    def _speeds(self) -> dict[WorkerState, float]:
        """Trials a second in one slot. A worker that has not been timed counts as average."""
        usual = 1 / self.trial_seconds or 1.0
        return {worker: 1 / worker.trial_seconds or usual for worker in self.workers.values()}

    def _state_of(self, key: WorkerId, info: dict[str, Any]) -> WorkerState:
        gpus = int(info["resources"].get("GPU", 0)) if self._problem.device == "gpu" else 0
        device = "gpu" if gpus else "cpu"
        usable = self._mixed or device == self._problem.device
        return WorkerState(
            id=key,
            name=str(info["name"]),
            slots=min(info["nthreads"], gpus or info["nthreads"]) if usable else 0,
            device=device,
            has_nanny=info["nanny"] is not None,
            batched=on_device(self._problem, device).batched,
        )

    def _check_for_gpus(self) -> None:
        has_gpu = any(worker.device == "gpu" for worker in self.workers.values())
        if not has_gpu and not self._had_gpu:
            raise RuntimeError(
                f'device="gpu", and none of the cluster\'s {len(self.workers)} workers has the resource '
                '"GPU". Start the workers that have a GPU with --resources GPU=1, or resources={"GPU": 1}, '
                'and let one arrive before the search starts; or give device="cpu".'
            )
        if self._mixed and self._has_gpu and not has_gpu:
            logging.getLogger("pagsdask").warning(
                "pagsdask: the last GPU worker has left. The CPU workers go on alone until another arrives."
            )
        self._had_gpu, self._has_gpu = True, has_gpu
