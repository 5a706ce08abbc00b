"""The workers of a cluster: their slots and speeds, and how many trials a task should hold."""

import logging
import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pagsdask.execution.remote.serialisation import on_device
from pagsdask.execution.remote.watcher import ClusterSnapshot
from pagsdask.problem.problem import LEAST_VECTOR, Problem

# A batch costs some milliseconds, so cheap trials share one until it lasts about this long.
TASK_SECONDS = 0.35
# Below this, the round trip between two tasks is worth hiding behind a second task for each slot.
_SHORT_TASK_SECONDS = 0.5
# One call on fewer points than this gains nothing from being vectorized, or from a GPU.
_LEAST_BATCH = {"cpu": LEAST_VECTOR, "gpu": 64}
_MOST_ROWS = 32768
_MOST_NUMBERS = 500_000
# How long a synchronous search passes over a worker that it found busy with other work.
_AVOID_SECONDS = 20.0
# The speeds are summed again when there is a new measurement for every so many workers.
_WORKERS_A_MEASUREMENT = 8
# A task that names more workers than this costs the scheduler more than a poor place costs the run.
_MOST_PREFERRED = 256


class WorkerId(NamedTuple):
    address: str
    folder: str
    """Its local directory, which tells it from a later worker at the same address."""

    @property
    def host(self) -> str:
        return self.address.rpartition("://")[2].rsplit(":", 1)[0]

    @property
    def mailbox(self) -> str:
        return f"{self.address} {self.folder}"

    @classmethod
    def of(cls, worker: Any) -> "WorkerId":
        return cls(worker.address, worker.local_directory)


@dataclass(eq=False)
class WorkerState:
    id: WorkerId
    name: str
    threads: int
    slots: int
    device: str
    has_nanny: bool
    batched: bool
    resources: dict[str, float] = field(default_factory=dict)
    running: bool = True
    available: bool = False
    """Whether it is running, has the problem, and has not been set aside."""
    barred: bool = False
    """Whether it gets no new points, because of its failures."""
    set_aside: bool = False
    absent_since: float = math.inf
    """Since when it has been unable to take a task."""
    tasks: int = 0
    trial_seconds: float = math.inf
    measurements: int = 0
    quickest_task: float = math.inf
    found_busy: float = -math.inf
    """When a task was last taken back from it, unstarted."""

    @property
    def takes_points(self) -> bool:
        return self.available and not self.barred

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
    def depth(self) -> int:
        """How many tasks each slot has in an asynchronous search."""
        return 2 if self.size * self.trial_seconds < _SHORT_TASK_SECONDS else 1

    def measure(self, trials: int, seconds: float) -> None:
        each = max(seconds / trials, 1e-9)
        self.measurements += 1
        # The first task also loads and compiles, so the second replaces it.
        self.trial_seconds = each if self.measurements <= 2 else running_mean(self.trial_seconds, each)
        self.quickest_task = min(self.quickest_task, seconds)


Opening = tuple[WorkerState, int]
"""A task that a worker could take, by the number of its trials."""


def running_mean(mean: float, latest: float) -> float:
    """Of the seconds that a trial takes. An infinite `mean` is unknown."""
    return latest if mean == math.inf else 0.7 * mean + 0.3 * latest


