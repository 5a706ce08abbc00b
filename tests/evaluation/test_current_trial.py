"""A function learns its trial's number and seed, wherever it runs."""

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.evaluation.current import link_folder

BOX = [(0, 1)] * 2
NESTED = pg.Nested(blocks=(1, 1), parallel=(2, 2))


def run(**options):
    def reports(x):
        trial = pg.current_trial()
        if x.ndim == 1:
            link_folder(f"kept/{trial.number}")
        return {"cost": x[..., 0] + x[..., 1], "own_number": trial.number, "own_seed": trial.seed}

    frame = pg.minimize(reports, BOX, objective="cost", constraints="cost >= 0.3", **options).to_dataframe()
    assert frame["own_number"].tolist() == frame["number"].tolist()
    assert frame["number"].is_unique and frame["own_seed"].is_unique
    assert frame["cost"].tolist() == (frame["x0"] + frame["x1"]).tolist()
    if not options.get("vectorized"):
        assert frame["folder"].tolist() == [f"kept/{number}" for number in frame["number"]]
    return frame


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("method", ["auto", "gsa", NESTED], ids=str)
def test_numbers_go_on_through_a_checkpoint(method, vectorized, tmp_path):
    options = {"method": method, "vectorized": vectorized, "checkpoint": tmp_path / "run.ckpt"}
    run(max_trials=13, **options)
    assert sorted(run(max_trials=40, **options)["number"]) == list(range(40))


@pytest.mark.parametrize("trial_timeout", [None, 100])
@pytest.mark.parametrize("options", [{"method": "gsa", "batch": 4}, {"method": NESTED}], ids=str)
def test_a_cluster_gives_the_seeds_of_one_process(client, options, trial_timeout):
    there = run(client=client, trial_timeout=trial_timeout, max_trials=40, **options)
    assert there["own_seed"].tolist() == run(max_trials=40, **options)["own_seed"].tolist()


def test_another_seed_of_the_run_changes_every_trials():
    first, second = (run(method="gsa", max_trials=20, seed=seed) for seed in (1, 2))
    assert first["x0"].equals(second["x0"])
    assert not np.isin(first["own_seed"], second["own_seed"]).any()


def test_the_function_can_be_called_by_hand():
    assert pg.current_trial() == (-1, 1)


def test_only_the_best_trials_folder_stays_linked(tmp_path):
    discarded = []

    class Keeper:
        keep = "best"

        def __call__(self, x):
            link_folder(str(pg.current_trial().number))
            return x.sum()

        def discard(self, folder):
            discarded.append(folder)

    for trials in (10, 20):
        result = pg.minimize(Keeper(), BOX, method="gsa", max_trials=trials, checkpoint=tmp_path / "run.ckpt")
    assert result.folder == str(result.trials["fun"].values.argmin())
    assert sorted(map(int, [result.folder, *discarded])) == list(range(20))
    assert set(pg.load(tmp_path / "run.ckpt").trials["folder"].values) == {"", result.folder}
