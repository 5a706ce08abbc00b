"""Fills in `{name}` and `{name:.4f}` in a program's arguments and templates."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pagsdask.checks import suggestion

# What stands for something besides the variables, with a value of its type. A variable's name comes first.
BUILT_IN = {"here": "", "python": "", "trial": 0, "seed": 0, "cores": 1}
WORD = r"[^\W\d]\w*"
# No spaces or quotes, so that the mappings of JSON, YAML and Python are left alone.
_FORMAT = r"""[^\s{}:"']{1,20}"""


class Placeholders:
    """The placeholders of a problem's variables. One that `when` has switched off has no value."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.variables = tuple(variables)
        known = "|".join(map(re.escape, [*variables, *BUILT_IN]))
        self._in_template = re.compile(rf"\{{(?P<name>{known})(?::(?P<format>{_FORMAT}))?\}}")
        escaped = rf"\{{(?P<escaped>\{{(?:(?:{known})(?::{_FORMAT})?|{WORD})\}})\}}"
        self._in_argument = re.compile(rf"{escaped}|{self._in_template.pattern}|\{{(?P<unknown>{WORD})\}}")

    def in_template(self, text: str) -> set[tuple[str, str | None]]:
        """Each name that `text` uses, with its format."""
        return {(found["name"], found["format"]) for found in self._in_template.finditer(text)}

    def in_argument(self, text: str) -> Iterator[tuple[str, str | None]]:
        """As `in_template`. An argument is short, so a `{word}` that stands for nothing is a slip."""
        for found in self._in_argument.finditer(text):
            if word := found["unknown"]:
                raise ValueError(
                    f"{{{word}}} is not a variable.{suggestion(word, [*self.variables, *BUILT_IN])} "
                    f"To pass the braces on, write {{{{{word}}}}}."
                )
            if found["name"]:
                yield found["name"], found["format"]

    def fill_template(self, text: str, values: Mapping[str, Any]) -> str:
        """Leaves out the lines whose variables are all switched off."""
        if not all(name in values for name in self.variables):
            lines = text.splitlines(keepends=True)
            text = "".join(line for line in lines if not self._is_off(self.in_template(line), values))
        return self._in_template.sub(lambda found: _filled(found, values), text)

    def fill_argument(self, text: str, values: Mapping[str, Any]) -> str | None:
        """None if its variables are all switched off."""
        if self._is_off(list(self.in_argument(text)), values):
            return None
        return self._in_argument.sub(lambda found: found["escaped"] or _filled(found, values), text)

    def without_formats(self, argument: str) -> str:
        """The argument that passes each `{name:format}` on as it is written."""
        return self._in_template.sub(
            lambda found: f"{{{found[0]}}}" if found["format"] else found[0], argument
        )

    def _is_off(self, used: Collection[tuple[str, str | None]], values: Mapping[str, Any]) -> bool:
        variables = {name for name, _ in used if name in self.variables}
        return bool(variables) and not variables & values.keys()


def as_text(value: Any) -> str:
    """Exact, and without an exponent where that is short: many programs take -1e-05 for an option."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float):
        usual = value == 0 or 1e-30 < abs(value) < 1e30
        return np.format_float_positional(value, trim="0") if usual else repr(float(value))
    return str(value)


def formatted(name: str, form: str | None, value: Any) -> str:
    if form is None:
        return as_text(value)
    try:
        if re.search(r"\d{4}", form):
            raise ValueError("it is too wide")
        return format(as_text(value) if isinstance(value, bool | np.bool_) else value, form)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{{{name}:{form}}} cannot write {value!r}: {error}. Give one of Python's formats, such as "
            ".4f or 12.5e for a number, 3d for a whole number or <8 for text."
        ) from None


def _filled(found: re.Match[str], values: Mapping[str, Any]) -> str:
    name = found["name"]
    return formatted(name, found["format"], values[name]) if name in values else ""
