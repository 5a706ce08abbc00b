"""A nested search from start to end."""

from dataclasses import replace
from typing import Any

from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.nested.method import Level, Nested
from pagsdask.search.pareto.method import Pareto


def plan(job: Job) -> tuple[Job, Level | None]:
    """The top level if the job is a nested search. One with a single block left to search becomes flat."""
    nested = _scalar(job)
    if not isinstance(nested, Nested):
        return job, None
    if job.problem.space.conditional:
        raise ValueError(
            "method=Nested(...) searches every variable of each block, so it takes no variable with when=. "
            'Use method="auto" or "gsa".'
        )
    top = nested.top_level(job.problem, job.seed, job.batch)
    if top is not None and top.below is not None:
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


def _scalar(job: Job) -> Any:
    return job.method.scalar if isinstance(job.method, Pareto) else job.method
