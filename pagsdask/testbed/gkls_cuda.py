"""The GPU kernel of `GKLSBatch`, apart so that numba's CUDA target loads only when it is needed."""

from typing import Any

from numba import cuda

from pagsdask.testbed.gkls import gkls_value


@cuda.jit
def on_gpu(points: Any, values: Any, centres: Any, radii: Any, depths: Any, delta: float, kind: int) -> None:
    row: int = cuda.grid(1)  # type: ignore[call-arg]
    if row < points.shape[0]:
        values[row] = gkls_value(points[row], centres, radii, depths, delta, kind)
