"""The whole tree in this process, one visit after another."""

from pagsdask.arrays import Floats
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.subproblem import Report, Visit
from pagsdask.execution.nested.tables import Numbering
from pagsdask.execution.serial.loop import run_trials
from pagsdask.problem.outcomes import Phase
from pagsdask.problem.problem import Problem


class LocalSite:
    def __init__(self, problem: Problem, monitor: Monitor, numbering: Numbering) -> None:
        self._problem, self._monitor, self._numbering = problem, monitor, numbering
        self.table = monitor.table

    def running(self) -> bool:
        return self._monitor.running()

    def evaluate(self, x: Floats, phase: Phase, iteration: int) -> None:
        rows = self.table.add(x, phase, iteration, self._numbering(x[0], phase))
        run_trials(self._problem, self._monitor, rows)

    def spawn(self, ticket: int, visit: Visit) -> bool:
        return False

    def collect(self) -> list[tuple[int, Report]]:
        return []
