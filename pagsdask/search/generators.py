"""Runs a generator of the gest-api standard, such as one of Xopt's, as a search."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.problem.points import read_points
from pagsdask.problem.problem import Problem
from pagsdask.search.protocol import Proposal


def is_generator(method: Any) -> bool:
    calls = (getattr(method, name, None) for name in ("suggest", "ingest"))
    return all(map(callable, calls)) and not isinstance(method, type)


class GeneratorSearch:
    """Both the `Method` and its one `Searcher`, since the user's generator holds the state."""

    stride, converged = 1, False

    def __init__(self, generator: Any, problem: Problem) -> None:
        self._generator, self._space = generator, problem.space
        self._fields = _Fields(getattr(generator, "vocs", None), problem)
        self._label = f"The generator {type(generator).__name__}"
        self._random = np.random.default_rng(problem.seed)
        self._spare: list[dict[str, Any]] = []
        self._pending: dict[int, dict[str, Any]] = {}
        self._ingested: set[bytes] = set()
        self._tickets = 0

    def start(self, domain: Domain, seed: int) -> "GeneratorSearch":
        self._pending.clear()
        return self

    def ask(self, count: int) -> Proposal:
        if len(self._spare) < count:
            self._spare += self._suggest(count - len(self._spare))
        suggested, self._spare = self._spare[:count], self._spare[count:]
        x = read_points(self._space, self._label, [self._fields.variables(one) for one in suggested])
        tickets = self._tickets + np.arange(len(x))
        self._tickets += len(x)
        self._pending |= zip(tickets.tolist(), suggested, strict=True)
        return Proposal(tickets, self._space.encode(x), np.full(len(x), Phase.OTHER))

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        self._ingest([self._pending.pop(ticket) for ticket in tickets.tolist()], outcomes)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        """A `Search` starts its method again after a correction, and then offers every trial once more."""
        pairs = enumerate(zip(self._space.decode(points), outcomes.z, strict=True))
        keys = {place: x.tobytes() + z.tobytes() for place, (x, z) in pairs}
        if new := [place for place, key in keys.items() if key not in self._ingested]:
            self._ingest(self._fields.inputs(points[new]), outcomes[new])

    def finish(self) -> None:
        getattr(self._generator, "finalize", lambda: None)()

    def _ingest(self, inputs: list[dict[str, Any]], outcomes: Outcomes) -> None:
        results = [one | self._fields.results(outcomes, place) for place, one in enumerate(inputs)]
        self._generator.ingest(results)
        x = read_points(self._space, self._label, [self._fields.variables(one) for one in inputs])
        rows = zip(self._space.decode(self._space.encode(x)), outcomes.z, strict=True)
        self._ingested.update(one.tobytes() + z.tobytes() for one, z in rows)

    def _suggest(self, count: int) -> list[dict[str, Any]]:
        generator = self._generator
        # Xopt marks the generators that need each result before their next point.
        if not getattr(generator, "supports_batch_generation", True):
            count = 0 if self._pending else 1
        try:
            return self._as_many_as_it_gives(count) if count else []
        except Exception:
            if self._pending:
                return []
            if self._ingested:
                raise
        # One that fits a model needs data first. If the fault is another, it recurs after these.
        dimension = len(self._space.free)
        return self._fields.inputs(self._random.random((max(count, dimension + 1), dimension)))

    def _as_many_as_it_gives(self, count: int) -> list[dict[str, Any]]:
        try:
            return list(self._generator.suggest(count))
        except ValueError:  # In the standard, this says that it cannot give just so many.
            return list(self._generator.suggest(None))


class _Fields:
    """Matches the names of a generator's VOCS with the problem's: by name, or else in order."""

    def __init__(self, vocs: Any, problem: Problem) -> None:
        if vocs is None:
            raise TypeError("method: the generator must keep its VOCS in the attribute vocs. Set that.")
        self._vocs, self._space, self._statement = vocs, problem.space, problem.statement
        self._by_name = problem.goal.named_outputs
        space, ours = self._space, [self._space.names[place] for place in self._space.free]
        if set(vocs.variables) != set(ours) if space.named else len(vocs.variables) != len(ours):
            raise ValueError(
                f"method: the generator has the variables {', '.join(vocs.variables)}, and bounds has "
                f"{', '.join(ours)}. Give both the same."
            )
        self._theirs = dict(zip(ours, ours if space.named else vocs.variables, strict=True))
        self._fixed = {name: one for name, one in space.by_name(space.low).items() if name not in ours}
        self._constants = {name: one.value for name, one in vocs.constants.items()}
        self._check_goal()

    def variables(self, suggested: Mapping[str, Any]) -> dict[str, Any]:
        return self._fixed | {ours: suggested[theirs] for ours, theirs in self._theirs.items()}

    def inputs(self, points: Floats) -> list[dict[str, Any]]:
        named = map(self._space.by_name, self._space.decode(points))
        return [
            {theirs: one[ours] for ours, theirs in self._theirs.items()} | self._constants for one in named
        ]

    def results(self, outcomes: Outcomes, place: int) -> dict[str, Any]:
        vocs, values = self._vocs, outcomes.values[place]
        criteria = np.full(len(vocs.objectives), math.nan)
        if outcomes.index[place]:
            criteria[: values.shape[1]] = values[-1, : len(criteria)]
        found = dict.fromkeys(vocs.output_names, math.nan)
        found |= zip(vocs.objectives, self._statement.signed(criteria).tolist(), strict=True)
        if not self._by_name:
            found |= zip(vocs.constraints, np.fmax.reduce(values[:-1], axis=1).tolist(), strict=False)
        outputs = {} if outcomes.outputs is None or not outcomes.index[place] else outcomes.outputs[place]
        found |= {name: one for name, one in outputs.items() if name in found}
        inputs = (*vocs.variables, *vocs.constants)
        return {name: one for name, one in found.items() if name not in inputs}

    def _check_goal(self) -> None:
        statement = self._statement
        theirs = {name: type(one).__name__[:3].lower() for name, one in self._vocs.objectives.items()}
        count = len(statement.directions) if statement.several_criteria else 1
        directions = statement.directions or ("min",) * (count or len(theirs))
        ours = dict(zip(statement.objectives, directions, strict=False))
        wanted = [ours[name] for name in theirs] if ours.keys() == theirs.keys() else list(directions)
        given = list(theirs.values())
        if theirs and (
            len(given) != len(wanted)
            or any({a, b} == {"min", "max"} for a, b in zip(given, wanted, strict=True))
        ):
            raise ValueError(
                f"method: the generator's objectives have the directions {given}, and this call has "
                f"{wanted}. Give both the same."
            )
        if not self._by_name and len(self._vocs.constraints) > len(statement.constraints):
            raise ValueError(
                f"method: the generator has the constraints {', '.join(self._vocs.constraints)}, and this "
                "call has fewer. Have the function return them as named outputs, or give a function for each."
            )
