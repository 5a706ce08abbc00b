"""A space as plain data, which is stored with its trials, and the way back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pagsdask.problem.bounds import plain
from pagsdask.problem.space import Space
from pagsdask.problem.variables import Choice, Fidelity, Integer, Real, Variable


def describe_space(space: Space) -> dict[str, Any]:
    variables = []
    for place, (name, kind) in enumerate(zip(space.names, space.variables, strict=True)):
        fields = {key: value for key, value in kind.given().items() if key != "when"}
        if isinstance(kind, Choice):
            fields["values"] = [plain(value) for value in kind.values]
        if isinstance(kind, Fidelity):
            fields["costs"] = list(kind.costs)
        if kind.when:
            fields["when"] = space.conditions.describe(place)
        variables.append({"name": name, "kind": type(kind).__name__.lower(), **fields})
    return {"named": space.named, "variables": variables}


def described_space(description: Mapping[str, Any]) -> Space:
    """A choice of arbitrary objects comes back as their text."""
    variables = {entry["name"]: _variable(entry) for entry in description["variables"]}
    choices = {name: kind.values for name, kind in variables.items() if isinstance(kind, Choice)}
    for entry in description["variables"]:
        if "when" in entry:
            when = {name: [choices[name][one] for one in places] for name, places in entry["when"].items()}
            variables[entry["name"]] = replace(variables[entry["name"]], when=when)
    return Space(variables if description["named"] else list(variables.values()))


def _variable(entry: Mapping[str, Any]) -> Variable:
    """Without its `when`."""
    roles = {key: entry[key] for key in ("worst", "tolerance") if key in entry}
    if entry["kind"] == "fidelity":
        return Fidelity(_distinct(entry["values"]), entry["costs"])
    if entry["kind"] == "choice":
        return Choice(_distinct(entry["values"]), **roles)
    if entry["kind"] == "integer":
        return Integer(entry["low"], entry["high"], step=entry.get("step"), **roles)
    return Real(entry["low"], entry["high"], entry["log"], step=entry.get("step"), **roles)


def _distinct(values: list[Any]) -> list[Any]:
    """Different objects, such as two lambdas, can have the same text."""
    return [
        f"{value} #{place}" if isinstance(value, str) and values.count(value) > 1 else value
        for place, value in enumerate(values)
    ]
