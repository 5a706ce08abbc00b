"""What `method=` takes, and what it refuses."""

import re
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.gsa.settings import Settings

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


@pytest.mark.parametrize("size", [300, 1000])
def test_the_default_method_takes_up_to_a_thousand_variables(size):
    centre = np.random.default_rng(0).uniform(-2, 2, size)
    result = pg.minimize(
        lambda x: ((x - centre) ** 2).sum(), [(-5, 5)] * size, max_trials=6 * size, target=1e-6
    )
    assert result.reason == "target"


def test_the_index_search_works_in_a_thousand_dimensions():
    search = IndexSearch(Domain.cube(1000), Settings())
    for _ in range(30):
        tickets, points, _ = search.ask(4)
        z = (points**2).sum(axis=1)
        search.tell(tickets, Outcomes(np.ones(len(z), int), z, z[:, None, None]), np.zeros(len(z), bool))
        np.testing.assert_array_equal(search.curve.positions(points), search.intervals.positions(tickets))
    assert len(np.unique(points, axis=0)) == 4


@pytest.mark.parametrize(
    ("method", "size", "words"),
    [("gsa", 101, 'GSA takes at most 100.*method="auto"'), ("auto", 1001, "at most 1,000")],
)
def test_more_variables_are_refused(method, size, words):
    with pytest.raises(ValueError, match=words):
        pg.minimize(sum, [(0, 1)] * size, method=method)
    with pytest.raises(ValueError, match="pareto takes at most 100"):
        pg.pareto([sum, max], [(0, 1)] * size, method=method, max_trials=5)
