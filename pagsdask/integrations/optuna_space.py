"""Works out a search space from the trials of an Optuna study, which declares its parameters as it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from pagsdask.problem.space import Space
from pagsdask.problem.variables import Choice, Integer, Real, Variable

# A parameter's range covers those of its latest trials, so that it follows a range that is edited.
_LATEST = 10
# Each whole number on a log scale owns the reals that round to it.
_NEARLY_HALF = 0.499


@dataclass(frozen=True)
class StudySpace:
    """Every parameter that the study has had. A *point* has them in the form and by the names of `bounds`."""

    distributions: dict[str, BaseDistribution]
    conditions: dict[str, tuple[str, list[str]]]
    """For a parameter that only some trials have: the category that decides it, and for which values."""

    @classmethod
    def of(cls, trials: Sequence[FrozenTrial]) -> "StudySpace":
        seen: dict[str, list[Any]] = {}
        for trial in trials:
            for name, distribution in trial.distributions.items():
                seen.setdefault(name, []).append(distribution)
        covering = {name: _covering(history[-_LATEST:]) for name, history in seen.items()}
        distributions = {name: one for name, one in covering.items() if not one.single()}
        # A trial that was broken off may lack a parameter only because it did not get that far.
        complete = [trial.params for trial in trials if trial.state == TrialState.COMPLETE]
        conditions = {name: _condition(name, distributions, complete) for name in distributions}
        return cls(distributions, {name: one for name, one in conditions.items() if one})

    @cached_property
    def bounds(self) -> dict[str, Variable]:
        """With names of our own, which cannot be mistaken for those of the values."""
        bounds = {key: _variable(self.distributions[name]) for name, key in self._keys.items()}
        for name, (decider, values) in self.conditions.items():
            bounds[self._keys[name]] = replace(bounds[self._keys[name]], when={self._keys[decider]: values})
        return bounds

    def params(self, point: Mapping[str, Any]) -> dict[str, Any]:
        keys = self._keys.items()
        return {name: _param(self.distributions[name], point[key]) for name, key in keys if key in point}

    def varying(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Without those that have only one value."""
        return {name: value for name, value in params.items() if name in self.distributions}

    def point(self, params: Mapping[str, Any]) -> dict[str, Any] | None:
        """A parameter that is lacking is put in the middle. None if one lies outside the space."""
        space = self._space
        x = space.decode(np.full((1, len(space.free)), 0.5))
        for place, (name, distribution) in enumerate(self.distributions.items()):
            if name in params:
                x[0, place] = distribution.to_internal_repr(params[name])
        x = space.canonical(x)
        return space.argument(x[0]) if space.allows(x).all() else None

    @cached_property
    def _space(self) -> Space:
        return Space(self.bounds)

    @cached_property
    def _keys(self) -> dict[str, str]:
        return {name: f"x{place}" for place, name in enumerate(self.distributions)}


def value_at(distribution: BaseDistribution, share: float) -> Any:
    """The value that lies so far along a parameter's range."""
    space = Space({"x": _variable(distribution)})
    return _param(distribution, space.argument(space.decode(np.full((1, len(space.free)), share))[0])["x"])


def _variable(distribution: Any) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        # As text, since Optuna's categories have no order even if they are numbers.
        return Choice([str(place) for place in range(len(distribution.choices))])
    if not isinstance(distribution, IntDistribution):
        return Real(distribution.low, distribution.high, distribution.log, step=distribution.step)
    if distribution.log:
        return Real(distribution.low - _NEARLY_HALF, distribution.high + _NEARLY_HALF, log=True)
    return Integer(distribution.low, distribution.high, step=distribution.step)


def _param(distribution: BaseDistribution, value: Any) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[int(value)]
    return round(value) if isinstance(distribution, IntDistribution) else value


def _covering(history: list[Any]) -> Any:
    """One distribution for them all. Optuna lets only the ends and the step of a parameter change."""
    last = history[-1]
    if isinstance(last, CategoricalDistribution) or last.step not in (None, 1):
        return last
    ends = min(one.low for one in history), max(one.high for one in history)
    return last if ends == (last.low, last.high) else type(last)(*ends, log=last.log, step=last.step)


def _condition(
    name: str, distributions: Mapping[str, BaseDistribution], complete: Sequence[Mapping[str, Any]]
) -> tuple[str, list[str]] | None:
    """An earlier category whose value has told, in every trial so far, whether `name` is asked for."""
    having = [params for params in complete if name in params]
    lacking = [params for params in complete if name not in params]
    for decider, distribution in distributions.items():
        if decider == name or not having or not lacking:
            break
        if isinstance(distribution, CategoricalDistribution) and all(decider in one for one in having):
            on, off = (
                {distribution.to_internal_repr(one[decider]) for one in side if decider in one}
                for side in (having, lacking)
            )
            if not on & off:
                return decider, [str(place) for place in range(len(distribution.choices)) if place not in off]
    return None
