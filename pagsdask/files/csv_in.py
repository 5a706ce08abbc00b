"""Reads earlier trials from a CSV file, as spreadsheets and people save it."""

import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.checks import suggestion
from pagsdask.files.csv_numbers import read_numbers
from pagsdask.files.csv_out import unguarded
from pagsdask.files.text import MEBIBYTE, read_text
from pagsdask.problem.bounds import is_number, plain
from pagsdask.problem.outcomes import Status
from pagsdask.problem.space import Space

if TYPE_CHECKING:
    import pandas

LIMIT = 256 * MEBIBYTE
_HEADER_LINES = 100
_LONGEST_HEADER = 100_000
_DELIMITERS = ",;\t| "
_STATUSES = [status.name.lower() for status in Status if status != Status.PENDING]
_OUTCOME = re.compile(r"(trial_)?(fun\d*|g\d+(\[\d+\])?|status|error)")


def is_csv(path: Any) -> bool:
    return isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith((".csv", ".tsv", ".txt"))


def read_csv(path: str | os.PathLike[str], space: Space) -> "pandas.DataFrame":
    """The columns of the variables and of the outcomes, named as in `Result.to_dataframe`."""
    import pandas

    text = read_text(path, "CSV file", LIMIT)
    try:
        return pandas.DataFrame(_columns(text, space))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _columns(text: str, space: Space) -> dict[str, Any]:
    delimiter, first_line, header = _find_header(text, space.names)
    places = _places(header, space.names)
    cells, lines = _cells(_rows(text, delimiter, first_line), header, places, delimiter)
    listed = {space.names[place]: values for place, values in space.listed.items()}
    words = [name for name in cells if name not in space.names and name.endswith(("status", "error"))]
    numeric = {name: column for name, column in cells.items() if name not in listed and name not in words}
    columns: dict[str, Any] = read_numbers(numeric, lines, delimiter)
    for name in space.names:
        if name in listed:
            columns[name] = _choices(name, cells[name], lines, listed[name])
        elif (empty := np.isnan(columns[name])).any():
            raise ValueError(f"line {lines[empty.argmax()]} has no {name}. Fill it in, or remove the row.")
    for name in words:
        is_status = name.endswith("status")
        columns[name] = _statuses(cells[name], lines) if is_status else list(map(unguarded, cells[name]))
    return columns


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    trimmed = (line.strip() for line in lines) if delimiter == " " else lines
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)


