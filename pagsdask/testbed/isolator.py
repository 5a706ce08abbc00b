"""State feedback for a two-mass vibration isolator. Sysoyev, Barkalov et al., Globalizer, (18) and (19)."""

import numpy as np

from pagsdask.arrays import Floats

BOUNDS = [(-10.0, 10.0)] * 4

_DAMPING = 0.1
_STABILITY_MARGIN = 0.001
_EXCITATION = np.array([0.0, 0.0, 1.0, 1.0])


def _closed_loop(gains: Floats) -> Floats:
    coupling = np.array([-1.0, 1.0, -_DAMPING, _DAMPING])
    return np.array([[0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0], coupling + gains, -coupling])


def instability(gains: Floats) -> float:
    """The constraint: the criteria exist only where this is at most 0."""
    return float(np.linalg.eigvals(_closed_loop(gains)).real.max()) + _STABILITY_MARGIN


def criteria(gains: Floats) -> tuple[float, float]:
    """The worst displacement of the body, and its worst deformation, for an excitation of unit energy."""
    from scipy.linalg import solve_continuous_lyapunov

    gramian = solve_continuous_lyapunov(_closed_loop(gains), -np.outer(_EXCITATION, _EXCITATION))
    deformation = gramian[0, 0] + gramian[1, 1] - 2 * gramian[0, 1]
    return float(np.sqrt(gramian[0, 0])), float(np.sqrt(deformation))


def weighted(weight: float, gains: Floats) -> float:
    """The minimax convolution of the two criteria."""
    displacement, deformation = criteria(gains)
    return max(weight * displacement, (1 - weight) * deformation)
