"""Reads any table with headings, from a CSV file or a workbook, as spreadsheets and people save it."""

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pagsdask.arrays import Floats
from pagsdask.files.csv_numbers import is_missing, looks_numeric, read_numbers
from pagsdask.files.csv_out import unguarded
from pagsdask.files.header import folded, loose, mentions
from pagsdask.files.text import MEBIBYTE, read_text
from pagsdask.files.workbook import WORKBOOKS, read_sheets
from pagsdask.problem.bounds import plain

LIMIT = 256 * MEBIBYTE
HEADER_LINES = 100
_LONGEST_HEADER = 100_000
_DELIMITERS = ",;\t| "
# Around a table that was copied from Markdown.
_FENCE = "```"
# A description and a unit, or the rule below the header of a Markdown table.
_UNIT_ROWS = 2
# As in 1/s, [1], (1), [1e-3 m] and 10^3 kg.
_UNIT_WITH_DIGITS = re.compile(r"\W*1\s*/\s*[^\W\d]|\s*(\[.*\]|\(1\))\s*$|\W*10(\^|[⁻¹²³⁴-⁹]).*[^\W\d]")

_Row = tuple[int, list[str]]
"""The line on which it starts, and its cells."""


class Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    cells: dict[str, list[str]]
    """Each column, by its heading."""
    lines: list[int]
    delimiter: str

    def numbers(self) -> tuple[dict[str, Floats], dict[str, str]]:
        """The columns of numbers, with NaN for a gap, and why each other column is not one."""
        numeric = {name: cells for name, cells in self.cells.items() if all(map(looks_numeric, cells))}
        faults = {}
        for name in self.cells.keys() - numeric.keys():
            line, cell = next(
                one for one in zip(self.lines, self.cells[name], strict=True) if not looks_numeric(one[1])
            )
            faults[name] = (
                f"line {line}: {name} is {cell!r}, which is not a number. Correct it, or leave it empty."
            )
        return read_numbers(numeric, self.lines, self.delimiter), dict(sorted(faults.items()))


def texts_of(path: str | os.PathLike[str], kind: str, limit: int = LIMIT) -> dict[str, str]:
    """The text of each sheet, by what a message calls it."""
    name = os.fspath(path)
    if not name.lower().endswith(WORKBOOKS):
        return {name: read_text(path, kind, limit)}
    return {f"{name}, sheet {sheet!r}": text for sheet, text in read_sheets(path, LIMIT).items()}


def read_sheet(
    path: str | os.PathLike[str],
    kind: str,
    expected: Sequence[str] = (),
    limit: int = LIMIT,
    gaps: bool = True,
) -> Sheet:
    """`kind` is what errors call the file. The `expected` headings help to tell the header from a title.

    Unless the table may have `gaps`, a first row that lacks its numbers is not passed over as a row of units.
    """
    texts = texts_of(path, kind, limit)
    found = {where: best for where, text in texts.items() if (best := _likeliest_header(text, expected))}
    if not found:
        raise ValueError(f"{os.fspath(path)} has no table. Give a line of headings, and rows below it.")
    most = max(likeness.expected for likeness, _ in found.values())
    where, *others = (where for where, (likeness, _) in found.items() if likeness.expected == most)
    if others:
        raise ValueError(f"There are tables in {where} and in {others[0]}. Keep one, or give a DataFrame.")
    header, places = found[where][1], dict[str, int]()
    try:
        for place, heading in enumerate(unguarded(cell).strip() for cell in header.cells):
            if heading and places.setdefault(heading, place) != place:
                raise ValueError(
                    f"columns {places[heading] + 1} and {place + 1} are both {heading!r}. Rename one."
                )
        cells, lines = cells_below(texts[where], header, places, {})
        numeric = [
            name
            for name, column in cells.items()
            if has_numbers(column[_UNIT_ROWS:HEADER_LINES] or column[-1:])
        ]
        count = len(lines) - len(without_units(cells, lines, numeric, {})[1])
        if not gaps:
            count = next((row for row in range(count) if _is_a_record(cells, numeric, row)), count)
        sheet = Sheet(
            {name: column[count:] for name, column in cells.items()}, lines[count:], header.delimiter
        )
        if not sheet.lines:
            raise ValueError(f"there are no rows below the header on line {header.line}. Add some.")
        sheet.numbers()
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    return sheet


def possible_headers(text: str) -> Iterator[Header]:
    """Each of the first lines, read with each delimiter."""
    for number, line in enumerate(text[:MEBIBYTE].split("\n")[:HEADER_LINES], 1):
        # NumPy writes its header as a comment.
        for start, delimiter in itertools.product((line, line.lstrip("# ")), _DELIMITERS):
            yield Header(delimiter, number, next(_reader([start[:_LONGEST_HEADER]], delimiter)))


def cells_below(
    text: str, header: Header, places: dict[str, int], spare: dict[str, int]
) -> tuple[dict[str, list[str]], list[int]]:
    """The cells in these places of each row, and the rows' lines. A row may end before the `spare` ones."""
    columns: dict[str, list[str]] = {name: [] for name in places | spare}
    targets = [(columns[name].append, place) for name, place in (places | spare).items()]
    width = max(place for place, cell in enumerate(header.cells) if cell.strip()) + 1
    needed, lines = max(places.values()) + 1, []
    for line, row in _filled(_rows(text, header.delimiter, header.line), len(header.cells)):
        if row == header.cells or (row[0].startswith("#") and (len(row) < needed or row[0].startswith("# "))):
            continue
        if len(row) < needed or any(cell.strip() for cell in row[width:]):
            cause = " Commas cannot part both columns and decimals." if len(row) > width else ""
            raise ValueError(
                f"line {line} has {len(row)} cell{'s' * (len(row) > 1)}, and the header has {width}."
                f"{cause if header.delimiter == ',' else ''} Correct it, or remove the row."
            )
        lines.append(line)
        row += [""] * (width - len(row))
        for append, place in targets:
            append(row[place])
    return columns, lines


