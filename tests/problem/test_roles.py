"""What a variable may be besides a choice: a level, a condition, or something with a tolerance."""

import json
import pickle

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.problem.description import describe_space, described_space
from pagsdask.problem.space import Space

BOUNDS = {
    "width": pg.Real(10, 60, tolerance={"sigma": "2%"}),
    "ohms": pg.Choice([47, 10, 22], tolerance="5%"),
    "angle": pg.Integer(-40, 40, worst=True),
    "size": pg.Fidelity([4, 1, 2], costs=[1, 5, 30]),
}


def test_they_survive_storage_and_travel():
    space = Space(BOUNDS)
    for copy in (
        described_space(json.loads(json.dumps(describe_space(space)))),
        pickle.loads(pickle.dumps(space)),
    ):
        assert copy.variables == space.variables
    assert (space.tolerances[0].at(-50.0), space.tolerances[1].at(10.0)) == (1.0, 0.5)


@pytest.mark.parametrize("levels", [[4, 1, 2], ["coarse", "middle", "fine"]])
def test_levels_keep_their_order(levels):
    space, points = Space([pg.Fidelity(levels, costs=[1, 5, 30])]), np.array([[1], [3], [5]]) / 6
    x = space.decode(points)
    assert [space.argument(row)[0] for row in x] == levels and space.encode(x) == pytest.approx(points)
    assert space.cost_of(x).tolist() == [1, 5, 30] and space.is_exact(x).tolist() == [False, False, True]


def test_a_start_point_needs_only_the_design():
    search = pg.Search({name: BOUNDS[name] for name in ("width", "size")}, x0={"width": 20})
    assert search.ask()[0].x == {"width": 20, "size": 2}


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ([pg.Fidelity([1])], "two levels or more"),
        ([pg.Fidelity([4, 1], costs=[1])], "a number above 0 for each level"),
        ([pg.Fidelity([4, 1], costs=[0, 1])], "a number above 0 for each level"),
        ([pg.Fidelity([1, 4], costs=[30, 1])], "from the coarsest to the finest"),
        ([pg.Fidelity([4, 1]), pg.Fidelity([9, 99])], "Keep one"),
        ([pg.Real(0, 1, worst="yes")], "True or False"),
        ([pg.Real(0, 1, worst=True, tolerance=0.1)], "a condition has no tolerance"),
        ([pg.Choice(["oak", "ash"], tolerance=0.1)], "only numbers"),
        *(([pg.Real(0, 1, tolerance=one)], "half-width above 0") for one in (0, "5", "x%", True, {"sd": 1})),
    ],
)
def test_mistakes_are_refused(bounds, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Space(bounds)


def test_a_tolerance_or_a_cost_may_change_on_resuming(tmp_path):
    def run(tolerance, costs, count):
        bounds = {"a": pg.Real(0, 1, tolerance=tolerance), "size": pg.Fidelity([4, 1], costs)}
        x0 = [{"a": 0.1, "size": 4}, {"a": 0.2}, {"a": 0.3}]
        return pg.minimize(lambda x: x["a"], bounds, x0=x0, max_trials=count, checkpoint=tmp_path / "run")

    assert run(None, None, 2).cost == 1.1
    assert run(0.1, [2, 7], 3).cost == pg.load(tmp_path / "run").cost == 16
