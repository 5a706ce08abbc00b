"""Published designs with many limits, as a simulator would give them: every output printed to six digits.

They come from the package `bocode` 1.0.1, which needs PyTorch, and from the G suite in pymoo.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

BAND = 1e-4
"""An equality is met within this, as in the rules of CEC 2020."""


def _cec(*numbers: int) -> list[str]:
    return [f"CEC2020_p{number}" for number in numbers]


SMALL = [*_cec(1, 4, 5, 12, 14, 15, 16, 19, 22, 24, 25, 27, 29), "HelicalSpring", "SteppedCantileverBeam"]
SETS = {
    "reported": [*SMALL, "Truss25D", *_cec(45)],
    "small": SMALL,
    "tuning": [
        *(f"g{number}" for number in (1, 3, 5, 6, 7, 9, 10, 13, 14, 15, 16, 18, 19, 21)),
        *_cec(17, 30),
        *("PressureVessel", "CantileverBeam", "Car", "Truss10D"),
    ],
    "held-out": [*_cec(2, 3, 10, 11, 13, 21, 23, 28), "ReinforcedConcreteBeam", "WeldedBeamCategorical"],
}
# bocode gives no optimum for these. They are the best values that any run has found.
BEST_FOUND = {"Truss25D": 469.69, "PressureVessel": 6059.714, "Car": 22.843, "Truss10D": 5060.85}

Outputs = tuple[float, np.ndarray, np.ndarray]
"""The objective, what must be at most 0, and what must be 0."""


class Design(NamedTuple):
    compute: Callable[[np.ndarray], tuple[Any, Any, Any]]
    low: np.ndarray
    high: np.ndarray
    kinds: list[Any]
    """For each variable "continuous", "integer" or a list of values."""
    least: float

    @property
    def budget(self) -> int:
        size = len(self.low)
        return max(100, 30 * size) if size <= 14 else max(400, 10 * size)

    def simulate(self, x: np.ndarray) -> Outputs:
        with np.errstate(all="ignore"):
            value, *limits = (np.array([float(f"{v:.6g}") for v in np.ravel(one)]) for one in self.compute(x))
        return value[0], *limits


@functools.cache
def design(name: str) -> Design:
    return _from_pymoo(name) if name[0] == "g" else _from_bocode(name)


def _from_pymoo(name: str) -> Design:
    from pymoo.problems import get_problem

    problem = get_problem(name)
    compute = functools.partial(problem.evaluate, return_values_of=["F", "G", "H"])
    kinds = ["continuous"] * problem.n_var
    return Design(compute, problem.xl, problem.xu, kinds, float(problem.pareto_front().min()))


def _from_bocode(name: str) -> Design:
    import bocode
    import torch

    torch.set_default_dtype(torch.float64)
    torch.set_num_threads(1)
    problem = bocode.get_problem(name)()

    def compute(x: np.ndarray) -> tuple[Any, Any, Any]:
        # bocode gives an equality as |h|, and a simulator gives h: the last thing whose size was taken.
        signed = []
        with mock.patch.object(np, "abs", lambda values: signed.append(values) or np.absolute(values)):
            *limits, gain = problem._evaluate_implementation(
                problem.enforce_variable_types(torch.tensor(x[None]))
            )
        has_equalities = len(limits) == 2 and limits[0] is not None and limits[0].numel()
        return (
            -gain.numpy(),
            [] if limits[-1] is None else limits[-1].numpy(),
            signed[-1] if has_equalities else [],
        )

    low, high = np.array(problem.bounds, float).T
    least = BEST_FOUND.get(name) or bocode.get_metadata(name)["f_opt"]
    return Design(compute, low, high, problem.resolved_variable_types(), least)
