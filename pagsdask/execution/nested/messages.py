"""The messages between the tasks of a nested search and its coordinator, the process that made the call.

A task's result reaches only its parent, and only at its end. So trials also go straight to the coordinator
as they finish, and its instructions carry the word to stop down to every level.
"""

from dataclasses import dataclass

from pagsdask.arrays import Floats
from pagsdask.execution.remote.workers import WorkerId
from pagsdask.record.table import Table

# A task that has had no answer for this long gives up, so that a dead coordinator leaves nothing running.
SILENCE_SECONDS = 10.0


@dataclass(frozen=True)
class TaskPath:
    """A task's place in the tree. It stays the same however often the task is attempted."""

    run: str
    """Also the name of the coordinator's queue."""
    lineage: tuple[str, ...]
    """The names of the tasks above it, and then its own."""
    parent: str | None
    """The attempt that waits for it; None for the coordinator."""


@dataclass(frozen=True, eq=False)
class StartRequest:
    """Asks whether an attempt, which is one execution of a task, may begin."""

    attempt: str
    path: TaskPath
    prefix: Floats
    worker: WorkerId
    has_nanny: bool


@dataclass(frozen=True, eq=False)
class AttemptUpdate:
    attempt: str
    trials: Table | None
    raised: BaseException | None
    reruns: int
    wants: int | None
    """It will start up to this many trials before it asks again. None asks for no answer."""
    leaving: bool


@dataclass(frozen=True, eq=False)
class Instructions:
    go: bool
    seconds_left: float = 0.0
    target: float = 0.0
    timeout: float | None = None
    trial_seconds: float = 0.0
    fan_out: int = 1
    """Over how many tasks a last level should spread an iteration. With 1 it runs the trials itself."""
    suspect: bool = False
    """Whether its trials may be what killed earlier workers."""
    first_number: int = 0
    """The trials that it asked to start get the numbers from this one on."""
    recovered: Table | None = None
    """The trials that earlier attempts at the task have made."""
