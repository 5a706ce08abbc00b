"""Reads a column of a table that a program wrote, among titles, headings, units and comments.

The rows are the lines of the commonest shape. Any other line between the first and the last of them is
refused, as is one beside them that looks like a damaged row, so no row is ever dropped unremarked.
"""

import csv
import itertools
import math
import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import suggestion
from pagsdask.evaluation.program.numbers import LONGEST_SERIES, TOO_LONG, read_number
from pagsdask.evaluation.program.units import is_unit
from pagsdask.files.header import folded, without_unit

# Of two that fit as well, the first is taken. A space stands for any run of spaces and tabs.
_SEPARATORS = ";\t|, "
_COMMENT_MARKS = ("#", "!", "%", "//", "@")
_RULE = re.compile(r"[-=_+|:,;\s\"]*|\*+ [^\W\d].*")
# Fortran's fields run together where a number fills its own.
_SPACES = re.compile(r"\s+|(?<=\d)(?=[-+]\d*\.\d)")
_GAPS = {"", "-", "na", "n/a", "#n/a", "null", "none", "-nan(ind)", "nan(ind)"}
_EMPTY_CELL = '""'  # As CSV writers give one that is alone on its line.
_SAMPLED_ROWS = 50
_MOST_OTHER_LINES = 100_000
_NUMBER, _WORD, _GAP = "n", "w", "-"
_REMEDY = "If the file is no plain table, give a pattern."


class _Shape(NamedTuple):
    separator: str
    kinds: str
    """For each cell, whether it is a number, a word or a gap."""

    def fits(self, cells: list[str]) -> bool:
        least = len(self.kinds if self.separator == " " else self.kinds.rstrip(_GAP))
        if len(cells) < least or any(cells[len(self.kinds) :]):
            return False
        found = [_kind(cell) for cell, kind in zip(cells, self.kinds, strict=False) if kind == _NUMBER]
        return _WORD not in found and (_NUMBER in found or _WORD in self.kinds)


