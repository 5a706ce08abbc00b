"""Finds a program's named outputs in what it printed and in the files that it wrote."""

import codecs
import functools
import json
import math
import os
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from pagsdask.checks import one_of, suggestion
from pagsdask.evaluation.program.errors import MissingOutput
from pagsdask.evaluation.program.files import STDOUT
from pagsdask.evaluation.program.numbers import read_number
from pagsdask.files.text import MEBIBYTE

_KEYS = ("pattern", "file", "key", "take")
_TAKES = ("last", "first", "min", "max")
_LONGEST_PATTERN = 1000
_LARGEST_FILE = 256 * MEBIBYTE
_SHOWN_CHARACTERS = 600
# What follows the value, such as a unit or a comment, is passed over. So is a line of comment.
_ASSIGNMENT = re.compile(r"^(?![ \t]*[#!%])([^=\n]+)=[ \t]*(\S+)", re.MULTILINE)


class _Text:
    """One file of a finished trial."""

    def __init__(self, folder: Path, name: str) -> None:
        self.label = "stdout" if name == STDOUT else name
        path = folder / name
        if not path.is_file():
            listed = ", ".join(sorted(os.listdir(folder))[:20])
            printed = _Text(folder, STDOUT).ending() if name != STDOUT else ""
            raise MissingOutput(f"wrote no file {name}. Its folder held {listed}. {printed}")
        if path.stat().st_size > _LARGEST_FILE:
            raise MissingOutput(f"wrote more than {_LARGEST_FILE // MEBIBYTE} MiB to {self.label}.")
        with path.open("rb") as stream:
            start = stream.read(4)
        # Windows programs may write UTF-16. Anything else can be binary in places, and is still searched.
        wide = start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) and 0 in start
        self.text = path.read_text("utf-16" if wide else "utf-8-sig", errors="replace")

    @functools.cached_property
    def entries(self) -> dict[str, list[Any]]:
        """The values that each name has, in JSON or in lines of `name = value`."""
        if self.text.lstrip().startswith("{"):
            try:
                return {name: [value] for name, value in _flattened(json.loads(self.text)).items()}
            except (ValueError, RecursionError) as error:
                raise self.lacks(f"wrote {self.label}, which starts as JSON but is not: {error}.") from None
        entries: dict[str, list[Any]] = {}
        for name, value in _ASSIGNMENT.findall(self.text):
            entries.setdefault(name.strip(), []).append(value.rstrip(",;"))
        return entries

    def ending(self) -> str:
        text = self.text.rstrip()
        if not text:
            return f"Its {self.label} is empty."
        return f"Its {self.label} ends:\n{'…' * (len(text) > _SHOWN_CHARACTERS)}{text[-_SHOWN_CHARACTERS:]}"

    def lacks(self, problem: str) -> MissingOutput:
        return MissingOutput(f"{problem} {self.ending()}")


@dataclass(frozen=True)
class _Output:
    name: str
    file: str
    pattern: str | None
    key: str
    take: str

    def read(self, source: _Text) -> float:
        if self.pattern is None:
            sought, found = f"the name {self.key!r}", source.entries.get(self.key, [])
            hint = "" if found else suggestion(self.key, source.entries)
        else:
            sought, found = (
                f"the pattern '{self.pattern}'",
                re.findall(self.pattern, source.text, re.MULTILINE),
            )
            hint = ""
        if not found:
            raise source.lacks(f"gave no output {self.name!r}: {sought} is not in its {source.label}.{hint}")
        numbers = []
        for value in {"last": found[-1:], "first": found[:1]}.get(self.take, found):
            if (number := _number(value)) is None:
                problem = f"{sought} found {reprlib.repr(value)}, which is not a number."
                raise source.lacks(f"gave no output {self.name!r}: {problem}")
            numbers.append(number)
        return math.nan if any(map(math.isnan, numbers)) else (min if self.take == "min" else max)(numbers)


