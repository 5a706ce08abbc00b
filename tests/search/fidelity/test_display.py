"""What a run with levels shows: the bar, `watch`, the plots, the report and `try`."""

import json
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import pagsdask as pg
from pagsdask.cli.entry import main
from tests.search.fidelity.test_search import BOX, MESH, bowl, is_fine

RUN_FILE = """
format = 2
[variables]
a = [0, 2]
size = { fidelity = [6, 0.5] }
[objective]
function = "model.py:model"
"""
MODEL = """
import time
def model(x):
    time.sleep(0.05 * (x["size"] < 1))
    return x["a"] + x["size"]
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("levels") / "run.ckpt"
    return pg.minimize(bowl, BOX | MESH, max_cost=5, checkpoint=path), path


def test_the_bar_goes_by_cost_and_counts_each_level(capsys):
    result = pg.minimize(bowl, BOX | MESH, max_cost=4, progress=True)
    fine, last = is_fine(result).sum(), capsys.readouterr().err.split("\r")[-1]
    assert f"cost {result.cost:g}/4 " in last
    assert f"{result.nfev} trials, {result.nfev - fine}+{fine} by level, best {result.fun:.8g}" in last


def test_watch_goes_by_cost_and_counts_each_level(run, capsys):
    result, path = run
    assert main(["watch", str(path)]) == 0
    fine, shown = is_fine(result).sum(), capsys.readouterr().out
    assert f"({fine} feasible, {result.nfev - fine} at mesh = coarse), at a cost of {result.cost:g}" in shown
    assert re.search(rf"budget: \[#+-*\] cost {result.cost:g} of 5\n", shown)


def test_convergence_goes_by_cost_and_only_true_trials_are_best(run):
    result, fine = run[0], is_fine(run[0])
    ax, spent = result.plot("convergence", ax=Figure()), np.where(fine, 1, 0.1).cumsum()
    drawn = {one.get_label(): one for one in (*ax.collections, *ax.lines)}
    np.testing.assert_allclose(drawn["at mesh = coarse"].get_offsets()[:, 0], spent[~fine])
    assert drawn["best so far"].get_xdata()[[0, -1]] == pytest.approx([spent[fine][0], result.cost])
    assert drawn["best so far"].get_ydata()[-1] == result.fun > result.trials["fun"].min()


def test_the_report_has_each_trials_level_and_the_cost_so_far(run, tmp_path):
    assert main(["report", str(run[1]), "-o", str(tmp_path / "run.html")]) == 0
    page = (tmp_path / "run.html").read_text("utf-8")
    (spent,) = re.findall(r'"name":"cost so far","kind":"cost","values":(\[.*?\])', page)
    assert json.loads(spent) == pytest.approx(np.where(is_fine(run[0]), 1, 0.1).cumsum())
    assert '"at mesh = coarse"' in page


def test_a_run_without_a_true_trial_can_be_shown(tmp_path):
    result = pg.minimize(bowl, BOX | MESH, max_trials=3, checkpoint=tmp_path / "run.ckpt")
    assert not result.feasible
    assert "true level" in result.warnings[0]
    assert len(result.plot(ax=Figure())) == 4
    assert main(["report", str(tmp_path / "run.ckpt"), "-o", str(tmp_path / "run.html")]) == 0


@pytest.fixture
def run_file(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "run.toml").write_text(RUN_FILE)
    return str(tmp_path / "run.toml")


def test_try_times_each_level_and_gives_costs_that_can_be_pasted(run_file, capsys):
    assert main(["try", run_file]) == 0
    shown = capsys.readouterr().out
    assert re.search(r"size = 6 +\S+ s; fun = 7\n  size = 0.5 +\S+ s; fun = 1.5\n", shown)
    cheap, true = json.loads(shown.rpartition("costs = ")[2])
    assert 0 < cheap <= true >= 0.05
    assert main(["try", run_file, "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["costs"]) == 2


def test_try_runs_only_a_level_that_is_typed(run_file, capsys):
    assert main(["try", run_file, "size=6"]) == 0
    assert capsys.readouterr().out.endswith("objective:\n  fun  7\n")
