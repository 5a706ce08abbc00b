"""An Optuna sampler that takes its parameters from a `Search`."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, check_distribution_compatibility
from optuna.trial import FrozenTrial, TrialState

from pagsdask.ask_tell import Search, Trial
from pagsdask.checks import whole
from pagsdask.integrations.optuna_axes import axis_of
from pagsdask.integrations.optuna_space import StudySpace
from pagsdask.integrations.optuna_tried import Asked, Tried
from pagsdask.search.stopping import Rule

if not hasattr(FrozenTrial, "constraints"):
    raise ImportError("OptunaSampler needs Optuna 5 or newer. Upgrade it with: pip install --upgrade optuna")

# Points that differ only before rounding, or in unused parameters, are answered from earlier trials.
_MOST_REPEATS = 50


class OptunaSampler(optuna.samplers.BaseSampler):
    """pagsdask's default method, for `optuna.create_study(sampler=OptunaSampler())`.

    It learns the parameters from the study's trials, and keeps to the constraints that they set with
    `trial.set_constraint`. It predicts a pruned trial's final value from its intermediate ones, and takes a
    failed trial for a point to stay away from.

    Args:
        seed: Varies the random choices. Without it they are the same in every study.
    """

    def __init__(self, *, seed: int | None = None) -> None:
        self._seed = 0 if seed is None else whole("seed", seed, least=0)
        self._lock = threading.Lock()
        self._studies: dict[str, _StudySearch] = {}

    def __getstate__(self) -> dict[str, Any]:
        """All else follows from the study's trials."""
        return {"seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        OptunaSampler.__init__(self, **state)

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """None: Optuna would hand these out itself, and only `sample_independent` sees where a trial goes."""
        return {}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """A trial's parameters are chosen together when it asks for its first, and handed out one by one."""
        with self._lock:
            search = self._studies.get(study.study_name)
            # A number that comes again belongs to a new study of the same name.
            if search is None or trial.number in search.finished:
                search = self._studies[study.study_name] = _StudySearch(study.directions, self._seed)
            if trial.number not in search.proposed:
                search.catch_up(study.get_trials(deepcopy=False), trial.number)
                search.propose(trial.number)
            return search.hand_out(trial, param_name, param_distribution)


class _StudySearch:
    """One study's search. It starts again from all the trials when it meets one that it did not choose."""

    def __init__(self, directions: Sequence[optuna.study.StudyDirection], seed: int) -> None:
        self._signs = [-1 if one == optuna.study.StudyDirection.MAXIMIZE else 1 for one in directions]
        self._objectives = [f"value{place}" for place in range(len(directions))]
        self._seed = seed
        self.space = StudySpace({}, {})
        self._constraints: list[str] = []
        self._rivals: list[FrozenTrial] = []
        self._search: Search | None = None
        # All by Optuna's numbers.
        self.finished: dict[int, Asked] = {}
        self.proposed: dict[int, dict[str, Any]] = {}
        self._running: dict[int, Asked] = {}
        self._pending: dict[int, Trial] = {}

    def catch_up(self, trials: Sequence[FrozenTrial], asking: int) -> None:
        new = []
        for one in trials:
            if one.state == TrialState.RUNNING and one.number not in self.proposed:
                self._running[one.number] = Asked.by(one)
            elif one.state.is_finished() and one.number not in self.finished:
                self.finished[one.number] = Asked.by(one)
                self._running.pop(one.number, None)
                self.proposed.pop(one.number, None)
                new.append(one)
        if not new:
            return
        self._rivals += filter(_is_rival, new)
        finished = [one.trial for one in self.finished.values()]
        space = StudySpace.of(finished)
        constraints = sorted({name for one in finished for name in one.constraints})
        if (
            self._search
            and (space, constraints) == (self.space, self._constraints)
            and all(self._own(one.number) for one in new)
        ):
            for one in new:
                self._search.tell(self._pending.pop(one.number), self._outputs(one))
            return
        self.space, self._constraints = space, constraints
        running = {
            number: self.proposed.get(number, {}) | one.params for number, one in self._running.items()
        }
        self._start({number: params for number, params in running.items() if params and number != asking})

    def propose(self, number: int) -> None:
        """Nothing is proposed if the search has only repeats."""
        self.proposed[number], tried = {}, self._tried(number)
        for _ in range(_MOST_REPEATS):
            if self._search is None or not (asked := self._search.ask()):
                return
            params = self.space.params(asked[0].x)
            if (earlier := tried.repeated_by(params)) is None:
                self._pending[number], self.proposed[number] = asked[0], params
                return
            self._search.tell(asked[0], self._outputs(earlier))

    def hand_out(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        """A parameter that is new, or whose range has moved, is random. The first trial is in the middle."""
        axis, proposed, asked = axis_of(distribution), self.proposed[trial.number], Asked.by(trial)
        if name in self.space.distributions:
            check_distribution_compatibility(self.space.distributions[name], distribution)
        if name in proposed and axis.searched(proposed[name]) is not None:
            wanted = axis.nearest(proposed[name])
        elif trial.number == 0 and not isinstance(distribution, CategoricalDistribution):
            wanted = axis.at(0.5)
        else:
            random = np.random.default_rng([self._seed, trial.number, *name.encode(errors="replace")])
            wanted = axis.at(random.random())
        value = self._tried(trial.number).untried(asked, name, distribution, wanted)
        self._running[trial.number] = asked.then(name, distribution, value)
        return value

    def _tried(self, asking: int) -> Tried:
        trials = (self.finished | self._running).items()
        return Tried(one for number, one in trials if number != asking and number >= self.space.since)

    def _own(self, number: int) -> bool:
        """Whether a finished trial ran at the point that the search has for it."""
        pending = self._pending.get(number)
        return pending is not None and self.finished[number].follows(self.space.params(pending.x))

    def _start(self, running: Mapping[int, Mapping[str, Any]]) -> None:
        """The trials that are `running` go first, so that the new search awaits them and repeats none."""
        import pandas

        self._search, self._pending = None, {}
        if not self.space.distributions:
            return
        points = [
            (self.space.point(one.trial.params), one.trial) for one in self.finished.values() if one.params
        ]
        # Of a point that was repeated, the last trial counts.
        known = {_key(point): point | self._outputs(one) for point, one in points if point is not None}
        taken, starts = set(known), {}
        for number, params in running.items():
            if (point := self.space.point(params)) is not None and _key(point) not in taken:
                taken.add(_key(point))
                starts[number] = point
        several = len(self._objectives) > 1
        self._search = Search(
            self.space.bounds,
            objective=None if several else self._objectives[0],
            objectives=self._objectives if several else None,
            constraints=[f"limit{place} <= 0" for place in range(len(self._constraints))],
            known=pandas.DataFrame(list(known.values())) if known else None,
            x0=list(starts.values()) or None,
            # Processes that share a study then make different choices.
            seed=int(np.random.default_rng([self._seed, len(self.finished) + len(running)]).integers(2**31)),
        )
        if starts:
            self._pending = dict(zip(starts, self._search.ask(len(starts)), strict=False))

    def _outputs(self, trial: FrozenTrial) -> dict[str, float]:
        """As in Optuna, a constraint that a trial does not set is met."""
        values, limits, unset = [math.nan] * len(self._signs), trial.constraints, math.nan
        if trial.state == TrialState.COMPLETE:
            values, unset = np.multiply(self._signs, trial.values).tolist(), 0.0
        elif trial.state == TrialState.PRUNED and trial.intermediate_values and self._rivals:
            (sign,), curves = self._signs, [_curve(one) for one in self._rivals]
            finals = sign * np.array([one.value for one in self._rivals])
            values = [Rule.of(curves, finals, sign).predicted(sign * np.array(_curve(trial)))]
            # It may have ended before it set its constraints, and the best trial's mislead least.
            limits, unset = self._rivals[finals.argmin()].constraints | limits, 0.0
        outputs = dict(zip(self._objectives, values, strict=True))
        return outputs | {
            f"limit{place}": limits.get(name, unset) for place, name in enumerate(self._constraints)
        }


def _is_rival(trial: FrozenTrial) -> bool:
    """Whether it shows what intermediate values come to."""
    if trial.state != TrialState.COMPLETE or not trial.intermediate_values:
        return False
    return math.isfinite(trial.values[0]) and all(one <= 0 for one in trial.constraints.values())


def _curve(trial: FrozenTrial) -> list[float]:
    return [value for _, value in sorted(trial.intermediate_values.items())]


def _key(params: Mapping[str, Any]) -> str:
    return repr(sorted(params.items()))
