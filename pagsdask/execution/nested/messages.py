"""What tasks and the coordinator say to each other, through Dask queues.

A task's result reaches only its parent, and only at its end. So trials also go straight to the coordinator
as they finish, and its answers carry the word to stop down to every level.
"""

from dataclasses import dataclass

from pagsdask.arrays import Floats
from pagsdask.record.table import Table

# A task that has had no answer for this long gives up, so that a dead coordinator leaves nothing running.
SILENCE_SECONDS = 10.0


@dataclass(frozen=True)
class Errand:
    """A piece of work. It keeps its name however often it is attempted."""

    run: str
    lineage: tuple[str, ...]
    """The names of the errands above it, and then its own."""
    parent: str | None
    """The attempt that waits for it; None for the coordinator."""


@dataclass(frozen=True, eq=False)
class Hello:
    """Asks leave to begin an attempt."""

    attempt: str
    errand: Errand
    prefix: Floats
    worker: tuple[str, str]
    """Its address, and its folder, which tells it from a later worker at the same address."""
    has_nanny: bool


@dataclass(frozen=True, eq=False)
class Note:
    attempt: str
    trials: Table | None
    raised: BaseException | None
    reruns: int
    wants: int | None
    """It will start up to this many trials before it asks again. None asks for no answer."""
    leaving: bool


@dataclass(frozen=True, eq=False)
class Answer:
    go: bool
    seconds_left: float = 0.0
    target: float = 0.0
    timeout: float | None = None
    trial_seconds: float = 0.0
    fan_out: int = 1
    """Over how many tasks a last level should spread an iteration. With 1 it runs the trials itself."""
    suspect: bool = False
    """Whether its trials may be what killed earlier workers."""
    recovered: Table | None = None
    """The trials that earlier attempts at the errand have made."""


def inbox_name(run: str) -> str:
    return f"{run}-inbox"
