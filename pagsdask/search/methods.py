"""The settings that users pass as `method`."""

from dataclasses import dataclass

from pagsdask.problem.domain import Domain
from pagsdask.search.gsa.constants import MAX_DIMENSION
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.protocol import Method, Searcher

MOST_VARIABLES = 1000  # The local searches hold matrices of N² numbers, and factorise them.


@dataclass(frozen=True, kw_only=True)
class GSA(Settings):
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

    def start(self, domain: Domain, seed: int) -> Searcher:
        from pagsdask.search.gsa.search import index_search

        check_size(domain, "GSA", MAX_DIMENSION, f', or use method="auto", which takes {MOST_VARIABLES:,}')
        if not (self.refine or self.multistart or self.separable):
            return index_search(domain, self)
        from pagsdask.search.gsa.staged import StagedSearch

        return StagedSearch(domain, seed, index_search(domain, self), self)


@dataclass(frozen=True)
class Auto:
    """The default method: the index search, with local searches that share its budget. Nothing to tune."""

    def start(self, domain: Domain, seed: int) -> Searcher:
        from pagsdask.search.portfolio.rehearsal import compile_ahead
        from pagsdask.search.portfolio.search import AutoSearch

        if search := over_levels(self, domain, seed):
            return search
        check_size(domain, "the search", MOST_VARIABLES)
        compile_ahead()
        return AutoSearch(domain, seed)


@dataclass(frozen=True)
class AutoFit:
    """The default method of a fit: `Auto` with a model of each residual."""

    def start(self, domain: Domain, seed: int) -> Searcher:
        from pagsdask.search.fit.search import FitSearch

        if search := over_levels(self, domain, seed):
            return search
        return FitSearch(domain, seed, Auto())


def over_levels(method: Method, domain: Domain, seed: int) -> Searcher | None:
    """With a `Fidelity`, the search that chooses its level and lets `method` choose the other variables."""
    if domain.fidelity is None or domain.dimension == 1:
        return None
    from pagsdask.search.fidelity.search import FidelitySearch

    return FidelitySearch(method, domain, seed)


def check_size(domain: Domain, method: str, most: int, otherwise: str = "") -> None:
    if domain.dimension > most:
        raise ValueError(
            f"bounds has {domain.dimension:,} free variables, and {method} takes at most {most:,}. Fix the "
            f"least important ones, as (value, value){otherwise}."
        )
