"""Finds a program's named outputs in what it printed and in the files that it wrote."""

import functools
import itertools
import os
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from pagsdask.arrays import Floats
from pagsdask.checks import one_of, suggestion, whole
from pagsdask.evaluation.current import running_problem, warn_of_trial
from pagsdask.evaluation.program.entries import Entries, Several, as_number, as_numbers
from pagsdask.evaluation.program.files import STDOUT
from pagsdask.evaluation.program.numbers import LONGEST_SERIES, TOO_LONG
from pagsdask.evaluation.program.tables import Table
from pagsdask.evaluation.program.written import Text, Written

_PLACES = ("pattern", "key", "column")
_LABELS = ("unit", "description")
_KEYS = ("file", *_PLACES, "take", *_LABELS)
_TAKES = ("last", "first", "min", "max", "all")
_LONGEST_PATTERN = 1000
# In a whole file, the entries of a longer list get names of their own only if the run uses them.
_LONGEST_NAMED_LIST = 10_000


class _Source:
    """One file, which is parsed once for all its outputs."""

    def __init__(self, text: Text) -> None:
        self.file = text

    @functools.cached_property
    def entries(self) -> Entries:
        try:
            return Entries(self.file.text)
        except (ValueError, RecursionError) as error:
            raise self.file.lacks(
                f"wrote {self.file.label}, which starts as JSON but is not: {error}."
            ) from None

    @functools.cached_property
    def table(self) -> Table:
        return Table(self.file.earlier, self.file.text)


@dataclass(frozen=True)
class _Output:
    name: str
    file: str
    pattern: str | None
    key: str
    take: str | int | None
    """None if the user has not said."""
    column: str | int | None = None

    def __repr__(self) -> str:
        """Checkpoints hold a digest of this text, so it must stay the same for the same output."""
        column = "" if self.column is None else f", column={self.column!r}"
        return (
            f"_Output(name={self.name!r}, file={self.file!r}, pattern={self.pattern!r}, key={self.key!r}, "
            f"take={self.take or 'last'!r}{column})"
        )

    def read(self, source: _Source) -> float | Floats:
        try:
            if self.column is not None:
                return self._taken(f"the column {self.column!r}", source.table.column(self.column), self.take)
            if self.pattern is not None:
                return self._matched(self.pattern, source.file)
            return self._named(source)
        except ValueError as error:
            problem = str(error).replace("{file}", source.file.label)
            raise source.file.lacks(f"gave no output {self.name!r}: {problem}") from None

    def _matched(self, pattern: str, file: Text) -> float | Floats:
        if self.take == "all":
            matches = itertools.islice(re.finditer(pattern, file.text, re.MULTILINE), LONGEST_SERIES + 1)
            found = [match[1] or "" for match in matches]
        else:
            found = re.findall(pattern, file.text, re.MULTILINE)
        return self._taken(f"the pattern '{pattern}'", found, self.take)

    def _named(self, source: _Source) -> float | Floats:
        sought, entries = f"the name {self.key!r}", source.entries
        if (listed := entries.list_of(self.key)) is not None:
            return self._taken(f"the list {self.key!r}", listed, self.take or "all")
        if not (found := entries.values_of(self.key, source.file.label)):
            raise ValueError(f"{sought} is not in its {{file}}.{suggestion(self.key, entries.values)}")
        if self.take not in (None, "last"):
            found = [word for value in found for word in (value.words if type(value) is Several else [value])]
        return self._taken(sought, found, self.take)

    def _taken(self, sought: str, found: Any, take: str | int | None) -> float | Floats:
        if not len(found):
            raise ValueError(f"{sought} is not in its {{file}}.")
        if take is None:
            _warn_of_dropped(self.name, found)
        if isinstance(take, int):
            if take > len(found):
                raise ValueError(f"take is {take}, and {sought} found only {len(found)} in its {{file}}.")
            found = found[take - 1 : take]
        elif take in (None, "last", "first"):
            found = found[:1] if take == "first" else found[-1:]
        if take == "all" and len(found) > LONGEST_SERIES:
            raise ValueError(f"{sought} {TOO_LONG}")
        if (numbers := as_numbers(found)) is None:
            value = next(value for value in found if as_number(value) is None)
            raise ValueError(f"{sought} found {reprlib.repr(value)}, which is not a number.")
        return numbers if take == "all" else float(numbers.min() if take == "min" else numbers.max())