class Outputs:
    """`given` says where each output is, by name; or it is a file, all of whose numbers are outputs."""

    def __init__(self, given: Any) -> None:
        self._file: str | None = None
        self._outputs: list[_Output] = []
        if isinstance(given, str | os.PathLike):
            self._file = _file("outputs", given)
        elif isinstance(given, Mapping) and given:
            self._outputs = [_output(name, entry) for name, entry in given.items()]
        else:
            raise TypeError(
                f"outputs={reprlib.repr(given)}: give a pattern for each name, or the name of a file with "
                "JSON or with lines of `name = value`."
            )

    def __repr__(self) -> str:
        return repr(self._file or self._outputs)

    @property
    def names(self) -> tuple[str, ...] | None:
        """None if only a trial can tell."""
        return tuple(output.name for output in self._outputs) or None

    def read(self, folder: Path) -> dict[str, float]:
        source = functools.cache(functools.partial(_Text, folder))
        if self._file is None:
            return {output.name: output.read(source(output.file)) for output in self._outputs}
        whole = source(self._file)
        numbers = {name: _number(values[-1]) for name, values in whole.entries.items()}
        if outputs := {name: number for name, number in numbers.items() if number is not None}:
            return outputs
        raise whole.lacks(f"gave no outputs: its {whole.label} has no number in JSON or as `name = value`.")


def _output(name: Any, entry: Any) -> _Output:
    where = f"outputs[{name!r}]"
    if not isinstance(name, str) or not name:
        raise TypeError(f"{where}: an output's name must be text.")
    if isinstance(entry, str):
        entry = {"pattern": entry}
    if not isinstance(entry, Mapping):
        raise TypeError(f"{where} is {reprlib.repr(entry)}: give a pattern as text, or {', '.join(_KEYS)}.")
    for key, value in entry.items():
        if key not in _KEYS:
            raise ValueError(
                f"{where} has no key {key!r}.{suggestion(key, _KEYS)} It has {', '.join(_KEYS)}."
            )
        if key != "file" and not isinstance(value, str):
            raise TypeError(f"{where}: {key} is {reprlib.repr(value)}. Give text in quotes.")
    if "pattern" in entry:
        if "key" in entry:
            raise ValueError(f"{where} has both a pattern and a key: keep one.")
        _check_pattern(where, entry["pattern"])
    take = one_of(f"{where}: take", entry.get("take", "last"), _TAKES)
    file = _file(where, entry.get("file", STDOUT))
    return _Output(name, file, entry.get("pattern"), entry.get("key", name), take)


def _check_pattern(where: str, pattern: str) -> None:
    if len(pattern) > _LONGEST_PATTERN:
        raise ValueError(
            f"{where}: the pattern has {len(pattern):,} characters, and the most is {_LONGEST_PATTERN:,}. "
            "Match only the text next to the number."
        )
    try:
        groups = re.compile(pattern, re.MULTILINE).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(
            f"{where}: '{pattern}' is not a regular expression: {error}. To match one of ( ) [ ] * + ? "
            "itself, put \\ before it."
        ) from None
    if groups != 1:
        raise ValueError(
            f"{where}: the pattern '{pattern}' has {groups} groups. Put just the number in brackets, as in "
            r"'mass = *(\S+)'. Write any other group as (?:...), and a bracket to be matched as \( or \)."
        )


def _file(where: str, name: Any) -> str:
    path = PurePosixPath(name) if isinstance(name, str | os.PathLike) else None
    if path is None or not path.parts or path.is_absolute() or ".." in path.parts or "\0" in str(path):
        raise ValueError(f"{where}: the file is {name!r}. Give a path inside the trial's folder.")
    return str(path)


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A value inside others has their names before its own, with dots between. Lists count from 0."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict | list):
            inner = value if isinstance(value, dict) else {str(place): one for place, one in enumerate(value)}
            flat |= _flattened(inner, f"{prefix}{name}.")
        else:
            flat[prefix + name] = value
    return flat


def _number(value: Any) -> float | None:
    """JSON has no NaN, so its writers put null."""
    if value is None:
        return math.nan
    return float(value) if isinstance(value, bool) else read_number(str(value))
