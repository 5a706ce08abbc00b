"""Reads points in the form in which users give them, as in `x0`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.checks import suggestion
from pagsdask.problem.space import Space


def read_points(space: Space, name: str, given: Any) -> Floats:
    """x for one point, or for a list of points, in the form that user code gets."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple) or not all(
        isinstance(entry, Mapping | list | tuple | np.ndarray) for entry in given
    ):
        given = [given]
    return space.as_run(np.array([_read_point(space, name, one) for one in given]).reshape(-1, len(space)))


def _read_point(space: Space, name: str, point: Any) -> Floats:
    if isinstance(point, Mapping):
        for key in point:
            if key not in space.names:
                raise ValueError(f"{name} names {key!r}, which bounds lacks.{suggestion(key, space.names)}")
        point = {**_not_designed(space), **point}
        given = [space.number_of(place, point.get(key)) for place, key in enumerate(space.names)]
        for key, active in zip(space.names, space.active(np.array([given]))[0], strict=True):
            if active and key not in point:
                raise ValueError(f"{name} lacks {key!r}: give a value for every variable.")
        point = [point.get(key) for key in space.names]
    values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
    if len(values) != len(space):
        raise ValueError(f"{name} has {len(values)} values for {len(space)} variables: give one for each.")
    x = space.canonical(np.array([[space.number_of(place, one) for place, one in enumerate(values)]]))[0]
    for place in np.flatnonzero(~space.allows(x[None])[0]):
        raise ValueError(
            f"{name} has {space.names[place]} = {values[place]!r}, outside {space.variables[place]}. "
            "Move the point, or widen bounds."
        )
    return x


def _not_designed(space: Space) -> dict[str, Any]:
    """What a point by name may leave out: the true level, and the middle of each condition."""
    usual = np.where(space.free == space.fidelity, 1.0, 0.5)
    values = space.by_name(space.decode(usual[None])[0])
    names = [name for place, name in enumerate(space.names) if space.worst[place] or place == space.fidelity]
    return {name: values[name] for name in names if name in values}