class Outputs:
    """`given` says where each output is, by name; or it is a file, all of whose numbers are outputs."""

    def __init__(self, given: Any) -> None:
        self._file: str | None = None
        self._outputs: list[_Output] = []
        self.labels: dict[str, dict[str, str]] = {}
        if isinstance(given, str | os.PathLike):
            self._file = _file("outputs", given)
        elif isinstance(given, Mapping) and given:
            self._outputs = [_output(name, entry) for name, entry in given.items()]
            for name, entry in given.items():
                if isinstance(entry, Mapping) and entry.keys() & _LABELS:
                    self.labels[name] = {key: entry[key] for key in _LABELS if key in entry}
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

    @property
    def files(self) -> set[str]:
        return {output.file for output in self._outputs} if self._file is None else {self._file}

    def read(self, written: Written) -> dict[str, float | Floats]:
        source = functools.cache(lambda name: _Source(written.text(name)))
        if self._file is None:
            return {output.name: output.read(source(output.file)) for output in self._outputs}
        return _every_number(source(self._file))


def is_fitted(output: str | None = None) -> bool:
    """Whether the running trial belongs to a fit of this output, or of what the program returns."""
    if (problem := running_problem()) is None or not problem.statement.is_fit:
        return False
    goal = problem.goal
    if output is None or any(output in expression.names for expression in goal.expressions):
        return True
    return goal.data is not None and output in goal.used([output])


def _warn_of_dropped(name: str, found: list[Any]) -> None:
    if (len(found) > 1 or type(found[0]) is Several) and is_fitted(name):
        warn_of_trial(
            f"The program gives several numbers for the output {name!r}, and the fit uses only one. In "
            'outputs, give it take="all" to fit them all, or take="last" if that is meant.'
        )


def _every_number(source: _Source) -> dict[str, float | Floats]:
    entries, file = source.entries, source.file
    outputs: dict[str, float | Floats] = {}
    for name, values in entries.values.items():
        if (number := as_number(values[-1])) is not None:
            outputs[name] = number
            _warn_of_dropped(name, values)
    for name, values in entries.lists.items():
        if len(values) > LONGEST_SERIES:
            raise file.lacks(f"gave no outputs: the list {name!r} {TOO_LONG}")
        if name and values and (series := as_numbers(values)) is not None:
            outputs[name] = series
    problem = running_problem()
    places = (
        f"{name}.{place}"
        for name, values in entries.lists.items()
        if name and len(values) <= _LONGEST_NAMED_LIST
        for place in range(len(values))
    )
    for name in (*places, *(problem.goal.needed if problem else ())):
        if (found := entries.values_of(name, file.label)) and (number := as_number(found[-1])) is not None:
            outputs[name] = number
    if not outputs:
        raise file.lacks(f"gave no outputs: its {file.label} has no number in JSON or as `name = value`.")
    return outputs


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
        if key not in ("file", "take", "column") and not isinstance(value, str):
            raise TypeError(f"{where}: {key} is {reprlib.repr(value)}. Give text in quotes.")
    if len(places := [key for key in _PLACES if key in entry]) > 1:
        raise ValueError(f"{where} has both a {places[0]} and a {places[1]}: keep one.")
    if "pattern" in entry:
        _check_pattern(where, entry["pattern"])
    column = _column(where, entry["column"]) if "column" in entry else None
    take = _take(where, entry["take"]) if "take" in entry else None if column is None else "all"
    file = _file(where, entry.get("file", STDOUT))
    return _Output(name, file, entry.get("pattern"), entry.get("key", name), take, column)


def read_progress(given: Any) -> tuple[str, str]:
    """The file and the pattern of a program's `progress`."""
    entry = {"pattern": given} if isinstance(given, str) else given
    pattern = entry.get("pattern") if isinstance(entry, Mapping) else None
    if not isinstance(pattern, str) or entry.keys() - {"file", "pattern"}:
        raise TypeError(
            f"progress={reprlib.repr(given)}: give a pattern as text, or a dict of a file and a pattern."
        )
    _check_pattern("progress", pattern)
    return _file("progress", entry.get("file", STDOUT)), pattern


def _take(where: str, take: Any) -> str | int:
    if not isinstance(take, str):
        return whole(f"{where}: take", take)
    if take.isdecimal():
        raise ValueError(f"{where}: take={take!r}: give a match's number without quotes.")
    return one_of(f"{where}: take", take, _TAKES)


def _column(where: str, column: Any) -> str | int:
    if not isinstance(column, str):
        return whole(f"{where}: column", column)
    if not column.strip():
        raise ValueError(f"{where}: column is empty. Give its heading, or its number from 1.")
    return column.strip()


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
