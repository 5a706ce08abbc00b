"""`GSA` and `Nested` keep their trials for the same settings, from one release to the next."""

from pathlib import Path

import numpy as np
import pytest

from tests.pinned import CALLS, SYNCHRONOUS

PINNED = dict(np.load(Path(__file__).parent / "data" / "pinned-trials.npz"))


@pytest.mark.parametrize("name", PINNED)
def test_in_process(name):
    np.testing.assert_array_equal(CALLS[name]().trials.x, PINNED[name])


@pytest.mark.parametrize("name", SYNCHRONOUS)
def test_on_a_cluster(name, client):
    made, pinned = CALLS[name](client=client).trials.x.values.tolist(), PINNED[name].tolist()
    # The subproblems of one iteration of a tree end in any order.
    assert sorted(made) == sorted(pinned) if name.startswith("nested") else made == pinned
