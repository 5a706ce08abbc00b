"""The checks of a problem's programs that need the whole problem, or all its trials."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pagsdask.arrays import Ints
from pagsdask.doubts import doubt
from pagsdask.evaluation.program import MissingOutput, Program
from pagsdask.evaluation.program.resolution import as_written, check_listed, check_value
from pagsdask.evaluation.reports import why_never_stopped
from pagsdask.evaluation.steps.graph import StepGraph
from pagsdask.problem.criteria import Criteria
from pagsdask.problem.problem import Problem
from pagsdask.store.table import Table

# So many trials without outputs, and none with, point to a wrong pattern rather than to bad points.
_SUSPICIOUS = 5


def suited_to_programs(problem: Problem) -> Problem:
    """The problem whose variables take only the values that its programs can be given."""
    _check_variables_are_used(problem)
    programs = [one for one in functions_of(problem) if isinstance(one, Program)]
    for program in programs:
        if program.reports and (obstacle := why_never_stopped(problem)):
            raise ValueError(f"progress can stop no trial here, since {obstacle}. Leave it out.")
        for sentence in program.wiring.doubts(program.samples):
            doubt(sentence)
        for name in sorted(program.unfilled & problem.goal.values.texts.keys()):
            doubt(f"{{{name}}} is left as it is, since {problem.goal.values.why_withheld(name)}")
        for field in program.wiring.fields_of(list(program.samples)):
            if field.name in problem.goal.values.texts:
                check_value(field, program.samples[field.name])
            elif field.name not in problem.space.names:  # A case's.
                check_listed(field, list(program.samples[field.name]))
    wirings = [program.wiring for program in programs]
    return replace(problem, space=as_written(problem.space, wirings)) if wirings else problem


def functions_of(problem: Problem) -> Iterator[Any]:
    """The user's own callables."""
    for function, _ in problem.functions:
        yield from _inside(function)


def legend_of(objective: Any) -> dict[str, dict[str, str]]:
    """As in `Statement`, for the outputs of its programs."""
    programs = (one for one in _inside(objective) if isinstance(one, Program))
    return {name: label for program in programs for name, label in program.labels.items()}


def _inside(function: Any) -> Iterator[Any]:
    if isinstance(function, Criteria | StepGraph):
        yield from function.functions
    elif isinstance(inner := getattr(function, "function", None), Program):  # In a SciPy constraint.
        yield inner
    else:
        yield function


def _check_variables_are_used(problem: Problem) -> None:
    """A program must get each variable, unless an expression uses it or it switches others on and off."""
    objective, goal, space = problem.objective, problem.goal, problem.space
    if not isinstance(objective, Program | StepGraph):
        return
    read = (
        objective.names
        if isinstance(objective, Program)
        else {name for one in objective.steps for name in one.reads}
    )
    used = read.union(*(goal.values.expressions[name].names for name in read & goal.values.texts.keys()))
    used = used.union(*(one.names for one in goal.expressions), *(one.names for one in goal.relations))
    used = used.union(*(kind.when or () for kind in space.variables))
    if goal.data is not None:  # It may be compared with any value.
        used = used.union(*(one.names for one in goal.values.expressions.values()))
    for name in (name for name in space.names if name not in used):
        programs = [one for one in _inside(objective) if isinstance(one, Program)]
        slip = "".join(one.wiring.slip_of(name, list(one.samples)) for one in programs)
        if isinstance(objective, Program):
            raise ValueError(
                f"the program never gets the variable {name}.{slip} Write {{{name}}} in an argument or a "
                "template."
            )
        raise ValueError(
            f"no step gets the variable {name}.{slip} Write {{{name}}} in an argument or a template, or list "
            "it in uses."
        )


def warn_if_outputs_never_come(table: Table, rows: Ints) -> None:
    """Call it when `rows` have finished. It warns once in a run."""
    if table.outputs or not table.errors or table.nfev - len(rows) >= _SUSPICIOUS:
        return
    lacking = [error for error in table.errors.values() if error.startswith(MissingOutput.__name__)]
    if lacking and table.nfev >= _SUSPICIOUS:
        warnings.warn(
            f"No trial has given outputs yet, so check the patterns. The search goes on. {lacking[-1]}",
            stacklevel=1,
        )