class WorkerPool:
    """Only a snapshot costs time in proportion to the number of workers."""

    def __init__(self, problem: Problem, cores: int = 1) -> None:
        """A slot is so many `cores`, or threads of a worker."""
        self.workers: dict[WorkerId, WorkerState] = {}
        self.slots = 0
        """Of the available workers."""
        self.preferred: list[str] | None = None
        """Their addresses, for tasks that Dask places. None if it may choose any worker."""
        self.trial_seconds = math.inf
        """At the mean speed of the workers that have been timed, and infinite if there are none."""
        self._problem, self._cores = problem, cores
        self._most = max(_MOST_NUMBERS // len(problem.space), 1)
        self._with_room: dict[WorkerState, None] = {}
        self._admitted: set[WorkerId | None] = set()
        self._total_speed, self._uncounted = 0.0, 0
        self._had_gpu = self._has_gpu = self._told_of_gpus = False

    @property
    def has_idle_slot(self) -> bool:
        return any(worker.tasks < worker.slots for worker in self._with_room)

    def with_free_slots(self) -> list[WorkerState]:
        return [worker for worker in self._with_room if worker.tasks < worker.slots]

    def update(self, snapshot: ClusterSnapshot) -> list[WorkerState]:
        """Take on new workers. Returns those that have gone."""
        before, self.workers = self.workers, {}
        for address, info in snapshot.workers.items():
            key = WorkerId(address, info["local_directory"])
            self.workers[key] = before.pop(key) if key in before else self._state_of(key, info)
            self.workers[key].running = info["status"] == "running"
        for worker in before.values():
            worker.running = False
        self._file_all([*self.workers.values(), *before.values()])
        if self._problem.device == "gpu" and self.workers:
            self._check_for_gpus()
        return list(before.values())

    def admit(self, key: WorkerId | None) -> None:
        """Note that a worker has the problem; with None, that all have answered.

        Until then only a snapshot makes workers available, so that they tend to begin together.
        """
        self._admitted.add(key)
        if None in self._admitted and (key is None or key in self.workers):
            self._file_all(list(self.workers.values()))

    def bar(self, worker: WorkerState, barred: bool, set_aside: bool) -> None:
        worker.barred = barred
        if set_aside and not worker.set_aside:
            worker.set_aside = True
            self._file_all(list(self.workers.values()))
        self._file(worker)

    def count_task(self, worker: WorkerState, change: int) -> None:
        worker.tasks += change
        self._file(worker)

    def measure(self, worker: WorkerState, trials: int, seconds: float) -> None:
        worker.measure(trials, seconds)
        self._file(worker)
        self._uncounted += 1
        if self._uncounted * _WORKERS_A_MEASUREMENT >= len(self.workers) or self.trial_seconds == math.inf:
            self._count_speeds()

    def seconds_of(self, worker: WorkerState) -> float:
        """For one trial. A worker that has not been timed counts as average."""
        return worker.trial_seconds if worker.measurements else self.trial_seconds

    def openings(self, pending: float | None) -> list[Opening]:
        """The tasks that could start, the most promising first, each with the size that suits its worker.

        `pending` is how many trials an asynchronous search wants under way. None is synchronous.
        """
        workers = list(self._with_room)
        since = time.monotonic() - _AVOID_SECONDS
        if pending is None and any(
            one.takes_points and one.found_busy < since for one in self.workers.values()
        ):
            # Every iteration would wait for a worker that has other work.
            workers = [worker for worker in workers if worker.found_busy < since]
        found = []
        for worker in workers:
            size, depth, speed = min(worker.size, self._most), 1, self._speed(worker)
            if pending is not None:
                depth = worker.depth
                size = min(size, max(int(pending * speed / self._total_speed / depth), worker.least))
            for place in range(worker.tasks, depth * worker.slots):
                rank = (place // worker.slots, worker.found_busy, place / worker.slots, -speed)
                found.append((rank, worker, size))
        return [(worker, size) for _, worker, size in sorted(found, key=lambda opening: opening[0])]

    def share_out(self, count: int, openings: list[Opening]) -> list[Opening]:
        """Share `count` trials so that the tasks end together, as far as the openings hold them."""
        if count >= sum(size for _, size in openings):
            return openings
        speeds, shares = {worker: self._speed(worker) for worker, _ in openings}, []
        rest = sum(speeds[worker] for worker, _ in openings)
        for worker, size in openings:
            if share := min(size, count, max(round(count * speeds[worker] / max(rest, speeds[worker])), 1)):
                shares.append((worker, share))
            count, rest = count - share, rest - speeds[worker]
        return shares

    def _speed(self, worker: WorkerState) -> float:
        """Trials a second in one slot."""
        return 1 / self.seconds_of(worker) or 1.0

    def _count_speeds(self) -> None:
        workers = [worker for worker in self.workers.values() if not worker.set_aside]
        speeds = [1 / worker.trial_seconds for worker in workers if worker.measurements]
        self.trial_seconds, self._uncounted = len(speeds) / sum(speeds) if speeds else math.inf, 0
        self._total_speed = sum(self._speed(worker) * worker.slots for worker in workers)

    def _file(self, worker: WorkerState) -> None:
        if worker.takes_points and worker.tasks < worker.depth * worker.slots:
            self._with_room[worker] = None
        else:
            self._with_room.pop(worker, None)

    def _file_all(self, workers: list[WorkerState]) -> None:
        for worker in workers:
            ready = worker.running and worker.id in self._admitted
            worker.available = ready and not worker.set_aside
            if not ready:
                worker.absent_since = min(worker.absent_since, time.monotonic())
            elif worker.found_busy == -math.inf:
                worker.absent_since = math.inf
            self._file(worker)
        available = [worker for worker in workers if worker.available]
        self.slots = sum(worker.slots for worker in available)
        self.preferred = (
            [one.id.address for one in available]
            if 0 < len(available) < min(len(self.workers), _MOST_PREFERRED)
            else None
        )
        self._count_speeds()

    def _state_of(self, key: WorkerId, info: dict[str, Any]) -> WorkerState:
        gpus = int(info["resources"].get("GPU", 0)) if self._problem.device == "gpu" else 0
        device = "gpu" if gpus else "cpu"
        slots = max(info["nthreads"] // self._cores, 1)
        if gpus > 1 and not self._told_of_gpus:
            self._told_of_gpus = True
            logging.getLogger("pagsdask").warning(
                "pagsdask: worker %s declares GPU=%d, but all its trials run on the first GPU that it sees. "
                "To use each GPU, start a worker for each, with its own CUDA_VISIBLE_DEVICES and GPU=1, as "
                "dask-cuda does.",
                info["name"],
                gpus,
            )
        return WorkerState(
            id=key,
            name=str(info["name"]),
            threads=info["nthreads"],
            slots=min(slots, gpus or slots),
            device=device,
            has_nanny=info["nanny"] is not None,
            batched=on_device(self._problem, device).batched,
            resources=dict(info["resources"]),
        )

    def _check_for_gpus(self) -> None:
        has_gpu = any(worker.device == "gpu" for worker in self.workers.values())
        if not has_gpu and not self._had_gpu:
            raise RuntimeError(
                f'device="gpu", and none of the cluster\'s {len(self.workers)} workers has the resource '
                '"GPU". Start the workers that have a GPU with --resources GPU=1, or resources={"GPU": 1}, '
                'and let one arrive before the search starts; or give device="cpu".'
            )
        if self._has_gpu and not has_gpu:
            logging.getLogger("pagsdask").warning(
                "pagsdask: the last GPU worker has left. The CPU workers go on alone until another arrives."
            )
        self._had_gpu, self._has_gpu = True, has_gpu
