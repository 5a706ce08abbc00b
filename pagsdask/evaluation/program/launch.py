"""Runs a program in a folder that is ready, and gives its result or says what went wrong."""

import errno
import math
import os
import re
import shlex
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pagsdask.evaluation.current import end_if_stopped, warn_of_trial
from pagsdask.evaluation.program import files
from pagsdask.evaluation.program.errors import CannotRun, MissingOutput, ProgramError, ProgramTimeout
from pagsdask.evaluation.program.numbers import read_numbers
from pagsdask.evaluation.program.outputs import Outputs, is_fitted
from pagsdask.evaluation.program.process_group import Family
from pagsdask.evaluation.program.progress import Progress
from pagsdask.evaluation.program.settings import signal_name
from pagsdask.evaluation.program.written import LARGEST_FILE, Written
from pagsdask.files.text import MEBIBYTE

_RESULT_BYTES = 65536
_STDERR_BYTES = 4000
# A batch system sends SIGTERM to a whole job. The worker gets this long to go too, so that the trial
# counts as lost, and not as a bad point.
_SHUTDOWN_SECONDS = 3
# The exit codes and the words with which a shell or the loader says that it could not start a command.
_NOT_STARTED_CODES = (126, 127)
_NOT_STARTED = re.compile(r"not found|No such file|Permission denied|error while loading shared")
_DISK_FULL = re.compile(r"No space left on device|Disk quota exceeded")


