"""Runs a program in a folder that is ready, and gives its result or says what went wrong."""

import math
import os
import shlex
import shutil
import signal
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pagsdask.evaluation.program import files
from pagsdask.evaluation.program.errors import MissingOutput, ProgramError, ProgramTimeout
from pagsdask.evaluation.program.numbers import read_numbers
from pagsdask.evaluation.program.outputs import Outputs
from pagsdask.evaluation.program.process_group import run_in_group
from pagsdask.evaluation.program.settings import signal_name

_RESULT_BYTES = 65536
_STDERR_BYTES = 4000
# A batch system sends SIGTERM to a whole job. The worker gets this long to go too, so that the trial
# counts as lost, and not as a bad point.
_SHUTDOWN_SECONDS = 3


@dataclass(frozen=True)
class Launcher:
    """The fields are the checked arguments of `Program`."""

    home: Path
    stdin: str | None
    outputs: Outputs | None
    exit_codes: frozenset[int]
    timeout: float | None

    def run(
        self,
        arguments: list[str],
        environment: Mapping[str, str],
        folder: Path,
        stop: threading.Event,
        disposable: bool,
    ) -> Any:
        """The named outputs, or the numbers on the last line. Pass an error through `explained`."""
        line = [f"{name}={shlex.quote(value)}" for name, value in environment.items()]
        line += [shlex.join(arguments), *([] if self.stdin is None else ["<", shlex.quote(self.stdin)])]
        (folder / files.COMMAND).write_text(" ".join(line) + "\n", "utf-8")
        seconds = math.inf if self.timeout is None else self.timeout
        with (
            open(os.devnull if self.stdin is None else folder / self.stdin, "rb") as stdin,
            open(folder / files.STDOUT, "wb") as stdout,
            open(folder / files.STDERR, "wb") as stderr,
        ):
            streams = stdin, stdout, stderr
            try:
                code = run_in_group(arguments, folder, environment, streams, seconds, stop, disposable)
            except OSError as error:
                raise ProgramError(f"did not start: {cannot_run(arguments[0], error.strerror)}") from None
        if code is None:
            raise ProgramTimeout("was stopped." if stop.is_set() else f"was ended after {seconds:g} s.")
        if code not in self.exit_codes:
            if code in (-signal.SIGTERM, 128 + signal.SIGTERM):
                time.sleep(_SHUTDOWN_SECONDS)
            raise ProgramError(self._bad_ending(code) + self._missing_input(arguments, folder))
        return _last_line(folder) if self.outputs is None else self.outputs.read(folder)

    def explained(self, error: ProgramError, name: str, folder: Path, kept: bool) -> ProgramError:
        """The error, with the program's name, its folder, and what it said last."""
        parts = [f"{name} {error}", *[f"Its folder is {folder}."] * kept]
        missing = isinstance(error, MissingOutput)
        if stderr := _tail(folder / files.STDERR, _STDERR_BYTES // 10 if missing else _STDERR_BYTES):
            parts.append(f"Its stderr:\n{stderr}")
        elif not missing and self.outputs is not None:
            # Many solvers report their errors on stdout.
            stdout = _tail(folder / files.STDOUT, _STDERR_BYTES // 4)
            parts += [f"Its stdout ends:\n{stdout}"] * bool(stdout)
        return type(error)(("\n" if missing else " ").join(parts))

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


def _last_line(folder: Path) -> float | list[float]:
    last = (_tail(folder / files.STDOUT, _RESULT_BYTES).splitlines() or [""])[-1].strip()
    if numbers := read_numbers(last):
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


def cannot_run(program: str, cause: str | None = None) -> str:
    if shutil.which(program) is not None:
        return (
            f"{program} cannot be run: {cause}. A script needs a first line such as #!/bin/sh that names an "
            "installed interpreter, Unix line ends, and no byte-order mark."
        )
    if os.path.isfile(program):
        return f"{program} is not executable. Run: chmod +x {shlex.quote(program)}"
    return f"there is no program {program}. Give its path, or a name on the PATH."
