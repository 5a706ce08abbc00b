"""Draws the tasks that a run file would make, and counts the slots that they can keep busy."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pagsdask.cli.run_file import RunFile
from pagsdask.cli.steps import Steps
from pagsdask.evaluation.program import Program
from pagsdask.evaluation.steps.graph import StepGraph
from pagsdask.evaluation.steps.plan import PlannedStep
from pagsdask.execution.job import Job
from pagsdask.execution.nested.run import plan
from pagsdask.search.nested.method import Level
from pagsdask.search.worst.method import WorstCase

_MOST_NAMES = 8


def task_tree(file: RunFile) -> str:
    job = file.outline
    job, top = plan(replace(job, problem=replace(job.problem, device=file.options.get("device", "cpu"))))
    levels, trials = (
        _flat(job) if top is None else _nested(job, top, file.options["method"].synchronous(job.batch))
    )
    if file.pareto is not None:
        levels.insert(0, "front: weights on the criteria, which share all trials")
    lines = [levels[0], *(f"{'   ' * depth}└─ {level}" for depth, level in enumerate(levels[1:]))]
    lines += [f"{'   ' * (len(levels) - 1)}{line}" for line in _trial(file)]
    graph = job.problem.objective
    width = _most_at_once(graph.steps) if isinstance(graph, StepGraph) else 1
    slots = "any number" if trials is None else f"up to {trials * width:,}"
    slots += f"; one trial can use {width:,}" * (width > 1)
    if job.problem.device == "gpu":
        slots += ", each with a GPU"
    facts = [f"slots:  {slots}", f"runs:   {_place(file, job)}", f"stops:  {_limits(file, job, top)}"]
    return "\n".join([*lines, "", *facts])


def _flat(job: Job) -> tuple[list[str], int | None]:
    """The levels of the tree, and how many trials can run at once, if there is a limit."""
    space = job.problem.space
    method: Any = getattr(job.method, "scalar", job.method)
    if len(space.free):
        job.method.start(job.problem.domain, job.seed)  # For its refusals.
    names = _listed([space.names[one] for one in space.free if not space.worst[one]])
    levels = [f"{type(method).__name__.lower()} search over {names}"]
    if isinstance(method, WorstCase):
        varied = [name for name, worst in zip(space.names, space.worst, strict=True) if worst]
        varied += [
            f"the tolerance of {space.names[one]}" for one in space.tolerances if job.problem.statement.robust
        ]
        aims = "the objective" + " and each constraint" * bool(job.problem.constraints)
        levels = [
            f"level 1: auto search over {names or 'one design'}",
            f"level 2: for each design, a search over {_listed(varied)}, for the worst of {aims}",
        ]
    if getattr(method, "curve", None) in ("rotated", "shifted"):
        levels.append(f"{_count(method.curves or 2, f'{method.curve} curve')}, which share all trials")
    if job.batch is None:
        return [*levels, "trials, whenever a slot falls free"], None
    return [*levels, f"{_count(job.batch, 'trial')} an iteration"], job.batch


def _most_at_once(steps: Sequence[PlannedStep]) -> int:
    """The most cores that steps can use of which none comes after another.

    By Dilworth's theorem, that is all their cores less the most that can be handed on to later steps.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    count, cores = len(steps), [min(step.count * step.cores, 10**7) for step in steps]
    source, sink = 2 * count, 2 * count + 1
    edges = np.zeros((sink + 1, sink + 1), np.int32)
    edges[source, :count] = edges[count:source, sink] = cores
    for place, step in enumerate(steps):
        edges[[steps.index(one) for one in step.earlier], count + place] = cores[place]
    return sum(cores) - int(maximum_flow(csr_array(edges), source, sink).flow_value)


def _nested(job: Job, top: Level, synchronous: bool) -> tuple[list[str], int | None]:
    levels, how_many = [], "search"
    for level in top.chain:
        names = _listed([job.problem.space.names[place] for place in level.block])
        levels.append(f"level {level.number}: {how_many} over {names}{', by auto' * level.auto}")
        fixed_number = synchronous or level is not top
        how_many = (
            f"{_count(level.parallel, 'subproblem') if fixed_number else 'subproblems'} at a time, each"
        )
    trials = top.chain[-1].parallel
    # A batch is one call, and a subproblem that waits for others holds no slot.
    slots = top.width // trials if job.problem.batched else top.width
    levels.append(f"{_count(trials, 'trial')} {'a call' if job.problem.batched else 'at a time'}")
    return levels, slots if synchronous else None


