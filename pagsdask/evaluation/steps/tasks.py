"""Runs one step, or one of its cases, wherever it is: in this process, or in a Dask task."""

import copy
import math
import os
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import suggestion
from pagsdask.evaluation.current import running_batch, running_step, warn_of_trial
from pagsdask.evaluation.program import Program, ProgramError
from pagsdask.evaluation.program.files import BEST_ONLY, COMMAND, STDERR, STDOUT
from pagsdask.evaluation.program.placeholders import BUILT_IN
from pagsdask.evaluation.program.program import AsStep
from pagsdask.evaluation.returns import as_output
from pagsdask.evaluation.steps.files import Files, are_alike, copy_file, listing, status_of
from pagsdask.evaluation.steps.plan import PlannedStep
from pagsdask.problem.bounds import is_number
from pagsdask.problem.outcomes import TrialFailure
from pagsdask.problem.outputs import by_name
from pagsdask.problem.problem import Problem
from pagsdask.problem.rounding import short_text
from pagsdask.problem.statement import case_label

# A longer array that one function hands to another, and that no expression uses, is not stored.
_LONGEST_PASSED_ON = 10_000


class Task(NamedTuple):
    step: PlannedStep
    case: int = 0

    def __str__(self) -> str:
        return case_label(self.step.name, self.step.cases, self.case)

    @property
    def folder_name(self) -> str:
        return f"{self.step.name}-{self.case + 1}" if self.step.cases else self.step.name

    def needs(self) -> list["Task"]:
        """The tasks whose results it gets."""
        return [
            Task(step, case)
            for step in self.step.earlier
            for case in ([self.case] if self.step.pairs_with(step) else range(step.count))
        ]


class _PassedFile(NamedTuple):
    """In place of an output that is a path, which differs from one machine to the next."""

    name: str


@dataclass(eq=False)
class StepResult:
    """What later steps get. It stays where the step ran, until one needs it elsewhere."""

    outputs: dict[str, Any] = field(default_factory=dict)
    files: Files | None = None
    size: int = 0

    def __sizeof__(self) -> int:
        return self.size

    def output(self, name: str) -> Any:
        """Another case, or another trial, gets the same object, so a step may change only a copy."""
        value = self.outputs[name]
        if isinstance(value, _PassedFile) and self.files is not None:
            return self.files.folder / value.name
        try:
            return copy.deepcopy(value)
        except (TypeError, copy.Error):  # A handle or a lock cannot be copied.
            return value


class StepRecord(NamedTuple):
    """What the table of trials gets."""

    outputs: dict[str, Floats]
    seconds: float
    size: int
    """Of the `StepResult`, in bytes."""


def run_task(
    problem: Problem, task: Task, x: Floats, earlier: Sequence[StepResult], stop: threading.Event
) -> tuple[StepResult, StepRecord]:
    """Inside a running trial. `earlier` holds the results of `task.needs()`. An error names the task."""
    started, before = time.time(), dict(zip(task.needs(), earlier, strict=True))
    try:
        own = _own_inputs(problem, task, x)
        with running_step(task.folder_name, stop):
            if isinstance(task.step.run, Program):
                result = _run_program(problem, task, _earlier_outputs(task, before) | own, before, stop)
            else:
                result = _run_function(problem, task, _earlier_outputs(task, before) | own)
        numbers = _numbers(problem, task, result.outputs)
    except (Exception, SystemExit) as error:
        raise blamed(error, task)  # noqa: B904
    if task.step.is_last:
        result = StepResult()
    result.size = (result.files.size if result.files else 0) + sum(map(_size_of, result.outputs.values()))
    return result, StepRecord(
        numbers, time.time() - started, result.size + sum(one.nbytes for one in numbers.values())
    )


def blamed(error: BaseException, task: Task) -> BaseException:
    """A user's own error keeps its type and its text, and gets a note."""
    if isinstance(error, ProgramError | TrialFailure):
        error.args = (f"{task}: {error}",)
    else:
        vars(error)["pagsdask_step"] = str(task)
        error.add_note(f"pagsdask: it was raised in {task}.")
    return error


def _own_inputs(problem: Problem, task: Task, x: Floats) -> dict[str, Any]:
    space, values, step, case = problem.space, problem.goal.values, task.step, task.step.case(task.case)
    given = {name: one for name, one in space.by_name(x).items() if name in step.reads}
    return (
        given
        | values.for_one(step.values, x, {name: one for name, one in case.items() if is_number(one)})
        | case
    )


