"""Samples: their designs, their statistics against closed forms, and resuming."""

import math
import pickle

import numpy as np
import pandas
import pytest
from scipy import stats

import pagsdask as pg

BOX = {"a": (0, 1), "b": (0, 2)}
DICE = {"first": pg.Integer(1, 3), "second": stats.binom(2, 0.2)}


def plate(p):
    return {"total": p["a"] + p["b"], "gap": p["a"] - p["b"]}


def dice(p):
    return {"total": p["first"] + p["second"]}


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, p):
        self.points.append(p)
        return self.function(p)


def same_statistics(one, other):
    pandas.testing.assert_frame_equal(one.statistics(), other.statistics())
    assert one.feasible_share == other.feasible_share


def test_mean_spread_and_share_agree_with_closed_forms():
    bounds = {"a": stats.norm(3, 0.3), "b": stats.Normal(mu=1, sigma=0.4)}
    result = pg.sample(plate, bounds, constraints="total <= 4.5", max_trials=4096, vectorized=True)
    row = result.statistics().loc["total"]
    assert row[["count", "mean", "std"]].tolist() == pytest.approx([4096, 4, 0.5], abs=2e-3)
    assert row["95%"] == pytest.approx(4 + 0.5 * 1.644854, abs=0.02)
    estimate, low, high = result.feasible_share
    assert estimate == pytest.approx(0.841345, abs=0.005)
    exact = stats.binomtest(round(4096 * estimate), 4096).proportion_ci()
    assert (low, high) == pytest.approx(tuple(exact))


def test_the_interval_covers_the_truth_in_92_of_100_runs():
    # In twenty variables a Sobol design is hardly better than chance, which makes it the hard case.
    def ball(x):
        return {"squares": (x**2).sum(axis=1)}

    options = {"constraints": "squares <= 16", "max_trials": 100, "vectorized": True}
    bounds, truth = [stats.Normal()] * 20, stats.chi2(20).cdf(16)
    shares = [pg.sample(ball, bounds, seed=seed, **options).feasible_share for seed in range(100)]
    assert sum(low <= truth <= high for _, low, high in shares) >= 92
    assert max(high - low for _, low, high in shares) < 0.21


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_may_return_one_number(vectorized):
    result = pg.sample(lambda x: x.T[0] ** 2, [(0, 3)], vectorized=vectorized)
    assert (result.nfev, result.success, result.warnings) == (256, True, [])
    assert result.statistics().loc["fun", "mean"] == pytest.approx(3, abs=0.01)
    assert result.fun == result.x[0] ** 2 < 1e-3


@pytest.mark.parametrize("vectorized", [False, True])
def test_outputs_are_recorded_where_a_limit_is_broken(vectorized):
    limits = ["a <= 0.5", lambda p: p["b"] - 1, "total >= 0.6"]
    result = pg.sample(plate, BOX, levels=5, constraints=limits, vectorized=vectorized)
    frame = result.to_dataframe()
    assert frame["total"].tolist() == (frame["a"] + frame["b"]).tolist()
    assert frame["feasible"].tolist() == frame.eval("a <= 0.5 and b <= 1 and total >= 0.6").tolist()
    assert result.violations()["broken"].to_dict() == {"a <= 0.5": 10, "g0": 10, "total >= 0.6": 4}
    assert ("fun" in frame, result.x) == (False, None)
    number = pg.sample(lambda p: p["b"], BOX, levels=5, constraints=limits[:2], vectorized=vectorized)
    assert (number.statistics().loc["fun", "count"], number.feasible_share.estimate) == (25, 9 / 25)


def test_a_grid_is_a_dataset():
    def model(p):
        return {"y": p["a"] * p["n"] + len(p["metal"]), "wave": p["a"] * np.arange(3)}

    bounds = {"a": (0, 1), "metal": pg.Choice(["tin", "iron"]), "n": pg.Integer(1, 100)}
    grid = pg.sample(model, bounds, levels={"a": 11, "metal": 2, "n": [7, 2]}, constraints="y <= 6").to_grid()
    assert grid["y"].dims == ("a", "metal", "n")
    assert grid["a"].values.tolist() == [tenths / 10 for tenths in range(11)]
    node = grid.sel(a=0.3, metal="iron", n=7)
    assert (float(node["y"]), bool(node["feasible"])) == (0.3 * 7 + 4, False)
    assert node["wave"].values.tolist() == [0, 0.3, 0.6]
    with pytest.raises(ValueError, match="no grid"):
        pg.sample(plate, BOX, max_trials=2).to_grid()


