"""The method that a problem with conditions or `robust=True` gets, and the problems that it refuses."""

from dataclasses import dataclass

import numpy as np

from pagsdask.problem.domain import Domain
from pagsdask.problem.problem import Problem
from pagsdask.problem.space import RoundedDomain
from pagsdask.problem.worst import Variation
from pagsdask.search.methods import Auto, check_size
from pagsdask.search.protocol import Method, Searcher

_MOST_VARIABLES = 100
_LEAST_VALUES = 19  # That a program can be given within a tolerance: a tenth of it must show.


@dataclass(frozen=True, eq=False)
class WorstCase:
    variation: Variation

    @classmethod
    def of(cls, problem: Problem, method: Method) -> "WorstCase":
        statement = problem.statement
        asked = "robust=True" if statement.robust else "worst=True"
        others = {
            "a fit": statement.is_fit and "Minimise the misfit as an objective",
            "several criteria": statement.several_criteria and "Keep one, and make limits of the others",
            "noisy=True": statement.noisy and "Have the function average several runs, with a fixed seed",
            "a Fidelity": problem.space.fidelity is not None and "Fix it at one level",
            "another method": not isinstance(method, Auto) and "Leave out method",
        }
        for other, remedy in others.items():
            if remedy:
                raise ValueError(f"{asked} cannot be combined with {other}. {remedy}.")
        variation = Variation(problem.space, statement.robust)
        _check_variables(variation)
        return cls(variation)

    def start(self, domain: Domain, seed: int) -> Searcher:
        from pagsdask.search.worst.search import WorstSearch

        if domain.dimension != len(self.variation.varied):
            raise ValueError("fixed cannot be combined with worst=True or robust=True. Ask without it.")
        check_size(domain, "a worst-case search", _MOST_VARIABLES)
        return WorstSearch(domain, self.variation, seed)


def _check_variables(variation: Variation) -> None:
    space = variation.space
    conditions = {name for name, worst in zip(space.names, space.worst, strict=True) if worst}
    continuous = space.free[space.domain().levels == 0]
    for place, (name, kind) in enumerate(zip(space.names, space.variables, strict=True)):
        if kind.when and conditions & {name, *kind.when}:
            raise ValueError(
                f"{name}: when= cannot be given to a variable with worst=True, nor name one. Leave it out, "
                "and let the function ignore the variable where it does not apply."
            )
        if place in variation.tolerances and place not in continuous:
            raise ValueError(
                f"{name}: robust=True runs copies between a variable's values, so one with a tolerance must "
                "be continuous and not fixed. Give its error as a further variable with worst=True instead."
            )
    if isinstance(domain := space.domain(), RoundedDomain):
        middle = np.full(domain.dimension, 0.5)
        coarse = np.ptp(variation.box(middle), axis=0) < _LEAST_VALUES * domain.spacings(middle)
        for place in space.free[coarse & variation.varied & ~variation.conditions]:
            raise ValueError(
                f"{space.names[place]}: its placeholder has too few digits for robust=True to try copies "
                "within its tolerance. Give it more."
            )
    for place in space.free[variation.nominal[0] >= variation.nominal[1]]:
        raise ValueError(
            f"{space.names[place]}: robust=True keeps every copy within the bounds, and the tolerance leaves "
            "no room for that. Widen the bounds."
        )
