"""An equality's tolerance follows the size of its terms."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pagsdask as pg

FORMS = {
    "linear": lambda total: LinearConstraint(np.ones(5), total, total),
    "nonlinear": lambda total: NonlinearConstraint(np.sum, total, total),
    "variables": lambda total: f"x0 + x1 + x2 + x3 + x4 == {total}",
    "output": lambda total: f"{total} == total",
}


def feasible(constraint, bounds, points, fun=lambda x: {"total": x.sum()}):
    options = {"objective": "total", "constraints": constraint, "x0": points, "max_trials": len(points)}
    return pg.minimize(fun, bounds, method="gsa", **options).trials["feasible"].values.tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("total", [1e-7, 1.0, 3e4, 1e7])
def test_a_total_is_met_within_a_millionth_of_itself(form, total):
    points = [np.full(5, total / 5 * (1 + miss)) for miss in (0, 9e-7, -9e-7, 1.1e-6, -1.1e-6, 4)]
    assert feasible(FORMS[form](total), [(0, total)] * 5, points) == [True] * 3 + [False] * 3


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("total", [0.0, 0.2, 5.0])
def test_terms_of_ordinary_size_have_a_millionth(form, total):
    points = [[total + miss, 0, 0, 0, 0] for miss in (9e-7, -9e-7, 1.1e-6, -1.1e-6)]
    assert feasible(FORMS[form](total), [(-6, 6)] * 5, points) == [True, True, False, False]


@pytest.mark.parametrize("target", [100, 100 / 3, 1.0000049, 1.23456449e-5, 1.0000045e9])
def test_a_value_printed_to_six_digits_can_meet_it(target):
    def printed(x):
        return float(f"{x[0]:g}")

    bounds, points = [(0, 2 * target)], [[target], [target * (1 + 2e-5)]]
    assert feasible(NonlinearConstraint(printed, target, target), bounds, points) == [True, False]
    assert feasible(f"total == {target}", bounds, points, lambda x: {"total": printed(x)}) == [True, False]


@pytest.mark.parametrize(
    "constraint", ["x0 - x1 == 1", LinearConstraint([1, -1], 1, 1)], ids=["text", "linear"]
)
def test_large_terms_that_cancel_do_not_swallow_the_target(constraint):
    assert feasible(constraint, [(0, 2e6)] * 2, [[1e6 + 1, 1e6], [1e6 + 1.01, 1e6]]) == [True, False]


@pytest.mark.parametrize("size", [1e-7, 1e7])
@pytest.mark.parametrize(
    "constraint", ["x0 == 2 * x1", LinearConstraint([1, -2], 0, 0)], ids=["text", "linear"]
)
def test_with_no_constant_the_terms_give_the_size(constraint, size):
    points = [[size * (1 + miss), size / 2] for miss in (5e-7, 5e-6)]
    assert feasible(constraint, [(0, 2 * size)] * 2, points) == [True, False]
