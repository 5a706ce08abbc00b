"""Starts a process so that nothing it starts outlives it, or this process.

A guard runs this file as a script, so it imports nothing of the package.
"""

import errno
import os
import secrets
import select
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import psutil

# Time between SIGTERM and SIGKILL, in which a solver can hand back its licence or stop its MPI ranks.
_GRACE_SECONDS = 1
# How long to wait for what should take no time: a killed process to go, or a guard to clear up.
_PATIENCE_SECONDS = 10
# No system goes through all its process ids in so short a time.
_IDS_STAY_SECONDS = 1
_POLL_SECONDS = 0.05
_GUARD_NAME = "pagsdask-guard"
# A killed process cleans up nothing, so a guard waits for its end of a pipe to close. It is told the
# leader's id, and later, if all goes well, that it is not needed. It is a shell until then, which is cheap.
_GUARD = """
trap '' HUP INT TERM
while read line; do [ "$line" = dismissed ] && exit; leader=$line; done
export PYTHONPATH="$6"
exec "$1" -P "$2" "$0" "$3" "$4" "$5" "${leader:-0}"
"""


class Family:
    """One process, the leader, and all its descendants, in whatever group or session.

    If this process is killed before `close`, a guard ends them, and removes a `folder` that is `disposable`.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None, disposable: bool = False) -> None:
        self._mark = f"PAGSDASK_FAMILY_{secrets.token_hex(8)}"
        self._folder = "" if folder is None else os.path.realpath(folder)
        self._leader: subprocess.Popen[bytes] | None = None
        self._guard: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        if os.name == "posix":
            told = sys.executable, __file__, self._mark, self._folder, self._folder * disposable
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD, _GUARD_NAME, *told, os.path.dirname(psutil.__path__[0])],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )

    def start(
        self, arguments: Sequence[str], environment: Mapping[str, str], **options: Any
    ) -> "subprocess.Popen[bytes]":
        """Start the leader. `environment` adds to this process's own, and `options` are those of `Popen`."""
        options |= {"env": {**os.environ, **environment, self._mark: "1"}, "start_new_session": True}
        self._strangers, self._started = _ids(), time.monotonic()
        while self._leader is None:
            try:
                self._leader = subprocess.Popen(arguments, **options)
            except OSError as error:
                # A script that was just written is busy while another thread's fork has it open.
                if error.errno != errno.ETXTBSY or time.monotonic() > self._started + _GRACE_SECONDS:
                    raise
                time.sleep(_POLL_SECONDS)
        self._tell_guard(self._leader.pid)
        return self._leader

    def wait(self, seconds: float, stop: Callable[[], bool]) -> int | None:
        """The leader's exit code; None if `seconds` passed or `stop` said so first. Then all are ended."""
        assert self._leader is not None
        try:
            with _waiting_for(self._leader) as wait:
                while not stop() and (left := self._started + seconds - time.monotonic()) > 0:
                    with suppress(subprocess.TimeoutExpired):
                        wait(min(left, _POLL_SECONDS))
                    if (code := self._leader.poll()) is not None:
                        return code
            return None
        finally:
            self.end()

    def end(self) -> None:
        """Also after a normal exit, which may leave children behind. Any thread may call it."""
        with self._lock:
            if (leader := self._leader) is None:
                return
            # Looking at every process would cost a quick program more than its run.
            strangers = self._strangers if time.monotonic() < self._started + _IDS_STAY_SECONDS else ()
            elder = os.getpid() if self._guard is None else self._guard.pid
            _Search(self._mark, self._folder, leader.pid, elder, strangers).end()
            leader.kill()
            leader.wait()
            self._leader = None
            self._tell_guard(0)

    def close(self) -> None:
        """End them all, and dismiss the guard."""
        self.end()
        with self._lock:
            self._tell_guard("dismissed")
            if (guard := self._guard) is not None:
                self._guard = None
                guard.communicate()

    def _tell_guard(self, line: object) -> None:
        if self._guard is not None and self._guard.stdin is not None:
            with suppress(BrokenPipeError):  # A batch system that ends a job may kill the guard first.
                self._guard.stdin.write(f"{line}\n".encode())


