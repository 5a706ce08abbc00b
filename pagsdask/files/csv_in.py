"""Reads earlier trials from a CSV file or a workbook, as spreadsheets and people save it."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.checks import suggestion
from pagsdask.files.csv_numbers import is_missing, looks_numeric, read_numbers
from pagsdask.files.csv_out import TOO_LONG, unguarded
from pagsdask.files.header import folded, loose, match_names, mentions, without_unit
from pagsdask.files.sheet import HEADER_LINES, Header, cells_below, possible_headers, texts_of, without_units
from pagsdask.files.workbook import WORKBOOKS
from pagsdask.problem.bounds import is_number, plain
from pagsdask.problem.outcomes import Status
from pagsdask.problem.series import as_objects
from pagsdask.problem.space import Space

if TYPE_CHECKING:
    import pandas

READ_FROM = "pagsdask_path"
"""The key, in the `attrs` of what `read_csv` gives, of the file's full path."""
_STATUSES = [status.name.lower() for status in Status if status != Status.PENDING]
_OUTCOME = re.compile(
    r"(trial_)?(fun\d*|g\d+(\[\d+\])?|residual\d+|status|error|folder|phase|reports|predicted_fun)"
)
_WORDS = ("status", "error", "folder", "phase", "reports")


class _NoHeader(ValueError):
    def __init__(self, likeness: int, message: str) -> None:
        super().__init__(message)
        self.likeness = likeness
        """How near a line came to being one."""


def is_csv(path: Any) -> bool:
    """Whether `read_csv` is for this file: delimited text, or a workbook."""
    suffixes = (".csv", ".tsv", ".txt", *WORKBOOKS)
    return isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(suffixes)


def read_csv(
    path: str | os.PathLike[str],
    space: Space,
    outputs: Sequence[str] | None = None,
    chosen: Mapping[str, str] = {},
) -> "pandas.DataFrame":
    """The columns of the variables and of the outcomes, named as in `Result.to_dataframe`, by line.

    `outputs` are those that must be there, in place of `fun`; every other column of numbers is then read
    too. `chosen` maps names to headings.
    """
    import pandas

    name = os.fspath(path)
    sheets, headers, faults = texts_of(path, "CSV file"), {}, []
    for where, text in sheets.items():
        try:
            headers[where] = _find_header(text, space, outputs, chosen)
        except _NoHeader as error:
            faults.append((error.likeness, f"{where}: {error}"))
    if not headers:
        raise ValueError(max(faults, key=lambda fault: fault[0])[1])
    where, *others = headers
    if others:
        first, second = (one.removeprefix(f"{name}, sheet ") for one in (where, others[0]))
        raise ValueError(
            f"{name} has trials on the sheets {first} and {second}. Keep one, or give "
            "pandas.read_excel(path, sheet_name) as known."
        )
    try:
        columns, lines = _columns(sheets[where], headers[where], space, outputs, chosen)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    frame = pandas.DataFrame(columns, index=pandas.Index(lines, np.int64, name="line"))
    frame.attrs[READ_FROM] = os.path.realpath(os.path.expanduser(name))
    return frame


def _columns(
    text: str, found: Header, space: Space, outputs: Sequence[str] | None, chosen: Mapping[str, str]
) -> tuple[dict[str, Any], list[int]]:
    delimiter, _, header = found
    own = [*space.names, *(outputs or ())]
    places, spare = _places(header, own, outputs is not None, chosen)
    cells, lines = cells_below(text, found, places, spare)
    listed = {space.names[place]: values for place, values in space.listed.items()}
    words = [name for name in places if name not in own and name.endswith(_WORDS)]
    lists = [
        name
        for name in (*(outputs or ()), *spare)
        if name in cells
        and any(re.match(r"\s*\[[-+\d.\]NI]", cell) for cell in cells[name][2:] or cells[name][-1:])
    ]
    numeric = [name for name in places if name not in (*listed, *words, *lists)]
    cells, lines = without_units(
        cells, lines, [name for name in (*numeric, *listed) if name in cells], listed
    )
    numeric += [
        name for name in spare if all(map(looks_numeric, cells[name])) and any(map(str.strip, cells[name]))
    ]
    columns: dict[str, Any] = read_numbers({name: cells[name] for name in numeric}, lines, delimiter)
    for name, kind in zip(space.names, space.variables, strict=True):
        if name in listed and name in cells:
            columns[name] = _choices(name, cells[name], lines, listed[name], optional=bool(kind.when))
        elif not kind.when and (empty := np.isnan(columns[name])).any():
            raise ValueError(f"line {lines[empty.argmax()]} has no {name}. Fill it in, or remove the row.")
    for name in lists:
        with suppress(*[ValueError] * (name in spare)):
            columns[name] = _series(name, cells[name], lines)
    for name in words:
        is_status = name.endswith("status")
        columns[name] = _statuses(cells[name], lines) if is_status else list(map(unguarded, cells[name]))
    return columns, lines


