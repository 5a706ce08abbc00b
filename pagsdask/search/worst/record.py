"""The designs and the trials of a worst-case search."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints, with_room
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.problem.worst import Variation, rank_of
from pagsdask.search.worst import constants as tuned


@dataclass(eq=False)
class Design:
    """Its *conditions* are points of a unit cube that is stretched over its box."""

    point: Floats
    box: Floats
    number: int | None = None
    """Of its subproblem. With tolerances its first trial must have that number, and 0 bars it otherwise."""
    pending: int = 0
    phases: dict[int, int] = field(default_factory=dict)
    """Of the trials that were made for it, by their rows."""
    full: int = 0
    """How many trials there were in all when its full search ended. 0 until then."""

    def count(self, phase: int) -> int:
        return list(self.phases.values()).count(phase)

    def at(self, conditions: Floats) -> Floats:
        return self.box[0] + conditions * (self.box[1] - self.box[0])

    def conditions_of(self, points: Floats) -> Floats:
        return np.clip((points - self.box[0]) / np.maximum(self.box[1] - self.box[0], 1e-300), 0, 1)


class Trial(NamedTuple):
    design: Design
    point: Floats
    phase: int = Phase.MODEL


class Record:
    """A function's *pieces* are the smooth values of which it is the largest, such as a series' entries."""

    def __init__(self, domain: Domain, variation: Variation) -> None:
        self.domain, self.variation, self.count = domain, variation, 0
        self.designs: dict[bytes, Design] = {}
        self.points, self.conditions = np.zeros((2, 0, domain.dimension))
        self.largest = np.zeros((0, domain.constraints + 1))
        """Each function's value, or NaN. Like the other arrays, it has spare rows after `count`."""
        self.moved = np.zeros(domain.constraints + 1, np.bool_)
        """For each function, whether conditions have been seen to change it."""
        self._pieces = [np.zeros((0, 0)) for _ in self.moved]
        self._tried: set[bytes] = set()

    @property
    def functions(self) -> Ints:
        """For each piece, whose it is."""
        return np.repeat(range(len(self._pieces)), [max(one.shape[1], 1) for one in self._pieces])

    def design_at(self, point: Floats) -> Design:
        point = np.where(self.variation.conditions, 0.5, self._as_run(point[None])[0])
        return self.designs.setdefault(_key(point), Design(point, self.variation.box(point)))

    def rows(self, design: Design) -> Ints:
        return np.flatnonzero(self.variation.inside(design.box, self.points[: self.count]))

    def seen(self, design: Design) -> Floats:
        """Each function's worst value so far."""
        return np.fmax.reduce(self.largest[self.rows(design)], initial=np.nan)

    def rank(self, design: Design) -> tuple[int, float]:
        return rank_of(self.largest[self.rows(design)])

    def pieces(self, rows: Ints) -> Floats:
        both = zip(self._pieces, self.largest[rows].T, strict=True)
        return np.column_stack([own[rows] if own.shape[1] > 1 else largest for own, largest in both])

    def untried(self, points: Floats) -> Floats:
        """Those that would be new trials, as they would be run."""
        keyed = {_key(point): point for point in self._as_run(points)}
        return np.reshape([keyed[key] for key in keyed if key not in self._tried], (-1, points.shape[1]))

    def add(self, design: Design, point: Floats, phase: int, outcome: Outcomes) -> None:
        row, self.count, point = self.count, self.count + 1, self._as_run(point[None])[0]
        for name in ("points", "conditions", "largest"):
            setattr(self, name, with_room(getattr(self, name), self.count))
        values = outcome.values[0] if outcome.index[0] else outcome.values[0] * np.nan
        self.points[row], self.conditions[row] = point, design.conditions_of(point)
        self.largest[row], design.phases[row] = np.fmax.reduce(values, axis=1), phase
        self._tried.add(_key(point))
        self.moved |= (abs(self.largest[self.rows(design)] - self.largest[row]) > 0).any(axis=0)
        if not design.full and (phase == Phase.CHECK or len(design.phases) >= self.variation.size):
            design.full = self.count
        pieces = [one[one == one] for one in values]
        found = {} if outcome.outputs is None else outcome.outputs[0] or {}
        outputs = {name: np.array([found.get(name, ())]) for name in self.domain.outputs}
        if self.domain.judge and len(pieces[-1]) and all(one.size for one in outputs.values()):
            judged = self.domain.judge(point[None], outputs)
            pieces[-len(judged) :] = [one[0] for one in judged]
        for function, (own, new) in enumerate(zip(self._pieces, pieces, strict=True)):
            if len(new) and len(new) != own.shape[1] != 1:
                # Entries that come and go, as with a new mesh, are not the same piece from trial to trial.
                own = np.full((row, 1 if own.shape[1] or len(new) > tuned.MOST_ENTRIES else len(new)), np.nan)
            own = self._pieces[function] = with_room(own, self.count)
            own[row] = new if len(new) == own.shape[1] else np.nan

    def _as_run(self, points: Floats) -> Floats:
        return self.variation.space.encode(self.variation.space.decode(points))


def _key(point: Floats) -> bytes:
    return point.round(12).tobytes()
