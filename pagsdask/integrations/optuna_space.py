"""Works out a search space from the trials of an Optuna study, which declares its parameters as it runs."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from pagsdask.integrations.optuna_axes import Axis, axis_of
from pagsdask.problem.points import read_points
from pagsdask.problem.space import Space
from pagsdask.problem.variables import Choice, Integer, Variable

# So many of the latest trials show what the objective is now, since it may be edited.
_LATEST = 10
# Fewer trials than this may all lack a parameter by chance.
_EARLIER = 5
# A parameter that decides about others has its values listed.
_MOST_DECIDING = 100


@dataclass(frozen=True)
class StudySpace:
    """Every parameter that the study has had. A *point* has them in the form and by the names of `bounds`."""

    distributions: dict[str, BaseDistribution]
    conditions: dict[str, tuple[str, list[Any]]]
    """For a parameter that only some trials have: the one that decides it, and for which searched values."""
    since: int = 0
    """The number of the first trial after the objective last gained a parameter."""

    @classmethod
    def of(cls, trials: Sequence[FrozenTrial]) -> "StudySpace":
        seen: dict[str, list[Any]] = {}
        for trial in trials:
            for name, distribution in trial.distributions.items():
                seen.setdefault(name, []).append(distribution)
        covering = {name: _covering(history[-_LATEST:]) for name, history in seen.items()}
        distributions = {name: one for name, one in covering.items() if not one.single()}
        axes = {name: axis_of(one) for name, one in distributions.items()}
        # A trial that was broken off may lack a parameter only because it did not get that far.
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        asked = Counter(chain.from_iterable(trial.params for trial in complete))
        partial = [name for name in axes if asked[name] < len(complete)]
        conditions = {name: one for name in partial if (one := _condition(name, axes, complete))}
        since = max((_added_at(name, complete) for name in partial if name not in conditions), default=0)
        return cls(distributions, conditions, since)

    @cached_property
    def bounds(self) -> dict[str, Variable]:
        """With names of our own, which cannot be mistaken for those of the values."""
        bounds = {name: axis.variable for name, axis in self._axes.items()}
        for decider, _ in self.conditions.values():
            bounds[decider] = Choice(_listed(self._axes[decider].variable))
        for name, (decider, values) in self.conditions.items():
            bounds[name] = replace(bounds[name], when={self._keys[decider]: values})
        return {self._keys[name]: variable for name, variable in bounds.items()}

    def params(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._axes[name].value(point[key]) for name, key in self._keys.items() if key in point}

    def point(self, params: Mapping[str, Any]) -> dict[str, Any] | None:
        """A parameter that is lacking is put in the middle. None if one lies outside the space."""
        searched = [axis.searched(params.get(name, axis.at(0.5))) for name, axis in self._axes.items()]
        if any(one is None for one in searched):
            return None
        return self._space.argument(read_points(self._space, "point", searched)[0])

    @cached_property
    def _axes(self) -> dict[str, Axis]:
        return {name: axis_of(one) for name, one in self.distributions.items()}

    @cached_property
    def _space(self) -> Space:
        return Space(self.bounds)

    @cached_property
    def _keys(self) -> dict[str, str]:
        return {name: f"x{place}" for place, name in enumerate(self.distributions)}


def _covering(history: list[Any]) -> Any:
    """One distribution for them all. Optuna lets only the ends and the step of a parameter change."""
    last = history[-1]
    if isinstance(last, CategoricalDistribution) or last.step not in (None, 1):
        return last
    ends = min(one.low for one in history), max(one.high for one in history)
    return last if ends == (last.low, last.high) else type(last)(*ends, log=last.log, step=last.step)


def _listed(variable: Variable) -> Sequence[Any]:
    """The values of one that may decide about others."""
    if isinstance(variable, Integer) and variable.high < _MOST_DECIDING:
        return range(variable.high + 1)
    return variable.values if isinstance(variable, Choice) else ()


def _condition(
    name: str, axes: Mapping[str, Axis], complete: Sequence[FrozenTrial]
) -> tuple[str, list[Any]] | None:
    """An earlier category or integer whose value has told, in every trial so far, if `name` is asked for."""
    having = [trial.params for trial in complete if name in trial.params]
    lacking = [trial.params for trial in complete if name not in trial.params]
    for decider, axis in axes.items():
        if decider == name or not having or not lacking:
            break
        if not (values := _listed(axis.variable)) or not all(decider in one for one in having):
            continue
        on, off = (
            {axis.searched(one[decider]) for one in side if decider in one} for side in (having, lacking)
        )
        if None in on | off or on & off:
            continue
        if isinstance(axis.variable, Choice) or not off:
            return decider, [one for one in values if one not in off]
        # Integers often differ by chance, so only a threshold counts.
        if max(off) < min(on):
            return decider, [one for one in values if one > max(off)]
        if max(on) < min(off):
            return decider, [one for one in values if one < min(off)]
    return None


def _added_at(name: str, complete: Sequence[FrozenTrial]) -> int:
    """The trial from which on all have the parameter, and before which many lack it; or else 0."""
    having = [trial.number for trial in complete if name in trial.params]
    lacking = [trial.number for trial in complete if name not in trial.params]
    added = len(having) >= _LATEST and len(lacking) >= _EARLIER and max(lacking) < min(having)
    return min(having) if added else 0