def without_units(
    cells: dict[str, list[str]], lines: list[int], used: Sequence[str], listed: Mapping[str, Sequence[Any]]
) -> tuple[dict[str, list[str]], list[int]]:
    """Drops first rows whose `used` columns have no number, and none of the `listed` choices."""
    for _ in range(_UNIT_ROWS):
        if lines and _are_units({name: cells[name][0] for name in used}, listed):
            cells, lines = {name: column[1:] for name, column in cells.items()}, lines[1:]
    return cells, lines


def _are_units(cells: Mapping[str, str], listed: Mapping[str, Sequence[Any]]) -> bool:
    """Whether a row, such as "mm, kg, -" or "-, -, -", has signs or words and not one value."""
    for name, cell in cells.items():
        if name in listed and loose(cell) in (loose(str(plain(value))) for value in listed[name]):
            return False
        if name not in listed and re.match(r"\W*\d", cell) and not _UNIT_WITH_DIGITS.match(cell):
            return False
    return any(cell.strip() for name, cell in cells.items() if name not in listed)


def _is_a_record(cells: Mapping[str, list[str]], numeric: Sequence[str], row: int) -> bool:
    """Whether a row has a gap such as n/a, or a label, and so is no row of units."""
    return any(
        looks_numeric(column[row]) if name in numeric else not re.match(r"\s*[\[(]", column[row])
        for name, column in cells.items()
        if column[row].strip(" -–:") and not _UNIT_WITH_DIGITS.match(column[row])
    )


def _is_number(cell: str) -> bool:
    return looks_numeric(cell) and not is_missing(cell)


def has_numbers(column: Sequence[str]) -> bool:
    """Whether it is meant as a column of numbers."""
    filled = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(map(_is_number, filled)) > len(filled)


class _Likeness(NamedTuple):
    """What speaks for a line as the header, the weightiest first."""

    expected: int
    fits_the_rows: bool
    """It is as wide as the last rows."""
    has_delimiter: bool
    numeric_share: float
    """Of the last rows' cells. A wrong delimiter leaves numbers and other things run together."""
    only_words: bool
    leads_to_numbers: bool
    """With no blank line between, as there is below a title or a logger's settings."""
    words: int
    earliness: int


def _likeliest_header(text: str, expected: Sequence[str]) -> tuple[_Likeness, Header] | None:
    shapes = {delimiter: _shape(text, delimiter) for delimiter in _DELIMITERS}
    wanted, ranked = {folded(name) for name in expected}, []
    leads = dict.fromkeys(_DELIMITERS, False)
    for header in reversed(list(possible_headers(text))):
        delimiter, line, cells = header
        words = [cell for cell in cells if cell.strip(" #")]
        numbers, (width, share) = sum(map(_is_number, words)), shapes[delimiter]
        leads[delimiter] = bool(numbers or (words and leads[delimiter]))
        if 2 * numbers < len(words) and not cells[0].startswith(_FENCE):
            likeness = _Likeness(
                expected=len(wanted & mentions(words, {})),
                fits_the_rows=len(words) <= width <= len(cells),
                has_delimiter=delimiter != " " and width > 1 and len(words) > 1,
                numeric_share=share,
                only_words=not numbers,
                leads_to_numbers=leads[delimiter],
                words=len(words),
                earliness=-line,
            )
            ranked.append((likeness, header))
    return max(reversed(ranked), key=lambda entry: entry[0], default=None)


def _shape(text: str, delimiter: str) -> tuple[int, float]:
    """The usual width of the last rows, and the share of their cells that are numbers."""
    lines = [
        line for line in text[-MEBIBYTE:].split("\n") if line.strip() and not line.startswith(("#", _FENCE))
    ]
    rows = [next(_reader([line[:_LONGEST_HEADER]], delimiter)) for line in lines[-20:]]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0
    cells = [cell for row in rows for cell in row if not is_missing(cell)]
    return width, sum(map(_is_number, cells)) / max(len(cells), 1)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    trimmed = (line.strip() for line in lines) if delimiter == " " else lines
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)


def _filled(rows: Iterable[_Row], width: int) -> Iterable[_Row]:
    """Leaves out blank rows. In a lone column they are empty cells, unless they part all the rows."""
    if width > 1:
        return (one for one in rows if "".join(one[1]).strip())
    rows = list(rows)
    filled = [place for place, (_, row) in enumerate(rows) if "".join(row).strip()]
    if len(filled) > 2 and all(not rows[place + 1][1] for place in filled[:-1]):
        return [rows[place] for place in filled]
    return [(line, row or [""]) for line, row in rows[: max(filled, default=-1) + 1]]


def _rows(text: str, delimiter: str, skip: int) -> Iterator[_Row]:
    lines = itertools.islice(io.StringIO(text), skip, None)
    # A last blank line comes back as an empty row, unless an open quote has swallowed it.
    reader = _reader(itertools.chain(lines, ["\n"]), delimiter)
    start = after = skip + 1
    try:
        for row in reader:
            start, after = after, skip + reader.line_num + 1
            if not (len(row) == 1 and row[0].strip() == _FENCE):
                yield start, row
    except csv.Error as error:
        raise ValueError(f"line {after}: {error}. Is a closing quote missing?") from None
    if row:
        raise ValueError(f"line {start} opens a quote that is never closed. Close it, or remove it.")
