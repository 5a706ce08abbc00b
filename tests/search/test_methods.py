"""What `method=` takes, and what it refuses."""

import re
import threading
from types import SimpleNamespace

import pytest

import pagsdask as pg

BOX = [(0, 1)] * 2
NOT_METHODS = {
    "no start": 3,
    "a class": pg.GSA,
    "start is a number": range(3),
    "start takes nothing": threading.Thread(),
    "start is built in": re.match("a", "a"),
    "start gives no search": SimpleNamespace(start=lambda first, second: None),
}


@pytest.mark.parametrize("name", NOT_METHODS)
def test_what_is_not_a_method_is_refused_before_any_trial_or_file(name, tmp_path):
    method, path = NOT_METHODS[name], tmp_path / "run.ckpt"
    for call in (
        lambda: pg.minimize(pytest.fail, BOX, method=method, checkpoint=path),
        lambda: pg.pareto(pytest.fail, BOX, method=method, checkpoint=path),
        lambda: pg.Search(BOX, method=method),
    ):
        with pytest.raises(TypeError, match=r'^method=.*give "auto", "gsa", or settings'):
            call()
    assert not path.exists()


def test_an_object_that_starts_a_search_is_a_method():
    own = SimpleNamespace(start=pg.GSA(r=3).start)
    first, second = (pg.minimize(sum, BOX, method=method, max_trials=50) for method in (own, pg.GSA(r=3)))
    assert first.trials.x.equals(second.trials.x)
