"""Decides from a trial's reports whether it should give up, and what it would have come to.

Successive halving and the median rule rank trials by their values so far, which favours those that start
quickly. Here a trial's curve is extended to its end, and it gives up only if that clearly loses to the best
finished trial, the leader. Values are in the sign that searches minimise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats

# A trial is judged at these shares of the leader's length.
_SHARES = 0.06 * 1.25 ** np.arange(12)
_WINDOWS = 4  # A value is the mean of the last of so many parts of a curve.
_MOST_CORRECTION = 2.0
_DOUBT = 0.3  # A trial may yet fall further than predicted, by this share of its extended fall.
_LEAST_GAP = 0.1  # A trial is predicted to keep this share of its gap to the leader.


class Rule(NamedTuple):
    """Plain data, so that a trial applies it wherever it runs and asks nobody."""

    leader: Floats
    """The reports of the best finished trial."""
    longest: int
    """The most reports that a finished trial has."""
    best: float
    worst: float
    """Of the final values."""

    @classmethod
    def of(cls, curves: Sequence[Sequence[float]], finals: Floats, sign: float) -> "Rule":
        """From finished trials. `sign` turns their reports into what searches minimise."""
        leader = sign * np.array(curves[int(finals.argmin())])
        return cls(leader, max(map(len, curves)), float(finals.min()), float(finals.max()))

    def verdict(self, reports: Sequence[float], sign: float, luck: float) -> float | None:
        """The predicted final value of a trial that should give up after these reports, or else None.

        `luck` is the trial's own draw from (0, 1]. As in Hyperband, some trials are spared for longer, since
        a curve may lie flat before it falls: half of them at the first look, a quarter twice as late.
        """
        count, looks = len(reports), np.ceil(_SHARES * len(self.leader)).clip(2)
        if count not in looks or 2 * count * luck < looks[0]:
            return None
        curve = sign * np.array(reports)
        (now, fall), (lead, _) = self._trend(curve), self._trend(self.leader[:count])
        if now <= lead:
            return None
        if math.isfinite(now) and not self._shortfall(curve) > _DOUBT * fall + _scatter(curve):
            return None
        return self.predicted(curve)

    def predicted(self, curve: Floats) -> float:
        """The final value of a trial that gave up. It is always worse than the best."""
        now, lead = self._trend(curve)[0], self._trend(self.leader[: len(curve)])[0]
        if math.isfinite(now):
            final = self.best + max(0.0, self._shortfall(curve), _LEAST_GAP * (now - max(lead, self._end)))
        else:
            final = self.worst + max(abs(self.worst), self.worst - self.best)
        return max(final, math.nextafter(self.best, math.inf))

    @property
    def _end(self) -> float:
        """Where the leader's reports ended, which need not be its final value."""
        return float(self.leader[-max(len(self.leader) // 10, 1) :].mean())

    def _shortfall(self, curve: Floats) -> float:
        """How far above the leader it will end. The leader shows how much of an extended fall comes true."""
        (now, fall), (lead, lead_fall) = self._trend(curve), self._trend(self.leader[: len(curve)])
        share = (lead - self._end) / lead_fall if 0 < lead_fall < math.inf else 1.0
        share = min(max(share, 0.0), _MOST_CORRECTION)
        # A later drop that the leader's curve did not foretell may come to this one too.
        return now - share * fall - max(self._end, lead - share * lead_fall)

    def _trend(self, curve: Floats) -> tuple[float, float]:
        """Its present value, and how far it has yet to fall if it goes on straight in the root of time."""
        width = max(len(curve) // _WINDOWS, 1)
        now, middle = float(curve[-width:].mean()), len(curve) - (width - 1) / 2
        if len(curve) < 2:
            return now, 0.0
        slope = (float(curve[-2 * width : -width].mean()) - now) / (middle**0.5 - (middle - width) ** 0.5)
        return now, max(0.0, slope * (self.longest**0.5 - middle**0.5))


def _scatter(curve: Floats) -> float:
    """The standard deviation of the noise in its later half, from second differences."""
    later = curve[len(curve) // 2 - 1 :]
    later = later[np.isfinite(later)]
    return float(np.median(abs(np.diff(later, 2)))) / 1.65 if len(curve) > 3 and len(later) > 2 else 0.0
