"""`pagsdask sample`, and the report of what it stores."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import pagsdask as pg
from pagsdask.cli import main
from tests.results.browser import chromium, opened

DATA = Path(__file__).parents[1] / "data"
MODEL = """
def rod(p):
    area = p["width"] * p["depth"]
    return {"mass": area * len(p["metal"]), "stress": [600 / area, 1200 / area]}

def both(p):
    return p["width"], 1 / p["depth"]
"""
ROD = """
format = 2
[variables]
width = { low = 1, high = 5, tolerance = 0.5, unit = "mm" }
depth = { low = 2, high = 4, tolerance = "1%" }
metal = { choices = ["tin", "iron"] }
[objective]
function = "model.py:rod"
minimize = "mass"
constraints = ["stress <= 100"]
[run]
max_trials = 32
checkpoint = "search.ckpt"
x0 = { width = 3, depth = 4, metal = "tin" }
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    Path("rod.toml").write_text(ROD)

    def run(line, code=0):
        assert main(line.split()) == code
        out, error = capsys.readouterr()
        return error if code else json.loads(out) if "--json" in line else out

    return run


def test_the_optimum_and_then_its_yield(run):
    run("run rod.toml --max-trials 1")
    before = Path("search.ckpt").read_bytes()
    found = run("sample rod.toml --around search.ckpt --checkpoint copies.ckpt --json")
    assert sum(found["points"].values()) == found["nfev"] == 32
    assert found["feasible_share"]["estimate"] == pytest.approx(0.5, abs=0.07)
    assert found["statistics"]["mass"]["std"] == pytest.approx(12 / 12**0.5, rel=0.05)
    assert found["violations"]["stress <= 100"]["cause"] == "width"
    assert run("show copies.ckpt --json") == found
    assert "The tolerance of width is most to blame" in run("watch copies.ckpt")
    typed = run("sample rod.toml --around width=3 depth=4 metal=tin --json")
    assert typed["statistics"] == found["statistics"]
    assert "holds a search" in run("sample rod.toml --around search.ckpt --checkpoint search.ckpt", 2)
    assert Path("search.ckpt").read_bytes() == before


def test_a_sweep_goes_through_the_files_start_and_lists_its_points(run):
    lines = [line.split() for line in run("sample rod.toml --levels width=[1, 5]").splitlines()]
    assert ["1", "12", "300", "breaks", "a", "limit"] in lines
    assert ["5", "60", "60"] in lines
    assert not Path("search.ckpt").exists()
    assert run("sample rod.toml --levels 5 --json")["nfev"] == 50
    assert run("sample rod.toml --design one-at-a-time --levels 3 --json")["nfev"] == 6


def test_a_table_of_points_and_its_mistakes(run):
    Path("points.csv").write_text("Width (mm);depth;metal\n1,5;2;Iron\n")
    assert run("sample rod.toml --design points.csv --json")["statistics"]["mass"]["mean"] == 12
    Path("points.csv").write_text("widht,depth,metal\n1.5,2,iron\n")
    assert run("sample rod.toml --design points.csv", 2).endswith("columns width, depth, metal.\n")
    assert "give a count" in run("sample rod.toml --levels width=1,2", 2)
    assert "Cannot read absent.ckpt" in run("sample rod.toml --around absent.ckpt", 2)


@pytest.mark.parametrize(
    ("aim", "row"),
    [
        ('function = "model.py:rod"', "max(stress)"),
        ('function = "model.py:both"\n[pareto]', "fun1"),
        ('function = "model.py:both"\nfit = true', "fun"),
    ],
)
def test_any_aim_or_none(run, aim, row):
    Path("rod.toml").write_text(f"{ROD.partition('[objective]')[0]}[objective]\n{aim}")
    assert run("sample rod.toml --levels 2 --checkpoint grid.ckpt --json")["statistics"][row]["count"] == 8
    run("report grid.ckpt")
    assert row in pg.load("grid.ckpt").to_grid() or row == "max(stress)"


def beam(p):
    if p["span"] > 9.5:
        raise RuntimeError("It fell.")
    return {"sag": p["span"] ** 2 / p["depth"]}


def sampled(**design):
    bounds = {"span": pg.Real(1, 10, tolerance=1), "depth": pg.Real(1, 3, tolerance=0.1)}
    return pg.sample(beam, bounds, constraints="sag <= 8", on_error="skip", **design)


def test_each_design_gets_its_picture():
    (sweep,) = sampled(levels={"span": 10}).plot(ax=Figure())
    np.testing.assert_array_equal(sweep.lines[0].get_ydata(), [*np.arange(1, 10) ** 2 / 2, np.nan])
    assert [one.get_text() for one in sweep.get_legend().texts] == ["breaks a limit", "failed", "limit: 8"]
    grid = sampled(levels={"span": [1, 2, 4], "depth": 2}).plot(ax=Figure())[0]
    assert grid.images[0].get_array().tolist() == [[1, 4, 16], [1 / 3, 4 / 3, 16 / 3]]
    assert grid.collections[0].get_offsets().tolist() == [[2, 0]]
    copies = sampled(around={"span": 4, "depth": 2}, max_trials=64)
    every, sound = (one.get_xy() for one in copies.plot(ax=Figure())[0].patches)
    assert (every[:, 1].sum() / 2, sound[:, 1].sum() / 2) == (64, 64 * copies.feasible_share.estimate)
    assert sound[sound[:, 1] > 0, 0].max() == 8
    assert "data:image/png" in copies._repr_html_()
    with pytest.raises(ValueError, match='Try "histograms"'):
        copies.plot("map", ax=Figure())


def test_the_report_draws_maps_and_histograms(tmp_path):
    designs = {"heatmap": {"levels": 3}, "tozeroy": {"around": {"span": 4, "depth": 2}, "max_trials": 16}}
    with chromium() as browser:
        for look, design in designs.items():
            sampled(**design).report(path := tmp_path / f"{look}.html")
            with opened(browser, path) as page:
                first = page.evaluate("document.querySelector('#outputs .js-plotly-plot').data[0]")
                assert look in (first.get("type"), first.get("fill"))
                assert "meet every limit" in page.inner_text(".headline")


def test_stored_samples_keep_their_statistics():
    grid = pg.load(DATA / "format-2-grid.checkpoint").to_grid()
    assert grid["mass"].sel(depth=2).values.tolist() == [[6, 8], [18, 24], [30, 40]]
    for name in ("format-2-copies.checkpoint", "format-2-copies.nc"):
        copies = pg.load(DATA / name)
        assert copies.message == "Tried all 16 copies of a design within its tolerances."
        assert copies.feasible_share.estimate == copies.trials["feasible"].mean() == 0.5
    repeats = pg.load(DATA / "format-2-repeats.checkpoint")
    assert (repeats.nfev, *repeats.statistics().loc["fun", ["count", "mean"]]) == (2, 4, 1.5)