@dataclass
class _Search:
    """Finds a family's processes. Once its parent has gone, a process is known by what it inherited."""

    mark: str
    """The name of a variable in their environment."""
    folder: str
    leader: int
    """0 if it has gone."""
    elder: int
    """A process that started before them all."""
    strangers: Collection[str] = ()
    members: set[psutil.Process] = field(default_factory=set)
    guards: set[psutil.Process] = field(default_factory=set)
    """Those of families within this one."""

    def end(self) -> None:
        """SIGTERM, once for each, and after the grace period SIGKILL."""
        if self._look() and os.name == "posix":
            # An inner guard would send a second SIGTERM, which can cut short the answer to the first.
            _each(self.guards, psutil.Process.suspend)
            self._signal(signal.SIGTERM)
            self._signal(signal.SIGCONT)
            deadline = time.monotonic() + _GRACE_SECONDS
            while _all_gone(self.members, deadline) and self._look():
                pass
        deadline = time.monotonic() + _PATIENCE_SECONDS
        # One that belongs to another user, as under sudo, cannot be killed.
        while self.members and self._look() and (killed := _each(self.members, psutil.Process.kill)):
            if not _all_gone(killed, deadline):
                break
        _all_gone(_each(self.guards, psutil.Process.resume), time.monotonic() + _PATIENCE_SECONDS)

    def _signal(self, number: int) -> None:
        # A signal to the leader's group also reaches a process that has started since the last look.
        if self.leader:
            with suppress(OSError):
                os.killpg(self.leader, number)
        _each(self.members, lambda one: os.getpgid(one.pid) == self.leader or one.send_signal(number))

    def _look(self) -> bool:
        """Bring `members` up to date, and say if there are any."""
        children: dict[int, list[psutil.Process]] = {}
        found, earliest = [], None
        pids = {int(name) for name in _ids().difference(self.strangers) if name.isdigit()}
        for pid in pids - {self.elder, os.getpid()}:
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                earliest = _birth(self.elder) if earliest is None else earliest
                if process.create_time() >= earliest:
                    children.setdefault(process.ppid(), []).append(process)
                    if process in self.members or self._is_marked(process):
                        found.append(process)
        for process in found:
            found += children.pop(process.pid, ())
        living = set(filter(_is_alive, found))
        self.guards |= set(filter(_is_guard, living))
        self.members = living - self.guards
        return bool(self.members)

    def _is_marked(self, process: psutil.Process) -> bool:
        if self.leader and self.leader == (os.getsid(process.pid) if os.name == "posix" else process.pid):
            return True
        for stream in (1, 2) if self.folder else ():
            with suppress(OSError):
                if os.readlink(f"/proc/{process.pid}/fd/{stream}").startswith(self.folder + os.sep):
                    return True
        return self.mark in process.environ()


@contextmanager
def _waiting_for(process: "subprocess.Popen[bytes]") -> Iterator[Callable[[float], object]]:
    """Gives a wait of at most so many seconds. `Popen`'s own only polls, and so sees the end late."""
    try:
        handle = os.pidfd_open(process.pid)
    except (AttributeError, OSError):  # Only Linux has it, since 5.3.
        handle = None
    if handle is None:
        yield process.wait
        return
    try:
        (ended := select.poll()).register(handle, select.POLLIN)
        yield lambda seconds: ended.poll(1000 * seconds)
    finally:
        os.close(handle)


def _ids() -> set[str]:
    """Those of all processes, among other names. Every trial asks twice, and psutil's list costs more."""
    return set(os.listdir("/proc") if sys.platform == "linux" else map(str, psutil.pids()))


def _birth(pid: int) -> float:
    try:
        return float(psutil.Process(pid).create_time())
    except psutil.Error:
        return 0.0


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        # A process whose first thread has ended shows as a zombie while its others run.
        return process.is_running() and (
            process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
        )
    return False


def _is_guard(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.cmdline()[3:4] == [_GUARD_NAME]
    return False


def _each(processes: Iterable[psutil.Process], act: Callable[[psutil.Process], Any]) -> list[psutil.Process]:
    """Returns those for which it worked."""
    done = []
    for process in processes:
        with suppress(psutil.Error, OSError):
            act(process)
            done.append(process)
    return done


def _all_gone(processes: Collection[psutil.Process], deadline: float) -> bool:
    while time.monotonic() < deadline:
        if not any(map(_is_alive, processes)):
            return True
        time.sleep(0.005)
    return False


def _clear_up(mark: str, folder: str, disposable: str, leader: str) -> None:
    """What a guard does once the process that it served has been killed."""
    _Search(mark, folder, int(leader), os.getpid()).end()
    if disposable:
        shutil.rmtree(disposable, ignore_errors=True)


if __name__ == "__main__":
    _clear_up(*sys.argv[2:])
