"""The settings that users pass as `method`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pagsdask.checks import finite, one_of, whole
from pagsdask.problem.domain import Domain
from pagsdask.search.protocol import Searcher


@dataclass(frozen=True, kw_only=True)
class GSA:
    """Strongin's global search, as the parallel index algorithm of Barkalov and Lebedev.

    Args:
        r: Reliability, above 1. Higher searches more widely before it settles.
        eps: Stop when a chosen interval is this small, as a share of the side of the box.
        density: The curve has 2**density cells along each side. By default at least 12.
        curve: The evolvent: "single", "rotated", "shifted", "non-univalent" or "smooth".
        curves: How many rotated or shifted curves search together. By default 2.
        reserves: How far inside each constraint the search expects the answer: one number, or one each.
        q: Follow every `q` global trials with one by the local rule.
        alpha: How strongly the local rule favours the neighbourhood of the best trial.
        max_segments: Up to this many discrete combinations each get a copy of the curve.
        refine: Run a Hooke–Jeeves search from each new incumbent.
        multistart: First run Hooke–Jeeves searches from this many Sobol points.
        separable: First search along each axis in turn, and refine the result.
        local_eps: The step at which a Hooke–Jeeves search ends, as a share of the side of the box.
        multistart_trials: The most trials that each search of the multistart gets.
        separable_eps: The `eps` of the search along each axis.
    """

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
            object.__setattr__(self, "density", whole("density", self.density, 1, 51))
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

    def start(self, domain: Domain, seed: int) -> Searcher:
        from pagsdask.search.gsa.search import index_search

        search = index_search(
            domain,
            self.r,
            self.eps,
            self.density,
            self.reserves,
            self.q,
            self.alpha,
            self.max_segments,
            self.curve,
            self.curves,
        )
        if not (self.refine or self.multistart or self.separable):
            return search
        from pagsdask.search.gsa.staged import StagedSearch, Stages

        return StagedSearch(domain, seed, search, Stages(*(getattr(self, name) for name in Stages._fields)))


@dataclass(frozen=True)
class Auto:
    """The default method: the index search, with local searches that share its budget. Nothing to tune."""

    def start(self, domain: Domain, seed: int) -> Searcher:
        from pagsdask.search.portfolio.search import AutoSearch

        return AutoSearch(domain, seed)
