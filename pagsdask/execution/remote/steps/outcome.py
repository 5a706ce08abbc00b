"""Runs one step or case. A child process loads this within a trial's timeout, so it must not import Dask."""

import threading
from typing import Any

import cloudpickle

from pagsdask.evaluation.current import running
from pagsdask.evaluation.steps.tasks import StepRecord, StepResult, Task, blamed, run_task
from pagsdask.evaluation.trials import meets_constraints
from pagsdask.execution.remote.serialisation import picklable
from pagsdask.problem.problem import Problem
from pagsdask.store.batch import Evaluation

CONSTRAINTS = -1
"""In place of a task's place in the graph: the constraints that are functions, which come before any step."""

_Outcome = tuple[Evaluation, StepResult | None, StepRecord | None]


def step_outcome(
    trial: Evaluation, place: int, earlier: Any, problem: Problem, stop: threading.Event | None = None
) -> _Outcome:
    if place == CONSTRAINTS:
        met = meets_constraints(problem, trial)
        trial.raised = trial.raised and picklable(trial.raised)
        return trial, None, StepRecord({}, 0.0, 0) if met else None
    graph: Any = problem.objective
    try:
        with running(problem, trial):
            task = graph.tasks[place]
            result, record = run_task(problem, task, trial.x[0], earlier, stop or threading.Event())
        _check_that_it_travels(task, result)
        return trial, result, record
    except (Exception, SystemExit) as error:
        trial.raised = picklable(error)
        return trial, None, None


def _check_that_it_travels(task: Task, result: StepResult) -> None:
    """Dask would try again and again, and tell only its log."""
    for name, value in result.outputs.items():
        try:
            cloudpickle.dumps(value, protocol=5, buffer_callback=lambda buffer: None)
        except Exception as error:
            fault = TypeError(
                f"its output {name} cannot be sent to another worker: {error}. Return plain data or a file."
            )
            raise blamed(fault, task) from None
