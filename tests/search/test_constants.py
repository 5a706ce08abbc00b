"""Each tuned constant is a choice that a reader must weigh, so their number may only fall."""

import importlib

import pytest

MOST = {"models": 116, "portfolio": 54, "local": 39, "pareto": 44, "fit": 14}


@pytest.mark.parametrize("folder", MOST)
def test_the_default_method_gains_no_tuned_constants(folder):
    module = importlib.import_module(f"pagsdask.search.{folder}.constants")
    assert sum(name.isupper() for name in vars(module)) <= MOST[folder]
