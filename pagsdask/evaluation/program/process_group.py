"""Runs a command so that nothing it starts outlives it, or this process."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

# Time between SIGTERM and SIGKILL, in which a solver can hand back its licence or stop its MPI ranks.
_GRACE_SECONDS = 1
_POLL_SECONDS = 0.05
# A killed process cleans up nothing, so a guard waits for its end of a pipe to close. The guard's text is
# fixed: it is told the number of the group, and later, if all goes well, that it is not needed.
_GUARD = f"""
read group || exit
read dismissed && exit
kill -s TERM -- "-$group" && sleep {_GRACE_SECONDS} && kill -s KILL -- "-$group"
[ -z "$1" ] || rm -rf -- "$1"
"""


def run_in_group(
    arguments: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    streams: Sequence[IO[bytes]],
    seconds: float,
    stop: threading.Event,
    disposable: bool,
) -> int | None:
    """The command's exit code; None if `seconds` passed or `stop` was set first.

    `environment` adds to this process's own, and `streams` are stdin, stdout and stderr. A `disposable`
    folder is removed if this process is killed.
    """
    deadline = time.monotonic() + seconds
    with _guard(str(folder) if disposable else "") as tell_guard:
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env={**os.environ, "PWD": str(folder), **environment},
            stdin=streams[0],
            stdout=streams[1],
            stderr=streams[2],
            start_new_session=True,
        )
        try:
            tell_guard(process.pid)
            while not stop.is_set() and (left := deadline - time.monotonic()) > 0:
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(min(left, _POLL_SECONDS))
            return None
        finally:
            _end_group(process)
            tell_guard("dismissed")


@contextmanager
def _guard(folder: str) -> Iterator[Callable[[object], None]]:
    with subprocess.Popen(
        ["/bin/sh", "-c", _GUARD, "pagsdask-guard", folder],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as guard:

        def tell(line: object) -> None:
            assert guard.stdin is not None
            with suppress(BrokenPipeError):  # A batch system that ends a job signals the guard too.
                guard.stdin.write(f"{line}\n".encode())

        yield tell


def _end_group(process: "subprocess.Popen[bytes]") -> None:
    """Also after a normal exit, which may leave children behind."""
    deadline = time.monotonic() + _GRACE_SECONDS
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGTERM)
        while time.monotonic() < deadline:
            time.sleep(0.005)
            process.poll()
            os.killpg(process.pid, 0)
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
