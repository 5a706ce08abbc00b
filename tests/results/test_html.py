import json
import re

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.cli import main
from pagsdask.results.report.failures import grouped
from tests import trainings
from tests.results.browser import chromium, opened
from tests.results.test_report import AWKWARD

NAME, CHOICE = "<b>w</b> &amp; $a$", '<a href="x">oak</a>'
ERROR = "</script><!--<script><img src=x onerror=alert(1)>"


def beam(x):
    if x["height"] > 140:
        raise ValueError(f"{ERROR} at {x['height']}")
    density = 0.7 if x[NAME] == CHOICE else 7.8
    return {"mass": density * x["width"] * x["height"], "stress": 1.2e7 / (x["width"] * x["height"] ** 2)}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def result():
    bounds = {"width": (30, 60), "height": (20, 150), NAME: pg.Choice(["steel", CHOICE])}
    limits = ["stress <= 160", "mass <= 1e6"]
    starts = [{"width": 40, "height": height, NAME: "steel"} for height in (141, 149.5)]
    options = {"objective": "mass", "constraints": limits, "on_error": "skip", "x0": starts}
    return pg.minimize(beam, bounds, max_trials=120, **options)


@pytest.fixture(scope="module")
def page(browser, result, tmp_path_factory):
    result.report(path := tmp_path_factory.mktemp("report") / "beam.html")
    with opened(browser, path) as page:
        yield page


def column(page, name):
    place = page.locator("#trial-table th button").all_text_contents().index(name)
    return page.locator(f"#trial-table td:nth-child({place + 1})").all_text_contents()


def test_it_says_what_binds_and_what_failed(page, result):
    rows = [row.split("\t") for row in page.locator("#constraints tbody tr").all_inner_texts()]
    assert [row[:2] for row in rows] == [["stress <= 160", "binds"], ["mass <= 1e6", "met, with room"]]
    assert "at its lower bound" in page.locator("#best-design tr", has_text="width").inner_text()
    (group,) = page.locator("#failures tbody tr").all_inner_texts()
    assert int(group.split()[0]) == (result.trials["status"] == "failed").sum() >= 2


def test_the_table_sorts_and_filters(page, result):
    trials = result.to_dataframe()
    for ascending in (True, False):
        page.get_by_role("button", name=re.compile("^stress")).click()
        expected = trials["stress"].sort_values(ascending=ascending, kind="stable")[:25]
        assert list(map(int, column(page, "trial"))) == expected.index.tolist()
    page.get_by_label("Filter height").fill("> 60")
    page.get_by_label("Filter status").fill("feasible")
    count = len(trials.query("height > 60 and feasible"))
    assert page.get_by_role("status").inner_text().endswith(f" of {count}")
    for name in ("height", "status"):
        page.get_by_label(f"Filter {name}").fill("")


def test_hovering_shows_the_trial_under_the_pointer(page, result):
    chart = page.locator("#trials figure")
    chart.get_by_label("Across").select_option(label="stress")
    chart.get_by_label("Up").select_option(label="trial")
    chart.scroll_into_view_if_needed()
    trials = result.to_dataframe()
    dots = chart.locator(".scatterlayer .point")
    box = max((dot.bounding_box() for dot in dots.all()[:40]), key=lambda box: box["x"])
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    page.wait_for_selector("#tip")
    shown = dict(row.split("\t") for row in page.locator("#tip tr").all_inner_texts())
    expected = trials.loc[int(shown["trial"])]
    assert float(shown["stress"]) == pytest.approx(expected["stress"], rel=1e-5)
    assert expected["stress"] > 160
    assert shown[NAME] == expected[NAME]


def test_users_markup_stays_text(page):
    page.locator("#trials figure").get_by_label("Across").select_option(label=NAME)
    drawn = page.locator("#trials svg text").all_text_contents()
    assert {NAME, CHOICE} <= set(drawn)
    assert {NAME, CHOICE} <= set(page.locator("#best-design td").all_text_contents())
    assert {NAME, CHOICE} <= set(page.locator("#what-mattered svg text").all_text_contents())
    assert ERROR in page.locator("#failures").inner_text()
    assert page.locator("section img, section b, section a[href=x], svg a").count() == 0


