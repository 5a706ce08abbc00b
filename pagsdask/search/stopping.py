"""Decides from a trial's reports whether it should give up, and what it would have come to.

Like asynchronous successive halving (Li and others, 2020), it looks at a few steps that lie ever further
apart, and lets only the better trials pass each. Values are in the sign that searches minimise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints

_GROWTH = 1.5  # From one step at which trials are compared to the next.
_EARLIEST, _LATEST = 0.02, 0.7  # As shares of a whole trial.
_LEADERS = 2  # A trial that keeps up with any of so many best ones goes on.
_GRACE = 0.5


class Rule(NamedTuple):
    """Plain data, so that a trial applies it wherever it runs and asks nobody."""

    length: int
    """How many reports a finished trial usually has."""
    steps: Ints
    """After so many reports a trial is compared with the others."""
    limits: Floats
    """For each step, the highest value that passes."""
    finished: Floats
    """For each step, the values of the finished trials there, in rising order."""
    finals: Floats
    """What those trials came to, in rising order."""

    def verdict(self, reports: Sequence[float], sign: float, luck: float) -> float | None:
        """The predicted final value of a trial that should give up after these reports, or else None.

        `luck` is the trial's own draw from (0, 1].
        """
        if len(reports) not in self.steps:
            return None
        curve, place = sign * np.array(reports), int(np.searchsorted(self.steps, len(reports)))
        if len(curve) * luck < _GRACE * self.steps[0] or curve.min() <= self.limits[place]:
            return None
        return self._predicted(curve.min(), self.finished[place])

    def _predicted(self, value: float, others: Floats) -> float:
        finals = self.finals
        beyond = max(value - others[-1], 0.0) if math.isfinite(value) else np.ptp(finals) + abs(finals[-1])
        return max(float(np.interp(value, others, finals)) + beyond, math.nextafter(finals[0], math.inf))


def rule_from(curves: Sequence[Floats], finals: Floats) -> Rule | None:
    """From earlier trials, with NaN as the final value of a stopped one. None if they say too little."""
    ended = np.argsort(finals)[: np.count_nonzero(np.isfinite(finals))]
    if not len(ended):
        return None
    length = int(np.median([len(curves[place]) for place in ended]))
    steps = np.unique(np.ceil(length * _EARLIEST * _GROWTH ** np.arange(20)).astype(np.int64))
    if not len(steps := steps[steps <= _LATEST * length]):
        return None
    values = np.array(
        [np.minimum.accumulate(curves[one])[np.minimum(steps, len(curves[one])) - 1] for one in ended]
    )
    return Rule(length, steps, values[:_LEADERS].max(axis=0), np.sort(values.T), finals[ended])
