"""Stopped trials in checkpoints, netCDF and CSV files, and as known trials."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pagsdask as pg
from tests.on_clusters import ENVIRONMENT
from tests.trainings import BOX, EPOCHS, assert_sound, loss, train

DATA = Path(__file__).parents[1] / "data"
COLUMNS = ("x", "fun", "status", "reports", "predicted_fun")


@pytest.fixture(scope="module")
def first():
    return pg.minimize(train, BOX, max_trials=12)


def assert_same_trials(one, other, rows=slice(None)):
    for name in COLUMNS:
        np.testing.assert_array_equal(one.trials[name].values[rows], other.trials[name].values)


@pytest.mark.parametrize("options", [{}, {"batch": 4}], ids=str)
def test_a_run_whose_checkpoint_is_cut_off_resumes_to_the_same_trials_and_cost(tmp_path, options):
    starts = [{"a": 0.3 - 0.15 * place, "b": 0.0} for place in range(8)]
    path, options = tmp_path / "run", options | {"x0": starts}
    whole = pg.minimize(train, BOX, max_cost=10 * EPOCHS, checkpoint=path, **options)
    assert_same_trials(pg.load(path), whole)
    data = path.read_bytes()
    path.write_bytes(data[: data.index(b"\xf5PGD", data.index(b'"stopped"'))])
    cut = pg.load(path)
    assert cut.trials["status"].values[-1] == "stopped"
    assert_same_trials(whole, cut, slice(cut.nfev))
    resumed = pg.minimize(train, BOX, max_cost=10 * EPOCHS, checkpoint=path, **options)
    assert_same_trials(resumed, whole)
    assert resumed.cost == whole.cost


@pytest.mark.parametrize("form", ["result", "frame", "run.nc", "run.csv"])
@pytest.mark.parametrize("sign", [1, -1])
def test_known_trials_keep_their_reports_and_cost_nothing(tmp_path, form, sign):
    search = partial(pg.minimize if sign > 0 else pg.maximize, partial(train, sign=sign), BOX)
    earlier = search(max_trials=8)
    known = {"result": earlier, "frame": earlier.to_dataframe()}.get(form, tmp_path / form)
    if "." in form:
        (earlier.to_csv if form.endswith("csv") else earlier.trials.to_netcdf)(known)
    later = search(known=known, max_trials=1)
    assert_sound(later, sign)
    assert_same_trials(later, earlier, slice(8))
    assert later.cost <= EPOCHS


def test_a_known_stopped_trial_is_untried_once_what_it_lost_to_has_gone(first):
    frame = first.to_dataframe()
    later = pg.minimize(train, BOX, known=frame[frame["status"] == "stopped"], max_trials=1)
    assert list(later.trials["status"].values) == ["ok"]


def test_reports_say_nothing_of_another_objective():
    def named(point):
        return {"loss": train(point), "size": point["a"]}

    earlier = pg.minimize(named, BOX, objective="loss", max_trials=10)
    assert "stopped" in earlier.trials["status"].values
    later = pg.minimize(named, BOX, objective="size", known=earlier, max_trials=1)
    assert set(later.trials["status"].values) == {"ok"}
    assert later.to_dataframe()["reports"][:-1].isna().all()


def test_a_finished_trial_outranks_a_stopped_one_at_its_point(first):
    frame = first.to_dataframe()
    row = frame[frame["status"] == "stopped"].iloc[0].copy()
    row["status"], row["fun"] = "ok", loss(row)
    frame.loc[len(frame)] = row
    later = pg.minimize(train, BOX, known=frame, max_trials=1).to_dataframe()
    assert list(later["status"][(later["a"] == row["a"]) & (later["b"] == row["b"])]) == ["ok"]


def test_the_reports_of_steps_come_back_from_a_csv_file(tmp_path):
    steps = pg.Step(lambda inputs: {"loss": train(inputs)}, name="fold", cases={"part": [1, 2]})
    earlier = pg.minimize(steps, BOX, objective="mean(loss)", max_trials=6)
    assert json.loads(earlier.to_dataframe()["reports"][0]).keys() == {"fold-1", "fold-2"}
    earlier.to_csv(tmp_path / "run.csv")
    later = pg.minimize(steps, BOX, objective="mean(loss)", known=tmp_path / "run.csv", max_trials=1)
    assert_same_trials(later, earlier, slice(6))


def test_only_a_dataset_with_stopped_trials_is_closed_to_older_releases(first):
    assert first.trials.attrs["pagsdask_format"] == 3
    assert pg.minimize(train, BOX, max_trials=1).trials.attrs["pagsdask_format"] == 2


@pytest.mark.parametrize("name", ["format-2-stopped.checkpoint", "format-3-stopped.nc"])
def test_stored_files_with_stopped_trials_open_whole(name):
    result = pg.load(DATA / name)
    assert_sound(result, sign=-1)
    frame = result.to_dataframe()
    assert list(map(len, frame["reports"])) == [20, 12, 20, 3, 3, 12]
    assert list(frame["predicted_fun"].dropna()) == pytest.approx([-1.74, -1.49, -0.54, -1.05])
    assert (result.x, result.cost) == ({"a": 0.3, "b": -0.2}, 70)


def test_a_released_reader_meets_a_stopped_trial_as_an_output_that_is_no_number(tmp_path):
    result = pg.minimize(train, BOX, max_trials=8, checkpoint=tmp_path / "run")
    guards = (tmp_path / "run").read_bytes().count(b'"outputs": {"": "This file has trials that were stopped')
    assert guards == np.count_nonzero(result.trials["status"] == "stopped") > 0


def test_a_killed_run_has_lost_no_trial_and_resumes_to_the_same_cost(tmp_path):
    script = f"""
import os, pagsdask as pg, tests.trainings as own
def fatal(point):
    return os.kill(os.getpid(), 9) if pg.current_trial().number == 12 else own.train(point)
pg.minimize(fatal, own.BOX, method="gsa", max_cost=300, checkpoint={str(tmp_path / "run")!r})
"""
    assert subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT, check=False).returncode == -9
    whole, killed = pg.minimize(train, BOX, method="gsa", max_cost=300), pg.load(tmp_path / "run")
    assert_sound(killed)
    assert_same_trials(whole, killed, slice(12))
    with pytest.warns(UserWarning, match="has changed"):
        resumed = pg.minimize(train, BOX, method="gsa", max_cost=300, checkpoint=tmp_path / "run")
    assert_same_trials(resumed, whole)
    assert resumed.cost == whole.cost
