"""Monotone maps of a function's values, among which a model picks the one that it fits best.

They are logarithms with a shift, as Box and Cox have them. A logarithm tames a function that spans
decades, and makes noise that is relative to the value even.
"""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.models import constants as tuned


class Warps:
    """The candidates for a set of finite values. Number 0 only shifts and scales them."""

    def __init__(self, values: Floats, straight: bool = False) -> None:
        """`straight` leaves number 0 alone."""
        ordered = np.sort(values)
        self._least = ordered[0]
        self._unit = (ordered[len(values) // 2] - self._least) or (ordered[-1] - self._least) or 1.0
        self.gaps = np.minimum((values - self._least) / self._unit, tuned.FARTHEST)
        """Each value's distance above the least, in units of the median's."""
        self._top = self.gaps.max() or 1.0
        self._shifts = np.array([0.0] if straight else [0.0, *tuned.LOG_SHIFTS])

    def __call__(self, gaps: Floats) -> tuple[Floats, Floats]:
        """The warped `gaps`, and the logarithm of the warp's slope at each. One row a candidate."""
        bases = gaps + self._shifts[:, None]
        bases[0] = 1
        warped = np.log(bases)
        log_slopes = -warped
        warped[0] = gaps
        return warped, log_slopes

    def of(self, number: int, values: Floats) -> Floats:
        """Any values under one warp, which goes on as a straight line beyond those that it was made for."""
        gaps = np.clip((values - self._least) / self._unit, -tuned.FARTHEST, tuned.FARTHEST)
        inside = np.clip(gaps, 0, self._top)
        warped, log_slopes = self(inside)
        return warped[number] + (gaps - inside) * np.exp(log_slopes[number])
