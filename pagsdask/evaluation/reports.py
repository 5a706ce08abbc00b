"""Takes what a running trial reports of its progress, and tells it when to give up."""

import math
import reprlib
import threading
from dataclasses import dataclass
from typing import Any

from pagsdask.problem.problem import Problem
from pagsdask.store.batch import Evaluation


class TrialStopped(Exception):
    """Ends a trial whose step or program has given up. Its argument is the predicted final value."""


@dataclass(frozen=True)
class Reporter:
    problem: Problem
    batch: Evaluation
    row: int
    luck: float
    """As in `Rule.verdict`."""
    name: str = ""
    """That of the step and the case that are running."""
    cancelled: threading.Event | None = None
    """Set when the trial has ended elsewhere, as when another of its cases has given up."""

    def __call__(self, value: Any) -> bool:
        problem, batch, row = self.problem, self.batch, self.row
        if batch.finished > row:  # The trial is over.
            return False
        if obstacle := why_never_stopped(problem):
            batch.warn(f"No trial stops early, whatever it reports, since {obstacle}.")
        if problem.batched:
            return False
        sign, number = -1.0 if problem.statement.maximises else 1.0, _as_number(value)
        curve = batch.reports.setdefault(row, {}).setdefault(self.name, [])
        curve.append(number if math.isfinite(number) else sign * math.inf)
        rule = batch.rules[row].get(self.name) if batch.rules and not obstacle else None
        if rule is None or len(curve) >= len(rule.leader):
            batch.predicted.pop(row, None)  # If it was told to give up, it went on to its end instead.
        elif row not in batch.predicted and (final := rule.verdict(curve, sign, self.luck)) is not None:
            batch.predicted[row] = sign * final
        return row in batch.predicted or (self.cancelled is not None and self.cancelled.is_set())


def why_never_stopped(problem: Problem) -> str | None:
    if problem.batched:
        return 'with vectorized=True or device="gpu" many trials share one call'
    if problem.several_criteria:
        return "pareto has several criteria, and a report is one number"
    if problem.statement.is_fit:
        return "a fit needs the residuals of a finished trial"
    if not problem.statement.design and (problem.space.worst.any() or problem.statement.robust):
        return "with worst=True or robust=True the bad values are what the search must find"
    return None


def _as_number(value: Any) -> float:
    try:
        if not isinstance(value, str | bytes):
            return float(value.item() if hasattr(value, "dtype") else value)
    except (TypeError, ValueError, RuntimeError):
        pass
    raise TypeError(f"report got {reprlib.repr(value)}. Give it one number: the objective's value so far.")