class Table:
    """Rows in the `earlier` part of the text do not count, but its headings do.

    Errors are ValueErrors, in which {file} stands for the file's name.
    """

    def __init__(self, earlier: str, text: str) -> None:
        if text.count("\n") > LONGEST_SERIES + _MOST_OTHER_LINES:
            raise ValueError(f"the table in its {{file}} {TOO_LONG}")
        old = earlier.removesuffix("\n").split("\n") if earlier else []
        self._lines = old + text.replace("−", "-").split("\n")
        self._first_new = len(old)
        self._loaded: dict[tuple[_Shape, int, int], Any] = {}

    def column(self, which: str | int) -> Floats:
        """By its heading, or its number from 1."""
        shape: _Shape | None
        if isinstance(which, str):
            top, place, shape = self._under(which)
        else:
            top, place, shape = 0, which - 1, self._shape(self._first_new, whole=True)
        top = max(top, self._first_new)
        rows = range(top, len(self._lines))
        if shape is None or (first := next(self._fitting(rows, shape), None)) is None:
            raise ValueError("there is no table of numbers in its {file}.")
        if place >= len(shape.kinds):
            raise ValueError(f"there is no column {place + 1}. {self._line(first)} has {len(shape.kinds)}.")
        last = next(self._fitting(reversed(rows), shape))
        if shape.kinds == _NUMBER:
            first, last = self._fill_gaps(rows, first, last)
        numbers = self._at_once(shape, first, last, place)
        if numbers is None:
            numbers = self._in_turn(shape, first, last, place)
        self._check_beside(range(first - 1, top - 1, -1), shape, len(numbers), isinstance(which, int))
        self._check_beside(range(last + 1, rows.stop), shape, None, isinstance(which, int))
        return numbers

    def _fill_gaps(self, rows: range, first: int, last: int) -> tuple[int, int]:
        """In a lone column a gap looks like a rule or a remark. Returns the first and the last row."""
        while first - 1 in rows and self._lines[first - 1].strip() == _EMPTY_CELL:
            first -= 1
        while last + 1 in rows and self._lines[last + 1].strip() == _EMPTY_CELL:
            last += 1
        for row in range(first, last + 1):
            if (line := self._lines[row].strip()) and line.strip('"').lower() in _GAPS:
                self._lines[row] = "nan"
        return first, last

    def _content(self, rows: Iterable[int]) -> Iterator[int]:
        return (row for row in rows if not _is_passed_over(self._lines[row]))

    def _fitting(self, rows: Iterable[int], shape: _Shape) -> Iterator[int]:
        return (row for row in self._content(rows) if shape.fits(_cells(self._lines[row], shape.separator)))

    def _line(self, row: int) -> str:
        return f"Line {row + 1} of its {{file}}, {reprlib.repr(self._lines[row].strip())},"

    def _shape(self, top: int, whole: bool) -> _Shape | None:
        """The one that accounts for most numbers: in the `whole` text, or in the first rows from `top`."""
        counts: Counter[_Shape] = Counter()
        plain = worded = 0
        for row in itertools.islice(self._content(range(top, len(self._lines))), _MOST_OTHER_LINES):
            line = self._lines[row]
            shapes = [
                _Shape(one, "".join(map(_kind, _cells(line, one))))
                for one in _SEPARATORS
                if one in line or one == " "
            ]
            if not (shapes := [shape for shape in shapes if _NUMBER in shape.kinds]):
                if counts and not whole:
                    break
                continue
            best = max(shapes, key=lambda shape: (shape.kinds.count(_NUMBER), -shape.kinds.count(_WORD)))
            counts.update(shape for shape in shapes if shape == best or _WORD not in shape.kinds)
            plain, worded = plain + (best.kinds[0] != _WORD), worded + 1
            if plain >= _SAMPLED_ROWS or worded >= 20 * _SAMPLED_ROWS:
                break

        def merit(shape: _Shape) -> tuple[bool, int, int]:
            # Lines such as "step 1 of 5" are a log, if there are rows of numbers alone too.
            numbers = shape.kinds.count(_NUMBER)
            is_plain = _WORD not in shape.kinds and (numbers > 1 or counts[shape] > 1)
            return is_plain, counts[shape] * numbers, -_SEPARATORS.index(shape.separator)

        chosen = max(counts, key=merit, default=None)
        if whole and chosen and counts[chosen] < min(max(counts.values()), _SAMPLED_ROWS):
            rows = range(top, len(self._lines))
            ours, rivals = next(self._fitting(rows, chosen)), self._fitting(rows, counts.most_common(1)[0][0])
            others = (row for row in rivals if not chosen.fits(_cells(self._lines[row], chosen.separator)))
            if (rival := next(others, None)) is not None:
                raise ValueError(
                    f"{self._line(ours)} and line {rival + 1} could each start the table. Give the column's "
                    "heading, or a pattern."
                )
        return chosen

    def _under(self, heading: str) -> tuple[int, int, _Shape]:
        """The row after the headings, the place of this one, and the shape of the rows below."""
        part = max(re.findall(r"[a-z0-9]+", folded(without_unit(heading))), key=len, default="")
        mentions = (row for row, line in enumerate(self._lines) if part in line[:100_000].lower())
        fault = None
        for row in itertools.islice(mentions, _MOST_OTHER_LINES):
            ways = [cells for cells in _headings(self._lines[row]) if _places(heading, cells)]
            if not ways or (shape := self._shape(row + 1, whole=False)) is None:
                continue
            first = next(self._fitting(range(row + 1, len(self._lines)), shape))
            least = len(shape.kinds.rstrip(_GAP))
            if (
                any(len(cells) == 1 for cells in ways)
                and "," not in self._lines[row]
                and shape == (",", "nn")
            ):
                shape, least = _Shape(" ", _NUMBER), 1  # One column, with decimal commas.
            cells = next((one for one in ways if _width(one) == least or len(one) == len(shape.kinds)), None)
            if cells is None:
                fault = fault or (
                    f"the headings do not match the rows. {self._line(row)} has {_width(ways[0])}, and line "
                    f"{first + 1} has {least} cells. Give the column's number."
                )
            elif not any(_are_headings(line, shape, heading) for line in self._lines[row + 1 : first]):
                place, *others = _places(heading, cells)
                if others:
                    raise ValueError(
                        f"columns {place + 1} and {others[0] + 1} of its {{file}} are both {heading!r}. Give "
                        "the column's number."
                    )
                return row + 1, place, shape
        known = [cell for line in self._lines[:_SAMPLED_ROWS] for way in _headings(line) for cell in way]
        hint = suggestion(heading, [cell for cell in known if cell != heading])
        raise ValueError(fault or f"no table in its {{file}} has the column {heading!r}.{hint}")

    def _at_once(self, shape: _Shape, first: int, last: int, place: int) -> Floats | None:
        """None if NumPy, which is ten times as quick, cannot read every row."""
        if shape.kinds[place] != _NUMBER or last - first < _SAMPLED_ROWS:
            return None
        if (key := (shape, first, last)) not in self._loaded:
            self._loaded[key] = None
            text = "\n".join(self._lines[first : last + 1]).replace("D", "e")
            if shape.separator != "," and "." not in text:
                text = text.replace(",", ".")
            lines = text.split("\n")
            if any(mark in text for mark in _COMMENT_MARKS):
                lines = [line for line in lines if not _is_passed_over(line)]
            fields = [(str(at), "f8" if kind == _NUMBER else "U1") for at, kind in enumerate(shape.kinds)]
            with suppress(ValueError):
                separator = None if shape.separator == " " else shape.separator
                self._loaded[key] = np.loadtxt(lines, fields, None, separator, quotechar='"', ndmin=1)
        return None if self._loaded[key] is None else np.array(self._loaded[key][str(place)])

    def _in_turn(self, shape: _Shape, first: int, last: int, place: int) -> Floats:
        # A long table may have its headings again on each page.
        above = {line.strip() for line in self._lines[max(first - 5, 0) : first]}
        numbers, marks = [], {}
        for row in self._content(range(first, last + 1)):
            cells = _cells(self._lines[row], shape.separator)
            if not shape.fits(cells):
                if self._lines[row].strip() in above and _NUMBER not in map(_kind, cells):
                    continue
                raise self._misfit(row, shape)
            cell = cells[place] if place < len(cells) else ""
            if (number := _number(cell)) is None and cell.lower() not in _GAPS:
                raise ValueError(
                    f"{self._line(row)} has {cell!r} in column {place + 1}, which is not a number."
                )
            for one in cells:
                for mark in ".,":
                    if mark not in marks and mark in one and _number(one) is not None:
                        marks[mark] = f"line {row + 1} has {one}"
            numbers.append(math.nan if number is None else number)
        if len(marks) > 1:
            raise ValueError(
                f"in its {{file}}, {marks['.']}, and {marks[',']}. Use one decimal mark throughout."
            )
        return np.array(numbers)

    def _check_beside(self, rows: range, shape: _Shape, count: int | None, everywhere: bool) -> None:
        """Refuse a damaged first or last row. Without a heading to go by, refuse another table too.

        `rows` lead away from the table. If they are above it, one may give the `count` of its rows.
        """
        adjacent, width = True, len(shape.kinds)
        for row in self._content(rows):
            cells = _cells(self._lines[row], shape.separator)
            if cells == [str(count)]:
                continue
            kinds = [_kind(cell) for cell in cells if cell]
            if shape.kinds[0] == _WORD:
                is_row = len(cells) == width and (count is None or _NUMBER in kinds)
                is_row = is_row or (len(cells) < width and kinds[:1] == [_WORD] and kinds[-1] == _NUMBER)
            else:
                is_row = _kind(_SPACES.split(next(filter(None, cells), ""))[0]) == _NUMBER
                # With spaces between, one number after a word is more likely a title, such as "Run 5".
                least = max(width - 1, 2) if shape.separator == " " else 1
                is_row = is_row or (len(cells) == width and kinds.count(_NUMBER) >= least)
            is_other = len(kinds) > 1 and _WORD not in kinds and _NUMBER in kinds
            if (adjacent and is_row) or (everywhere and is_other):
                raise self._misfit(row, shape)
            adjacent = False

    def _misfit(self, row: int, shape: _Shape) -> ValueError:
        cells = _cells(self._lines[row], shape.separator)
        words = [
            c for c, kind in zip(cells, shape.kinds, strict=False) if kind == _NUMBER != _kind(c) != _GAP
        ]
        if words:
            fault = f"has {reprlib.repr(words[0])} where the other rows have a number"
        else:
            fault = (
                f"has {len(cells)} cell{'s' * (len(cells) > 1)}, and the other rows have {len(shape.kinds)}"
            )
        return ValueError(f"{self._line(row)} {fault}. {_REMEDY}")


