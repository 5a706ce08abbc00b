import numpy as np
import pytest
from scipy import optimize

import pagsdask as pg


def two_wells(x, depth=2.0):
    return float(-np.exp(-np.sum((x + 2) ** 2)) - depth * np.exp(-np.sum((x - 2) ** 2)))


def solve(fun=two_wells, x0=(-2, -2), bounds=((-4, 4),) * 2, options=None, **more):
    options = options or {"max_trials": 300}
    return optimize.minimize(fun, x0, bounds=bounds, method=pg.scipy_method, options=options, **more)


@pytest.mark.parametrize(
    "bounds", [np.array([(-4, 4)] * 2), optimize.Bounds(-4, 4), optimize.Bounds([-4, -4], [4, 4])]
)
def test_it_leaves_the_well_in_which_a_local_method_stays(bounds):
    local, result = optimize.minimize(two_wells, [-2, -2], bounds=bounds), solve(bounds=bounds, args=(3,))
    assert isinstance(result, optimize.OptimizeResult)
    assert (local.fun, result.fun) == pytest.approx((-1, -3), abs=1e-3)
    assert (result.success, result.status, result.nfev) == (True, 0, 300)
    assert result.trials["x"][0].values.tolist() == [-2, -2]
    assert "fun:" in repr(result)


def test_scipys_constraints_and_gradients_are_accepted():
    result = solve(
        lambda x: (x @ x, 2 * x), jac=True, constraints={"type": "ineq", "fun": lambda x: x[0] - 1}
    )
    assert result.x == pytest.approx([1, 0], abs=0.02)


def test_scipys_option_names():
    assert solve(options={"maxiter": 9, "maxfev": 7, "disp": 0, "method": "gsa"}).nfev == 7
    with pytest.raises(TypeError, match="Did you mean 'max_trials'"):
        solve(options={"max_trial": 7})
    with pytest.warns(optimize.OptimizeWarning, match="does not use tol"):
        solve(tol=1e-3, options={"maxfun": 1})


def test_a_start_outside_the_bounds_is_moved_to_them():
    assert solve(x0=[9, 0], options={"maxfev": 1}).x.tolist() == [4, 0]


def test_both_forms_of_callback():
    points = []

    def stop_at_five(intermediate_result):
        if intermediate_result.nfev == 5:
            raise StopIteration

    assert solve(callback=stop_at_five).nfev == 5
    result = solve(callback=points.append, options={"maxfev": 4})
    assert points[-1].tolist() == result.x.tolist()


@pytest.mark.parametrize("bounds", [None, [(0, 1)], [(0, None)] * 2, optimize.Bounds()])
def test_it_needs_finite_bounds(bounds):
    with pytest.raises((ValueError, TypeError), match="bounds"):
        solve(bounds=bounds)
