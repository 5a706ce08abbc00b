"""The default method of a fit: that of a minimum, which models each residual, and trials for the errors."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.constants import MOST_MODELLED
from pagsdask.search.fit import constants as tuned
from pagsdask.search.fit.sides import first_sides
from pagsdask.search.known import KnownConstraints
from pagsdask.search.local.routine import Routine, Steps, along_axes
from pagsdask.search.protocol import Method, Proposal
from pagsdask.search.router import Router, merged

_RESIDUALS = "the residuals"  # No expression can use this name.


class FitSearch:
    """Whenever the best trial has settled in a new place, one trial along each axis shows the Jacobian."""

    converged = False

    def __init__(self, domain: Domain, seed: int, method: Method) -> None:
        self._domain, self._search = domain, method.start(_with_residuals(domain), seed)
        self._router = Router(self._search, domain.known and KnownConstraints(domain).enforced)
        self._probes: Routine | None = None
        self._probed = np.full(domain.dimension, np.inf)
        self._least, self._idle = math.inf, 0
        """The sum after the last gain that mattered, and the trials since."""

    @property
    def stride(self) -> int:
        return (self._probes and self._probes.stride) or self._search.stride

    def ask(self, count: int) -> Proposal:
        proposals = []
        for searcher in (self._probes, self._search):
            if searcher is not None and count:
                proposals.append(self._router.ask(searcher, count))
                count -= len(proposals[-1].tickets)
        return merged(proposals, self._domain.dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        self._router.tell(tickets, _as_outputs(outcomes), repeated)
        self._review(outcomes)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._router.absorb(points, _as_outputs(outcomes))
        self._review(outcomes)

    def _review(self, outcomes: Outcomes) -> None:
        domain, best = self._domain, self._router.incumbent
        for total in np.where(outcomes.index > domain.constraints, outcomes.z, np.inf).tolist():
            self._idle += 1
            if total < (1 - tuned.SETTLED) * self._least:
                self._least, self._idle = total, 0
        if best is None or best.nu <= domain.constraints or self._idle <= 2 * domain.dimension:
            return
        steps = tuned.PROBE * first_sides(best.point, domain.zeros)
        axes = np.flatnonzero((domain.levels == 0) & domain.active(best.point[None])[0])
        if 0 < len(axes) <= MOST_MODELLED and (abs(best.point - self._probed) > steps).any():
            steps = np.where(best.point < 0.5, steps, -steps)
            self._probes = Routine(_probes(best.point, axes, steps), Phase.MODEL)
            self._probed = best.point


def _probes(point: Floats, axes: Ints, steps: Floats) -> Steps[None]:
    """A step along each axis, and longer ones where that leaves most residuals as they were."""
    here, *moved = (yield np.vstack((point, along_axes(point, axes, (point + steps)[axes])))).residuals
    if len(axes := axes[[np.mean(one == here) > 0.5 for one in moved]]):
        places = point[axes] + np.outer(tuned.FAR_PROBES, steps[axes])
        yield along_axes(point, np.tile(axes, len(places)), places.ravel().clip(0, 1))


def _with_residuals(domain: Domain) -> Domain:
    """Residuals that are expressions are computed from the outputs. The others are outputs themselves."""

    def judge(points: Floats, outputs: Mapping[str, Floats]) -> list[Floats]:
        residuals = outputs[_RESIDUALS]
        *limits, computed = domain.judge(points, outputs) if domain.judge else [residuals[:, :0]]
        return [*limits, np.hstack((computed, residuals[:, computed.shape[1] :]))]

    return replace(domain, judge=judge, outputs=(*domain.outputs, _RESIDUALS))


def _as_outputs(outcomes: Outcomes) -> Outcomes:
    given = [{}] * len(outcomes) if outcomes.outputs is None else outcomes.outputs
    outputs = [
        None if vector is None else {**others, _RESIDUALS: vector}
        for others, vector in zip(given, outcomes.residuals, strict=True)
    ]
    return replace(outcomes, outputs=np.array(outputs, object))
