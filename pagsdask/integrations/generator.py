"""The default method as a generator of the gest-api standard, for Xopt, libEnsemble and others."""

import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import gest_api
from gest_api import vocs as fields

from pagsdask.ask_tell import Search
from pagsdask.problem.variables import Choice
from pagsdask.results.report.formulae import text_of
from pagsdask.results.result import Result

_DIRECTIONS = {fields.MinimizeObjective: "min", fields.MaximizeObjective: "max"}


class Generator(gest_api.Generator):
    """Suggests points and ingests their results, in any order and number.

    Args:
        vocs: The variables, objectives and constraints. With several objectives it seeks their front.
        seed: Varies the random choices.
        noisy: Whether the one objective varies from run to run.
        checkpoint: A file that keeps every trial, from which a later generator goes on.
    """

    returns_id = True

    def __init__(
        self,
        vocs: fields.VOCS,
        *,
        seed: int | None = None,
        noisy: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._options: dict[str, Any] = {"seed": seed, "noisy": noisy, "checkpoint": checkpoint}
        self._calls: list[int | list[dict[str, Any]]] = []
        """From which a copy is brought to the same state. Xopt copies every generator that it is given."""
        self._search = self._start()

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """So many new points, or one. Each has an `_id`, which `ingest` should get back."""
        count = 1 if num_points is None else num_points
        trials = self._search.ask(count) if count else []
        if len(trials) < count:
            for trial in trials:
                self._search.withdraw(trial)
            raise ValueError(f"num_points={count}: only {len(trials)} untried points are left.")
        self._calls.append(count)
        constants = {name: one.value for name, one in self.vocs.constants.items()}
        return [{**trial.x, **constants, "_id": trial.number} for trial in trials]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take in results, also of points that it did not suggest. NaN marks a trial as failed."""
        for result in results:
            self._take(result)
            self._calls.append([dict(result)])

    def result(self) -> Result:
        """The best point so far, or the front, and every trial."""
        return self._search.result()

    def __getstate__(self) -> dict[str, Any]:
        return {name: one for name, one in vars(self).items() if name != "_search"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _calls=[])
        self._search = self._start()
        for call in state["_calls"] if self._options["checkpoint"] is None else ():
            if isinstance(call, list):
                self.ingest(call)
            else:
                self.suggest(call)

    def _validate_vocs(self, vocs: fields.VOCS) -> None:
        if not isinstance(vocs, fields.VOCS):
            raise TypeError(f"vocs={vocs!r}: give a gest_api.vocs.VOCS.")
        if not vocs.objectives or any(type(one) not in _DIRECTIONS for one in vocs.objectives.values()):
            raise ValueError(
                'vocs: give objectives, each "MINIMIZE" or "MAXIMIZE". To explore, use pagsdask.sample.'
            )
        for name, one in vocs.variables.items():
            if not all(map(math.isfinite, getattr(one, "domain", ()))) or isinstance(one.dtype, tuple):
                raise ValueError(
                    f"vocs: the variable {name} must be one number with finite bounds, or a set."
                )

    def _start(self) -> Search:
        vocs = self.vocs
        directions = {text_of(name): _DIRECTIONS[type(one)] for name, one in vocs.objectives.items()}
        (first, direction), *others = directions.items()
        goal: dict[str, Any] = (
            {"objectives": directions} if others else {"objective": first, "maximize": direction == "max"}
        )
        start = {name: one.default_value for name, one in vocs.variables.items()}
        return Search(
            {name: _variable(one) for name, one in vocs.variables.items()},
            constraints=[_limit(text_of(name), one) for name, one in vocs.constraints.items()],
            x0=None if None in start.values() else start,
            **goal,
            **self._options,
        )

    def _take(self, result: Mapping[str, Any]) -> None:
        vocs, number = self.vocs, result.get("_id")
        if lacking := [name for name in vocs.variables if name not in result]:
            raise ValueError(f"A result lacks the variables {', '.join(lacking)}. Give back the whole point.")
        x = {name: result[name] for name in vocs.variables}
        # A run that failed may come without its outputs.
        outputs = {name: result.get(name, math.nan) for name in (*vocs.objectives, *vocs.constraints)}
        outputs = {name: math.nan if one is None else one for name, one in outputs.items() if name not in x}
        # A DataFrame makes the ids floats, and gives NaN to the rows that have none.
        if number is None or number != number:
            try:
                number = self._search._trial_at(x)
            except ValueError as error:
                warnings.warn(f"A result is left out. {error}", stacklevel=3)
                return
        self._search.tell(int(number), outputs, x=x)


def _variable(variable: Any) -> Any:
    if isinstance(variable, fields.ContinuousVariable):
        return tuple(variable.domain)
    # A set's order differs from one process to the next.
    return Choice(sorted(variable.values, key=lambda one: (isinstance(one, str), repr(one))))


def _limit(name: str, constraint: Any) -> str:
    if isinstance(constraint, fields.BoundsConstraint):
        return f"{constraint.range[0]!r} <= {name} <= {constraint.range[1]!r}"
    return (
        f"{name} {'<=' if isinstance(constraint, fields.LessThanConstraint) else '>='} {constraint.value!r}"
    )