@dataclass(frozen=True)
class Launcher:
    """The fields are the checked arguments of `Program`."""

    home: Path
    stdin: str | None
    outputs: Outputs | None
    exit_codes: frozenset[int]
    timeout: float | None
    progress: tuple[str, str] | None
    """A file, and a pattern."""
    needed: Sequence[str] = ()
    """Files that were there when the run began. A failure without one of them is not the point's."""
    last_line: bool = True
    """Whether that is the result of a program without `outputs`. If not, it has none."""

    def run(
        self,
        arguments: list[str],
        environment: Mapping[str, str],
        folder: Path,
        stop: threading.Event,
        family: Family,
        filled_in: Callable[[str], str | None],
    ) -> Any:
        """The named outputs, or the numbers on the last line. Pass an error through `explained`."""
        with ExitStack() as stack:
            with preparing("its folder"):
                streams = self._streams(arguments, environment, folder, stack)
                names = () if self.outputs is None else self.outputs.files
                written = stack.enter_context(Written(folder, names, filled_in))
                progress = self.progress and Progress(folder, *self.progress)
            try:
                family.start(arguments, {"PWD": str(folder), **environment}, cwd=folder, **streams)
            except OSError as error:
                raise CannotRun(f"did not start: {cannot_run(arguments[0], error)}") from None
            seconds = math.inf if self.timeout is None else self.timeout
            code = family.wait(seconds, lambda: stop.is_set() or bool(progress and progress.gives_up()))
            if code is None:
                end_if_stopped()
                raise ProgramTimeout("was stopped." if stop.is_set() else f"was ended after {seconds:g} s.")
            try:
                if code not in self.exit_codes:
                    if code in (-signal.SIGTERM, 128 + signal.SIGTERM):
                        time.sleep(_SHUTDOWN_SECONDS)
                    raise ProgramError(self._bad_ending(code) + self._missing_input(arguments, folder))
                if progress:
                    progress.finish()
                if self.outputs is not None:
                    return self.outputs.read(written)
                return _last_line(folder) if self.last_line else None
            except ProgramError:
                if fault := self._fault_of_setup(code, folder):
                    raise CannotRun(f"failed on {socket.gethostname()}, where {fault}") from None
                raise

    def explained(self, error: ProgramError, name: str, folder: Path, kept: Path | None) -> ProgramError:
        """The error, with the program's name, where its folder is `kept`, and what it said last."""
        parts = [f"{name} {error}", *[f"Its folder is {kept}."] * (kept is not None)]
        missing = isinstance(error, MissingOutput)
        if stderr := _tail(folder / files.STDERR, _STDERR_BYTES // 10 if missing else _STDERR_BYTES):
            parts.append(f"Its stderr:\n{stderr}")
        elif not missing and (self.outputs is not None or not self.last_line):
            # Many solvers report their errors on stdout.
            stdout = _tail(folder / files.STDOUT, _STDERR_BYTES // 4)
            parts += [f"Its stdout ends:\n{stdout}"] * bool(stdout)
        return type(error)(("\n" if missing else " ").join(parts))

    def _streams(
        self, arguments: list[str], environment: Mapping[str, str], folder: Path, stack: ExitStack
    ) -> dict[str, Any]:
        """Write down the command, and open stdin, stdout and stderr."""
        for name in (files.COMMAND, files.STDOUT, files.STDERR, files.BEST_ONLY):
            (folder / name).unlink(missing_ok=True)  # Those of another run may be among the inputs.
        line = [f"{name}={shlex.quote(value)}" for name, value in environment.items()]
        line += [shlex.join(arguments), *([] if self.stdin is None else ["<", shlex.quote(self.stdin)])]
        (folder / files.COMMAND).write_text(" ".join(line) + "\n", "utf-8")
        return {
            "stdin": stack.enter_context((folder / (self.stdin or os.devnull)).open("rb")),
            "stdout": stack.enter_context((folder / files.STDOUT).open("wb")),
            "stderr": stack.enter_context((folder / files.STDERR).open("wb")),
        }

    def _fault_of_setup(self, code: int, folder: Path) -> str | None:
        """Why a program that has failed would have done so at any point."""
        if gone := next((path for path in self.needed if not os.path.exists(path)), None):
            return f"there is no file {gone}. It was there when the run began: put it back."
        stderr = _tail(folder / files.STDERR, _STDERR_BYTES)
        if code in _NOT_STARTED_CODES and _NOT_STARTED.search(stderr):
            return f"a command could not be started (exit code {code})."
        if _DISK_FULL.search(stderr) or _is_full(folder):
            return "a disk is full. Make room, or give another scratch."
        return None

    def _bad_ending(self, code: int) -> str:
        ending = f"exited with code {code}." if code > 0 else f"died: {signal.strsignal(-code)}."
        if self.outputs is None:
            return ending
        accepted = code if code > 0 else f'"{signal_name(-code)}"'
        return f"{ending} If its outputs are sound even so, add {accepted} to exit_codes."

    def _missing_input(self, arguments: list[str], folder: Path) -> str:
        for argument in arguments[1:]:
            if os.path.isfile(self.home / argument) and not os.path.exists(folder / argument):
                return f' It runs in a scratch folder: for the file {argument}, write "{{here}}/{argument}".'
        return ""


@contextmanager
def preparing(what: str) -> Iterator[None]:
    """What the system refuses before a program starts is no fault of the point."""
    try:
        yield
    except OSError as error:
        # Copying a folder gives a list of (source, copy, cause).
        cause = error.args[0][0][2] if error.args and isinstance(error.args[0], list) else error
        raise CannotRun(
            f"did not start, as {what} could not be made on {socket.gethostname()}: {cause}"
        ) from None


def _is_full(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_RESULT_BYTES))
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def _last_lines(path: Path) -> tuple[str, str]:
    """The end of the last line but one, and the whole last line that is not blank."""
    size, total = _RESULT_BYTES, path.stat().st_size if path.is_file() else 0
    while len(lines := _tail(path, size).removeprefix("…").strip().splitlines()) < 2 and size < total:
        if size >= LARGEST_FILE:
            raise ProgramError(
                f"printed a last line above {LARGEST_FILE // MEBIBYTE} MiB, which is the limit."
            )
        size *= 16
    *_, before, last = "", "", *lines
    return before.strip(), last.strip()


def _last_line(folder: Path) -> float | list[float]:
    before, last = _last_lines(folder / files.STDOUT)
    if numbers := read_numbers(last):
        if len(numbers) == 1 and is_fitted() and len(read_numbers(before)) == 1:
            warn_of_trial(
                "The program prints a column of numbers, and the fit uses only the last. If they are all "
                "residuals, print them on one line, or give outputs with a column."
            )
        return numbers[0] if len(numbers) == 1 else numbers
    printed = f"ended its output with {last[-200:]!r}" if last else "printed nothing"
    raise ProgramError(
        f"{printed}. Its last line must be a number such as 0.25, or numbers with spaces between. To read "
        "them from elsewhere, give outputs."
    )


def _tail(path: Path, size: int) -> str:
    if not path.is_file():  # The program cleared its folder.
        return ""
    with path.open("rb") as stream:
        start = stream.seek(max(stream.seek(0, os.SEEK_END) - size, 0))
        return ("…" if start else "") + stream.read(size).decode("utf-8-sig", errors="replace").strip()


def cannot_run(program: str, error: OSError | None = None) -> str:
    if error is not None and error.errno not in (errno.ENOENT, errno.ENOEXEC, errno.EACCES):
        return f"{error}."
    if shutil.which(program) is not None:
        cause = error and error.strerror
        return (
            f"{program} cannot be run: {cause}. A script needs a first line such as #!/bin/sh that names an "
            "installed interpreter, Unix line ends, and no byte-order mark."
        )
    if os.path.isfile(program):
        return f"{program} is not executable. Run: chmod +x {shlex.quote(program)}"
    return f"there is no program {program}. Give its path, or a name on the PATH."
