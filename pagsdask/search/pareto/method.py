"""The method behind `pagsdask.pareto`."""

from dataclasses import dataclass

from pagsdask.arrays import Floats
from pagsdask.problem.domain import Domain
from pagsdask.search.methods import Auto, over_levels
from pagsdask.search.pareto.weighted import WeightedSearch
from pagsdask.search.pareto.weights import Weights
from pagsdask.search.protocol import Method, Searcher


@dataclass(frozen=True, eq=False)
class Pareto:
    """`scalar` minimises the convolution for each of the `weights`. The default method has its own way."""

    scalar: Method
    weights: Floats | int | None = None

    def start(self, domain: Domain, seed: int) -> Searcher:
        if search := over_levels(self, domain, seed):
            return search
        if isinstance(self.scalar, Auto):
            from pagsdask.search.pareto.search import FrontSearch

            return FrontSearch(domain, self.weights, seed)
        return WeightedSearch(domain, self.scalar, Weights(self.weights, seed), seed)
