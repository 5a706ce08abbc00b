"""Tracks which Dask task is solving each subproblem, so that a retried task repeats no trial.

A task whose worker is lost runs again, while the tasks that it had spawned may live on. So a new attempt
waits until those have reported their last trials, and then starts from all that they made.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pagsdask.execution.nested.messages import AttemptUpdate, StartRequest
from pagsdask.execution.nested.subproblem import within
from pagsdask.execution.nested.tables import part_of
from pagsdask.execution.remote.losses import SUSPECT_LOSSES, after_loss, too_many_losses
from pagsdask.execution.remote.workers import WorkerPool
from pagsdask.record.table import Table

# A subproblem that loses this many workers with no trial in between will never get further.
_MOST_LOSSES = 12


@dataclass(eq=False)
class Attempt:
    request: StartRequest
    admitted: bool = False
    revoked: bool = False
    unreported: int = 0
    """At most so many of its trials have started and not been reported."""
    missed: int = 0
    """How many snapshots in a row have lacked its worker."""


class RunningAttempts:
    def __init__(self, table: Table, levels: int) -> None:
        self.by_name: dict[str, Attempt] = {}
        self._table, self._levels = table, levels
        self._waiting: list[Attempt] = []
        self._first_rows: dict[str, int] = {}
        """How long the table was when each task began."""
        self._losses: Counter[bytes] = Counter()
        self._fruitless: Counter[bytes] = Counter()

    @property
    def waiting(self) -> list[Attempt]:
        self._waiting = [attempt for attempt in self._waiting if attempt.request.attempt in self.by_name]
        return self._waiting

    def add(self, request: StartRequest) -> None:
        self.by_name[request.attempt] = attempt = Attempt(request)
        self._waiting.append(attempt)

    def admit(self) -> list[Attempt]:
        """The waiting attempts that can now be answered. Those that nobody waits for are revoked."""
        for attempt in self.waiting:
            path = attempt.request.path
            parent = self.by_name.get(path.parent or "")
            attempt.revoked = path.parent is not None and (parent is None or parent.revoked)
            rivals = []
            if not attempt.revoked and path.lineage[-1] in self._first_rows:
                admitted = (other for other in self.by_name.values() if other.admitted)
                rivals = [other for other in admitted if path.lineage[-1] in other.request.path.lineage]
            for rival in rivals:
                rival.revoked = True
            attempt.admitted = not rivals
            self._first_rows.setdefault(path.lineage[-1], len(self._table))
        ready = [attempt for attempt in self._waiting if attempt.admitted]
        self._waiting = [attempt for attempt in self._waiting if not attempt.admitted]
        return ready

    def update(self, attempt: Attempt, update: AttemptUpdate) -> None:
        request, reported = attempt.request, 0 if update.trials is None else len(update.trials)
        attempt.unreported = max(attempt.unreported - reported, 0) if update.wants is None else update.wants
        if reported:
            self._fruitless.pop(request.prefix.tobytes(), None)
        if update.leaving:
            del self.by_name[request.attempt]
            # A visit that came to its end is past any deadly point. A batch speaks only for itself.
            if not attempt.revoked and len(request.path.lineage) < self._levels:
                self._losses.pop(request.prefix.tobytes(), None)

    def recovered(self, request: StartRequest) -> Table | None:
        """The trials of earlier attempts at the same task."""
        since = np.arange(self._first_rows[request.path.lineage[-1]], len(self._table))
        rows = within(self._table, since, request.prefix)
        return part_of(self._table, rows) if len(rows) else None

    def is_suspect(self, request: StartRequest) -> bool:
        return self._losses[request.prefix.tobytes()] >= SUSPECT_LOSSES

    def remove_lost(self, pool: WorkerPool) -> list[Attempt]:
        """Remove the attempts whose workers have gone, and return them."""
        for attempt in self.by_name.values():
            attempt.missed = 0 if attempt.request.worker in pool.workers else attempt.missed + 1
        # One snapshot may be older than the worker.
        lost = [attempt for attempt in self.by_name.values() if attempt.missed > 1]
        for attempt in lost:
            del self.by_name[attempt.request.attempt]
            self._table.reruns += attempt.unreported
        # Batches of one subproblem that went down together are one loss.
        for request in {one.request.prefix.tobytes(): one.request for one in lost if one.unreported}.values():
            self._blame(request)
        return lost

    def _blame(self, request: StartRequest) -> None:
        subproblem = request.prefix.tobytes()
        self._losses[subproblem] = after_loss(self._losses[subproblem], request.has_nanny)
        self._fruitless[subproblem] += 1
        if self._fruitless[subproblem] >= _MOST_LOSSES:
            raise too_many_losses(
                f"The subproblem whose x starts with {request.prefix.tolist()} has lost {_MOST_LOSSES} "
                "workers in a row without finishing a trial."
            )