def _earlier_outputs(task: Task, before: Mapping[Task, StepResult]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for step in task.step.earlier:
        results = [result for earlier, result in before.items() if earlier.step is step]
        for name in dict.fromkeys(name for result in results for name in result.outputs):
            each = [result.output(name) if name in result.outputs else math.nan for result in results]
            found[name] = _joined(each) if step.cases and not task.step.pairs_with(step) else each[0]
    return found


def _joined(each: list[Any]) -> Any:
    """Numbers and series become one series, and other objects a list."""

    def is_plain(one: Any) -> bool:
        if isinstance(one, list | tuple):
            return all(map(is_number, one))
        return is_number(one) or (isinstance(one, np.ndarray) and one.ndim <= 1 and one.dtype.kind in "fiub")

    return np.hstack(each) if all(map(is_plain, each)) else each


def _run_function(problem: Problem, task: Task, inputs: dict[str, Any]) -> StepResult:
    try:
        returned = task.step.run(inputs, *problem.args)
    except KeyError as error:
        if any(name in problem.space.names and name not in task.step.reads for name in map(str, error.args)):
            error.add_note(f"pagsdask: the step gets only the variables in uses. Add {error} there.")
        raise
    if isinstance(returned, float) and not math.isfinite(returned):
        raise TrialFailure(f"it returned {returned}.")
    # Between steps a table or an object of the user's is passed on whole.
    entries = by_name(returned) if task.step.is_last or isinstance(returned, Mapping | tuple) else None
    result = StepResult(
        dict(entries) if entries is not None else {} if returned is None else {task.step.name: returned}
    )
    passed: dict[str, Path] = {}
    for name, path in result.outputs.items():
        if isinstance(path, Path) and not task.step.is_last:
            if not path.exists():
                raise FileNotFoundError(
                    f"its output {name} is {path}, which is not there once it has returned."
                )
            result.files, path = result.files or Files(), path.resolve()
            if passed.setdefault(path.name, path) != path:
                raise ValueError(f"two of its outputs are files called {path.name}. Rename one.")
            for inner in listing(path) if path.is_dir() else ["."]:
                result.files.add(path / inner, os.path.normpath(f"{path.name}/{inner}"))
            result.outputs[name] = _PassedFile(path.name)
    return result


def _run_program(
    problem: Problem,
    task: Task,
    inputs: dict[str, Any],
    before: Mapping[Task, StepResult],
    stop: threading.Event,
) -> StepResult:
    result, inherited = StepResult(), dict[str, Any]()

    def prepare(folder: Path) -> None:
        for name, source in _starting_files(task, before).items():
            if not os.path.lexists(target := folder / name):
                copy_file(source, target)
                inherited[name] = status_of(target)
            elif not are_alike([source, target]):
                warn_of_trial(
                    f"The step {task.step.name} has {name} among its inputs, which hides an earlier step's "
                    "file of that name. Rename one, or remove it from the inputs."
                )

    def collect(folder: Path, kept: bool) -> None:
        if not task.step.is_last:
            result.files = Files(folder.parent)
            for name, status in listing(folder).items():
                if inherited.get(name) != status and name not in (COMMAND, STDOUT, STDERR, BEST_ONLY):
                    result.files.add(folder / name, name, move=not kept)

    for name in task.step.run.names - {*problem.space.names, *BUILT_IN}:
        if name not in inputs:
            raise TypeError(f"uses has {name!r}, which no earlier step gave.{suggestion(name, inputs)}")
        if isinstance(inputs[name], np.ndarray):
            inputs[name] = " ".join(map(short_text, inputs[name].ravel().tolist()))
    for name in task.step.run.unfilled & inputs.keys():
        warn_of_trial(
            f"The step {task.step.name} has {{{name}}} in a template, which is left as it is. For the output "
            f"of that name, list it in uses."
        )
    graph: Any = problem.objective
    returned = task.step.run.run(inputs, AsStep(graph.token, task.folder_name, prepare, collect, stop))
    if returned is None or isinstance(returned, dict):
        result.outputs = {task.step.name: _PassedFile(".")} | (returned or {})
    else:
        result.outputs = {task.step.name: returned}
    return result


def _starting_files(task: Task, before: Mapping[Task, StepResult]) -> dict[str, Path]:
    """A later step's file replaces an earlier one's. Those that rival each other go into folders."""
    holders: dict[str, list[Task]] = {}
    sources: dict[str, Path] = {}
    folders = {earlier: result.files for earlier, result in before.items() if result.files is not None}
    for earlier, passed in folders.items():
        for name in passed.names:
            if earlier.step.cases and not task.step.pairs_with(earlier.step):
                sources[f"{earlier.folder_name}/{name}"] = passed.folder / name
            else:
                rivals = [one for one in holders.get(name, ()) if one.step not in earlier.step.earlier]
                holders[name] = [*rivals, earlier]
    for name, tasks in holders.items():
        paths = {one: folders[one].folder / name for one in tasks}
        if are_alike(list(paths.values())):
            sources[name] = paths[tasks[0]]
        else:
            sources |= {f"{one.folder_name}/{name}": path for one, path in paths.items()}
    return sources


def _numbers(problem: Problem, task: Task, outputs: Mapping[Any, Any]) -> dict[str, Floats]:
    """The outputs that are numbers or series. Other objects are only for later steps."""
    step, goal, found = task.step, problem.goal, {}
    used = goal.used([name for name in outputs if isinstance(name, str)])
    for name, value in outputs.items():
        if name not in used and (
            isinstance(value, _PassedFile)
            or not isinstance(name, str)
            or (
                not (step.is_last or isinstance(step.run, Program))
                and _entries_in(value) > _LONGEST_PASSED_ON
            )
        ):
            continue
        numbers = as_output(problem, running_batch(), name, value)
        if numbers is not None and numbers.squeeze().ndim <= 1:
            found[name] = numbers.ravel() if numbers.ndim else numbers
            if name in used and step.cases and np.isnan(numbers).any():
                raise TrialFailure(f"its output {name} is not a number.")
        elif name in used:
            raise TypeError(
                f'its output "{name}" must be one number or a 1-D array, as an expression uses it.'
            )
    return found


def _entries_in(value: Any) -> float:
    if isinstance(value, list | tuple):
        return len(value)
    size = getattr(value, "size", 1)
    return size if isinstance(size, int) else math.inf


def _size_of(value: Any) -> int:
    from dask.sizeof import sizeof

    # Dask does not look inside a user's own class.
    return sizeof(value) + sum(map(sizeof, getattr(value, "__dict__", {}).values()))
