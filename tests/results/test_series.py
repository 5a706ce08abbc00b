"""Series, named values, cases and fits, in everything that shows a result."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import pagsdask as pg
from pagsdask.cli import main
from pagsdask.problem.expressions import Expression, parse
from pagsdask.results.report import summary
from pagsdask.results.report.failures import grouped
from pagsdask.results.report.formulae import text_of, unit_of
from pagsdask.results.report.plots import KINDS
from pagsdask.results.report.series.limits import SeriesPictures
from pagsdask.results.report.series.pictures import thinned
from tests.results.browser import chromium, opened
from tests.studies import shell

BOX = {"w": (1.0, 2.0), "h": (1.0, 2.0)}
FEW = {"method": "gsa", "max_trials": 12}
GRID = np.array([10.0, 20, 30, 40])
SAG, LOAD = np.array([0.1, -0.3, 0.2, 0.0]), np.array([5.0, 9, 7, 3])
CASES = {"angle": [0, 45, 90]}
TIMES = np.array([1.0, 2.5, 4, 7, 9])
MEASURED = 3 * np.exp(-0.3 * TIMES) + [0.02, -0.03, 0.01, 0.02, -0.01]


def band(x):
    return {
        "grid": GRID,
        "sag": SAG * x["w"],
        "load": LOAD * x["h"],
        "mask": LOAD + 20,
        "mass": x["w"] + x["h"],
    }


def solve(x):
    case = CASES["angle"].index(x["angle"])
    return {
        "mass": x["w"] + x["h"],
        "stress": [20, 30, 10][case] / x["w"],
        "sag": [[1, -6], [2, 3], [5, 4]][case],
    }


def once(fun, *limits, **options):
    starts = [{"w": 1.0, "h": 1.0}, {"w": 2.0, "h": 2.0}]
    options = {"objective": "mass", "constraints": limits, "x0": starts, "method": "gsa"} | options
    return pg.minimize(fun, BOX, max_trials=2, **options)


def in_cases(*limits, cases=CASES, **options):
    return once(pg.Step(solve, name="solve", cases=cases), *limits, **options)


def pictures_of(result):
    trials = result._for_report()
    return SeriesPictures(trials, trials.reference).by_text


def data_of(result, path):
    result.report(path)
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


@pytest.fixture(scope="module")
def fitted():
    def decay(x):
        time = np.linspace(0, 10, 41)
        return {"time": time, "level": x["size"] * np.exp(-x["rate"] * time)}

    data = {"time": TIMES, "level": MEASURED}
    bounds = {"size": (1, 5), "rate": (0.1, 1)}
    return pg.fit(decay, bounds, data=data, along="time", sigma=0.02, max_trials=20)


@pytest.mark.parametrize(
    ("limit", "series", "entries", "levels", "star"),
    [
        ("load <= 50", "load", LOAD, [50], 20),
        ("max(abs(sag)) <= 0.5", "sag", SAG, [0.5, -0.5], 20),
        ("0.5 >= abs(sag)", "sag", SAG, [0.5, -0.5], 20),
        ("load - sag >= 1", "load - sag", LOAD - SAG, [1], 40),
        ("-1 <= sag <= 0.45", "sag", SAG, [-1, 0.45], 30),
        ("peak <= 50", "load", LOAD, [50], 20),
        ("peak / 50 <= 1", "load / 50", LOAD / 50, [1], 20),
        ("90 / peak >= 2", "90 / load", 90 / LOAD, [2], 20),
        ("w <= min(load)", "load", LOAD, [1], 40),
        ("mean(load) <= 50", "load", LOAD, [50, 6], None),
        ("sum(load) <= 500", "load", LOAD, [], None),
        ("at(load, grid, 15) <= 50", "load", LOAD, [50], None),
        ("load <= mask", "load", LOAD, [], 10),
    ],
)
def test_a_limit_shows_the_series_that_it_bounds(limit, series, entries, levels, star):
    text, picture = next(iter(pictures_of(once(band, limit, values={"peak": "max(load)"})).items()))
    assert (text, picture.across.title.name, picture.notes) == (series, "grid", [f"{limit} is met."])
    assert picture.curves[0].x.tolist() == GRID.tolist()
    assert picture.curves[0].y == pytest.approx(entries)
    assert [level.y for level in picture.levels] == levels
    assert next((one.x[0] for one in picture.curves if one.look == "star"), None) == star
    masks = [one.y.tolist() for one in picture.curves if one.look == "dashes"]
    assert masks == [(LOAD + 20).tolist()] * ("mask" in limit)


def test_a_series_that_merely_rises_is_no_axis():
    result = once(lambda x: {"mass": x["w"], "rising": GRID * x["w"], "load": LOAD})
    assert {one.across.title.name for one in pictures_of(result).values()} == {"entry"}


def test_cases_lie_along_their_column_or_have_a_curve_each():
    pictures = pictures_of(in_cases("stress <= 99", "sag <= 99"))
    assert list(pictures) == ["stress", "sag"]
    assert (pictures["stress"].across.title.name, pictures["stress"].curves[0].x.tolist()) == (
        "angle",
        [0, 45, 90],
    )
    curves = {one.name: one.y.tolist() for one in pictures["sag"].curves}
    assert curves == {"angle = 0": [1, -6], "angle = 45": [2, 3], "angle = 90": [5, 4], "worst: 5": [5]}
    named = pictures_of(in_cases(cases=CASES | {"name": ["wind", "snow", "ice"]}))
    assert named["stress"].across.ticks == {1: "wind", 2: "snow", 3: "ice"}


def test_the_case_that_governs_each_limit():
    expected = {
        "stress <= 99": 2,
        "stress >= 1": 3,
        "9 <= stress <= 99": 3,
        "use <= 1": 2,
        "peak * 1.5 <= 99 * h": 2,
        "max(abs(sag)) <= 9": 1,
        "sag <= 9": 3,
        "sag[2] <= 9": 2,
        "stress / mass <= 99": 2,
        "max(max(stress), 10 * max(sag)) <= 99": 3,
        # The second case has the mean stress, and still does not decide it.
        "mean(stress) <= 99": None,
        "sum(sag) <= 99": None,
        "max(stress) - min(stress) <= 99": None,
        "max(peak, 50) <= 99": None,
        "mass <= 99": None,
        "w <= 5": None,
    }
    result = in_cases(*expected, values={"use": "stress / 99", "peak": "max(stress)"})
    labels = {
        text: f"step solve, case {case} (angle = {CASES['angle'][case - 1]})"
        for text, case in expected.items()
        if case
    }
    assert summary.as_data(result)["governing_cases"] == labels
    for shown in (summary.as_text(result), result._repr_html_()):
        assert re.findall(r"governed by (.*?\))", shown) == list(labels.values())


@pytest.mark.parametrize("suffix", ["ckpt", "nc"])
def test_a_stored_run_shows_its_series_units_and_cases(suffix, tmp_path, capsys):
    outputs = {
        "mass": {"pattern": r"m (\S+)", "unit": "g"},
        "stress": {"pattern": r"s (\S+)", "unit": "MPa", "description": "At the root"},
    }
    step = pg.Step(shell("echo m {w} {h}; echo s {angle}", outputs=outputs), name="solve", cases=CASES)
    result = once(step, "max(stress) <= 99", values={"half": "w / 2"}, checkpoint=tmp_path / "run.ckpt")
    result.trials.to_netcdf(tmp_path / "run.nc")
    path = str(tmp_path / f"run.{suffix}")
    for command in ("show", "watch")[: 1 + (suffix == "ckpt")]:
        assert main([command, path]) == 0
        text = " ".join(capsys.readouterr().out.split())
        assert "mass 1 g" in text and "stress 0, 45, 90 MPa At the root values: half 0.5" in text
        assert "margin 9 MPa governed by step solve, case 3 (angle = 90)" in text
    assert main(["show", path, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outputs"]["stress"] == [0, 45, 90]
    (ax,) = pg.load(path).plot("series", ax=Figure())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("angle", "stress (MPa)\nAt the root")
    assert pg.load(path).plot("convergence", ax=Figure()).get_ylabel() == "mass (g)"


def test_importance_needs_one_number_of_a_series():
    result = pg.minimize(
        band, BOX, objective="mass", values={"peak": "max(load)"}, max_trials=30, method="gsa"
    )
    with pytest.raises(ValueError, match=r"is a series.*\"max\(load\)\""):
        result.importance("load")
    with pytest.raises(ValueError, match="Did you mean 'load'"):
        result.importance("max(laod)")
    assert result.importance("peak / 2")["h"] > 0.99
    assert result.importance("rms(sag)")["w"] > 0.99
    assert result.plot("section", variables=["mass", "max(load)"], ax=Figure()).get_ylabel() == "max(load)"


def test_a_limit_on_a_named_value_governs_a_design_with_steps():
    bounds, options = {"n": pg.Integer(1, 9)}, {"values": {"twice": "2 * n"}, "constraints": "twice <= 11"}
    result = pg.minimize(lambda x: -x["n"], bounds, max_trials=9, **options)
    assert "it rules out a better design, with n = 6" in summary.as_text(result)


def test_a_fit_shows_data_model_residuals_and_correlations(fitted):
    above, below = fitted.plot("fit", ax=Figure())
    dots, _, (bars,) = above.containers[0]
    assert dots.get_xydata() == pytest.approx(np.column_stack([TIMES, MEASURED]))
    assert np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1) == pytest.approx(0.04)
    time, level = next(line for line in above.lines if line.get_label() == "model").get_data()
    assert len(time) > 30 and level == pytest.approx(fitted.x["size"] * np.exp(-fitted.x["rate"] * time))
    assert below.lines[0].get_ydata() == pytest.approx(fitted.residuals)
    decay = np.exp(-fitted.x["rate"] * TIMES)
    slopes = np.column_stack([decay, -TIMES * decay])
    inverse = np.linalg.inv(slopes.T @ slopes)
    matrix = fitted.plot("correlations", ax=Figure()).images[0].get_array()
    assert matrix[0, 1] == pytest.approx(inverse[0, 1] / np.sqrt(inverse.diagonal().prod()), abs=0.01)


def test_a_fit_without_data_shows_its_residuals():
    result = pg.fit(lambda x: x["w"] * GRID - x["h"] - LOAD, BOX, **FEW)
    (ax,) = result.plot("fit", ax=Figure())
    assert ax.lines[0].get_ydata() == pytest.approx(result.residuals)


def ragged(x):
    if x["h"] > 1.8:
        raise RuntimeError("no mesh")
    return band(x) | {"odd <b>$": np.arange(int(9 * x["w"]) - 12.0), "gaps": [1, np.nan, np.inf]}


AWKWARD = {
    "ragged": lambda: pg.minimize(ragged, BOX, objective="max(load)", on_error="skip", **FEW),
    "front": lambda: pg.pareto(
        pg.Step(solve, name="solve", cases=CASES),
        BOX,
        objectives=["mass", "max(stress)"],
        constraints="sag <= 9",
        **FEW,
    ),
    "infeasible": lambda: once(band, "load <= 1"),
    "never run": lambda: once(band, lambda x: 1, "load <= 1"),
}


@pytest.mark.filterwarnings("ignore:The model of")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_runs_are_shown(name, tmp_path):
    result = AWKWARD[name]()
    charts = [one for one in data_of(result, tmp_path / "run.html")["charts"] if one["kind"] == "picture"]
    assert bool(charts) == (name != "never run")
    assert json.loads(json.dumps(summary.as_data(result), allow_nan=False))["nfev"] == result.nfev
    assert "Trials" in result._repr_html_() and "nfev" in repr(result)
    unsuited = {"fit", "correlations", "front", "margins", *["series"] * (name == "never run")}
    for kind in set(KINDS) - unsuited - {"curves", "map", "histograms"}:
        assert result.plot(kind, ax=Figure())
    if name == "front":
        assert "step solve, case 3 (angle = 90) at " in (tmp_path / "run.html").read_text("utf-8")


def test_a_million_entries_leave_the_report_small(tmp_path):
    wave = np.sin(np.arange(1e6) / 1e4)
    wave[[123_457, 765_431]] = 7, -8
    result = once(lambda x: {"mass": x["w"], "wave": wave * x["w"]}, "abs(wave) <= 9")
    data = data_of(result, tmp_path / "run.html")
    line, star = next(one for one in data["charts"] if one["kind"] == "picture")["curves"]
    assert {(123_457, 7), (765_431, -8)} <= set(zip(line["x"], line["y"], strict=True))
    assert (star["x"], star["y"]) == ([765_431], [-8])
    assert {one["name"]: one["values"] for one in data["columns"]}["max(abs(wave))"] == [8, 16]
    assert len(json.dumps(data)) < 100_000
    assert max(map(len, (repr(result), result._repr_html_(), summary.as_text(result)))) < 5000
    assert "trials" not in vars(result)


def test_thinning_keeps_the_ends_and_the_extremes():
    rng = np.random.default_rng(0)
    for count in rng.integers(2, 20_000, 40):
        y = rng.standard_cauchy(count)
        y[rng.integers(count, size=count // 3)] = np.nan
        kept = thinned(y)
        assert len(kept) <= 1002 and (np.diff(kept) > 0).all()
        assert {0, count - 1, np.nanargmin(y), np.nanargmax(y)} <= set(kept)


def test_the_text_of_an_expression_means_the_same():
    rng, columns = np.random.default_rng(0), {"a": np.array([[1.5], [2.5]]), "b c": np.array([0.7])}
    forms = [
        "({}) + ({})",
        "({}) - ({})",
        "({}) * ({})",
        "({}) / ({})",
        "({}) ** ({})",
        "-({})",
        "max({}, {})",
        "({})[-1]",
    ]

    def made(depth):
        if not depth:
            return rng.choice(["a", "`b c`", "2", "1e-7"])
        return rng.choice(forms).format(made(depth - 1), made(rng.integers(depth)))

    for _ in range(200):
        (expression,), _ = parse("", made(3))
        (again,), _ = parse("", text_of(expression.root))
        np.testing.assert_array_equal(again(columns, 1), Expression(expression.root)(columns, 1))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("max(abs(a))", "mm"),
        ("a - a[0]", "mm"),
        ("at(a, g, 3)", "mm"),
        ("g - g", "dB"),
        ("a * 1000", ""),
        ("a + 273", ""),
        ("a + g", ""),
    ],
)
def test_an_expression_has_a_unit_only_where_that_is_certain(text, unit):
    assert unit_of(parse("", text)[0][0].root, {"a": "mm", "g": "dBi"}.get) == unit


def test_failures_are_grouped_by_their_step_and_not_by_their_case():
    def first(x):
        if x["w"] > 1.7:
            raise RuntimeError("diverged")

    def second(x):
        if x["wood"] == ("oak" if x["h"] > 1.5 else "elm") and x["w"] > 1.2:
            raise RuntimeError("diverged")
        return {"mass": x["w"]}

    step = pg.Step(
        second, name="pass-2", after=pg.Step(first, name="pass-1"), cases={"wood": ["oak", "ash", "elm"]}
    )
    starts = [{"w": w, "h": h} for w, h in [(1, 1), (1.5, 1), (1.5, 2), (2, 2)]]
    trials = pg.minimize(
        step, BOX, objective="mass", x0=starts, max_trials=4, on_error="skip", method="gsa"
    ).trials
    assert grouped(trials["error"].values, trials["status"].values, np.arange(1, 4)) == [
        ("RuntimeError: step pass-2, cases 1, 3: diverged", [1, 2]),
        ("RuntimeError: step pass-1: diverged", [3]),
    ]


def test_a_browser_draws_series_and_fits(fitted, tmp_path):
    in_cases("stress <= 99", "abs(sag) <= 9").report(cases := tmp_path / "cases.html")
    fitted.report(fit := tmp_path / "fit.html")
    with chromium() as browser:
        with opened(browser, cases) as page:
            legends = page.locator("#series .legendtext").all_text_contents()
            assert {"limit: 99", "worst: 30", "limit: ±9", "angle = 45", "worst: -6"} <= set(legends)
            assert "step solve, case 2 (angle = 45)" in page.locator("#constraints table").inner_text()
        with opened(browser, fit) as page:
            assert page.locator("#fit .errorbar").count() == len(TIMES)
            assert page.locator("#fit .shaded").count() == 1
