"""An external program as an objective or a constraint: values in as arguments, numbers out on stdout."""

import math
import os
import re
import shlex
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO, Any

import numpy as np

from pagsdask.checks import suggestion
from pagsdask.evaluation.process_group import run_in_group
from pagsdask.problem.outcomes import TrialTimeout

_RESULT_BYTES = 65536
_STDERR_BYTES = 4000
# A batch system sends SIGTERM to a whole job. The worker gets this long to go too, so that the trial
# counts as lost, and not as a bad point.
_SHUTDOWN_SECONDS = 3
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)


class ProgramError(Exception):
    """A program failed, or printed no result. The text ends with its stderr."""


class ProgramTimeout(ProgramError, TrialTimeout):
    """A program ran too long, and was ended."""


@dataclass(frozen=True, eq=False)
class Program:
    """Each call runs `command` in a fresh folder, and reads the last line that it prints.

    In an argument, `{name}` stands for a variable, `{here}` for `home` and `{python}` for this
    interpreter. A command that names no variable gets all their values as further arguments.
    """

    command: Sequence[str]
    names: Sequence[str]
    home: Path
    """Where relative paths start."""
    single: bool = False
    """Whether it must print just one number."""
    timeout: float | None = None
    inputs: Sequence[str] = ()
    """Files and folders that are copied into each trial's folder."""
    scratch: Path | None = None
    """Where the trials' folders are made. By default, with the temporary files."""
    keep: bool = False
    integers: Sequence[str] = ()
    """The variables that are whole numbers. In an array they come as floats."""
    _stop: threading.Event = field(default_factory=threading.Event, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, tuple(getattr(self, one.name) for one in fields(self) if one.init)

    def __str__(self) -> str:
        return " ".join(self.command)

    def __call__(self, point: Any) -> float | list[float]:
        arguments = self._arguments(point)
        if self.scratch is not None:
            self.scratch.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="pagsdask-trial-", dir=self.scratch))
        try:
            for name in self.inputs:
                source = self.home / name
                (shutil.copytree if source.is_dir() else shutil.copy2)(source, folder / source.name)
            (folder / "pagsdask.command").write_text(shlex.join(arguments) + "\n", "utf-8")
            with (folder / "pagsdask.out").open("w+b") as out, (folder / "pagsdask.err").open("w+b") as err:
                return self._run(arguments, folder, out, err)
        finally:
            if not self.keep:
                shutil.rmtree(folder, ignore_errors=True)

    def stop(self) -> None:
        """End the calls that are under way in other threads, and any later ones."""
        self._stop.set()

    def unused(self) -> list[str]:
        """The variables that never reach the program."""
        mentioned = self._mentioned()
        return [name for name in self.names if name not in mentioned] if mentioned else []

    def check(self, elsewhere: bool = False) -> None:
        """Refuse a `{word}` that stands for nothing, and unless it runs `elsewhere`, a missing program."""
        known = [*self.names, "here", "python"]
        for word in self._words():
            if word not in known:
                raise ValueError(
                    f"{{{word}}} is not a variable.{suggestion(word, known)} "
                    f"To pass the braces on, write {{{{{word}}}}}."
                )
        if elsewhere or any(f"{{{name}}}" in self.command[0] for name in self.names):
            return
        program = self._arguments([0] * len(self.names))[0]
        if shutil.which(program) is None:
            raise ValueError(_cannot_run(program))

    @property
    def _placeholder(self) -> re.Pattern[str]:
        word = "|".join([*map(re.escape, self.names), r"[^\W\d]\w*"])
        return re.compile(rf"\{{(\{{(?:{word})\}})\}}|\{{({word})\}}")

    def _words(self) -> list[str]:
        return [word for part in self.command for _, word in self._placeholder.findall(part) if word]

    def _mentioned(self) -> set[str]:
        return set(self._words()) & set(self.names)

    def _arguments(self, point: Any) -> list[str]:
        values = point if isinstance(point, Mapping) else dict(zip(self.names, point, strict=True))
        texts = {name: _text(int(one) if name in self.integers else one) for name, one in values.items()}
        meaning = {"here": str(self.home), "python": sys.executable} | texts
        first, *rest = (
            self._placeholder.sub(lambda found: found[1] or meaning[found[2]], part) for part in self.command
        )
        if "/" in first or (self.home / first).is_file():
            first = str(self.home / first)
        return [first, *rest, *([] if self._mentioned() else texts.values())]

    def _run(self, arguments: list[str], folder: Path, out: IO[bytes], err: IO[bytes]) -> float | list[float]:
        name = Path(arguments[0]).name
        seconds = math.inf if self.timeout is None else self.timeout
        try:
            code = run_in_group(arguments, folder, (out, err), seconds, self._stop, not self.keep)
        except OSError as error:
            raise ProgramError(_cannot_run(arguments[0], error.strerror)) from None
        if code == 0:
            last = (_tail(out, _RESULT_BYTES).splitlines() or [""])[-1].strip()
            numbers = _numbers(last)
            if len(numbers) == 1 or (numbers and not self.single):
                return numbers[0] if self.single else numbers
            wanted = "one number" if self.single else "numbers with spaces between"
            printed = f"ended its output with {last[-200:]!r}" if last else "printed nothing"
            problem = f"{printed}. Its last line must be {wanted}, such as 0.25."
        elif code is None:
            problem = "was stopped." if self._stop.is_set() else f"was ended after {seconds:g} s."
        else:
            if code in (-signal.SIGTERM, 128 + signal.SIGTERM):
                time.sleep(_SHUTDOWN_SECONDS)
            problem = f"exited with code {code}." if code > 0 else f"died: {signal.strsignal(-code)}."
            problem += self._missing_input(arguments, folder)
        if self.keep:
            problem += f" Its folder is {folder}."
        if stderr := _tail(err, _STDERR_BYTES):
            problem += f" Its stderr:\n{stderr}"
        raise (ProgramTimeout if code is None else ProgramError)(f"{name} {problem}")

    def _missing_input(self, arguments: list[str], folder: Path) -> str:
        for argument in arguments[1:]:
            if os.path.isfile(self.home / argument) and not os.path.exists(folder / argument):
                return f' It runs in a scratch folder: for the file {argument}, write "{{here}}/{argument}".'
        return ""


def _text(value: Any) -> str:
    """Exact, and without an exponent where that is short: many programs take -1e-05 for an option."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        usual = value == 0 or 1e-30 < abs(value) < 1e30
        return np.format_float_positional(value, trim="0") if usual else repr(float(value))
    return str(value)


def _numbers(line: str) -> list[float]:
    """Empty unless the line holds only numbers. "1,5" could be one or two, so it is neither."""
    words = re.split(r"[,;]?\s+|;", line)
    if not all(_NUMBER.fullmatch(word) for word in words):
        return []
    return [float(word.lower().replace("d", "e")) for word in words]  # Fortran writes 1.5D+03.


def _tail(stream: IO[bytes], size: int) -> str:
    start = stream.seek(max(stream.seek(0, os.SEEK_END) - size, 0))
    return ("…" if start else "") + stream.read(size).decode("utf-8-sig", errors="replace").strip()


def _cannot_run(program: str, cause: str | None = None) -> str:
    if shutil.which(program) is not None:
        return (
            f"{program} cannot be run: {cause}. A script needs a first line such as #!/bin/sh that names an "
            "installed interpreter, Unix line ends, and no byte-order mark."
        )
    if os.path.isfile(program):
        return f"{program} is not executable. Run: chmod +x {shlex.quote(program)}"
    return f"there is no program {program}. Give a path from the run file's folder, or a name on the PATH."
