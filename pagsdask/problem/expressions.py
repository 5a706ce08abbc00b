"""Parses arithmetic over named numbers, such as "lift / drag". The text is never run as Python."""

import functools
import math
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import suggestion

LONGEST = 20_000
DEEPEST = 40

_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
_OF_ONE = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_COMPARISONS = ("<=", ">=", "==")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|x\[(?P<place>[0-9]+)\]|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<sign>\*\*|[<>=!]=|\S)"
)
# What arrives when a formula is pasted from a document.
_TYPESET = {"≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*"}
_INSTEAD = {"<": "<=", ">": ">=", "=": "==", "^": "**"}


class _Chain(NamedTuple):
    """Operators applied from left to right. A long sum is one chain, so it makes no deep tree."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


class _Call(NamedTuple):
    function: str
    arguments: tuple["Node", ...]


Node = float | str | _Chain | _Call


@dataclass(frozen=True)
class Expression:
    root: Node

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_names(self.root)))

    @functools.cached_property
    def terms(self) -> tuple["Expression", ...]:
        """What it adds and subtracts."""
        root = self.root
        if not isinstance(root, _Chain) or root.rest[0][0] not in "+-":
            return (self,)
        parts = (root.first, *(node for _, node in root.rest))
        return tuple(term for part in parts for term in Expression(part).terms)

    def __call__(self, columns: Mapping[str, Floats], count: int) -> Floats:
        """Its value for each of `count` trials. NaN where it has none."""
        with np.errstate(all="ignore"):
            return np.full(count, _value(self.root, columns), np.float64)


def parse(label: str, text: str) -> tuple[list[Expression], list[str]]:
    """The expressions in `text`, and the comparisons between them. Errors call it `label`."""
    if len(text) > LONGEST:
        raise ValueError(
            f"{label} = {reprlib.repr(text)} is longer than {LONGEST:,} characters. Compute it in the "
            "function, and return it as an output."
        )
    try:
        return _Parser(text).comparison()
    except ValueError as error:
        raise ValueError(f"{label} = {quoted(text)}: {error}") from None


def quoted(text: str) -> str:
    """`text` for a message."""
    return f'"{text if len(text) <= 200 else text[:200] + "…"}"'


def _names(node: Node) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, _Chain):
        for part in (node.first, *(part for _, part in node.rest)):
            yield from _names(part)
    elif isinstance(node, _Call):
        for part in node.arguments:
            yield from _names(part)


def _value(node: Node, columns: Mapping[str, Floats]) -> Any:
    if isinstance(node, str):
        return columns[node]
    if isinstance(node, _Chain):
        value = _value(node.first, columns)
        for operator, part in node.rest:
            value = _OPERATORS[operator](value, _value(part, columns))
        return value
    if isinstance(node, _Call):
        values = [_value(part, columns) for part in node.arguments]
        if node.function in _OF_SEVERAL:
            return functools.reduce(_OF_SEVERAL[node.function], values)
        return getattr(np, node.function)(values[0])
    return node


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Recursive descent, with Python's precedence: -a ** 2 is -(a ** 2), and ** groups from the right."""

    def __init__(self, text: str) -> None:
        self._tokens = [_Token("end", "", len(text)), *reversed([*map(_token, _TOKEN.finditer(text))])]
        self._depth = 0

    def comparison(self) -> tuple[list[Expression], list[str]]:
        sides, comparisons = [Expression(self._sum())], []
        while comparison := self._take(*_COMPARISONS):
            comparisons.append(comparison)
            sides.append(Expression(self._sum()))
        if self._tokens[-1].kind != "end":
            hint = " Put a name with spaces or signs between backticks, as in `wall thickness`."
            raise self._unexpected("an operator such as + or *", hint * (self._tokens[-1].kind == "name"))
        return sides, comparisons

    def _sum(self) -> Node:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain(self._factor, "*", "/")

    def _chain(self, operand: Callable[[], Node], *operators: str) -> Node:
        first, rest = operand(), []
        while operator := self._take(*operators):
            rest.append((operator, operand()))
        return _Chain(first, tuple(rest)) if rest else first

    def _factor(self) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise ValueError(f"it is nested more than {DEEPEST} deep. Return a part of it as an output.")
        node: Node
        if sign := self._take("+", "-"):
            node = self._factor() if sign == "+" else _Call("negative", (self._factor(),))
        else:
            node = self._atom()
            if self._take("**"):
                node = _Chain(node, (("**", self._factor()),))
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._take("("):
            node = self._sum()
            self._close()
            return node
        if self._tokens[-1].kind in ("sign", "end"):
            raise self._unexpected("a name or a number")
        kind, text, _ = self._tokens.pop()
        if kind == "number":
            if math.isinf(float(text)):
                raise ValueError(f"{reprlib.repr(text)} is too large for a float.")
            return float(text)
        if kind == "name" and self._take("("):
            return self._call(text)
        return math.pi if (kind, text) == ("name", "pi") else text

    def _call(self, function: str) -> Node:
        known = (*_OF_ONE, *_OF_SEVERAL)
        if function not in known:
            hint = suggestion(function, known) or f" There are {', '.join(known)}."
            raise ValueError(f"there is no function {quoted(function)}.{hint}")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        if (len(arguments) > 1) != (function in _OF_SEVERAL):
            wanted = "two or more arguments" if function in _OF_SEVERAL else "one argument"
            raise ValueError(f"{function} takes {wanted}, and has {len(arguments)}.")
        return _Call(function, tuple(arguments))

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("a closing bracket")

    def _take(self, *signs: str) -> str | None:
        token = self._tokens[-1]
        return self._tokens.pop().text if token.kind == "sign" and token.text in signs else None

    def _unexpected(self, wanted: str, hint: str = "") -> ValueError:
        kind, text, start = self._tokens[-1]
        if kind == "end":
            return ValueError(f"it ends where {wanted} should follow.")
        if kind == "sign" and text in _INSTEAD:
            return ValueError(f"write {_INSTEAD[text]} in place of the {text} at character {start + 1}.")
        return ValueError(f"{reprlib.repr(text)} at character {start + 1} should be {wanted}.{hint}")


def _token(found: re.Match[str]) -> _Token:
    kind = str(found.lastgroup)
    text = f"x{found[kind]}" if kind == "place" else found[kind]
    return _Token(kind, _TYPESET.get(text, text) if kind == "sign" else text, found.start())
