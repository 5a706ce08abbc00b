"""`fit`: its search, its standard errors, and the ways to run and store it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit, least_squares, minimize

import pagsdask as pg
from pagsdask.cli.run_file import read_run_file
from tests.seeds import on_most_seeds

pytestmark = pytest.mark.filterwarnings("error:The data do not determine")

TIMES = np.linspace(0, 4, 30)
NOISE = np.random.default_rng(3).normal(0, 0.02, len(TIMES))
BOUNDS = [(0.5, 6), (0.1, 4), (-1, 2)]


def decay(times, height, rate, floor):
    return height * np.exp(-rate * times) + floor


DATA = decay(TIMES, 2.5, 1.3, 0.4) + NOISE
BEST, COVARIANCE = curve_fit(decay, TIMES, DATA, [2, 1, 0])
LEAST = ((decay(TIMES, *BEST) - DATA) ** 2).sum()


def misfit(x):
    return decay(TIMES, *x) - DATA


def printed(x):
    return np.array([float(f"{one:.5g}") for one in decay(TIMES, *x)]) - DATA


def test_a_linear_fit_has_the_analytic_errors():
    design = np.vander(TIMES, 4)
    data = design @ [0.2, -1, 0.5, 2] + NOISE
    best, (least,), *_ = np.linalg.lstsq(design, data)
    result = pg.fit(lambda x: design @ x - data, [(-5, 5)] * 4, max_trials=30)
    np.testing.assert_allclose(result.x, best, rtol=1e-5)
    np.testing.assert_array_equal(result.residuals, design @ result.x - data)
    assert result.fun == pytest.approx(least)
    expected = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * least / (len(data) - 4))
    np.testing.assert_allclose(result.stderr, expected, rtol=1e-4)


@pytest.mark.parametrize(("residuals", "tolerance"), [(misfit, 2e-3), (printed, 2e-2)])
@pytest.mark.parametrize("trials", [30, 150])
@on_most_seeds
def test_a_nonlinear_fit_has_the_errors_of_curve_fit(residuals, tolerance, trials, seed):
    result = pg.fit(residuals, BOUNDS, max_trials=trials, seed=seed)
    assert result.fun == pytest.approx(LEAST, rel=2e-3)
    np.testing.assert_allclose(result.stderr, np.sqrt(np.diag(COVARIANCE)), rtol=tolerance)
    assert result.message == "Used the whole budget of trials."


def test_errors_are_in_each_variables_own_units():
    bounds = {"height": pg.Real(0.01, 100, log=True), "rate": (0.1, 4), "floor": (-1, 2), "spare": (1, 1)}
    result = pg.fit(lambda x: misfit([x["height"], x["rate"], x["floor"]]), bounds, max_trials=50)
    assert list(result.stderr) == list(bounds)
    assert list(result.stderr.values()) == pytest.approx([*np.sqrt(np.diag(COVARIANCE)), 0], rel=5e-3)


@pytest.mark.parametrize(
    "function", [misfit, printed, lambda x: misfit(x) + NOISE], ids=["exact", "printed", "no scatter"]
)
@pytest.mark.parametrize(
    ("height", "loose"), [(lambda x: x[0] * x[3], [0, 3]), (lambda x: x[0], [3])], ids=["product", "unused"]
)
def test_it_says_what_the_data_do_not_determine(function, height, loose):
    names = " and ".join(f"x{place}" for place in loose)
    with pytest.warns(UserWarning, match=f"do not determine {names}:"):
        result = pg.fit(lambda x: function([height(x), x[1], x[2]]), [*BOUNDS, (0.5, 3)], max_trials=80)
    assert f"do not determine {names}:" in result.message
    assert np.flatnonzero(np.isinf(result.stderr)).tolist() == loose
    if function in (misfit, printed):
        np.testing.assert_allclose(result.stderr[1:3], np.sqrt(np.diag(COVARIANCE))[1:], rtol=0.05)


@pytest.mark.parametrize(
    ("residuals", "trials", "why"),
    [(misfit, 3, "too few trials"), (lambda x: misfit(x)[:30:10], 40, "no more residuals")],
)
def test_it_says_why_errors_are_unknown(residuals, trials, why):
    result = pg.fit(residuals, BOUNDS, max_trials=trials)
    assert np.isnan(result.stderr).all()
    assert why in result.message


def test_it_needs_far_fewer_trials_than_a_search_of_the_sum():
    fitted = pg.fit(printed, BOUNDS, target=1.01 * LEAST)
    assert fitted.nfev <= 15
    assert (
        pg.minimize(lambda x: (printed(x) ** 2).sum(), BOUNDS, max_trials=2 * fitted.nfev).fun > 1.01 * LEAST
    )


@pytest.mark.parametrize(("batch", "rounds"), [(4, 8), (16, 6), (500, 6)])
def test_wide_batches_need_few_rounds(batch, rounds):
    result = pg.fit(printed, BOUNDS, batch=batch, target=1.01 * LEAST, max_trials=rounds * batch)
    assert result.reason == "target"


def test_trials_may_end_in_any_order():
    search, random = pg.Search(BOUNDS, fit=True), np.random.default_rng(0)
    running = search.ask(5)
    for _ in range(60):
        trial = running.pop(random.integers(len(running)))
        search.tell(trial, misfit(trial.x))
        running += search.ask()
    assert search.result().fun == pytest.approx(LEAST, rel=1e-5)


@pytest.mark.parametrize(
    "failure", [np.nan, [np.inf] * 30, np.full(30, 1e300)], ids=["nan", "inf", "overflow"]
)
@on_most_seeds
def test_failed_trials_are_passed(failure, seed):
    """The start fails, and so does a fifth of the rest."""

    def fragile(x):
        return failure if x[0] > 3.2 or int(x.sum() * 1e7) % 5 == 0 else misfit(x)

    assert pg.fit(fragile, BOUNDS, max_trials=50, seed=seed).fun == pytest.approx(LEAST, rel=1e-4)


def test_it_restarts_until_it_has_the_right_number_of_cycles():
    result = pg.fit(
        lambda x: x[0] * np.sin(x[1] * TIMES) - np.sin(3.1 * TIMES),
        [(0.2, 3), (1, 20)],
        target=1e-12,
        max_trials=300,
    )
    np.testing.assert_allclose(result.x, [1, 3.1], rtol=1e-5)


@on_most_seeds
def test_a_rate_near_the_low_end_of_its_range_is_found(seed):
    times = np.linspace(0, 2000, 40)
    data, bounds = decay(times, 250, 0.004, 12), [(0, 1e4), (0, 100), (-1e3, 1e3)]
    result = pg.fit(lambda x: decay(times, *x) - data, bounds, target=1e-8, max_trials=300, seed=seed)
    np.testing.assert_allclose(result.x, [250, 0.004, 12], rtol=1e-4)


def test_a_guess_in_huge_bounds_is_followed():
    result = pg.fit(misfit, [(-1e9, 1e9), (0, 1e9), (-1e9, 1e9)], x0=[1, 1, 1], max_trials=50)
    assert result.fun == pytest.approx(LEAST, rel=1e-4)
    np.testing.assert_allclose(result.stderr, np.sqrt(np.diag(COVARIANCE)), rtol=0.02)


def test_the_best_may_lie_on_a_bound():
    bounds = [(0.5, 6), (1.6, 4), (-1, 2)]
    least = 2 * least_squares(misfit, [2, 2, 0], bounds=np.transpose(bounds)).cost
    assert pg.fit(misfit, bounds, max_trials=30).fun == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    ("constraint", "trials"),
    [("x0 + x2 <= 2.7", 40), ("x0 + x2 == 2.7", 40), (lambda x: x[0] + x[2] - 2.7, 40)],
)
def test_constraints_are_met(constraint, trials):
    on_it = minimize(lambda x: (misfit([x[0], x[1], 2.7 - x[0]]) ** 2).sum(), [2, 1]).fun
    result = pg.fit(misfit, BOUNDS, constraints=constraint, max_trials=trials)
    assert result.fun == pytest.approx(on_it, rel=0.01)
    assert callable(constraint) or result.trials["feasible"].all()


def test_discrete_variables_are_searched_too():
    def shaped(x):
        return decay(TIMES ** x["power"], x["height"], x["rate"], 0.4 * (x["floor"] == "raised")) - DATA

    bounds = {
        "height": (0.5, 6),
        "rate": (0.1, 4),
        "power": pg.Integer(1, 4),
        "floor": pg.Choice(["raised", "none"]),
    }
    result = pg.fit(shaped, bounds, max_trials=150)
    assert (result.x["power"], result.x["floor"]) == (1, "raised")
    _, covariance = curve_fit(lambda times, *x: decay(times, *x, 0.4), TIMES, DATA, [2, 1])
    assert list(result.stderr.values()) == pytest.approx(
        [*np.sqrt(np.diag(covariance)), np.nan, np.nan], rel=0.02, nan_ok=True
    )


@pytest.mark.parametrize(
    "options",
    [
        {"vectorized": True},
        {"workers": 1},
        {"method": "gsa"},
        {"method": pg.Nested(blocks=(1, 2))},
        {"noisy": True},
    ],
    ids=str,
)
def test_every_runner_keeps_the_residuals(options):
    times, data = TIMES, DATA

    def residuals(x):
        return x[..., :1] * np.exp(-x[..., 1:2] * times) + x[..., 2:] - data

    trials = pg.fit(residuals, BOUNDS, max_trials=40, **options).trials
    np.testing.assert_allclose(trials["residuals"], residuals(trials["x"].values), atol=1e-14)
    np.testing.assert_allclose(trials["fun"], (trials["residuals"] ** 2).sum("residual"))


def test_a_checkpoint_resumes_with_the_same_trials_and_loads_with_the_same_errors(tmp_path):
    whole = pg.fit(misfit, BOUNDS, max_trials=60)
    for trials in (9, 60):
        resumed = pg.fit(misfit, BOUNDS, max_trials=trials, checkpoint=tmp_path / "fit.ckpt")
    np.testing.assert_array_equal(resumed.trials["x"], whole.trials["x"])
    whole.trials.to_netcdf(tmp_path / "fit.nc")
    for name in ("fit.ckpt", "fit.nc"):
        np.testing.assert_array_equal(pg.load(tmp_path / name).stderr, whole.stderr)
    with pytest.raises(ValueError, match="it was written by fit"):
        pg.minimize(lambda x: 1.0, BOUNDS, checkpoint=tmp_path / "fit.ckpt")


@pytest.mark.parametrize("form", ["result", "csv", "arrays", "sums alone"])
def test_known_trials_are_built_on(tmp_path, form):
    first = pg.fit(misfit, BOUNDS, max_trials=8)
    first.to_csv(tmp_path / "first.csv")
    x, vectors, sums = (first.trials[name].values for name in ("x", "residuals", "fun"))
    known = {"result": first, "csv": tmp_path / "first.csv", "arrays": (x, vectors), "sums alone": (x, sums)}[
        form
    ]
    result = pg.fit(misfit, BOUNDS, known=known, max_trials=20 if form == "sums alone" else 7)
    np.testing.assert_allclose(result.trials["fun"][:8], sums)
    assert result.fun == pytest.approx(LEAST, rel=0.01)


def test_a_new_search_for_each_trial_does_as_well_and_then_looks_elsewhere(tmp_path):
    for _ in range(45):
        search = pg.Search(BOUNDS, fit=True, checkpoint=tmp_path / "daily.ckpt")
        (trial,) = search.ask()
        search.tell(trial, misfit(trial.x))
    sums = search.result().trials["fun"].values
    assert sums[:20].min() == pytest.approx(LEAST, rel=0.01)
    assert sums[25:].max() > 10 * LEAST


def test_residuals_of_changing_length_are_refused():
    with pytest.raises(ValueError, match=r"One trial has 30 residuals and another has 29") as caught:
        pg.fit(lambda x: misfit(x)[int(x[0] != 3.25) :], BOUNDS)
    assert caught.value.result.nfev >= 2
    search = pg.Search(BOUNDS, fit=True)
    first, second = search.ask(2)
    search.tell(first, [1, 2, 3])
    with pytest.raises(ValueError, match="3 residuals and another has 2"):
        search.tell(second, [1, 2])
    assert len(search.pending) == 1


def test_a_run_file_fits_expressions_in_a_programs_outputs(tmp_path):
    (tmp_path / "model.sh").write_text(
        """awk "BEGIN { print \\"total\\", $1 + $2; print \\"gap\\", $1 - $2 }"\n"""
    )
    (tmp_path / "fit.toml").write_text(
        f"""format = 2
