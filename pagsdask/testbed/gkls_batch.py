"""GKLS for many points at once. The CPU kernel and the GPU kernel are both loops around `gkls_value`."""

import functools
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, namespace_of
from pagsdask.compiled import kernel, on_device, run_threads
from pagsdask.testbed import gkls
from pagsdask.testbed.gkls import gkls_value


class GKLSBatch:
    """A GKLS function for `vectorized=True`. It runs on the GPU when it gets a CuPy array."""

    def __init__(self, function: gkls.GKLS) -> None:
        self.function = function

    def __call__(self, points: Any) -> Any:
        xp = namespace_of(points)
        points = xp.ascontiguousarray(points, np.float64)
        if points.ndim != 2 or points.shape[1] != self.function.dimension:
            raise ValueError(
                f"points has shape {points.shape}: pass one row of {self.function.dimension} for each point."
            )
        values = xp.empty(len(points))
        if xp is np:
            _on_cpu(points, values, *self.function.parameters)
        elif len(points):
            self._fill_on_gpu(points, values)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return GKLSBatch, (self.function,)

    def _fill_on_gpu(self, points: Any, values: Any) -> None:
        from pagsdask.testbed.gkls_cuda import on_gpu

        run_threads(on_gpu, len(points), points, values, *self._gpu_parameters)

    @functools.cached_property
    def _gpu_parameters(self) -> list[Any]:
        return [on_device(one) for one in self.function.parameters]


@kernel
def _on_cpu(
    points: Floats, values: Floats, centres: Floats, radii: Floats, depths: Floats, delta: float, kind: int
) -> None:
    for row in range(len(points)):
        values[row] = gkls_value(points[row], centres, radii, depths, delta, kind)