def test_a_grid_with_a_variable_that_is_not_always_there():
    bounds = {"kind": pg.Choice(["flat", "ribbed"]), "ribs": pg.Real(1, 100, True, when={"kind": ["ribbed"]})}
    result = pg.sample(lambda p: p.get("ribs", 0), bounds, levels=3)
    assert result.nfev == 4
    assert result.to_grid()["fun"].values.tolist() == [[0, 0, 0], [1, 10, 100]]


def test_one_variable_at_a_time():
    model = Counted(plate)
    pg.sample(model, BOX, design="one_at_a_time", levels=3, through={"a": 0.1})
    assert [tuple(p.values()) for p in model.points] == [
        (0.1, 1),
        (0, 1),
        (0.5, 1),
        (1, 1),
        (0.1, 0),
        (0.1, 2),
    ]


@pytest.mark.parametrize("form", ["frame", "array", "dicts", "csv", "xlsx"])
def test_the_rows_of_a_table_are_tried_exactly(form, tmp_path):
    frame = pandas.DataFrame({"B (mm)": [0.7, 1.1, 0.7], "a": [0.3, 0.1, 0.3], "note": ["x", "y", "z"]})
    frame.to_csv(tmp_path / "points.csv", sep=";", decimal=",", index=False)
    frame.to_excel(tmp_path / "points.xlsx", index=False)
    forms = {"frame": frame, "array": frame.to_numpy()[:, 1::-1], "dicts": frame.to_dict("records")}
    model = Counted(plate)
    result = pg.sample(model, BOX, design=forms.get(form, tmp_path / f"points.{form}"))
    assert model.points == [{"a": 0.3, "b": 0.7}, {"a": 0.1, "b": 1.1}]
    assert result.to_dataframe()["draws"].tolist() == [2, 1]
    assert result.statistics().loc["total", "mean"] == pytest.approx(3.2 / 3)


def test_repeated_points_run_once_and_weigh_rightly(tmp_path):
    model, path = Counted(dice), tmp_path / "dice.ckpt"
    pg.sample(model, DICE, constraints="total <= 2", max_trials=8, checkpoint=path)
    result = pg.sample(model, DICE, constraints="total <= 2", max_trials=1024, checkpoint=path)
    assert len(model.points) == result.nfev == 9
    row = result.statistics().loc["total"]
    assert row[["count", "mean", "std"]].tolist() == pytest.approx(
        [1024, 2.4, math.sqrt(2 / 3 + 0.32)], abs=5e-3
    )
    assert result.feasible_share.estimate == pytest.approx((0.96 + 0.64) / 3, abs=5e-3)
    result.trials.to_netcdf(tmp_path / "dice.nc")
    for other in (pg.load(path), pg.load(tmp_path / "dice.nc"), pickle.loads(pickle.dumps(result))):
        same_statistics(result, other)


def test_a_sample_that_stops_early_weighs_only_the_repeats_so_far():
    bounds = {"ribbed": pg.Choice([False, True]), "depth": pg.Real(0, 1, when={"ribbed": [True]})}
    result = pg.sample(
        lambda p: p["ribbed"], bounds, max_trials=1000, callback=lambda so_far: so_far.nfev == 20
    )
    assert result.statistics().loc["fun", "mean"] == pytest.approx(0.5, abs=0.05)
    assert "of 1,000 points" in result.message


def test_a_noisy_point_is_run_each_time(tmp_path):
    model = Counted(lambda p: float(pg.current_trial().seed))
    for count in (5, 12):
        result = pg.sample(
            model, {"a": pg.Integer(0, 1)}, noisy=True, max_trials=count, checkpoint=tmp_path / "c"
        )
    assert len(model.points) == len(set(result.trials["fun"].values)) == 12


