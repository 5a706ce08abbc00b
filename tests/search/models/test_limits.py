"""The default method among many limits, equalities and series."""

import numpy as np
import pytest
from scipy.optimize import linprog

import pagsdask as pg

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PLACES = np.linspace(-1, 1, 50)


def printed(value):
    return float(f"{value:.6g}")


def solved(target, *arguments, seeds=3, **options):
    """Whether most seeds reach the target."""
    runs = [pg.minimize(*arguments, target=target, seed=seed, **options) for seed in range(seeds)]
    return sum(run.reason == "target" for run in runs) > seeds / 2


def reactor(x):
    """Three equalities in large numbers. The least cost is 3, where all four variables are 1."""
    a, b, c, d = x
    balances = {"ab": 1e4 * (a * b - 1), "cb": 1e4 * (c - b * b), "dc": 1e4 * (d * c - b**3)}
    return {name: printed(one) for name, one in (balances | {"cost": 2 * a + d * d}).items()}


@pytest.mark.parametrize(("batch", "trials"), [(1, 50), (3, 120), (16, 240)])
def test_narrow_ranges_are_met_as_equalities(batch, trials):
    limits = [f"-1e-4 <= {name} <= 1e-4" for name in ("ab", "cb", "dc")]
    options = {"objective": "cost", "constraints": limits, "max_trials": trials, "batch": batch}
    assert solved(3.003, reactor, [(0.1, 6)] * 4, **options)


def test_an_equality_is_met_when_trials_end_out_of_order():
    limits = [f"-1e-4 <= {name} <= 1e-4" for name in ("ab", "cb", "dc")]
    search, random = pg.Search([(0.1, 6)] * 4, objective="cost", constraints=limits), np.random.default_rng(0)
    running = list(search.ask(5))
    for _ in range(150):
        trial = running.pop(random.integers(len(running)))
        search.tell(trial, reactor(trial.x))
        running += search.ask()
    assert search.result().fun == pytest.approx(3, rel=1e-2)


def test_hundreds_of_limits():
    random = np.random.default_rng(0)
    shares, costs = random.dirichlet(np.full(8, 0.3), 300), random.uniform(1, 2, 8)
    least = linprog(costs, -shares, -np.ones(300), bounds=(0.1, 10)).fun

    def strains(x):
        return 1 / (shares @ x) - 1

    options = {"constraints": strains, "max_trials": 60}
    assert solved(1.001 * least, lambda x: costs @ x, [(0.1, 10)] * 8, **options)


@pytest.mark.parametrize("size", [3, 4, 5])
def test_a_minimax_polynomial_in_five_trials_a_coefficient(size):
    powers, truth, ones = np.vander(PLACES, size), np.exp(PLACES), np.ones((50, 1))
    rows = np.block([[powers, -ones], [-powers, -ones]])
    least = linprog(np.eye(size + 1)[-1], rows, np.append(truth, -truth), bounds=(None, None)).fun
    options = {"objective": "max(abs(error))", "max_trials": 5 * size}
    assert solved(1.02 * least, lambda x: {"error": powers @ x - truth}, [(-2, 2)] * size, **options)


@pytest.mark.parametrize("objective", ["rms(error)", "sum(error**2)**0.5 / 7", "max(error**2)**0.5"])
def test_other_reductions_of_a_series(objective):
    def decay(x):
        return {"error": x[0] * np.exp(x[1] * PLACES) + x[2] * PLACES - 2 * np.exp(-PLACES) - PLACES / 2}

    assert solved(1e-3, decay, [(0, 5), (-3, 0), (-2, 2)], objective=objective, max_trials=40)


def test_series_whose_length_differs_from_trial_to_trial():
    def errors(x):
        places = np.linspace(-1, 1, 150 + int(1e6 * abs(x).sum()) % 100)
        return {"error": np.polyval(x, places) - np.exp(places)}

    # The least greatest error of a parabola is 0.04502.
    assert solved(0.046, errors, [(-2, 2)] * 3, objective="max(abs(error))", max_trials=30)


def test_a_series_in_no_order_counts_by_its_worst_entry():
    def mesh(x):
        random = np.random.default_rng(int(1e9 * x.sum()))
        shares = random.permutation(np.append(random.random(random.integers(20, 40)) * 0.9, 1))
        return {"mass": x[0] + x[1], "stress": shares * 4 / (x[0] * x[1]), "sag": x[0] * np.array([0.1, 0.2])}

    options = {"objective": "mass", "constraints": ["stress <= 1", "sag <= 1"], "max_trials": 40}
    assert solved(4.004, mesh, [(0.5, 8)] * 2, **options)


def test_a_series_that_some_trials_lack():
    def errors(x):
        if x[0] > 0.9 or not x.any():
            raise RuntimeError("diverged")
        return {"error": np.polyval(x, PLACES) - np.exp(PLACES), "unused": np.full(3, np.nan)}

    options = {"objective": "max(abs(error))", "max_trials": 60, "on_error": "skip", "batch": 2}
    assert solved(0.046, errors, [(-2, 2)] * 3, **options)


def test_a_run_with_series_replays_from_its_checkpoint(tmp_path):
    def run(trials, **options):
        def sags(x):
            return {"mass": x.sum(), "sag": (2 + PLACES) / (x[0] + x[1] * (1 + PLACES) ** 2)}

        options |= {"objective": "mass", "constraints": ["sag <= 1"], "max_trials": trials}
        return pg.minimize(sags, [(0.1, 5)] * 2, **options).trials.x.values

    run(12, checkpoint=tmp_path / "run")
    np.testing.assert_array_equal(run(24, checkpoint=tmp_path / "run"), run(24))
