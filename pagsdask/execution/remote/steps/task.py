"""The Dask task of one step or case. Its result stays on the worker, and its numbers go back as a report."""

import functools
import time
from collections.abc import Sequence

from pagsdask.evaluation.program import Program
from pagsdask.evaluation.steps.tasks import StepResult, blamed
from pagsdask.execution.remote.batches import TrialBatch, beginning
from pagsdask.execution.remote.steps.outcome import CONSTRAINTS, step_outcome
from pagsdask.problem.outcomes import TrialFailure


def run_step(batch: TrialBatch, place: int, earlier: Sequence[StepResult | None]) -> StepResult | None:
    """`batch` has the one trial. A result that is None was lost, and the coordinator will see to that."""
    if any(result is None for result in earlier) or (begun := beginning(batch)) is None:
        return None
    (plugin, task), result = begun, None
    started = time.time()
    try:
        problem, here = plugin.problem(), functools.partial(step_outcome, task.trials, place, earlier)
        step_task = None if place == CONSTRAINTS else problem.objective.tasks[place]
        # A program has a process of its own anyway.
        if not (batch.timeout or batch.suspect) or (step_task and isinstance(step_task.step.run, Program)):
            task.trials, result, task.record = here(problem, task.cancelled)
        else:
            try:
                with plugin.child(keep=batch.timeout is not None) as child:
                    task.trials, result, task.record = child.call(here, batch.timeout)
            except TrialFailure as error:
                if step_task is not None:
                    raise blamed(error, step_task) from None
                task.trials.fail(problem, [0], 1, error, fatal=False)
    except BaseException as error:
        task.trials.raised = error
    task.trials.finished = 1
    if task.trials.raised is not None and not (task.cancelled.is_set() or task.trials.predicted):
        plugin.pause_after_failure(time.time() - started)
    plugin.batches.end(task)
    return result