def _trial(file: RunFile) -> list[str]:
    lines = [f"├─ constraint: {_described(entry)}" for entry in file.constraints]
    if isinstance(file.objective, Steps):
        lines += _steps(file.objective, file.outline.problem.objective)
        return [*lines, *(f"└─ {aim}" for aim in _aims(file) or ["minimize the last step's value"])]
    lines.append(f"└─ {'objective' if file.pareto is None else 'criteria'}: {_described(file.objective)}")
    return [*lines, *(f"   └─ {aim}" for aim in _aims(file))]


def _described(entry: object) -> str:
    timed = isinstance(entry, Program) and entry.timeout
    return f"{entry}  (at most {timed:g} s)" if timed else str(entry)


def _steps(steps: Steps, graph: Any) -> Iterator[str]:
    if not isinstance(graph, StepGraph):  # The only step, which runs once.
        yield from (f"├─ step {name}: {_described(run)}" for name, run in steps.runs.items())
        return
    for step in graph.steps:
        after = f", after {', '.join(step.after)}" * bool(step.after)
        yield f"├─ step {step.name}{after}: {_described(steps.runs[step.name])}"
        facts = [f"{_count(step.count, 'case')}, a task each"] * bool(step.cases)
        facts += [f"{name} = {_shortened(column)}" for name, column in list(step.cases.items())[:_MOST_NAMES]]
        needs = [f"{step.cores:,} cores"] * (step.cores > 1)
        needs += [f"{name} = {amount:g}" for name, amount in step.resources.items()]
        facts += [f"each task needs {', '.join(needs)}"] * bool(needs)
        if step.reusable:
            facts.append(
                f"reused for the same {_listed(sorted(step.reads))}"
                if step.reads
                else "reused by every trial"
            )
        yield from (f"│     {fact}" for fact in facts)


def _shortened(column: list[Any]) -> str:
    shown = column if len(column) <= _MOST_NAMES else [*column[:3], "…", column[-1]]
    return ", ".join(map(str, shown))


def _aims(file: RunFile) -> list[str]:
    options = file.options
    aims = options.get("objectives") or []
    if file.fit and options.keys() & {"objective", "data"}:
        along = f" along {options['along']}" if isinstance(options.get("along"), str) else ""
        misfits = [f"the misfit to {path.name}{along}" for path in options.get("data", ())]
        aims = [f"the sum of squares of {', '.join([*options.get('objective', ()), *misfits])}"]
    elif "objective" in options or file.maximize:
        aims = {options.get("objective", "its value"): "max" if file.maximize else "min"}
    directions = aims if isinstance(aims, dict) else dict.fromkeys(aims, "min")
    return [f"{way[:3]}imize {text}" for text, way in directions.items()]


def _place(file: RunFile, job: Job) -> str:
    if file.cluster is not None:
        from pagsdask.clusters.file import read_cluster_file

        shown = os.path.normpath(file.cluster)
        try:
            kind = read_cluster_file(file.cluster, {}).kind
        except ImportError as error:
            return f"on the cluster in {shown}, which is not checked here. {error}"
        return f"on the {kind} cluster in {shown}"
    if job.workers is not None:
        return f"on {_count(job.workers, 'local worker')}, with one slot each"
    return "in this process, with one slot"


def _limits(file: RunFile, job: Job, top: Level | None) -> str:
    limits = job.limits
    forms = {
        "after {:,} trials": limits.max_trials,
        "after {:g} s": limits.max_time,
        "at {:g}": file.options.get("target"),
        "after {:,} trials without a gain": file.options.get("patience"),
    }
    ends = [form.format(value) for form, value in forms.items() if value is not None]
    eps = getattr(top.method if top else getattr(job.method, "scalar", job.method), "eps", None)
    return ", or ".join(ends if eps is None else [*ends, f"at eps = {eps:g}"])


def _listed(names: list[str]) -> str:
    return (
        ", ".join(names)
        if len(names) <= _MOST_NAMES
        else f"{names[0]} to {names[-1]} ({len(names)} variables)"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
