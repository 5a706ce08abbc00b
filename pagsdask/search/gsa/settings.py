"""The settings of the index method, and their checks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pagsdask.checks import finite, one_of, whole
from pagsdask.search.gsa import constants as tuned


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`pagsdask.GSA` describes each."""

    r: float = 5.0
    eps: float | None = None
    density: int | None = None
    curve: str = "single"
    curves: int | None = None
    reserves: float | Sequence[float] = 0.0
    q: int | None = None
    alpha: float = 15.0
    max_segments: int = 64
    refine: bool = False
    multistart: int = 0
    separable: bool = False
    local_eps: float = 1e-5
    multistart_trials: int = 1000
    separable_eps: float = 0.02

    def __post_init__(self) -> None:
        finite("r", self.r, above=1)
        if self.eps is not None:
            finite("eps", self.eps, above=0)
        if self.density is not None:
            object.__setattr__(self, "density", whole("density", self.density, 1, tuned.MAX_DENSITY))
        one_of("curve", self.curve, ("single", "rotated", "shifted", "non-univalent", "smooth"))
        if self.curves is not None:
            object.__setattr__(self, "curves", whole("curves", self.curves))
            if self.curves > 1 and self.curve not in ("rotated", "shifted"):
                raise ValueError(
                    f"curves={self.curves} cannot work with curve={self.curve!r}: the curves of a set must "
                    'differ, and share one grid of points. Use curve="rotated" or "shifted".'
                )
        if any(finite("reserves", reserve) < 0 for reserve in np.ravel(self.reserves).tolist()):
            raise ValueError(f"reserves={self.reserves!r}: give numbers of at least 0.")
        if self.q is not None:
            object.__setattr__(self, "q", whole("q", self.q))
        if not 0 <= finite("alpha", self.alpha) <= 100:
            raise ValueError(f"alpha={self.alpha!r}: give a number from 0 to 100; 15 is usual.")
        whole("max_segments", self.max_segments, 1, 10**6)
        for name, accuracy in (("refine", "local_eps"), ("separable", "separable_eps")):
            if not isinstance(switch := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name}={switch!r}: give True or False. Its accuracy is {accuracy}.")
            finite(accuracy, getattr(self, accuracy), above=0)
        object.__setattr__(self, "multistart", whole("multistart", self.multistart, 0))
        whole("multistart_trials", self.multistart_trials)
