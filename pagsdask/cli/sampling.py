"""`pagsdask sample`: turns its arguments into those of `sample`."""

import os
from argparse import Namespace
from typing import Any

from pagsdask.cli.commands import load_stored, overrides, solve
from pagsdask.cli.run_file import read_run_file, read_space
from pagsdask.cli.variables import assignments, typed_point
from pagsdask.problem.space import Space


def sample(arguments: Namespace) -> int:
    options, space = overrides(arguments), read_space(arguments.file)
    if arguments.design is not None:
        options["design"] = arguments.design
    if arguments.levels is not None:
        options["levels"] = _levels(arguments.levels, space)
    for name in ("through", "around"):
        if (words := getattr(arguments, name)) is not None:
            is_file = len(words) == 1 and ("=" not in words[0] or os.path.exists(words[0]))
            options[name] = load_stored(words[0]) if is_file else typed_point(space, words)
    return solve(read_run_file(arguments.file, options, sample=True), arguments)


def _levels(words: list[str], space: Space) -> Any:
    if len(words) == 1 and "=" not in words[0]:
        return _count("--levels", words[0])
    levels: dict[str, Any] = {}
    for name, text in assignments(words).items():
        if text.startswith("[") and text.endswith("]"):
            entries = text[1:-1].split("," if "," in text else None)
            levels[name] = [typed_point(space, [f"{name}={one.strip()}"])[name] for one in entries]
        else:
            levels[name] = _count(f"--levels {name}", text)
    return levels


def _count(label: str, text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{label} is {text!r}: give a count such as 5, or values such as NAME=[1, 2.5, 4].")
    return int(text)
