"""Follows what a running program writes, and reports each match of `progress` to its trial."""

import os
import re
import time
from pathlib import Path

from pagsdask.evaluation.current import current_trial, running_batch, running_problem, warn_of_trial
from pagsdask.evaluation.program.files import STDOUT
from pagsdask.evaluation.program.numbers import read_number

# Python and gfortran otherwise hold back what they print to a file.
UNBUFFERED = {"PYTHONUNBUFFERED": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
# A program that ran this long has had time to show its progress.
_SLOW_SECONDS = 5.0
_FEW_REPORTS = 3


class Progress:
    """Make it just before the program starts, since what the file holds by then does not count."""

    def __init__(self, folder: Path, file: str, pattern: str) -> None:
        self._path, self._pattern = folder / file, re.compile(pattern)
        self._label = "stdout" if file == STDOUT else file
        self._earlier = self._path.read_bytes() if self._path.is_file() else b""
        self._read, self._rest = 0, b""
        self._trial, self._reports, self._started = current_trial(), 0, time.monotonic()

    def gives_up(self) -> bool:
        """Report the whole lines that are new. True if the program is to be ended."""
        text, _, self._rest = (self._rest + self._news()).replace(b"\r", b"\n").rpartition(b"\n")
        return self._report(text)

    def finish(self) -> None:
        """For a program that has ended by itself, and has given its result."""
        earlier = self._reports
        self._report(self._rest + self._news())
        if running_problem() is None:
            return
        running_batch().predicted.pop(running_batch().finished, None)  # It is too late to save anything.
        if not self._reports:
            warn_of_trial(
                f"progress='{self._pattern.pattern}' found no number in a program's {self._label}, so that "
                "trial could not stop early. Check the pattern."
            )
        elif (
            not earlier and self._reports > _FEW_REPORTS and time.monotonic() > self._started + _SLOW_SECONDS
        ):
            warn_of_trial(
                f"A program wrote its progress to {self._label} only as it ended, too late to be stopped. "
                "Have it flush each line, or put stdbuf -oL before the command."
            )

    def _news(self) -> bytes:
        try:
            with self._path.open("rb") as stream:
                if stream.seek(0, os.SEEK_END) < self._read:  # It has been started anew.
                    self._read, self._earlier = 0, b""
                stream.seek(self._read)
                data = stream.read()
        except OSError:
            return b""
        news = data if self._read else data.removeprefix(self._earlier)
        self._read += len(data) if news else 0
        return news

    def _report(self, text: bytes) -> bool:
        answer = False
        for line in text.decode(errors="replace").splitlines():
            for match in self._pattern.finditer(line):
                if (number := read_number(match[1] or "")) is not None:
                    answer, self._reports = self._trial.report(number), self._reports + 1
        return answer
