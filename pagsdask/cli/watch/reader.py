"""Follows a checkpoint as it grows, and tells a live run from a killed one."""

import os
from pathlib import Path
from typing import Any

from pagsdask.results.result import REASONS
from pagsdask.store.checkpoints.format import FIRST_LINE, SIGNATURE, note_frame, parse
from pagsdask.store.table import Table

# What each state says in place of "The search has not ended."
STATES = {
    "running": "The run is going on.",
    "killed": "The run was killed: it did not end, and no process holds its checkpoint. It can be resumed.",
    "by_hand": "The search is made by ask and tell, and has not ended.",
}
# So many of the bytes already read are read again, to notice a file that was replaced.
_OVERLAP = 64


class Follower:
    """`update` reads what has been appended since the last call. `table` is in order of finishing."""

    def __init__(self, path: str) -> None:
        self.path = Path(path).expanduser()
        self._forget()

    def _forget(self) -> None:
        self.table: Table | None = None
        self.reason = "running"
        self.limits: dict[str, Any] = {}
        """`began`, `max_trials`, `max_cost` and `max_time` of the latest run, if it noted them."""
        self._locked: bool | None = None
        self._by_hand = self._written_unlocked = False
        self._notes: list[dict[str, Any]] = []
        """The header and the workers' names, which later trials need."""
        self._end, self._tail = 0, b""

    @property
    def state(self) -> str:
        """ "ended", "unknown" where locks do not work, or one of `STATES`."""
        if self.reason != "running":
            return "ended"
        if self._by_hand:
            return "by_hand"
        if self._locked:
            return "running"
        return "unknown" if self._locked is None or self._written_unlocked else "killed"

    def update(self) -> bool:
        """Whether there was anything new."""
        # The lock comes first: a run that ends in between has then written why.
        was_killed, locked = self.state == "killed", is_locked(self.path)
        with self.path.open("rb") as file:
            file.seek(self._end - len(self._tail))
            if file.read(len(self._tail)) != self._tail:
                self._forget()
                file.seek(0)
            data = file.read()
        self._locked = locked
        if not self._take_in(data):
            return False
        # Some network file systems do not show one machine's locks to another.
        self._written_unlocked |= was_killed and not locked and not is_locked(self.path)
        return True

    def _take_in(self, data: bytes) -> bool:
        # With the header before them, the new frames are a checkpoint of their own.
        head = FIRST_LINE + note_frame(**self._notes[0]) if self._notes else b""
        contents = parse(head + data, self.path) if data else None
        if contents is None or contents.end == len(head):
            return False
        if head and contents.takes_back:
            locked = self._locked
            self._forget()
            self._locked = locked
            return self._take_in(self.path.read_bytes())
        notes = contents.notes[bool(head) :]
        self._notes += [note for note in notes if "space" in note or "worker" in note]
        for note in notes:
            if "space" in note or note.get("reason") == "running":
                # A search by hand has no functions, and holds the lock only during a call.
                self._by_hand, self.limits = "functions" not in note and contents.version > 1, {}
            self.reason = note.get("reason", self.reason)
            self.limits = note if "began" in note else self.limits
        self.reason = self.reason if self.reason in REASONS else "running"
        contents.notes = [*self._notes, *notes]
        new = contents.table()
        if self.table is None:
            self.table = new
        else:
            self.table.extend(new, slice(None))
        whole = data[: contents.end - len(head)]
        self._end, self._tail = self._end + len(whole), (self._tail + whole[-_OVERLAP:])[-_OVERLAP:]
        return True


def state_of(path: str, reason: str) -> str:
    """The state of the run whose stored trials have been loaded from `path` with this `reason`."""
    if reason != "running":
        return "ended"
    follower = Follower(path)
    if not is_checkpoint(follower.path):
        return "unknown"
    if is_locked(follower.path):
        return "running"
    follower.update()
    return follower.state


def is_checkpoint(path: Path) -> bool:
    with path.open("rb") as file:
        return SIGNATURE.startswith(file.read(len(SIGNATURE)))


def is_locked(path: str | os.PathLike[str]) -> bool | None:
    """Whether a run holds the file's lock. None where there are no locks."""
    with open(path, "rb") as file:
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except (ImportError, OSError):
            return None
    return False
