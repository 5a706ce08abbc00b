"""The coordinator's list of running attempts. It keeps two of them from ever making the same trial.

A task whose worker is lost runs again, while the tasks that it had spawned may live on. So a new attempt
waits until those have reported their last trials, and then starts from all that they made.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.execution.nested.messages import Hello, Note
from pagsdask.execution.nested.subproblem import within
from pagsdask.execution.nested.tables import part_of
from pagsdask.record.table import Table

# One lost worker is most likely a walltime. After this many, a point may be the cause.
_SUSPICIOUS_LOSSES = 2
# A subproblem that loses this many workers with no trial in between will never get further.
_HOPELESS_LOSSES = 12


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
    def __init__(self, table: Table, levels: int) -> None:
        self.attempts: dict[str, Attempt] = {}
        self._table, self._levels = table, levels
        self._waiting: list[Attempt] = []
        self._first_rows: dict[str, int] = {}
        """How long the table was when each errand began."""
        self._losses: Counter[bytes] = Counter()
        self._fruitless: Counter[bytes] = Counter()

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

    def update(self, attempt: Attempt, note: Note) -> None:
        hello, reported = attempt.hello, 0 if note.trials is None else len(note.trials)
        attempt.unreported = max(attempt.unreported - reported, 0) if note.wants is None else note.wants
        if reported:
            self._fruitless.pop(hello.prefix.tobytes(), None)
        if note.leaving:
            del self.attempts[hello.attempt]
            # A visit that came to its end is past any deadly point. A batch speaks only for itself.
            if not attempt.revoked and len(hello.errand.lineage) < self._levels:
                self._losses.pop(hello.prefix.tobytes(), None)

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
        # One roll may be older than the worker.
        lost = [attempt for attempt in self.attempts.values() if attempt.missed > 1]
        for attempt in lost:
            del self.attempts[attempt.hello.attempt]
            self._table.reruns += attempt.unreported
        # Batches of one subproblem that went down together are one loss.
        for hello in {one.hello.prefix.tobytes(): one.hello for one in lost if one.unreported}.values():
            self._blame(hello)
        return lost

    def _blame(self, hello: Hello) -> None:
        subproblem = hello.prefix.tobytes()
        # A worker without a nanny never comes back, so there may be no second one to spare.
        self._losses[subproblem] += 1 if hello.has_nanny else _SUSPICIOUS_LOSSES
        self._fruitless[subproblem] += 1
        if self._fruitless[subproblem] >= _HOPELESS_LOSSES:
            raise RuntimeError(
                f"A subproblem has lost {_HOPELESS_LOSSES} workers in a row without finishing a trial. Its x "
                f"starts with {hello.prefix.tolist()}. Give the workers a longer walltime or more memory, or "
                "set trial_timeout. The finished trials are in this error's `result`."
            )
