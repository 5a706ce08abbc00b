"""Our generator inside Xopt, and Xopt's on our workers. It needs PyTorch, so only `.ci/run` installs it."""

import pytest

import pagsdask as pg
from pagsdask.integrations import Generator
from tests.integrations.test_generator import BOUNDS, simulate, vocs


@pytest.fixture(scope="module")
def xopt():
    return pytest.importorskip("xopt")


def test_ours_runs_inside_xopt(xopt):
    generator = Generator(vocs(constraints={"total": ["GREATER_THAN", 1]}, constants={"load": 2}))
    study = xopt.Xopt(generator=generator, evaluator=xopt.Evaluator(function=simulate))
    study.random_evaluate(3, seed=1)
    for _ in range(30):
        study.step()
    best = study.data["f"][study.data["total"] >= 1].min()
    assert best == study.generator.result().fun == pytest.approx(0.5, abs=0.01)


def test_one_of_xopts_runs_on_our_workers(xopt, client):
    from xopt.generators.sequential.neldermead import NelderMeadGenerator

    generator = NelderMeadGenerator(vocs=vocs())
    result = pg.minimize(simulate, BOUNDS, objective="f", method=generator, client=client, max_trials=50)
    assert result.fun < 1e-3 and len(generator.data) >= 50 and "main" not in result.trials["worker"].values
