"""The task that a flat search sends to a worker."""

from dataclasses import dataclass
from typing import Any

from distributed import get_worker

from pagsdask.arrays import Floats, Ints
from pagsdask.execution.flat.channel import RunningTask, TaskId, WorkerChannel
from pagsdask.execution.remote.installed import InstalledProblem
from pagsdask.record.batch import Evaluation


class FlatPlugin(InstalledProblem):
    def setup(self, worker: Any) -> None:
        super().setup(worker)
        self.channel = WorkerChannel(worker.log_event, self.closed)


@dataclass(frozen=True)
class TrialBatch:
    id: TaskId
    x: Floats
    numbers: Ints
    constraints: int
    device: str
    seconds: float
    """After this long the task starts no further trial."""
    target: float
    timeout: float | None
    suspect: bool
    """Whether the points may be what killed their earlier workers."""
    worker_folder: str


def run_batch(batch: TrialBatch) -> None:
    worker = get_worker()
    plugin: Any = worker.plugins.get(batch.id.run)
    # Dask gives a dead worker's tasks to a new one at its address, but the search hands them out again.
    if plugin is None or worker.local_directory != batch.worker_folder:
        return
    trials = Evaluation.of(batch.x, batch.constraints, batch.numbers)
    task: RunningTask | None = plugin.channel.begin(batch.id, trials)
    if task is None:
        return

    def after(row: int, nu: int, z: float) -> bool:
        if not nu and row not in trials.timed_out:
            plugin.pause_after_failure(trials.duration[row])
        task.ready = row + 1
        return task.recalled or plugin.closed.is_set()

    try:
        problem, keep_child = plugin.problem(batch.device), batch.timeout is not None
        task.reruns = plugin.evaluate(
            problem, trials, batch.timeout, batch.suspect, keep_child, batch.seconds, batch.target, after
        )
    except BaseException as error:
        trials.raised = error
    if task.ready < trials.finished and not trials.index[task.ready :].any():
        plugin.pause_after_failure(trials.duration[task.ready :].sum())
    plugin.channel.end(task)


def recall(tasks: dict[str, list[TaskId]], dask_worker: Any) -> None:
    """For `Client.run`, which needs no free slot. `tasks` lists those of each worker, by its address."""
    for task_id in tasks[dask_worker.address]:
        dask_worker.plugins[task_id.run].channel.recall(task_id)