def test_a_checkpoint_is_extended_and_never_mixed(tmp_path):
    model, path = Counted(plate), tmp_path / "plate.ckpt"
    for count in (10, 40, 20):
        result = pg.sample(model, BOX, max_trials=count, checkpoint=path)
    assert (len(model.points), result.message) == (40, "Tried all 40 points of a Sobol design.")
    same_statistics(result, pg.sample(plate, BOX, max_trials=40))
    before = path.read_bytes()
    for other in ({"seed": 99}, {"levels": 3}):
        with pytest.raises(ValueError, match="another sample"):
            pg.sample(model, BOX, checkpoint=path, **other)
    with pytest.raises(ValueError, match="it holds a sample"):
        pg.minimize(model, BOX, objective="total", checkpoint=path)
    assert path.read_bytes() == before


def test_a_grid_is_resumed_and_refined(tmp_path):
    model, path = Counted(plate), tmp_path / "plate.ckpt"
    part = pg.sample(model, BOX, levels=3, max_trials=4, checkpoint=path)
    assert int(part.to_grid()["total"].count()) == 4
    result = pg.sample(model, BOX, levels=5, checkpoint=path)
    assert len(model.points) == 25
    assert result.to_grid().equals(pg.sample(plate, BOX, levels=5).to_grid())


@pytest.mark.parametrize("form", ["result", "trials", "frame"])
@pytest.mark.parametrize("function", [plate, lambda p: p["a"] + p["b"]])
def test_known_trials_count_only_at_points_of_the_design(function, form):
    earlier, model = pg.sample(Counted(function), BOX, levels=4), Counted(function)
    known = {"result": earlier, "trials": earlier.trials, "frame": earlier.to_dataframe()}[form]
    result = pg.sample(model, BOX, levels=3, known=known)
    assert len(model.points) == 9 - 4
    same_statistics(result, pg.sample(function, BOX, levels=3))


def test_its_trials_serve_a_search():
    known = pg.sample(plate, BOX, levels=3, constraints="a <= 0.2")
    result = pg.maximize(plate, BOX, objective="gap", known=known, max_trials=1)
    assert (result.fun, result.trials.sizes["trial"]) == (1, 10)


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: math.nan, lambda: {"total": math.nan}])
@pytest.mark.parametrize("limits", [None, "total <= 1.25"])
def test_failed_trials_are_counted_apart(failure, limits):
    def model(p):
        return failure() if p["a"] > 0.75 else plate(p)

    result = pg.sample(model, BOX, constraints=limits, max_trials=64, on_error="skip")
    assert result.statistics().loc["total", ["count", "missing"]].tolist() == [48, 16]
    assert "16 of the 64 points gave no result" in result.warnings[0]
    estimate, low, high = result.feasible_share
    met = int(result.trials["feasible"].sum())
    assert estimate == met / 48
    assert low < met / 64 < (met + 16) / 64 <= high


def test_a_fidelity_is_at_its_true_level_unless_the_design_says_otherwise(tmp_path):
    def sizes(**options):
        bounds = {"a": (0, 1), "size": pg.Fidelity([4, 2, 1], costs=[1, 5, 30])}
        result = pg.sample(lambda p: p["size"], bounds, **options)
        return result.trials["fun"].values.tolist(), result.cost

    (tmp_path / "points.csv").write_text("a\n0.25\n0.5\n")
    for options in ({"max_trials": 2}, {"max_cost": 70}, {"levels": 2}, {"design": tmp_path / "points.csv"}):
        assert sizes(**options) == ([1, 1], 60)
    assert sizes(levels={"size": 3}) == ([4, 2, 1], 36)
    assert sizes(levels=2, through={"size": 4}) == ([4, 4], 2)


