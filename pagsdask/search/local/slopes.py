"""Finite differences of constraints and an objective, which have no value past a violated constraint."""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.outcomes import widened
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.routine import Observation, Steps, along_axes


class Slopes(NamedTuple):
    """A linear model of every component that has a value at a trial."""

    jacobian: Floats
    """One row a component and one column an axis."""
    measured: Bools
    """False for an axis along which no probe reached the trial's index. Its column is zero."""
    resolved: bool
    """Whether the last function changed by more than its rounding error."""


class Components:
    """The numbers that exist at a trial: those of the constraints it meets, then of its last function."""

    def __init__(self, trial: Observation) -> None:
        self._rows, self._columns = np.nonzero(np.isfinite(trial.values[: trial.nu]))
        self._width = trial.values.shape[1]
        self.constraints = int((self._rows < trial.nu - 1).sum())

    def of(self, values: Floats) -> Floats:
        """Pick them from `Outcomes.values`."""
        return widened(values, self._width)[:, self._rows, self._columns]

    def at(self, trial: Observation) -> Floats:
        return self.of(trial.values[None])[0]


def measure_slopes(
    centre: Observation,
    components: Components,
    axes: Ints,
    spacing: float,
    central: bool,
    earlier: Slopes | None,
) -> Steps[Slopes]:
    """Probe along each of `axes`, on the sides where the box and the `earlier` slopes allow."""
    here = components.at(centre)
    position = centre.point[axes]
    ahead, behind = np.minimum(spacing, 1 - position), np.minimum(spacing, position)
    if earlier is not None and (count := components.constraints):
        slopes = earlier.jacobian[:count]
        clearance = np.maximum(
            -here[:count, None] / (2 * abs(slopes) + 1e-300), tuned.SHORTEST_PROBE * spacing
        )
        ahead = np.minimum(ahead, np.where(slopes > 0, clearance, spacing).min(axis=0))
        behind = np.minimum(behind, np.where(slopes < 0, clearance, spacing).min(axis=0))
    offsets = np.where(ahead >= behind, ahead, -behind)

    def probe(chosen: Ints, shifts: Floats) -> Steps[tuple[Floats, Floats]]:
        """The changes in the components and in the coordinate; zeros where the probe fell short."""
        moved = np.minimum(np.maximum(position[chosen] + shifts, 0), 1)
        changes = components.of((yield along_axes(centre.point, axes[chosen], moved)).values) - here
        reached = np.isfinite(changes).all(axis=1)
        changes[~reached] = 0
        return changes, (moved - position[chosen]) * reached

    every = np.arange(len(axes))
    if central:
        both = np.flatnonzero(ahead == behind)
        rises, runs = yield from probe(np.append(every, both), np.append(offsets, -offsets[both]))
        rises[both] -= rises[len(axes) :]
        runs[both] -= runs[len(axes) :]
        rises, runs = rises[: len(axes)], runs[: len(axes)]
    else:
        rises, runs = yield from probe(every, offsets)
    if not runs.all():
        for factor in (-1.0, tuned.RETRY_PROBE):
            target = position + factor * offsets
            missing = np.flatnonzero((runs == 0) & (target >= 0) & (target <= 1))
            if len(missing):
                rises[missing], runs[missing] = yield from probe(missing, factor * offsets[missing])
    measured = runs != 0
    resolved = abs(rises[:, components.constraints :]).max() > 1e-14 * abs(centre.z)
    return Slopes(rises.T / np.where(measured, runs, 1), measured, bool(resolved))
