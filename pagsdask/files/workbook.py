"""Reads the sheets of an Excel workbook as CSV text, so that one reader serves both."""

import csv
import io
import os
import warnings
import zipfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from pagsdask.files.text import MEBIBYTE

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
"""The last two are only recognised, for the sake of the message."""


def read_sheets(path: str | os.PathLike[str], limit: int) -> dict[str, str]:
    """Each sheet by its name, with one line for each row. A workbook that unpacks past `limit` is refused."""
    file = Path(path).expanduser()
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        sheets = _sheets(file) if size <= limit else None
    except ImportError:
        raise
    except Exception as error:  # Each layer of the format has its own kinds of error.
        if isinstance(error, OSError) and error.strerror:
            raise type(error)(f"Cannot read the workbook {file}: {error.strerror}.") from None
        raise ValueError(
            f"{file} cannot be read as an .xlsx workbook. Save it as one, with no password, or as CSV."
        ) from error
    if sheets is None:
        raise ValueError(f"{file} unpacks to more than {limit / MEBIBYTE:g} MiB, the limit for a workbook.")
    return sheets or {"": ""}


def _sheets(file: Path) -> dict[str, str]:
    from openpyxl import load_workbook

    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and charts.
        values, formulae = (
            stack.enter_context(closing(load_workbook(file, read_only=True, data_only=computed)))
            for computed in (True, False)
        )
        return {sheet.title: _as_csv(sheet, formulae[sheet.title]) for sheet in values.worksheets}


def _as_csv(values: Any, formulae: Any) -> str:
    # The size that a sheet states for itself may be wrong.
    values.reset_dimensions()
    formulae.reset_dimensions()
    rows = []
    for cells, written in zip(values.iter_rows(), formulae.iter_rows(values_only=True), strict=True):
        rows.append([_text(cell, formula) for cell, formula in zip(cells, written, strict=True)])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
    width, text = max(map(len, rows), default=0), io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _text(cell: Any, formula: Any) -> str:
    """A formula that no spreadsheet has computed shows as itself, since an empty cell is a failed trial."""
    value = formula if cell.value is None and cell.data_type == "n" else cell.value
    return "" if value is None else " ".join(str(value).splitlines())
