"""Run trials on an NVIDIA GPU, one CUDA thread each. Needs pagsdask's CUDA packages.

    python gpu.py [TRIALS]

Without a GPU, numba's simulator runs the same code, slowly: NUMBA_ENABLE_CUDASIM=1 python gpu.py 500
"""

import math
import sys

import numba
import numpy as np

import pagsdask as pg


# In a kernel a function may use numbers, loops and `math`, but may not create arrays.
@numba.njit
def ripples(x: np.ndarray) -> float:
    """Rastrigin's function, moved so that its lowest value, 0, is at (1, 1, 1)."""
    total = 0.0
    for place in range(len(x)):
        offset = x[place] - 1
        total += offset**2 + 10 * (1 - math.cos(2 * math.pi * offset))
    return total


@numba.njit
def inside_ball(x: np.ndarray) -> float:
    return x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - 25


def main(trials: str = "200000") -> None:
    print(pg.minimize(ripples, [(-5, 5)] * 3, constraints=inside_ball, device="gpu", max_trials=int(trials)))


if __name__ == "__main__":
    main(*sys.argv[1:])
