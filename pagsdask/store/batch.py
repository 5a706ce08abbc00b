"""The results of a batch of trials, on their way from the user's functions to the trial table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.outcomes import (
    SetupError,
    Status,
    TrialFailure,
    TrialTimeout,
    sum_of_squares,
    widened,
)
from pagsdask.problem.problem import Problem
from pagsdask.store.columns import MEASURED
from pagsdask.store.details import Details
from pagsdask.store.reports import Rules

MISSING_RESIDUALS = "Residuals that are NaN, masked or infinite: "


@dataclass(eq=False)
class Evaluation(Details):
    """A batch of trials, filled in from the first row, so that an interruption loses none that finished."""

    x: Floats
    number: Ints
    index: Ints
    z: Floats
    values: Floats
    start: Floats
    """Seconds since the epoch."""
    duration: Floats
    finished: int = 0
    saved: int = 0
    """How many rows are in the checkpoint already."""
    timed_out: list[int] = field(default_factory=list)
    """The rows whose external program was ended."""
    raised: BaseException | None = None
    """The error that ends the run. `errors` then holds just the rows that raised it."""
    rules: Sequence[Rules] = ()
    """For each row, when it is to give up. Empty until a trial of the run has reported."""

    @classmethod
    def of(
        cls, x: Floats, constraints: int, numbers: Ints | None = None, rules: Sequence[Rules] = ()
    ) -> "Evaluation":
        count = len(x)
        numbers = np.arange(count) if numbers is None else numbers
        values = np.full((count, constraints + 1, 1), np.nan)
        index, z, (start, duration) = np.zeros(count, np.int64), np.full(count, np.nan), np.zeros((2, count))
        return cls(x, numbers, index, z, values, start, duration, rules=rules)

    def afresh(self, rows: slice = slice(None)) -> "Evaluation":
        """The same trials, or some of them, before they have run."""
        return Evaluation.of(self.x[rows], self.values.shape[1] - 1, self.number[rows], self.rules[rows])

    def cut_short(self, row: int) -> Status | None:
        """The status of a row that did not run to its end, which its index does not show."""
        return (
            Status.STOPPED if row in self.predicted else Status.TIMED_OUT if row in self.timed_out else None
        )

    def piece(self, start: int, stop: int) -> "Evaluation":
        """Some finished rows, to be sent to a process that has their points already."""
        rows = slice(start, stop)
        columns = {name: getattr(self, name)[rows] for name in ("number", *MEASURED, "values")}
        timed_out = [row - start for row in self.timed_out if start <= row < stop]
        piece = Evaluation(self.x[rows, :0], **columns, finished=stop - start, timed_out=timed_out)
        piece.copy_details(np.arange(stop - start), self, np.arange(start, stop))
        return piece

    def append(self, part: "Evaluation") -> None:
        """Take the finished rows of `part` as the next rows of this batch."""
        first, rows = self.finished, slice(self.finished, self.finished + part.finished)
        self.values = widened(self.values, part.values.shape[2])
        self.values[rows] = widened(part.values, self.values.shape[2])[: part.finished]
        for name in MEASURED:
            getattr(self, name)[rows] = getattr(part, name)[: part.finished]
        self.copy_details(np.arange(first, rows.stop), part, np.arange(part.finished))
        self.timed_out += [first + row for row in part.timed_out]
        self.raised, self.finished = part.raised, rows.stop

    def fail(self, problem: Problem, rows: list[int], nu: int, error: BaseException, fatal: bool) -> None:
        step = vars(error).get("pagsdask_step")
        self.errors.update(
            dict.fromkeys(rows, f"{type(error).__name__}: {f'{step}: ' if step else ''}{error}")
        )
        if isinstance(error, TrialTimeout):
            self.timed_out += rows
        elif isinstance(error, SetupError):
            error.add_note(
                "pagsdask: the finished trials are in this error's `result`. Mend the cause, and the same "
                "call resumes from its checkpoint."
            )
            self.raised = error
        elif isinstance(error, KeyError) and (why := problem.goal.values.why_withheld(str(error).strip("'"))):
            self.raised = ValueError(why)
        elif fatal and not isinstance(error, TrialFailure):
            point = problem.space.argument(self.x[rows[0]])
            where = f"x = {point if problem.space.named else point.tolist()}"
            if len(rows) > 1:
                where = f"one of {len(rows)} points, of which the first is {where}"
            error.add_note(
                f"pagsdask: {problem.label(nu)} failed at {where}. The finished trials are in this "
                'error\'s `result`; on_error="skip" goes on past points that raise.'
            )
            self.raised = error

    def store(self, problem: Problem, rows: Any, nu: int, numbers: Floats) -> Floats:
        """Keep the components of function ν, which run along the last axis, and return z."""
        if nu > len(problem.constraints) and problem.statement.is_fit:
            vectors, numbers = np.atleast_2d(numbers), sum_of_squares(numbers)
            places = (
                np.arange(len(self.x))[rows].tolist() if isinstance(rows, slice) else np.ravel(rows).tolist()
            )
            for row, vector, total in zip(places, vectors, numbers.ravel(), strict=True):
                if total == total:
                    self.residuals[row] = vector
                elif 0 < len(missing := np.flatnonzero(~np.isfinite(vector))) < len(vector):
                    named = ", ".join(map(str, missing[:10].tolist())) + ", …" * (len(missing) > 10)
                    self.errors[row] = f"{MISSING_RESIDUALS}{named}, counted from 0"
        self.values = widened(self.values, numbers.shape[-1])
        self.values[rows, nu - 1, : numbers.shape[-1]] = numbers
        if nu > len(problem.constraints):
            numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        return numbers.max(axis=-1)


AfterTrial = Callable[[int, int, float], Any]