def _find_header(text: str, space: Space, outputs: Sequence[str] | None, chosen: Mapping[str, str]) -> Header:
    """The first line that names every variable and an outcome."""
    names = [name for name, kind in zip(space.names, space.variables, strict=True) if not kind.when]
    names += outputs or ()
    wanted = {folded(name) for name in names}
    nearest: tuple[int, int, list[str]] = (0, 0, [])
    for header in possible_headers(text):
        delimiter, number, cells = header
        present = mentions(cells, chosen)
        has_value = any(re.fullmatch(r"(trial_)?fun\d*", cell) for cell in present - wanted)
        if wanted <= present and (has_value or outputs is not None):
            return header
        score = 2 * (len(wanted & present) + has_value) + (len(cells) > 1 and delimiter != " ")
        nearest = max(nearest, (score, -number, cells), key=lambda entry: entry[:2])
    score, number, cells = nearest
    values = " and fun (or fun0, fun1, … for criteria)" if outputs is None else ""
    needed = f"It needs a header with the columns {', '.join(names)}{values}."
    if not cells:
        raise _NoHeader(score, f"there is no header in the first {HEADER_LINES} lines. {needed}")
    present = mentions(cells, chosen)
    missing = next((name for name in names if folded(name) not in present), "fun")
    others = [cell.strip() for cell in cells if not mentions([cell], chosen) & wanted]
    heading = chosen.get(missing, missing)
    raise _NoHeader(
        score,
        f"line {-number} has no column {heading!r}.{suggestion(heading, others)} {needed} "
        f'known_columns={{"{missing}": "its heading"}} names another.',
    )


def _places(
    header: list[str], names: list[str], with_outputs: bool, chosen: Mapping[str, str]
) -> tuple[dict[str, int], dict[str, int]]:
    """The place in a row of each column that is used, and of each spare one, which may be an output."""
    outcomes = [one for one in map(folded, map(without_unit, header)) if re.fullmatch(r"fun\d*|g\d+", one)]
    exact, taken = {folded(cell).partition("[")[0] for cell in header}, {*map(folded, names), *chosen}
    matched = match_names(header, [*names, *(one for one in outcomes if one not in exact | taken)], chosen)
    places: dict[str, int] = {}
    spare: dict[str, int] = {}
    for place, cell in enumerate(matched):
        # An output may have the name of one of our own columns, which then starts with trial_.
        ours = _OUTCOME.fullmatch(folded(cell)) and f"trial_{cell}" not in matched
        name = folded(cell) if ours and cell not in names else cell
        if name in places:
            raise ValueError(f"columns {places[name] + 1} and {place + 1} are both {name!r}. Remove one.")
        if ours or cell in names:
            places[name] = place
        elif with_outputs and cell.strip():
            spare.setdefault(unguarded(cell).strip(), place)
    return places, {name: place for name, place in spare.items() if name not in places}


def _series(name: str, cells: list[str], lines: list[int]) -> Any:
    """Each cell is a list of numbers in square brackets, or is empty."""
    column = []
    for line, cell in zip(lines, cells, strict=True):
        try:
            column.append(None if is_missing(cell) else np.array(json.loads(cell), np.float64, ndmin=1))
        except (ValueError, TypeError, RecursionError):
            remedy = (
                "Give the run's checkpoint or netCDF file" if TOO_LONG in cell else "Write it as [1.5, 2]"
            )
            raise ValueError(
                f"line {line}: {name} is {cell[:60]!r}, which is not a series. {remedy}."
            ) from None
    return as_objects(column)


def _choices(name: str, cells: list[str], lines: list[int], values: Sequence[Any], optional: bool) -> Any:
    """The value that each cell stands for. One that stands for none is left as it is, outside the bounds."""
    texts = [str(plain(value)) for value in values]
    meaning = {}
    for cell in dict.fromkeys(cells):
        matches = (
            [value for value, text in zip(values, texts, strict=True) if text == unguarded(cell)]
            or [value for value, text in zip(values, texts, strict=True) if loose(text) == loose(cell)]
            or [
                value for value in values if _same_number(cell, value) or (value is None and not cell.strip())
            ]
        )
        if len(matches) > 1:
            raise ValueError(
                f"line {lines[cells.index(cell)]}: {name} is {cell!r}, which could be {matches[0]!r} or "
                f"{matches[1]!r}. Spell it exactly, or give the trials as a DataFrame."
            )
        if not matches and not cell.strip() and not optional:
            raise ValueError(f"line {lines[cells.index(cell)]} has no {name}. Fill it in, or remove the row.")
        meaning[cell] = matches[0] if matches else cell
    return np.fromiter((meaning[cell] for cell in cells), object, len(cells))


def _statuses(cells: list[str], lines: list[int]) -> list[str]:
    """A word such as "crashed" is refused: beside it there may be a value that means nothing."""
    meaning = {cell: folded(cell) for cell in dict.fromkeys(cells)}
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
