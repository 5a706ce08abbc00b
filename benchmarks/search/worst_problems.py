"""Minimax problems with known answers. Each function takes a design x, and conditions y along the first axis.

`PUBLISHED` are those that Marzat, Walter and Piet-Lahanier collect in "Worst-case global optimization of
black-box functions through Kriging and relaxation", with their numbers, and their vibration absorber.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize


class Minimax(NamedTuple):
    function: Callable[[Any, Any], Any]
    design: list[tuple[float, float]]
    conditions: list[tuple[float, float]]
    least: float

    def grid(self, values: int) -> np.ndarray:
        return np.array(list(itertools.product(*(np.linspace(*ends, values) for ends in self.conditions)))).T

    def worst(self, x: np.ndarray) -> float:
        """By a fine grid, and SciPy's descent from its best point."""
        grid = self.grid(round(4001 ** (1 / len(self.conditions))))
        start = grid[:, self.function(x, grid).argmax()]
        return -float(minimize(lambda y: -self.function(x, y), start, bounds=self.conditions).fun)


def f1(x, y):
    return 5 * x @ x - y[0] ** 2 - y[1] ** 2 + x[0] * (y[1] - y[0] + 5) + x[1] * (y[0] - y[1] + 3)


def f2(x, y):
    return 4 * (x[0] - 2) ** 2 - 2 * y[0] ** 2 + x[0] ** 2 * y[0] - y[1] ** 2 + 2 * x[1] ** 2 * y[1]


def f3(x, y):
    first = x[0] ** 4 * y[1] + 2 * x[0] ** 3 * y[0]
    return first - x[1] ** 2 * y[1] * (y[1] - 3) - 2 * x[1] * (y[0] - 3) ** 2


def f4(x, y):
    coupling = y[2] * (x[1] - 1) + y[0] * (x[0] - 1) + y[1] * x[0] * x[1]
    return ((x - 1) ** 2).sum() - ((y - 1) ** 2).sum(axis=0) + coupling


def f5(x, y):
    return [2, 3, 1] @ x**2 - (x - [1, 2, 1]) @ y - (y**2).sum(axis=0)


def f6(x, y):
    slopes = [
        x[0] ** 2 - x[1] + x[2] - x[3] + 2,
        -x[0] + 2 * x[1] ** 2 - x[2] ** 2 + 2 * x[3] + 1,
        2 * x[0] - x[1] + 2 * x[2] - x[3] ** 2 + 5,
    ]
    return [5, 4, 3, 2] @ x**2 + slopes @ y - (y**2).sum(axis=0)


def f9(x, y):
    return np.minimum(3 - 0.2 * x[0] + 0.3 * y[0], 3 + 0.2 * x[0] - 0.1 * y[0])


def f10(x, y):
    return np.sin(x[0] - y[0]) / np.hypot(x[0], y[0])


def f11(x, y):
    return np.cos(np.hypot(x[0], y[0])) / (np.hypot(x[0], y[0]) + 10)


def f12(x, y):
    valley = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    return valley - y[0] * (x[0] + x[1] ** 2) - y[1] * (x[0] ** 2 + x[1])


def f13(x, y):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2 + y[0] * (x[0] ** 2 - x[1]) + y[1] * (x[0] + x[1] - 2)


def absorber(x, y):
    """The swing of a damped mass with an absorber of this damping and tuning, at the frequency y."""
    (damping, tuning), ratio, own, rate = x, 0.1, 0.1, y[0]
    coupling = tuning**2 + 2j * damping * tuning * rate
    reaction = ratio * rate**2 * coupling / (coupling - rate**2)
    return abs(1 / (1 - rate**2 + 2j * own * rate - reaction))


PUBLISHED = {
    "f1": Minimax(f1, [(-5, 5)] * 2, [(-5, 5)] * 2, -1.6833),
    "f2": Minimax(f2, [(-5, 5)] * 2, [(-5, 5)] * 2, 1.4039),
    "f3": Minimax(f3, [(-5, 5)] * 2, [(-3, 3)] * 2, -2.4688),
    "f4": Minimax(f4, [(-5, 5)] * 2, [(-3, 3)] * 3, -0.1348),
    "f5": Minimax(f5, [(-5, 5)] * 3, [(-1, 1)] * 3, 1.345),
    "f6": Minimax(f6, [(-5, 5)] * 4, [(-2, 2)] * 3, 4.543),
    "f9": Minimax(f9, [(0, 10)], [(0, 10)], 3),
    "f10": Minimax(f10, [(1e-6, 10)], [(1e-6, 10)], 0.097794),
    "f11": Minimax(f11, [(0, 10)], [(0, 10)], 0.042488),
    "f12": Minimax(f12, [(-0.5, 0.5), (0, 1)], [(0, 10)] * 2, 0.25),
    "f13": Minimax(f13, [(-1, 3)] * 2, [(0, 10)] * 2, 1),
    "absorber": Minimax(absorber, [(1e-3, 1), (1e-3, 2)], [(0, 2.5)], 2.6227),
}


def _line(x, y):
    return abs(np.exp(y[0]) - x[0] - x[1] * y[0])


def _circle(x, y):
    return np.hypot(x[0] - 2 * y[0] + 0.3 * y[1] ** 2, x[1] - y[1] - 0.5 * y[0] * y[1])


def _saddle(x, y):
    return (
        np.cosh(x - 0.4).sum() + np.sin(x[0] + x[2]) * y[0] + (x[1] + 1) * y[1] - np.cosh(y - 0.2).sum(axis=0)
    )


def _waves(x, y):
    return 2 + (x[0] - 0.6) ** 2 + x[0] * np.sin(3 * y[0]) + (1 - x[0]) * np.cos(2 * y[0] + 1)


def _drift(x, y):
    return (
        3
        + (x**2).sum()
        + np.array([x[0] + 1, x[1] * x[0] - 1, x[1] + 0.5]) @ y
        - (y**2 + y**4 / 4).sum(axis=0)
    )


def _corners(x, y):
    return (
        1 + (x[0] + y[0] - 0.3) ** 2 + 3 * (x[1] + y[1] - x[0] ** 2) ** 2 + np.exp(x[2] + y[0] * y[1]) - x[2]
    )


# The constants of the search were set on these, and on a beam with limits.
TUNING = {
    "line": Minimax(_line, [(-2, 3)] * 2, [(-1, 1)], 0.278804),
    "waves": Minimax(_waves, [(-1, 2)], [(0, 3)], 2.99966),
    "circle": Minimax(_circle, [(-3, 4)] * 2, [(0, 1)] * 2, 1.25542),
    "saddle": Minimax(_saddle, [(-3, 3)] * 3, [(-3, 3)] * 2, 1.77679),
    "drift": Minimax(_drift, [(-3, 3)] * 2, [(-2, 2)] * 3, 3.47062),
    "corners": Minimax(_corners, [(-2, 2)] * 3, [(-0.3, 0.3)] * 2, 2.45),
}
