"""What trials found, as arrays with one row a trial."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints


class Status(IntEnum):
    """How a trial ended. Checkpoints store the numbers, so they never change."""

    PENDING = 0
    OK = 1
    INFEASIBLE = 2
    FAILED = 3
    TIMED_OUT = 4
    STOPPED = 5
    """It gave up early. Its ν is that of a feasible trial, its z is a prediction, and it has no values."""


class TrialFailure(Exception):
    """Marks its trial as failed, and lets the run go on."""


class TrialTimeout(TrialFailure):
    """Marks its trial as timed out, and lets the run go on."""


class SetupError(RuntimeError):
    """A trial could not be prepared or started. That says nothing of its point, so it is never skipped."""


def status_of(index: Any, constraints: int) -> Any:
    """The status that goes with an index ν, or with an array of them."""
    return Status.FAILED - (index > 0) * 1 - (index > constraints) * 1


class Phase(IntEnum):
    """Which part of a method chose a trial. Checkpoints store the numbers, so they never change."""

    KNOWN = 0
    START = 1
    GLOBAL = 2
    LOCAL = 3
    MULTISTART = 4
    SEPARABLE = 5
    RANDOM = 6
    MODEL = 7
    CHECK = 8
    """It ends a full search for a design's worst conditions."""
    OTHER = 127
    """One that a later release has added."""


@dataclass(slots=True)
class Outcomes:
    """The paper's pair (ν, z) for each trial, and every number behind it.

    With m constraints the objective is function m + 1. Barkalov and Lebedev, (4) and (5).
    """

    index: Ints
    """ν: the number, from 1, of the first violated constraint; m + 1 if feasible; 0 if the trial failed."""
    z: Floats
    """The largest component of function ν: the violation, or the objective. NaN where ν is 0."""
    values: Floats
    """Shape (trials, m + 1, width): each function's components. NaN where absent or not evaluated.

    Constraints on outputs and the objective come from one run, so they are all there, whatever ν is.
    """
    residuals: Any = None
    """In a fit, an array of objects: each trial's vector, or None where it has none."""
    outputs: Any = None
    """An array of objects: each trial's dict of outputs, which are numbers and 1-D arrays.

    They include those that no expression uses. One that a trial lacks is NaN, or an empty array.
    """
    phases: Ints | None = None
    subproblems: Ints | None = None
    """These two come with `absorb`, as they were stored."""

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Any) -> "Outcomes":
        extras = (self.residuals, self.outputs, self.phases, self.subproblems)
        parts: list[Any] = [None if one is None else one[rows] for one in extras]
        return Outcomes(self.index[rows], self.z[rows], self.values[rows], *parts)


def sum_of_squares(residuals: Floats) -> Floats:
    """Along the last axis, which is kept. NaN where it is not finite."""
    with np.errstate(over="ignore"):
        sums = (residuals * residuals).sum(axis=-1, keepdims=True)
    return np.where(np.isfinite(sums), sums, np.nan)


def index_and_z(values: Floats, failed: Any = False) -> tuple[Any, Any]:
    """ν and z from every function's components, with ν = 0 where a trial failed or z is not finite."""
    largest = np.fmax.reduce(values, axis=2)
    stops = ~(largest <= 0)
    stops[:, -1] = True
    function = stops.argmax(axis=1)
    z = largest[np.arange(len(values)), function]
    valid = np.isfinite(z) & np.logical_not(failed)
    return np.where(valid, function + 1, 0), np.where(valid, z, np.nan)


def widened(values: Floats, width: int) -> Floats:
    """`values` with room for functions of `width` components, whose size is known only once they run."""
    if width <= values.shape[2]:
        return values
    wider = np.full((*values.shape[:2], width), np.nan)
    wider[:, :, : values.shape[2]] = values
    return wider
