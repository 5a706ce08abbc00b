"""`pagsdask try`: one trial in this process, to see that a program is wired up before a budget is spent."""

import json
import os
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.cli.commands import Exit, result_data, stdout_to_stderr
from pagsdask.cli.run_file import RunFile, read_run_file
from pagsdask.cli.variables import space_of, typed_point
from pagsdask.evaluation.program.placeholders import as_text
from pagsdask.evaluation.steps.graph import watching_steps
from pagsdask.evaluation.steps.tasks import StepRecord, Task
from pagsdask.problem.bounds import plain
from pagsdask.read_data import DATA_OPTIONS
from pagsdask.results.report import summary
from pagsdask.results.report.titles import Title
from pagsdask.results.report.trials import Trials, levels_of
from pagsdask.results.result import Result
from pagsdask.visible import one_line, visible

# The other options say how to search, where to run, or what to save.
_FOR_A_TRIAL = ("objective", "objectives", "args", "vectorized", "device", "seed", "values", *DATA_OPTIONS)
_MOST_LIMITS = 3  # In the line of a level.


def try_once(arguments: Namespace) -> int:
    """With a `Fidelity` whose level is not typed, once at each level. The last is shown in full."""
    file = read_run_file(arguments.file, {"workers": 0}, keep_all=True)
    results: list[Result] = []
    for point in _points(file, arguments.values):
        result, ended = _run(file, point, arguments.json)
        if not result.nfev:
            return Exit.INTERRUPTED
        results.append(result)
        trial = result.trials.isel(trial=0)
        if failed := trial["status"] in ("failed", "timed_out"):
            break
    levels = results if len(results) > 1 and not failed and _objective_ran(result) else []
    if arguments.json:
        more: dict[str, Any] = {"steps": [_step_data(*one) for one in ended.items()]} if ended else {}
        more |= {"costs": _costs(levels)} if levels else {}
        print(json.dumps(result_data(result) | more, allow_nan=False))
    else:
        print(visible("\n".join([*_lines(file, result, trial, ended), *_level_lines(levels)])))
    if failed:
        return Exit.ERROR
    return Exit.DONE if _objective_ran(result) else Exit.INFEASIBLE


def _run(file: RunFile, point: dict[str, Any], as_json: bool) -> tuple[Result, dict[Task, StepRecord]]:
    options = {name: value for name, value in file.options.items() if name in _FOR_A_TRIAL}
    options |= {"x0": point, "max_trials": 1, "progress": False}
    ended: dict[Task, StepRecord] = {}
    try:
        with stdout_to_stderr() if as_json else nullcontext(), watching_steps(ended.__setitem__):
            return replace(file, options=options).solve(), ended
    except Exception as error:
        if ended and isinstance(so_far := getattr(error, "result", None), Result) and not as_json:
            print(visible("\n".join(_step_lines(so_far, ended))), flush=True)
        raise


def _costs(levels: list[Result]) -> list[float]:
    """In seconds. None may exceed the true level's, though the time of a short run may."""
    seconds = [max(result.trials["duration"].item(), 1e-6) for result in levels]
    return [float(f"{min(one, seconds[-1]):.2g}") for one in seconds]


def _level_lines(levels: list[Result]) -> list[str]:
    if not levels:
        return []
    rows = {}
    for level, result in zip(levels_of(levels[0]._table.space), levels, strict=True):
        trials = result._for_report()
        found = [f"{label} = {one:.6g}" for label, one in zip(trials.labels, trials.fun[0], strict=True)]
        found += [f"{text} {_verdict(one)}" for text, one in result._margins_at(0).items()][:_MOST_LIMITS]
        rows[level] = "; ".join([f"{result.trials['duration'].item():.2f} s", *found])
    return [*_section("levels", rows), f"To paste beside the levels, in seconds: costs = {_costs(levels)}"]


