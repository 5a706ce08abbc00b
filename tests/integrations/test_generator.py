"""The gest-api standard in both directions, and inside libEnsemble. tests/test_xopt.py has Xopt."""

import copy
import math
import pickle

import gest_api
import numpy as np
import pytest
from gest_api.vocs import VOCS

import pagsdask as pg
from pagsdask.integrations import Generator

BOUNDS = {"a": (-1, 1), "b": (-1, 1)}


def vocs(**changes):
    variables = {name: list(ends) for name, ends in BOUNDS.items()}
    return VOCS(**{"variables": variables, "objectives": {"f": "MINIMIZE"}} | changes)


def simulate(point):
    """With a + b >= 1 the least f is 0.5, at (0.5, 0.5)."""
    a, b = point["a"], point["b"]
    return {"f": a**2 + b**2, "gain: dB": -(a**2) - b**2, "total": a + b, "far": (a - 1) ** 2 + b**2}


def drive(generator, rounds, size=1):
    for _ in range(rounds):
        generator.ingest([point | simulate(point) for point in generator.suggest(size)][::-1])
    return generator.result()


@pytest.mark.parametrize(
    ("objective", "limit", "best"),
    [({"f": "MINIMIZE"}, ["GREATER_THAN", 1], 0.5), ({"gain: dB": "MAXIMIZE"}, ["BOUNDS", 1, 1.5], -0.5)],
)
def test_it_finds_the_constrained_optimum(objective, limit, best):
    result = drive(Generator(vocs(objectives=objective, constraints={"total": limit})), 15, 3)
    assert result.fun == pytest.approx(best, abs=0.01) and result.nfev == 45


def test_several_objectives_give_a_front():
    assert len(drive(Generator(vocs(objectives={"f": "MINIMIZE", "far": "MINIMIZE"})), 10, 3).fun) > 3


def test_points_have_the_variables_the_constants_and_an_id():
    generator = Generator(vocs(variables={"a": [-1, 1], "kind": {"oak", "steel"}}, constants={"load": 5}))
    points = generator.suggest(4) + generator.suggest(None)
    assert isinstance(generator, gest_api.Generator) and len({one["_id"] for one in points}) == 5
    assert all(one.keys() == {"a", "kind", "load", "_id"} and one["load"] == 5 for one in points)
    with pytest.raises(ValueError, match="trial=99"):
        generator.ingest([points[0] | {"_id": 99, "f": 1.0}])


def test_it_gives_the_number_asked_for_or_refuses():
    generator = Generator(vocs(variables={"a": {1, 2, 3}}))
    with pytest.raises(ValueError, match="only 3 untried"):
        generator.suggest(4)
    assert sorted(one["a"] for one in generator.suggest(3)) == [1, 2, 3]


@pytest.mark.parametrize(
    "changes", [{"objectives": {"f": "EXPLORE"}}, {"objectives": {}}, {"variables": {"a": "CONTEXTUAL"}}]
)
def test_what_it_cannot_search_is_refused(changes):
    with pytest.raises(ValueError, match="vocs:"):
        Generator(vocs(**changes))


def test_it_takes_failures_and_points_that_it_did_not_suggest():
    generator = Generator(vocs())
    first, second = generator.suggest(2)
    del second["_id"]
    with pytest.warns(UserWarning, match="left out"):
        foreign = [{"a": 0.25, "b": 0.5, "f": -1.0, "_id": math.nan}, {"a": 7, "b": 0, "f": -9.0}]
        generator.ingest([first, second | {"f": 3.0}, *foreign])
    result = generator.result()
    assert result.trials["status"].values.tolist() == ["failed", "ok", "ok"] and result.x == {
        "a": 0.25,
        "b": 0.5,
    }


