"""What a run file seeks: an objective, several criteria, or a fit."""

from pathlib import Path
from typing import Any

from pagsdask.cli.settings import path_in, plain_spaces, word
from pagsdask.read_data import DATA_OPTIONS


def is_fit(goal: dict[str, Any]) -> bool:
    return "fit" in goal or "data" in goal


def read_aim(
    goal: dict[str, Any], pareto: dict[str, Any] | None, has_outputs: bool, home: Path, optional: bool
) -> dict[str, Any]:
    """The option `objective` or `objectives`, where the file names one, and those for a fit's data."""
    for key in (key for key in DATA_OPTIONS if key in goal and "data" not in goal):
        raise ValueError(f'{key} goes with measured data. Add data = "measured.csv" below [objective].')
    if is_fit(goal):
        return _residuals(goal, pareto, has_outputs) | _data(goal, home)
    directions = [key for key in ("minimize", "maximize") if key in goal]
    if len(directions) + (pareto is not None) > 1 or any(isinstance(goal[key], list) for key in directions):
        raise ValueError(
            "give one of minimize, maximize and [pareto]. For several criteria write, below [pareto], "
            'objectives = { mass = "min", stiffness = "max" }.'
        )
    if pareto is not None and "objectives" in pareto:
        given = pareto.pop("objectives")
        return {
            "objectives": {key: word(one) for key, one in given.items()} if isinstance(given, dict) else given
        }
    for key in directions:
        if goal[key] is not True:
            if not isinstance(goal[key], str):
                raise ValueError(
                    f"{key} is {goal[key]!r}: give an output or an expression in quotes, or true."
                )
            return {"objective": plain_spaces(goal[key])}
    if has_outputs and not optional:
        raise ValueError(
            'say which output counts: minimize = "mass" or maximize = "lift / drag" right below the line '
            "[objective], or objectives below [pareto]."
        )
    return {}


def _residuals(goal: dict[str, Any], pareto: dict[str, Any] | None, has_outputs: bool) -> dict[str, Any]:
    if goal.keys() & {"minimize", "maximize"} or pareto is not None:
        raise ValueError(
            f"give one of {'fit' if 'fit' in goal else 'data'}, minimize, maximize and [pareto]."
        )
    given = goal.get("fit", True)
    if given is True and ("data" in goal or not has_outputs):
        return {}
    given = [given] if isinstance(given, str) else given
    if not (isinstance(given, list) and given and all(isinstance(text, str) for text in given)):
        raise ValueError(
            'write fit = ["peak - 3.2", "width - 0.4"], with an expression in the outputs for each residual; '
            'or fit = "error", for a series of them; or data = "measured.csv"; '
            "or fit = true, if a function or a program gives the residuals themselves."
        )
    return {"objective": list(map(plain_spaces, given))}


def _data(goal: dict[str, Any], home: Path) -> dict[str, Any]:
    options = {key: goal[key] for key in DATA_OPTIONS if key in goal}
    if "data" in goal:
        names = goal["data"] if isinstance(goal["data"], list) and goal["data"] else [goal["data"]]
        options["data"] = [path_in(home, "data", name) for name in names]
    return options
