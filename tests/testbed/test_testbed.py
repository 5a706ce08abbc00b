"""The test problems are the published ones, and have the optima that they claim."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from pagsdask.testbed import EXAMPLES, GKLS, example, genopt_example, isolator, vibration_isolator
from pagsdask.testbed.genopt import FAMILIES
from pagsdask.testbed.gkls import KINDS

EXPECTED = json.loads((Path(__file__).parents[1] / "data" / "gkls.json").read_text())


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: "{dimension}-{difficulty}-{number}".format(**row))
def test_gkls_matches_the_published_generator(row):
    functions = [GKLS(row["dimension"], row["difficulty"], row["number"], kind) for kind in KINDS]
    function = functions[0]
    assert function.centres[0] == pytest.approx(row["vertex"], abs=1e-11)
    assert function.minimiser == pytest.approx(row["minimiser"], abs=1e-11)
    assert function.radii == pytest.approx(row["radii"], abs=1e-11)
    assert function.depths == pytest.approx(row["values"], abs=1e-11)
    assert function.delta == pytest.approx(row["delta"], abs=1e-11)
    assert [f(row["probe"]) for f in functions] == pytest.approx(row["probe_values_by_type"], abs=1e-10)
    assert function(function.minimiser) == function.minimum


def test_gkls_is_the_same_jitted_and_pickled():
    function = GKLS(2, "hard", 7)
    points = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    for twin in function.jitted(), pickle.loads(pickle.dumps(function)):
        assert [twin(x) for x in points] == pytest.approx([function(x) for x in points], abs=1e-14)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: GKLS(1), "dimension = 1"),
        (lambda: GKLS(2, "easy"), "'simple' or 'hard'"),
        (lambda: GKLS(2, number=0), "from 1 to 100"),
        (lambda: GKLS(2, kind="smooth"), "'twice-differentiable'"),
        (lambda: GKLS(2, radius=0.6), "radius = 0.6"),
        (lambda: GKLS(2)([0.0]), "2 coordinates"),
        (lambda: example("strogin"), "'strongin'"),
        (lambda: vibration_isolator(2), "weight = 2"),
        (lambda: genopt_example("sphere", 10), "'rastrigin'"),
        (lambda: genopt_example("composite", 4), "at least 6"),
    ],
)
def test_bad_arguments_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("name", [name for name, problem in EXAMPLES.items() if problem.minimiser])
def test_the_stated_minimiser_is_feasible_and_gives_the_minimum(name):
    problem = example(name)
    x = np.array(problem.minimiser, float)
    assert len(x) == len(problem.bounds)
    assert problem.fun(x) == pytest.approx(problem.minimum, abs=1e-5)
    assert all(constraint(x) <= 1e-4 for constraint in problem.constraints)


def test_the_isolator_reaches_its_reference_value():
    problem = vibration_isolator(0.5)
    assert isolator.instability(np.zeros(4)) > 0

    def penalised(x):
        return problem.fun(x) if isolator.instability(x) <= 0 else 1e6

    x = np.array([-1.0, 0.0, -1.0, 0.0])
    for _ in range(4):
        x = minimize(penalised, x, method="Nelder-Mead", bounds=problem.bounds).x
    assert problem.fun(x) == pytest.approx(problem.minimum, rel=0.01)


@pytest.mark.parametrize("family", FAMILIES)
def test_genopt_instances_are_seeded_and_lowest_at_their_minimiser(family):
    problem = genopt_example(family, 10, 3)
    x = np.array(problem.minimiser)
    assert problem.fun(x) == pytest.approx(problem.minimum, abs=1e-12)
    nearby = x + np.random.default_rng(0).normal(0, 0.01, (100, 10))
    assert min(map(problem.fun, nearby)) > problem.minimum
    assert genopt_example(family, 10, 3).minimum == problem.minimum != genopt_example(family, 10, 4).minimum
