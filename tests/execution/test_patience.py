"""The stop after so many trials without a gain."""

import numpy as np
import pytest

import pagsdask as pg

BOX = [(-1, 1)] * 2


def terraces(x):
    return float(np.ceil(20 * ((x - 0.3) ** 2).sum()))


@pytest.mark.parametrize("method", ["auto", "gsa", pg.Nested(blocks=(1, 1))], ids=str)
def test_it_stops_just_so_many_trials_after_the_best(method, tmp_path):
    options = {"method": method, "checkpoint": tmp_path / "run.ckpt"}
    for patience in (15, 15, 40):
        result = pg.minimize(terraces, BOX, patience=patience, **options)
        assert (result.reason, result.success) == ("patience", True)
        assert result.nfev == result.trials["fun"].values.argmin() + 1 + patience


def test_for_several_criteria_a_gain_is_a_new_point_of_the_front():
    front = pg.pareto(lambda x: (terraces(x), terraces(-x)), BOX, patience=25, method="gsa")
    fun = front.trials["fun"].values
    gains = [row for row in range(len(fun)) if not (fun[:row] <= fun[row]).all(axis=1).any()]
    assert (front.reason, front.nfev) == ("patience", gains[-1] + 26)


def test_on_a_cluster(client):
    assert pg.maximize(lambda x: 1.0, BOX, patience=10, method="gsa", client=client).reason == "patience"