def test_a_front_fits_a_phone_and_prints(browser, tmp_path):
    front = pg.pareto(
        lambda x: [x[0] + x[1], (1 - x[0]) ** 2 + x[1]], [(0, 1)] * 2, max_trials=40, method="gsa"
    )
    front.report(tmp_path / "front.html")
    with opened(browser, tmp_path / "front.html", width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator("#the-front .scatterlayer .trace").last.locator(".point").count() == len(
            front.fun
        )
        assert page.pdf().startswith(b"%PDF")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_results_have_a_report(case, tmp_path):
    result = AWKWARD[case]()
    result.report(tmp_path / "report.html")
    assert result.message[:15] in (tmp_path / "report.html").read_text("utf-8").partition("</header>")[0]


def test_a_run_with_no_feasible_trial_shows_its_nearest_miss(browser, tmp_path):
    result = pg.minimize(np.sum, [(0, 1)], constraints=lambda x: 2 - x[0], max_trials=20, method="gsa")
    result.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        assert f"Trial {result.trials['x'].values.argmax()}" in page.inner_text("#nearest-miss")
        assert "violated" in page.inner_text("#constraints table")


def test_stopped_trials_are_drawn_at_their_predicted_values(browser, tmp_path):
    result = pg.minimize(trainings.train, trainings.BOX, max_trials=20)
    result.report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        traces = page.evaluate("document.querySelector('.js-plotly-plot').data")
    (stopped,) = (trace for trace in traces if trace["name"] == "stopped")
    assert stopped["y"] == pytest.approx(result.to_dataframe()["predicted_fun"].dropna().tolist())


def test_a_long_run_sends_a_sample_with_the_best_in_it(tmp_path):
    def outputs(x):
        return {f"output{number}": np.sin(9 * x + number).sum(axis=1) for number in range(80)}

    options = {"vectorized": True, "batch": 4096, "method": "gsa", "objective": "output0"}
    result = pg.minimize(outputs, [(0, 1)], max_trials=20_000, **options)
    result.report(path := tmp_path / "long.html")
    assert path.stat().st_size < 9e6
    data = json.loads(re.search('id="data">(.*?)</script>', path.read_text("utf-8"))[1])
    trials, _, values, *_ = (one["values"] for one in data["columns"])
    assert len(trials) > 500
    assert values == result.trials["fun"].values[trials].tolist()
    assert min(values) == result.fun


def test_standard_errors_are_shown(tmp_path, capsys):
    times, random = np.arange(8.0), np.random.default_rng(0)
    heights = 2 * times + random.normal(size=8)
    line = pg.fit(
        lambda x: x["slope"] * times - heights, {"slope": (0, 5)}, max_trials=30, checkpoint=tmp_path / "fit"
    )
    options = {"noisy": True, "max_trials": 40, "checkpoint": tmp_path / "noisy"}
    noisy = pg.minimize(lambda x: x[0] ** 2 + random.normal(0, 0.1), [(-1, 1)], **options)
    error, mean = line.stderr["slope"], f"{noisy.fun:.6g} ± {noisy.fun_stderr:.2g}"
    for name, printed, written in (("fit", f" ± {error:.2g}", f">{error:.6g}<"), ("noisy", mean, mean)):
        assert main(["show", str(tmp_path / name)]) == 0
        assert printed in capsys.readouterr().out
        pg.load(tmp_path / name).report(tmp_path / "report.html")
        assert written in (tmp_path / "report.html").read_text("utf-8")
    assert main(["show", str(tmp_path / "fit"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["stderr"] == {"slope": pytest.approx(error)}


def test_failures_that_differ_in_numbers_or_paths_are_one_group():
    errors = ["no mesh in /tmp/a-01x/m.inp", "h1 = -3e-4 is bad", "", "no mesh in /tmp/b/m.inp\n3 7"]
    errors += ["h1 = 7 is bad", "h2 = 7 is bad", "h1 = 8.5 is bad", ""]
    groups = grouped(errors, ["failed"] * 7 + ["timed_out"], np.arange(8))
    assert [rows for _, rows in groups] == [[1, 4, 6], [0, 3], [2], [5], [7]]


def test_the_command_writes_beside_you_and_never_over_the_trials(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = pg.minimize(np.sum, [(0, 1)], max_trials=5, checkpoint="run.ckpt")
    assert main(["report", "run.ckpt"]) == 0
    assert "Used the whole budget" in (tmp_path / "run.html").read_text("utf-8")
    assert main(["report", "run.ckpt", "-o", "run.ckpt"]) == 2
    with pytest.raises(ValueError, match="name of an HTML file"):
        result.report("run.ckpt")
    assert pg.load("run.ckpt").nfev == 5