def test_a_copy_goes_on_as_the_original_does(tmp_path):
    generator = Generator(vocs())
    drive(generator, 3, 2), generator.suggest(1)
    copies = copy.deepcopy(generator), pickle.loads(pickle.dumps(generator))
    assert copies[0].suggest(2) == copies[1].suggest(2) == generator.suggest(2)
    drive(Generator(vocs(), checkpoint=tmp_path / "run"), 3)
    assert copy.deepcopy(Generator(vocs(), checkpoint=tmp_path / "run")).result().nfev == 3


def test_it_runs_inside_libensemble(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from libensemble import Ensemble
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

    problem = vocs(constraints={"total": ["GREATER_THAN", 1]})
    ensemble = Ensemble(
        libE_specs=LibeSpecs(comms="threads", nworkers=2, gen_on_manager=True, disable_log_files=True),
        gen_specs=GenSpecs(generator=Generator(problem), vocs=problem, batch_size=2),
        sim_specs=SimSpecs(
            simulator=lambda point: {k: simulate(point)[k] for k in ("f", "total")}, vocs=problem
        ),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=40),
    )
    history = ensemble.run()[0]
    assert history["f"][history["sim_ended"] & (history["total"] >= 1)].min() == pytest.approx(0.5, abs=0.01)


class Generations(gest_api.Generator):
    """It gives five random points at a time, and only once it has the results of the last five."""

    returns_id = True

    def __init__(self, vocs):
        self.vocs, self.results, self.given, self.ended = vocs, [], 0, False
        self.random = np.random.default_rng(0)

    def _validate_vocs(self, vocs):
        pass

    def suggest(self, num_points):
        if num_points not in (None, 5) or self.given > sum("_id" in one for one in self.results):
            raise ValueError("Five at a time.")
        self.given += 5
        rows = enumerate(self.random.uniform(-1, 1, (5, 2)).tolist(), self.given)
        return [dict(zip(self.vocs.variables, row, strict=True)) | {"_id": place} for place, row in rows]

    def ingest(self, results):
        self.results += results

    def finalize(self):
        self.ended = True


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_generator_serves_as_the_method(on_dask, request):
    generator = Generations(vocs(constraints={"total": ["GREATER_THAN", 1]}, observables={"far"}))
    options = {"client": request.getfixturevalue("client")} if on_dask else {}
    result = pg.minimize(simulate, BOUNDS, objective="f", method=generator, max_trials=23, **options)
    assert result.nfev == 23 and generator.ended and generator.given >= 15
    assert len(generator.results) == 23
    for one in generator.results:
        assert [one[name] for name in ("f", "total", "far")] == pytest.approx(
            [simulate(one)[name] for name in ("f", "total", "far")]
        )


def test_unnamed_variables_and_values_go_in_order():
    generator = Generations(vocs(objectives={"y": "MAXIMIZE"}, constraints={"g": ["LESS_THAN", 0]}))
    options = {"constraints": [lambda x: x[1] - 2], "method": generator, "max_trials": 9, "x0": [0.5, 0]}
    pg.maximize(lambda x: 3 * x[0], [(-1, 1)] * 2, **options)
    assert generator.results[0] == {"a": 0.5, "b": 0, "y": 1.5, "g": -2}
    assert all(
        (one["y"], one["g"]) == pytest.approx((3 * one["a"], one["b"] - 2)) for one in generator.results
    )


def test_ours_serves_a_front_too():
    generator = Generator(vocs(objectives={"far": "MINIMIZE", "f": "MINIMIZE"}))
    front = pg.pareto(simulate, BOUNDS, objectives=["f", "far"], method=generator, max_trials=20)
    assert np.sort(front.fun[:, 0]) == pytest.approx(np.sort(generator.result().fun[:, 1]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"variables": {"a": [0, 1]}}, "the variables a, and"),
        ({"objectives": {"f": "MAXIMIZE"}}, "directions"),
    ],
)
def test_a_generator_for_another_problem_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        pg.minimize(simulate, BOUNDS, objective="f", method=Generations(vocs(**changes)))
