"""Array types, and the one way that flat arrays grow."""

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
