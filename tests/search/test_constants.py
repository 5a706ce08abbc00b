"""Each tuned constant is a choice that a reader must weigh, so their number may only fall."""

import importlib

import pytest

MOST = {
    "constants": 11,
    "models.constants": 109,
    "portfolio.constants": 45,
    "local.constants": 39,
    "pareto.constants": 40,
    "fit.constants": 4,
}


@pytest.mark.parametrize("name", MOST)
def test_the_default_method_gains_no_tuned_constants(name):
    module = importlib.import_module(f"pagsdask.search.{name}")
    assert sum(key.isupper() for key in vars(module)) <= MOST[name]
