"""A stored run that was resumed with another tolerance and other costs."""

from pathlib import Path

import pagsdask as pg


def test_the_latest_costs_and_tolerances_stand():
    result = pg.load(Path(__file__).parents[1] / "data" / "format-2-new-space.checkpoint")
    assert (result.nfev, result.cost, result.x) == (3, 16, {"a": 0.2, "size": 1})
    assert '"tolerance": 0.1' in result.trials.attrs["space"]
