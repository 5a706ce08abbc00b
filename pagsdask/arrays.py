"""Array types, how flat arrays grow, and which library an array belongs to."""

import sys
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[Any]


def with_room(array: NDArray[Any], rows: int) -> NDArray[Any]:
    """`array` if it has `rows` rows, else a longer copy.

    The new rows are zero, and take no memory until they are written.
    """
    if rows <= len(array):
        return array
    longer = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def namespace_of(array: Any) -> ModuleType:
    """CuPy for one of its arrays, and otherwise NumPy."""
    cupy = sys.modules.get("cupy")
    return cupy if cupy is not None and isinstance(array, cupy.ndarray) else np


def on_host(array: Any) -> Any:
    """A CuPy array as a NumPy one. Anything else stays as it is."""
    xp = namespace_of(array)
    return array if xp is np else xp.asnumpy(array)
