import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pagsdask as pg
from pagsdask.testbed import example

either_method = pytest.mark.parametrize("method", ["auto", "gsa"])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("method", ["auto", "gsa", pg.GSA(curve="shifted")], ids=str)
def test_evaluation_stops_at_the_first_violation(method, vectorized):
    calls = Counter()

    def counted(name, function):
        def call(x):
            calls[name] += x[..., 0].size
            with np.errstate(all="raise"):
                return function(x[..., 0])

        return call

    def objective(x):
        assert np.all((x >= 0.1) & (np.log(x) <= -0.5))
        return -x

    constraints = [counted("g0", lambda x: 0.1 - x), counted("g1", lambda x: np.log(x) + 0.5)]
    result = pg.minimize(
        counted("fun", objective),
        [(-1, 1)],
        constraints=constraints,
        method=method,
        vectorized=vectorized,
        max_trials=300,
    )
    evaluated = result.trials["constraints"].notnull().sum("trial").values.tolist()
    assert [calls["g0"], calls["g1"]] == evaluated
    assert result.nfev == calls["g0"] > calls["g1"] > calls["fun"] == result.trials["feasible"].sum()
    assert result.x[0] == pytest.approx(math.exp(-0.5), abs=1e-3)


@either_method
def test_with_nothing_feasible_the_nearest_miss_is_named(method):
    constraints = [lambda x: -1.0, lambda x: 2 - x[0]]
    result = pg.minimize(pytest.fail, [(0, 1)], constraints=constraints, method=method, max_trials=100)
    assert not result.success and not result.feasible and math.isnan(result.fun)
    assert result.x[0] == pytest.approx(1, abs=1e-3)
    assert "nearest miss" in result.message and "constraints[1] by 1" in result.message


@either_method
def test_one_function_of_three_values_is_called_once_a_point(method):
    calls = []

    def three(x):
        calls.append(x)
        return [0.2 - x[0], 0.3 - x[1], x.sum() - 1.5]

    result = pg.minimize(np.sum, [(0, 1)] * 2, constraints=three, method=method, max_trials=1000)
    assert len(calls) == result.nfev
    assert result.trials["constraint"].values.tolist() == ["g0[0]", "g0[1]", "g0[2]"]
    assert result.fun == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1, 1]], 1, np.inf),
        NonlinearConstraint(np.sum, 1, 5),
        {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (1,)},
    ],
    ids=["linear", "nonlinear", "dict"],
)
def test_scipy_constraints_keep_their_meaning(constraint):
    result = pg.minimize(lambda x: x @ x, [(0, 1)] * 2, constraints=constraint, method="gsa", max_trials=1500)
    np.testing.assert_array_equal(result.trials["feasible"], result.trials["x"].sum("variable") >= 1)
    assert result.fun == pytest.approx(0.5, abs=0.01)


def test_a_constraint_that_returns_a_truth_is_refused():
    with pytest.raises(TypeError, match=r"constraints\[0\] returned .*<= 0"):
        pg.minimize(np.sum, [(0, 1)], constraints=lambda x: x[0] > 0.5)


def test_gsa_solves_strongins_problem():
    problem = example("strongin")
    result = pg.minimize(
        problem.fun, problem.bounds, constraints=problem.constraints, method=pg.GSA(r=3), max_trials=3000
    )
    assert result.fun == pytest.approx(problem.minimum, rel=0.01)
