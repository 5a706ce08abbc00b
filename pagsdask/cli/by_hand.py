"""`pagsdask ask`, `tell` and `withdraw`: a search whose trials are made by hand, kept in a checkpoint."""

import json
import math
import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np

from pagsdask.ask_tell import Search, Trial
from pagsdask.checks import whole
from pagsdask.cli.commands import Exit, overrides, print_result
from pagsdask.cli.run_file import RunFile, read_run_file
from pagsdask.cli.variables import assignments, space_of, typed_number, typed_output, typed_point
from pagsdask.evaluation.program.placeholders import as_text
from pagsdask.problem.bounds import plain
from pagsdask.read_data import DATA_OPTIONS

_FOR_A_SEARCH = (
    "objective",
    "objectives",
    "method",
    "x0",
    "known",
    "known_columns",
    "seed",
    "checkpoint",
    "noisy",
    "robust",
    "values",
    *DATA_OPTIONS,
)


class _SearchOfFile(Search):
    def __init__(self, file: RunFile) -> None:
        self._legend = file.outline.problem.statement.legend
        options = {name: value for name, value in file.options.items() if name in _FOR_A_SEARCH}
        super().__init__(
            file.bounds, constraints=file.constraints, maximize=file.maximize, fit=file.fit, **options
        )


def ask(arguments: Namespace) -> int:
    file = _run_file(arguments)
    count = whole("-n", arguments.n, most=10_000)
    if arguments.fixed and arguments.pending:
        raise ValueError("--fixed is for new points, and --pending gives old ones. Leave one out.")
    fixed = typed_point(space_of(file.bounds), arguments.fixed or ())
    search = _SearchOfFile(file)
    waiting = search.pending
    trials = waiting if arguments.pending else _new_trials(file, search, count, fixed)
    shown = [_shown(file, trial) for trial in trials]
    if arguments.json:
        print(json.dumps({"format": 1, "trials": shown}))
    else:
        for one in shown:
            print(f"trial {one['number']}:", *(f"{name}={as_text(x)}" for name, x in one["x"].items()))
            if values := one.get("values"):
                print("  values:", *(f"{name}={value:.10g}" for name, value in values.items()))
    if waiting and not arguments.pending:
        numbers = ", ".join(str(trial.number) for trial in waiting)
        print(f"Not told yet: {numbers}. `ask --pending` shows them again.", file=sys.stderr)
    return Exit.DONE


def tell(arguments: Namespace) -> int:
    file = _run_file(arguments)
    space = space_of(file.bounds)
    used = [word for word in arguments.values if "=" in word and word.partition("=")[0] in space.names]
    x = typed_point(space, used)
    value = _value(file, [word for word in arguments.values if word not in used], arguments.failed)
    search, number = _begun_search(file), _number(arguments)
    was_pending = any(trial.number == number for trial in search.pending)
    search.tell(number, value, x=x)
    if not was_pending:
        print(f"Trial {number} was not waiting for a result, so this corrects it.", file=sys.stderr)
    print_result(search.result(), arguments.json)
    return Exit.DONE


def withdraw(arguments: Namespace) -> int:
    search = _begun_search(_run_file(arguments))
    search.withdraw(_number(arguments))
    print_result(search.result(), arguments.json)
    return Exit.DONE


def _number(arguments: Namespace) -> int:
    return whole("the trial's number", arguments.trial, least=0)


def _begun_search(file: RunFile) -> Search:
    if not os.path.exists(path := os.path.expanduser(file.options["checkpoint"])):
        raise ValueError(
            f"there is no checkpoint {path}. `pagsdask ask` makes it, and gives the first trial."
        )
    return _SearchOfFile(file)


def _run_file(arguments: Namespace) -> RunFile:
    file = read_run_file(arguments.file, overrides(arguments), by_hand=True)
    if "checkpoint" not in file.options:
        raise ValueError(
            'ask and tell keep their trials in a checkpoint. Write checkpoint = "trials.ckpt" below [run], '
            "or give --checkpoint."
        )
    if not all(isinstance(constraint, str) for constraint in file.constraints):
        raise ValueError(
            f"{file.path}: ask and tell run nothing, so each constraint must be an expression, such as "
            '"stress <= 160". Tell the outputs that it names.'
        )
    if file.pareto is not None and (file.pareto or "objectives" not in file.options):
        raise ValueError(f"{file.path}: for ask and tell, [pareto] needs objectives, and takes no weights.")
    return file


def _new_trials(file: RunFile, search: Search, count: int, fixed: dict[str, Any]) -> list[Trial]:
    budget = file.options.get("max_trials", math.inf)
    allowed = int(min(count, budget - search.result().nfev - len(search.pending)))
    trials = search.ask(allowed, fixed=fixed) if allowed > 0 else []
    if allowed < count:
        print(f"The budget of {budget:g} trials is used. --max-trials raises it.", file=sys.stderr)
    elif len(trials) < count:
        print("The search has no more points to offer.", file=sys.stderr)
    return trials


def _shown(file: RunFile, trial: Trial) -> dict[str, Any]:
    """With the values that follow from its variables, for whoever sets the trial up."""
    space, values = file.outline.problem.space, file.outline.problem.goal.values
    x = trial.x if isinstance(trial.x, dict) else dict(zip(space.names, trial.x, strict=True))
    shown = {"number": trial.number, "x": {name: plain(value) for name, value in x.items()}}
    if found := values.for_one(values.inputs, np.frombuffer(trial._row)):
        shown["values"] = {name: value for name, value in found.items() if math.isfinite(value)}
    return shown


def _value(file: RunFile, words: list[str], failed: bool) -> float | list[float] | dict[str, Any]:
    named = file.outline.problem.goal.named_outputs
    if failed:
        if words:
            raise ValueError("a trial that failed has no result: give either values or --failed.")
        return math.nan
    if named and words:
        return {name: typed_output(name, text) for name, text in assignments(words).items()}
    if named:
        raise ValueError("give each output as name=value, or --failed.")
    if file.fit and len(words) == 1 and words[0].startswith("["):
        return typed_output("residuals", words[0])
    if file.fit and words:
        return [typed_number(f"residual {place}", text) for place, text in enumerate(words)]
    if len(words) != 1 or "=" in words[0]:
        raise ValueError(
            'give one number, or --failed. For named outputs, write minimize = "NAME" or maximize = "NAME" '
            "below [objective]."
        )
    return typed_number("the result", words[0])
