"""The variables and values of a run file, and numbers as they are typed on a command line."""

from collections.abc import Sequence
from typing import Any

from pagsdask.checks import suggestion
from pagsdask.cli.legend import LABELS, Legend, without_labels
from pagsdask.cli.settings import errors_in, of_kind, plain_spaces, table
from pagsdask.evaluation.program.numbers import read_number
from pagsdask.evaluation.program.placeholders import as_text
from pagsdask.problem.bounds import is_number
from pagsdask.problem.space import Space
from pagsdask.problem.variables import Choice, Fidelity, Integer, Real

_ROLES = ("when", "worst", "tolerance")
_KEYS = ("low", "high", "log", "integer", "step", "choices", "fidelity", "costs", *_ROLES, *LABELS)


def read_bounds(entry: Any, legend: Legend) -> Any:
    def read(where: str, name: str, one: Any) -> Any:
        return _variable(where, without_labels(where, name, one, legend))

    if isinstance(entry, list):
        return [read(f"variables[{place}]", f"x{place}", one) for place, one in enumerate(entry)]
    return {
        name: read(f"variable {name}", name, one) for name, one in of_kind("variables", entry, dict).items()
    }


def read_values(entry: Any, legend: Legend) -> dict[str, str | float]:
    values = {}
    for name, given in of_kind("[values]", entry, dict).items():
        where, one = f"value {name}", given
        if isinstance(given, dict):
            rest = without_labels(where, name, table(where, given, ("expression", *LABELS)), legend)
            one = rest.get("expression")
        if not (isinstance(one, str) or is_number(one)) or isinstance(one, bool):
            raise ValueError(
                f'{where} is {given!r}. Give a number, an expression such as "width / 2", or '
                '{ expression = "width / 2", unit = "mm" }.'
            )
        values[name] = plain_spaces(one) if isinstance(one, str) else one
    return values


def space_of(bounds: Any) -> Space:
    try:
        return Space(bounds)
    except (TypeError, ValueError) as error:
        raise ValueError(str(error).replace("bounds", "variables", 1)) from None


def assignments(words: Sequence[str]) -> dict[str, str]:
    """The text of each `name=value`."""
    given: dict[str, str] = {}
    for word in words:
        name, equals, text = word.partition("=")
        if not (name and equals and text):
            raise ValueError(f"{word!r} is not understood: write name=value, with no spaces.")
        if name in given:
            raise ValueError(f"{name} is given twice.")
        given[name] = text
    return given


def typed_number(name: str, text: str) -> float:
    if (number := read_number(text)) is None:
        raise ValueError(f"{name} is {text!r}: give a number, with a decimal point and no unit.")
    return number


def typed_output(name: str, text: str) -> float | list[float]:
    """A number, or a series in square brackets."""
    if not text.startswith("["):
        if "," in text:
            raise ValueError(
                f"{name} is {text!r}: give a number with a decimal point, or a series such as [1.5, 2, 3]."
            )
        return typed_number(name, text)
    inside = text[1:-1].strip().removesuffix(",")
    if not text.endswith("]") or not inside:
        raise ValueError(f"{name} is {text!r}: write a series as [1.5, 2, 3].")
    entries = inside.split("," if "," in inside else None)
    return [typed_number(f"{name}[{place}]", one.strip()) for place, one in enumerate(entries)]


def typed_point(space: Space, words: Sequence[str]) -> dict[str, Any]:
    """The values that `name=value` words give to some of the variables."""
    point = {}
    for name, text in assignments(words).items():
        if name not in space.names:
            raise ValueError(f"there is no variable {name!r}.{suggestion(name, space.names)}")
        kind = space.variables[space.names.index(name)]
        choices = {as_text(value): value for value in kind.values} if isinstance(kind, Choice) else {}
        if text not in choices and choices and read_number(text) is None:
            raise ValueError(f"{name} is {text!r}: choose one of {', '.join(choices)}.")
        point[name] = choices[text] if text in choices else typed_number(name, text)
    return point


def _variable(where: str, entry: Any) -> Any:
    if isinstance(entry, list) and len(entry) == 2 and not any(isinstance(end, str | bool) for end in entry):
        return tuple(entry)
    given = table(where, entry, _KEYS) if isinstance(entry, dict) else {}
    if "fidelity" in given:
        given = table(where, given, ("fidelity", "costs"))
        lists = {key: of_kind(f"{where}: {key}", one, list) for key, one in given.items()}
        return Fidelity(lists["fidelity"], lists.get("costs"))
    roles = {key: given.pop(key) for key in _ROLES if key in given}
    if given.keys() == {"choices"}:
        values = of_kind(f"{where}: choices", given["choices"], list)
        if all(isinstance(value, str | int | float) for value in values):
            with errors_in(f"{where}:"):
                return Choice(values, **roles)
    elif given.keys() >= {"low", "high"} and not given.keys() & {"choices", "costs"}:
        log, integer = (of_kind(f"{where}: {key}", given.get(key, False), bool) for key in ("log", "integer"))
        if log and integer:
            raise ValueError(f"{where} cannot be both log and integer. List choices, such as [1, 10, 100].")
        ends, more = (given["low"], given["high"]), {"step": given.get("step"), **roles}
        with errors_in(f"{where}:"):
            return Integer(*ends, **more) if integer else Real(*ends, log, **more)
    raise ValueError(
        f"{where} is {entry!r}. Give [0.1, 2.0], {{ low = 0.001, high = 1, log = true }}, "
        '{ low = 1, high = 9, integer = true } or { choices = ["steel", "oak"] }.'
    )