def _is_passed_over(line: str) -> bool:
    text = line.strip()
    if text[:1].isdigit():
        return False
    is_comment = text.startswith(_COMMENT_MARKS) and not text.startswith("#N/A")
    return is_comment or bool(_RULE.fullmatch(text))


def _cells(line: str, separator: str) -> list[str]:
    line = line.partition(" # ")[0]
    if separator == " ":
        return [cell.strip('"') for cell in _SPACES.split(line.strip()) if cell]
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float | None:
    if "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    return read_number(cell if cell.endswith(",") else cell.replace(",", "."))


def _kind(cell: str) -> str:
    """Fortran prints stars for a number that does not fit its field."""
    if _number(cell) is not None or (len(cell) > 1 and not cell.strip("*")):
        return _NUMBER
    return _GAP if cell.lower() in _GAPS else _WORD


def _headings(line: str) -> list[list[str]]:
    """The ways to read a line as headings. With spaces between them, one may have several words."""
    line = line[:100_000].strip(" ").lstrip("#!%/@").lstrip(" ")
    ways = [_cells(line, one) for one in _SEPARATORS[:-1] if one in line]
    words = re.findall(r'"[^"]*"|[^\s(\[]+(?: ?(?:\([^)]*\)|\[[^\]]*\]))?\S*|\S+', line)
    return [*ways, [word.strip('"') for word in words], re.split(r"\s\s+|\t", line.strip()), line.split()]


def _width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _places(heading: str, cells: list[str]) -> list[int]:
    """Of the heading as it is, or else in another case or spacing, or else with a unit after it."""
    for form in (str, folded, lambda cell: folded(without_unit(cell))):
        wanted = heading if form is str else folded(heading)
        if places := [place for place, cell in enumerate(cells) if form(cell) == wanted]:
            return places
    return []


def _are_headings(line: str, shape: _Shape, heading: str) -> bool:
    """Whether this line heads the table, so that one above it is a title which happens to name a column."""
    for cells in _headings(line):
        if _width(cells) == len(shape.kinds.rstrip(_GAP)) and not _RULE.fullmatch(line):
            if _places(heading, cells):
                return True
            if shape.separator == " " and 2 * sum(map(is_unit, cells)) < len(cells):
                return True
    return False