def _lines(file: RunFile, result: Result, trial: Any, ended: Mapping[Task, StepRecord]) -> Iterator[str]:
    space, statement, trials = space_of(file.bounds), result._table.statement, result._for_report()
    x = space.argument(trial["x"].values)
    point = x if space.named else dict(zip(space.names, x, strict=True))
    yield from _section("point", _shown(trials, {name: as_text(one) for name, one in point.items()}))
    yield from _step_lines(result, ended)
    stored = _shown(trials, result._table.outputs_at(0))
    yield from _section(
        "outputs", {name: one for name, one in stored.items() if name not in statement.values}
    )
    yield from _section("values", {name: one for name, one in stored.items() if name in statement.values})
    values = np.ravel(trial["fun"].values)
    if np.isfinite(values).all():
        labels = statement.objectives or (
            ["fun"] if len(values) == 1 else [f"fun{k}" for k in range(len(values))]
        )
        yield from _section(
            "objective", {name: f"{one:.10g}" for name, one in zip(labels, values, strict=True)}
        )
    if residuals := summary.residuals_text(result):
        yield residuals
    yield from _section("constraints", {text: _verdict(one) for text, one in result._margins_at(0).items()})
    error = str(trial["error"].values)
    if "folder" in trial and (folder := str(trial["folder"].values)) not in error:
        yield f"folder: {folder}"
    if trial["status"] in ("failed", "timed_out"):
        yield f"The trial failed. {error.partition(': ')[2] or 'It gave NaN or infinity.'}"
    elif not _objective_ran(result):
        yield "The objective did not run, since a constraint is violated. Give other values as NAME=VALUE."


def _objective_ran(result: Result) -> bool:
    return result.trials["feasible"].item() or bool(result._table.outputs)


def _step_lines(result: Result, ended: Mapping[Task, StepRecord]) -> Iterator[str]:
    folder, trials = result._table.folders.get(0), result._for_report()
    for task, record in ended.items():
        yield one_line(f"{task}: {record.seconds:.2f} s")
        yield from _section("", _shown(trials, record.outputs))[1:]
        if folder and os.path.isdir(own := os.path.join(folder, task.folder_name)):
            yield f"  in {own}"


def _step_data(task: Task, record: StepRecord) -> dict[str, Any]:
    case = {name: plain(value) for name, value in task.step.case(task.case).items()}
    outputs = {
        name: np.where(np.isfinite(one), one, np.array(None)).tolist() for name, one in record.outputs.items()
    }
    return {"name": task.step.name, "case": case, "seconds": record.seconds, "outputs": outputs}


def _shown(trials: Trials, values: Mapping[str, Any]) -> dict[str, str]:
    """Each with its unit, and a series in brief."""

    def text(title: Title, value: Any) -> str:
        if np.ndim(value):
            return summary.series_text(title, value)
        return title.after(value if isinstance(value, str) else f"{value:.10g}")

    return {name: text(trials.title(name), value) for name, value in values.items()}


def _verdict(margin: float) -> str:
    if np.isnan(margin):
        return "not evaluated"
    return f"met by {margin:.6g}" if margin >= 0 else f"violated by {-margin:.6g}"


def _section(title: str, rows: dict[str, str]) -> list[str]:
    rows = {one_line(name): one_line(text) for name, text in rows.items()}
    width = max(map(len, rows), default=0)
    return [f"{title}:"] * bool(rows) + [f"  {name:<{width}}  {text}" for name, text in rows.items()]


def _points(file: RunFile, words: list[str]) -> list[dict[str, Any]]:
    """What is not typed comes from the file's first `x0`, or else from the middle of its range."""
    job = file.outline
    space = job.problem.space
    x = space.decode(np.full((1, len(space.free)), 0.5)) if job.x0 is None else job.x0[:1]
    typed = typed_point(space, words)
    point = {name: column.tolist()[0] for name, column in space.columns(x).items()} | typed
    if space.fidelity is None or space.names[space.fidelity] in typed:
        return [point]
    levels: Any = space.variables[space.fidelity]
    return [point | {space.names[space.fidelity]: level} for level in levels.values]
