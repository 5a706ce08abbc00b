"""Reads a text file however an editor or a spreadsheet saved it."""

import codecs
import os
import re
import warnings
from pathlib import Path

MEBIBYTE = 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
# Only stray bytes are read in the code page, so that text pasted into a UTF-8 file spoils nothing else.
_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_text(path: str | os.PathLike[str], kind: str = "file", limit: int = MEBIBYTE) -> str:
    """The file's text, with "\\n" for every line end and no byte-order mark.

    `kind` is what errors call it, such as "run file". A file above `limit` bytes is refused.
    Raises OSError if it cannot be opened, and ValueError if it is too large or is not text.
    """
    file = Path(path).expanduser()
    try:
        with file.open("rb") as stream:
            too_large = os.fstat(stream.fileno()).st_size > limit
            data = b"" if too_large else stream.read(limit + 1)  # A pipe does not tell its size.
    except OSError as error:
        raise type(error)(f"Cannot read the {kind} {file}: {error.strerror}.") from None
    if too_large or len(data) > limit:
        raise ValueError(f"{file} is larger than {limit / MEBIBYTE:g} MiB, the limit for a {kind}.")
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"{file} is {what}, not a {kind}. Save it as plain text, in UTF-8.")
    text = _decoded(data, file, kind)
    # DOS tools end a file with Ctrl-Z.
    return re.sub("\r\r\n|\r\n?", "\n", text.lstrip("\ufeff").removesuffix("\x1a"))


def _decoded(data: bytes, file: Path, kind: str) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(data)
    try:
        text, doubt = data.decode(encoding or "utf-8"), None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"{file} starts as {encoding.upper()}, but byte {error.start} is not. Save it as UTF-8."
            ) from None
        text, doubt = data.decode(errors="surrogateescape").translate(_AS_WINDOWS), error.start
    if "\0" in text:
        raise ValueError(f"{file} holds binary data, so it is not a {kind}.")
    if doubt is not None:
        # No file says which code page it is in, so the guess is shown.
        line, letter = len(data[: doubt + 1].splitlines()), _AS_WINDOWS[0xDC00 + data[doubt]]
        warnings.warn(
            f"{file} has bytes that are not UTF-8, and are read as Windows-1252: the first is {letter!r} on "
            f"line {line}. If that is wrong, save the file as UTF-8.",
            stacklevel=3,
        )
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    """Latin text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:512:2], data[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 8:
            return encoding
    return None
