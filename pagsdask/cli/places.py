"""TOML gives a key to the table above it, so a line in the wrong place is a common slip. This finds them."""

from collections.abc import Iterator
from typing import Any

from pagsdask.cli.functions import PROGRAM_KEYS
from pagsdask.cli.legend import LABELS
from pagsdask.cli.settings import table
from pagsdask.cli.steps import STEP_KEYS
from pagsdask.files.csv_in import is_csv
from pagsdask.options import Options
from pagsdask.read_data import DATA_OPTIONS

TABLES = ("objective", "variables", "values", "steps", "constraints", "pareto", "method", "run")
GOAL_KEYS = ("minimize", "maximize", "fit", "constraints", *DATA_OPTIONS)
# These have other places, or are Python objects.
_NOT_IN_RUN = (*TABLES, *GOAL_KEYS, "objectives", "client", "callback")
RUN_KEYS = [*(name for name in Options.__annotations__ if name not in _NOT_IN_RUN), "cluster"]

_HOMES = {
    **dict.fromkeys(RUN_KEYS, "below the line [run]"),
    **dict.fromkeys(GOAL_KEYS, "right below the line [objective]"),
    **dict.fromkeys(STEP_KEYS[1:], "right below the line [[steps]] of its step"),
}
# Others, such as target, sigma and x0, are fair names for a value.
_NEVER_VALUES = (
    "minimize",
    "maximize",
    "max_trials",
    "max_cost",
    "max_time",
    "workers",
    "checkpoint",
    "trial_timeout",
)
_OUTPUT_KEYS = {"file", "pattern", "key", "column", "take", *LABELS}


def check_places(document: dict[str, Any]) -> None:
    objective, run = _keys_of(document, "objective"), _keys_of(document, "run")
    steps = document["steps"] if isinstance(document.get("steps"), list) else []
    for key in _strays(document, steps):
        if key in _HOMES:
            raise ValueError(f"{key} belongs {_HOMES[key]}.")
    for key in {*objective, *run} & {"objective", "objectives"}:
        raise ValueError(
            f'in place of {key}, write minimize = "mass" or maximize = "lift / drag" below [objective], or '
            "objectives below [pareto]."
        )
    if any("values" in _keys_of(one) for one in (objective, run, *steps)):
        raise ValueError('values have a table of their own. Write [values], and then half = "width / 2".')
    for header, entry in (("[objective]", objective), *(("[[steps]]", one) for one in steps)):
        for key in {*_not_outputs(entry)} & {*PROGRAM_KEYS, *STEP_KEYS, "function"}:
            raise ValueError(f"{key} belongs right below the line {header}, above the outputs.")
    if "steps" in document:
        if "outputs" in {*document, *objective}:
            raise ValueError("write [steps.outputs] above the outputs, below the step that gives them.")
        for key in (key for key in objective if key in (*PROGRAM_KEYS, "function", "builtin")):
            raise ValueError(f"with [[steps]], [objective] has only the goal. Move {key} to a step.")
    if "outputs" in document:
        raise ValueError("write [objective.outputs] above the outputs.")
    table("a run file", document, TABLES)


def _strays(document: dict[str, Any], steps: list[Any]) -> Iterator[str]:
    """The keys that have no meaning where they are."""
    yield from (key for key in document if key not in TABLES)
    for key, one in _keys_of(document, "variables").items():
        # A range is a table or a list of numbers.
        if not isinstance(one, list | dict) or (isinstance(one, list) and str in map(type, one)):
            yield key
    for key, one in _keys_of(document, "values").items():
        if isinstance(one, dict):
            yield from [key] * ("expression" not in one)
        elif isinstance(one, bool | list) or is_csv(one) or key in _NEVER_VALUES:
            yield key
    objective = _keys_of(document, "objective")
    yield from (key for key in _keys_of(document, "run") if key not in RUN_KEYS)
    yield from (key for key in objective if key not in (*GOAL_KEYS, *PROGRAM_KEYS))
    for step in steps:
        yield from (key for key in _keys_of(step) if key not in (*STEP_KEYS, *PROGRAM_KEYS))
    for entry in (objective, *steps):
        yield from _not_outputs(entry)
        yield from _keys_of(entry, "outputs").keys() & {"minimize", "maximize", "constraints"}


def _not_outputs(entry: Any) -> Iterator[str]:
    """The keys below its outputs that have neither a pattern with its group nor an output's keys."""
    for key, one in _keys_of(entry, "outputs").items():
        if isinstance(one, dict):
            yield from [key] * bool(one and not one.keys() & _OUTPUT_KEYS)
        elif not (isinstance(one, str) and "(" in one):
            yield key


def _keys_of(found: Any, *names: str) -> dict[str, Any]:
    for name in names:
        found = found.get(name) if isinstance(found, dict) else None
    return found if isinstance(found, dict) else {}
