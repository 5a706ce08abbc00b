"""Reads TOML, and checks its keys and the types of its values."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pagsdask.checks import suggestion

_KINDS = {
    dict: "a table",
    list: "a list in [ ]",
    str: "text in quotes",
    bool: "true or false",
}
# Each is tried on the line at which the parser gave up.
_SLIPS = {
    "[\u2018\u2019\u201c-\u201e\u2010-\u2015\u2212\u00a0\u202f\u200b]": (
        "It has a typographic quote, dash or space: type a plain one."
    ),
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point and no thousands separator.",
    r"(?<![\w./])\.\d|\d\.(?![\w.])": "A decimal point needs a digit on each side, as in 0.5 or 2.0.",
    r'"[^"]*\\': "Write a path with / or in single quotes.",
    r"=\s*\(": "Write a list in [ ].",
    r"^\s*\w+\s*:": "Write name = value.",
    r"=\s*[^\W\d]": "Text needs quotes.",
}


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.rstrip("\n").split("\n")[int(found[1]) - 1 if found else -1 :][:1] or [""]
        hint = next((f"\n{hint}" for slip, hint in _SLIPS.items() if re.search(slip, line[0])), "")
        raise ValueError(f"this is not valid TOML: {error}.\n  {line[0].strip()[:200]}{hint}") from None


def table(where: str, value: Any, keys: Collection[str]) -> dict[str, Any]:
    """A copy of `value`, which must be a table of those keys."""
    for key in of_kind(where, value, dict):
        if key not in keys:
            hint = suggestion(key, keys) or f" It has {', '.join(keys) or 'none'}."
            raise ValueError(f"{where} has no key {key!r}.{hint}")
    return dict(value)


def of_kind(where: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise ValueError(f"{where} is {value!r}: give {_KINDS[kind]}.")
    return value


def path_in(home: Path, where: str, value: Any) -> Path:
    return home / Path(of_kind(where, value, str)).expanduser()
