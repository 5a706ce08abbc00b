"""Draws the tasks that a run file would make, and counts the slots that they can keep busy."""

from pagsdask.cli.run_file import RunFile
from pagsdask.execution.job import Job
from pagsdask.problem.program import Program

_MOST_NAMES = 8


def task_tree(file: RunFile) -> str:
    job = file.outline()
    space, method = job.problem.space, file.options["method"]
    free = [space.names[place] for place in space.free]
    levels = (
        [] if file.pareto is None else ["front: one weighting of the criteria at a time, on shared trials"]
    )
    levels.append(f"{type(method).__name__.lower()} search over {_listed(free)}, in this process")
    if getattr(method, "curve", None) in ("rotated", "shifted"):
        levels.append(f"{_count(method.curves or 2, f'{method.curve} curve')}, sharing every trial")
    slots, trials = _flat(job)
    lines = [
        f"{'   ' * (depth - 1)}{'└─ ' * (depth > 0)}{level}" for depth, level in enumerate([*levels, trials])
    ]
    lines += [f"{'   ' * len(levels)}{step}" for step in _steps(file)]
    return "\n".join(
        [*lines, "", f"slots:  {slots}", f"runs:   {_place(file, job)}", f"stops:  {_limits(job)}"]
    )


def _flat(job: Job) -> tuple[str, str]:
    if job.batch is None:
        return "any number", "trials: a new one for each slot that falls free"
    return f"{job.batch} at most; fewer take turns", f"trials: {job.batch} an iteration"


def _steps(file: RunFile) -> list[str]:
    def described(entry: object) -> str:
        timed = isinstance(entry, Program) and entry.timeout
        return f"{entry}  (at most {timed:g} s)" if timed else str(entry)

    constraints = [f"├─ constraint: {described(entry)}" for entry in file.constraints]
    return [
        *constraints,
        f"└─ {'objective' if file.pareto is None else 'criteria'}: {described(file.objective)}",
    ]


def _place(file: RunFile, job: Job) -> str:
    if file.cluster is not None:
        from pagsdask.execution.cluster_file import read_cluster_file

        try:
            kind = read_cluster_file(file.cluster, {}).kind
        except ImportError as error:
            return f"on the cluster in {file.cluster}, which is not checked here. {error}"
        return f"on the {kind} cluster in {file.cluster}"
    if job.workers is not None:
        return f"on {_count(job.workers, 'local worker')}, with one slot each"
    return "in this process, with one slot"


def _limits(job: Job) -> str:
    limits = job.limits
    forms = {
        "after {:,} trials": limits.max_trials,
        "after {:g} s": limits.max_time,
        "at {:g}": limits.target,
    }
    return ", or ".join(form.format(value) for form, value in forms.items() if value is not None)


def _listed(names: list[str]) -> str:
    return (
        ", ".join(names)
        if len(names) <= _MOST_NAMES
        else f"{names[0]} to {names[-1]} ({len(names)} variables)"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
