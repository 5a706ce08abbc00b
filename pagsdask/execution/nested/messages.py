"""What the tasks of a nested search ask the coordinator, and what it answers.

Any question may be asked again, by any task, and changes nothing the second time. So a task that is run
again repeats no trial, even while the children of its first run live on.
"""

from typing import Any, NamedTuple

from pagsdask.arrays import Floats
from pagsdask.execution.remote.workers import WorkerId
from pagsdask.problem.outcomes import Phase


class Evaluate(NamedTuple):
    """Makes pending rows of the points that are new. Once all have finished, their `Table` is the answer.

    A task that has a slot gets its answer at once. That may also be a `TrialBatch` of all the points, for it
    to run, or None if it would have to wait.
    """

    x: Floats
    phase: Phase
    iteration: int
    has_slot: bool


class Begin(NamedTuple):
    """Asked by a task that spawns others.

    The answer is a `Table` of its subproblem's trials from the row `since` on, which an earlier run of the
    task has made, and the workers to prefer for its children.
    """

    prefix: Floats
    since: int


class Question(NamedTuple):
    worker: WorkerId
    asker: str
    content: Evaluate | Begin


class Answer(NamedTuple):
    asker: str
    content: Any