def _rows(text: str, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with the line on which it starts."""
    lines = itertools.islice(io.StringIO(text), skip, None)
    # A last blank line comes back as an empty row, unless an open quote has swallowed it.
    reader = _reader(itertools.chain(lines, ["\n"]), delimiter)
    start = after = skip + 1
    try:
        for row in reader:
            start, after = after, skip + reader.line_num + 1
            if "".join(row).strip():
                yield start, row
    except csv.Error as error:
        raise ValueError(f"line {after}: {error}. Is a closing quote missing?") from None
    if row:
        raise ValueError(f"line {start} opens a quote that is never closed. Close it, or remove it.")


def _find_header(text: str, names: list[str]) -> tuple[str, int, list[str]]:
    """The first line that names every variable and an outcome: its delimiter, its number and its cells."""
    wanted = {_folded(name) for name in names}
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for number, line in enumerate(text[:MEBIBYTE].split("\n")[:_HEADER_LINES], 1):
        # NumPy writes its header as a comment.
        for start, delimiter in itertools.product((line, line.lstrip("# ")), _DELIMITERS):
            cells = next(_reader([start[:_LONGEST_HEADER]], delimiter))
            folded = {_folded(cell) for cell in cells}
            has_value = any(re.fullmatch(r"(trial_)?fun\d*", cell) for cell in folded - wanted)
            if wanted <= folded and has_value:
                return delimiter, number, cells
            score = 2 * (len(wanted & folded) + has_value) + (len(cells) > 1 and delimiter != " ")
            nearest = max(nearest, (score, -number, cells), key=lambda entry: entry[:2])
    _, number, cells = nearest
    needed = f"It needs a header with the columns {', '.join(names)} and fun (or fun0, fun1, … for criteria)."
    if not cells:
        raise ValueError(f"there is no header in the first {_HEADER_LINES} lines. {needed}")
    folded = {_folded(cell) for cell in cells}
    missing = next((name for name in names if _folded(name) not in folded), "fun")
    others = [cell.strip() for cell in cells if _folded(cell) not in wanted]
    raise ValueError(f"line {-number} has no column {missing!r}.{suggestion(missing, others)} {needed}")


def _places(header: list[str], names: list[str]) -> dict[str, int]:
    """The place in a row of each column that is used. An exact name wins over one in another case."""
    exact = [unguarded(cell) for cell in header]
    folded = [_folded(cell) for cell in header]
    found: dict[str, list[int]] = {}
    for name in names:
        alike = [place for place, cell in enumerate(folded) if cell == _folded(name)]
        rivals = [other for other in names if other != name and _folded(other) == _folded(name)]
        found[name] = [place for place in alike if exact[place].strip() == name.strip()] or (
            [] if rivals else alike
        )
        if not found[name]:
            raise ValueError(f"{name!r} is much like {rivals[0]!r}, so the header must spell it exactly.")
    taken = {place for places in found.values() for place in places}
    for place, cell in enumerate(folded):
        if place not in taken and _OUTCOME.fullmatch(cell):
            found.setdefault(cell, []).append(place)
    for name, places in found.items():
        if len(places) > 1:
            raise ValueError(f"columns {places[0] + 1} and {places[1] + 1} are both {name!r}. Remove one.")
    return {name: places[0] for name, places in found.items()}


def _cells(
    rows: Iterator[tuple[int, list[str]]], header: list[str], places: dict[str, int], delimiter: str
) -> tuple[dict[str, list[str]], list[int]]:
    columns: dict[str, list[str]] = {name: [] for name in places}
    targets = [(columns[name].append, place) for name, place in places.items()]
    width = max(place for place, cell in enumerate(header) if cell.strip()) + 1
    needed, lines = max(places.values()) + 1, []
    for line, row in rows:
        if row == header or (row[0].startswith("#") and (len(row) < needed or row[0].startswith("# "))):
            continue
        if len(row) < needed or any(cell.strip() for cell in row[width:]):
            cause = " Commas cannot part both columns and decimals." if len(row) > width else ""
            raise ValueError(
                f"line {line} has {len(row)} cell{'s' * (len(row) > 1)}, and the header has {width}."
                f"{cause if delimiter == ',' else ''} Correct it, or remove the row."
            )
        lines.append(line)
        for append, place in targets:
            append(row[place])
    return columns, lines


def _choices(name: str, cells: list[str], lines: list[int], values: Sequence[Any]) -> Any:
    """The value that each cell stands for. One that stands for none is left as it is, outside the bounds."""
    texts = [str(plain(value)) for value in values]
    meaning = {}
    for cell in dict.fromkeys(cells):
        matches = (
            [value for value, text in zip(values, texts, strict=True) if text == unguarded(cell)]
            or [value for value, text in zip(values, texts, strict=True) if _loose(text) == _loose(cell)]
            or [
                value for value in values if _same_number(cell, value) or (value is None and not cell.strip())
            ]
        )
        if len(matches) > 1:
            raise ValueError(
                f"line {lines[cells.index(cell)]}: {name} is {cell!r}, which could be {matches[0]!r} or "
                f"{matches[1]!r}. Spell it exactly, or give the trials as a DataFrame."
            )
        if not matches and not cell.strip():
            raise ValueError(f"line {lines[cells.index(cell)]} has no {name}. Fill it in, or remove the row.")
        meaning[cell] = matches[0] if matches else cell
    return np.fromiter((meaning[cell] for cell in cells), object, len(cells))


def _statuses(cells: list[str], lines: list[int]) -> list[str]:
    """A word such as "crashed" is refused: beside it there may be a value that means nothing."""
    meaning = {cell: _folded(cell) for cell in dict.fromkeys(cells)}
    for cell, word in meaning.items():
        if word and word not in _STATUSES:
            raise ValueError(
                f"line {lines[cells.index(cell)]}: status is {cell!r}. Use one of {', '.join(_STATUSES)}, "
                "or rename the column."
            )
    return [meaning[cell] for cell in cells]


def _same_number(cell: str, value: Any) -> bool:
    try:
        return is_number(value) and float(cell.replace(",", ".")) == value
    except ValueError:
        return False


def _loose(text: str) -> str:
    """Text without the differences that people do not see: of case, of spaces and of Unicode form."""
    visible = re.sub("[\u200b-\u200d\u2060\ufeff]", "", unguarded(text)).replace("’", "'")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def _folded(name: str) -> str:
    return re.sub("[ _-]+", "_", _loose(name))