[objective]
program = ["sh", "{tmp_path / "model.sh"}", "{{a}}", "{{b}}"]
fit = ["total - 3", "gap - 1", "a - 2.3"]
outputs = {{ total = 'total (\\S+)', gap = 'gap (\\S+)' }}
[variables]
a = [0, 5]
b = [0, 5]
[run]
max_trials = 12
"""
    )
    result = read_run_file(tmp_path / "fit.toml").solve()
    assert result.x == pytest.approx({"a": 2.1, "b": 1}, abs=1e-3)
    assert result.residuals == pytest.approx([0.1, 0.1, -0.2], abs=1e-3)
    assert result.stderr == pytest.approx({"a": (0.06 / 3) ** 0.5, "b": (0.06 / 2) ** 0.5}, rel=0.01)
    moved = pg.Search(
        {"a": (0, 5), "b": (0, 5)}, fit=True, objective=["total - 4", "gap"], known=result
    ).result()
    assert moved.residuals.tolist() == [moved.outputs["total"] - 4, moved.outputs["gap"]]


@pytest.mark.parametrize("size", [1e-120, 1e120])
def test_the_size_of_the_residuals_does_not_matter(size):
    result = pg.fit(lambda x: size * misfit(x), BOUNDS, max_trials=30)
    np.testing.assert_allclose(result.x, BEST, rtol=1e-4)
    np.testing.assert_allclose(result.stderr, np.sqrt(np.diag(COVARIANCE)), rtol=2e-3)


def test_constant_residuals_determine_nothing():
    with pytest.warns(UserWarning, match="do not determine x0, x1 and x2"):
        assert pg.fit(lambda x: np.ones(5), BOUNDS, max_trials=60).nfev == 60


def test_a_variable_that_does_not_exist_has_no_error():
    bounds = {
        "height": (0.5, 6),
        "rate": (0.1, 4),
        "base": pg.Choice(["level", "sloping"]),
        "slope": pg.Real(1, 2, when={"base": "sloping"}),
    }

    def residuals(x):
        return misfit([x["height"], x["rate"], 0.4]) + x.get("slope", 0) * TIMES

    assert list(pg.fit(residuals, bounds, max_trials=100).stderr) == ["height", "rate", "base"]


@on_most_seeds
def test_a_limit_on_an_output_is_modelled_beside_the_data(seed):
    def simulate(x):
        return {"time": TIMES, "level": decay(TIMES, *x), "area": x[0] / x[1]}

    on_it = minimize(lambda x: (misfit([1.7 * x[0], *x]) ** 2).sum(), [1, 0]).fun
    options = {"data": pd.DataFrame({"time": TIMES, "level": DATA}), "along": "time", "seed": seed}
    result = pg.fit(simulate, BOUNDS, constraints="area <= 1.7", max_trials=20, **options)
    assert result.fun == pytest.approx(on_it, rel=0.01)


@on_most_seeds
def test_residuals_with_kinks_are_computed_from_the_predicted_series(seed):
    def simulate(x):
        return {"error": x[0] + x[1] * TIMES + x[2] * TIMES**2 - np.exp(TIMES / 4)}

    objective = ["max(error) - 0.5", "min(error) + 0.2", "max(abs(error)) - 2 * mean(error)"]
    assert pg.fit(simulate, [(-3, 4)] * 3, objective=objective, max_trials=15, seed=seed).fun < 1e-8
