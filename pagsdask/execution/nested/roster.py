"""The coordinator's list of running attempts. It keeps two of them from ever making the same trial.

A task whose worker is lost runs again, while the tasks that it had spawned may live on. So a new attempt
waits until those have reported their last trials, and then starts from all that they made.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.execution.nested.messages import Hello
from pagsdask.execution.nested.subproblem import within
from pagsdask.execution.nested.tables import part_of
from pagsdask.record.table import Table

# One lost worker is most likely a walltime. After this many, a point may be the cause.
_SUSPICIOUS_LOSSES = 2


@dataclass(eq=False)
class Attempt:
    hello: Hello
    admitted: bool = False
    revoked: bool = False
    unreported: int = 0
    """At most so many of its trials have started and not been reported."""
    missed: int = 0
    """How many rolls in a row have lacked its worker."""


class Roster:
    def __init__(self, table: Table) -> None:
        self.attempts: dict[str, Attempt] = {}
        self._table = table
        self._waiting: list[Attempt] = []
        self._first_rows: dict[str, int] = {}
        """How long the table was when each errand began."""
        self._losses: Counter[bytes] = Counter()

    @property
    def waiting(self) -> list[Attempt]:
        self._waiting = [attempt for attempt in self._waiting if attempt.hello.attempt in self.attempts]
        return self._waiting

    def enrol(self, hello: Hello) -> None:
        self.attempts[hello.attempt] = attempt = Attempt(hello)
        self._waiting.append(attempt)

    def admit(self) -> list[Attempt]:
        """The waiting attempts that can now be answered. Those that nobody waits for are revoked."""
        for attempt in self.waiting:
            errand = attempt.hello.errand
            parent = self.attempts.get(errand.parent or "")
            attempt.revoked = errand.parent is not None and (parent is None or parent.revoked)
            rivals = []
            if not attempt.revoked and errand.lineage[-1] in self._first_rows:
                admitted = (other for other in self.attempts.values() if other.admitted)
                rivals = [other for other in admitted if errand.lineage[-1] in other.hello.errand.lineage]
            for rival in rivals:
                rival.revoked = True
            attempt.admitted = not rivals
            self._first_rows.setdefault(errand.lineage[-1], len(self._table))
        ready = [attempt for attempt in self._waiting if attempt.admitted]
        self._waiting = [attempt for attempt in self._waiting if not attempt.admitted]
        return ready

    def recovered(self, hello: Hello) -> Table | None:
        """The trials of earlier attempts at the same errand."""
        since = np.arange(self._first_rows[hello.errand.lineage[-1]], len(self._table))
        rows = within(self._table, since, hello.prefix)
        return part_of(self._table, rows) if len(rows) else None

    def is_suspect(self, hello: Hello) -> bool:
        return self._losses[hello.prefix.tobytes()] >= _SUSPICIOUS_LOSSES

    def call_roll(self, workers: dict[str, dict[str, Any]]) -> list[Attempt]:
        """Strike off the attempts whose workers have gone, and return them."""
        for attempt in self.attempts.values():
            address, folder = attempt.hello.worker
            present = address in workers and workers[address]["local_directory"] == folder
            attempt.missed = 0 if present else attempt.missed + 1
        # One roll may be older than the worker, or ahead of its last note.
        lost = [attempt for attempt in self.attempts.values() if attempt.missed > 1]
        for attempt in lost:
            del self.attempts[attempt.hello.attempt]
            self._table.reruns += attempt.unreported
            if attempt.unreported:
                self._losses[attempt.hello.prefix.tobytes()] += 1
        return lost