def test_copies_within_tolerances(tmp_path):
    bounds = {
        "a": pg.Real(0, 1, tolerance=0.1),
        "b": pg.Choice([10, 22], tolerance={"sigma": "2%"}),
        "c": (0, 5),
    }
    options = {"constraints": ["gap <= -8.6", "a <= 1.05"], "values": {"twice": "2 * c"}}
    path, best = tmp_path / "search.ckpt", {"a": 1, "b": 10, "c": 0.3}
    pg.minimize(plate, bounds, objective="total", x0=best, max_trials=1, checkpoint=path)
    before = path.read_bytes()
    result = pg.sample(plate, bounds, around=path, max_trials=1024, vectorized=True, **options)
    statistics, limits = result.statistics(), result.violations()
    assert statistics.loc["total", ["mean", "std"]].tolist() == pytest.approx([11, 0.20817], abs=1e-3)
    assert statistics.loc["twice", ["min", "max", "std"]].tolist() == [0.6, 0.6, 0]
    assert (limits.index[0], limits["share"].iloc[0], limits["cause"].tolist()) == (
        "a <= 1.05",
        0.25,
        ["a", "b"],
    )
    assert limits["cause_share"].tolist() == pytest.approx([1, 0.04 / (0.04 + 0.01 / 3)], abs=0.005)
    assert "The tolerance of a is most to blame" in repr(result)
    assert "itself probably breaks" in repr(
        pg.sample(plate, bounds, around=best, constraints="gap >= 0", max_trials=8)
    )
    with pytest.raises(ValueError, match="holds a search"):
        pg.sample(plate, bounds, around=path, checkpoint=path)
    assert path.read_bytes() == before
    corners = pg.sample(plate, bounds | {"b": (0, 20)}, around=best, levels=3).to_grid()
    assert corners["a"].values.tolist() == pytest.approx([0.9, 1, 1.1])


def test_no_variable_is_blamed_for_noise():
    def model(p):
        return {"y": pg.current_trial().seed % 100}

    assert pg.sample(model, BOX, constraints="y <= 50", max_trials=64).violations()["cause"].isna().all()


def stepped():
    mesh = pg.Step(lambda p: {"area": 2 * p["a"]}, name="mesh", uses=["a"])
    cases = {"load": [1, 3]}
    return pg.Step(
        lambda p: {"stress": p["load"] * p["area"] + p["b"]}, name="solve", after=mesh, cases=cases
    )


@pytest.mark.parametrize("steps", [False, True])
def test_a_cluster_gives_the_same_sample_and_extends_it(client, steps, tmp_path):
    fun = stepped() if steps else lambda p: {"stress": np.array([2, 6]) * p["a"] + p["b"]}
    options = {"constraints": ["a <= 0.5", "stress <= 3"]}
    for count in (8, 24):
        result = pg.sample(fun, BOX, max_trials=count, client=client, checkpoint=tmp_path / "c", **options)
    same_statistics(result, pg.sample(fun, BOX, max_trials=24, **options))
    assert result.statistics().loc["max(stress)", ["count", "mean"]].tolist() == pytest.approx(
        [24, 4], abs=0.2
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({name: 1}, f"{name} has no meaning for a sample")
            for name in ("method", "target", "x0", "robust")
        ),
        ({"level": 3}, "Did you mean 'levels'"),
        ({"design": "sobel"}, "Did you mean 'sobol'"),
        ({"design": "grid"}, "needs levels"),
        ({"design": "sobol", "levels": 3}, "levels is for"),
        ({"levels": 10**4}, "100,000,000 points"),
        ({"levels": {"c": 3}}, "'c', which bounds lacks"),
        ({"levels": {"a": [0, 7]}}, "a = 7, outside"),
        ({"levels": {"a": []}}, "give a count or some values"),
        ({"through": {"a": 0}}, "no use for it"),
        ({"around": {"a": 0, "b": 0}}, "no variable has one"),
        ({"design": [[0, 1], [0, 3]]}, "row 1: b is 3"),
        ({"design": [[0, 1, 2]]}, "a row of 2 values"),
        ({"design": {"a": [0]}}, "no column 'b'"),
        ({"design": []}, "no rows"),
        ({"bounds": [stats.norm(0, -1)]}, "valid parameters"),
        ({"bounds": [stats.gamma]}, "valid parameters"),
        ({"known": pandas.DataFrame({"a": [0], "b": [0]})}, "give it as design"),
    ],
)
def test_mistakes_are_refused_before_any_trial(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pg.sample(lambda p: pytest.fail("It ran."), **{"bounds": BOX} | options)
