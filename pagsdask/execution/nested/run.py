"""A nested search from start to end."""

from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.evaluation.steps.graph import StepGraph
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.problem.problem import Problem
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.nested.method import Level, Nested
from pagsdask.search.pareto.method import Pareto


def plan(job: Job) -> tuple[Job, Level | None]:
    """The top level if the job is a nested search. One with a single block left to search becomes flat."""
    nested = _scalar(job)
    if not isinstance(nested, Nested):
        return job, None
    places = _blocks_of_steps(job.problem) if nested.blocks is None else ()
    top = nested.top_level(job.problem, job.seed, job.batch, places)
    if top is not None and top.below is not None:
        for level in top.chain:
            _check_conditions(level)
        return job, top
    flat = GSA() if top is None else Auto() if top.auto else top.method
    method = replace(job.method, scalar=flat) if isinstance(job.method, Pareto) else flat
    synchronous = top is not None and nested.synchronous(job.batch)
    return replace(job, method=method, batch=top.parallel if top and synchronous else None), None


def run_nested(job: Job, top: Level, monitor: Monitor, client: Any) -> None:
    from pagsdask.execution.nested.root import LocalBackend, Root
    from pagsdask.execution.nested.tables import in_order

    if client is None:
        root = Root(job, top, monitor, LocalBackend(job, top, monitor))
        root.run_synchronously()
        rows = root.rows
    else:
        from pagsdask.execution.nested.coordinator import run_nested_on_dask

        rows = run_nested_on_dask(job, top, monitor, client, _scalar(job).synchronous(job.batch))
    monitor.running()  # It names the limit that was reached.
    monitor.table = in_order(monitor.table, rows)


def _blocks_of_steps(problem: Problem) -> list[list[int]]:
    """The places of the variables that each reusable step adds to those before it, and then of the rest."""
    space, graph, values = problem.space, problem.objective, problem.goal.values.expressions
    steps = [step for step in graph.steps if step.reusable] if isinstance(graph, StepGraph) else []
    blocks, left = [], set(space.free.tolist())
    for step in sorted(steps, key=lambda step: len(step.reads)):
        names = [one for name in step.reads for one in (values[name].names if name in values else [name])]
        for name in names:  # The list grows by the choices that say whether these variables exist.
            names += space.variables[space.names.index(name)].when or ()
        if (block := left.intersection(map(space.names.index, names))) and block != left:
            blocks.append(sorted(block))
            left -= block
    if not blocks:
        raise ValueError(
            "method=Nested() takes its blocks from a step that reads only some of the variables, and can be "
            "reused. There is none: give a Step its uses=, or give blocks, such as (2, 4)."
        )
    return [*blocks, sorted(set(range(len(space))).difference(*blocks))]


def _check_conditions(level: Level) -> None:
    space = level.problem.space
    for place in level.block:
        for choice in space.variables[place].when or ():
            name = space.names[place]
            if not level.auto:
                raise ValueError(
                    f"method=Nested(...): a level of GSA takes no variable with when=, and has {name!r}. "
                    'Give that level the method "auto".'
                )
            if space.names.index(choice) in np.setdiff1d(space.free, (*level.held, *level.block)):
                raise ValueError(
                    f"method=Nested(...): {name!r} has when= on {choice!r}, which a lower level chooses. "
                    f"Put {choice!r} before it in bounds."
                )


def _scalar(job: Job) -> Any:
    return job.method.scalar if isinstance(job.method, Pareto) else job.method
