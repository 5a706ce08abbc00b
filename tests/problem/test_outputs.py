"""Named outputs: one run gives the objective and the constraints."""

import dataclasses
import math
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import pagsdask as pg
from pagsdask.options import make_job

BEAM = {"width": (1, 10), "height": (1, 20)}
LIMITS = ["stress <= 160", "height <= 4 * width"]
# Both limits bind: 6000 / (16 w³) = 160.
LIGHTEST = 4 * (6000 / 16 / 160) ** (2 / 3)
METHODS = ["auto", "gsa", pg.Nested(blocks=(1, 1))]
Named = namedtuple("Named", "mass stress")
Fields = dataclasses.make_dataclass("Fields", ["mass", "stress"])


def beam(x):
    return {"mass": x["width"] * x["height"], "stress": 6000 / (x["width"] * x["height"] ** 2)}


def solve(fun=beam, **options):
    return pg.minimize(fun, BEAM, **{"objective": "mass", "constraints": LIMITS, "max_trials": 60} | options)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_one_run_serves_the_objective_and_every_constraint(method, vectorized):
    calls = []

    def counted(x):
        assert np.all(x["height"] <= 4 * x["width"])
        calls.extend(np.ravel(x["width"]))
        return beam(x)

    result = solve(counted, method=method, vectorized=vectorized, max_trials=500)
    frame = result.to_dataframe()
    ran = frame[frame["height"] <= 4 * frame["width"]]
    assert len(calls) == len(ran) == frame["mass"].notna().sum()
    assert (ran["status"] == "infeasible").any()
    assert ran["fun"].tolist() == ran["mass"].tolist() == (ran["width"] * ran["height"]).tolist()
    assert ran["margin: stress <= 160"].tolist() == (160 - ran["stress"]).tolist()
    assert (ran["feasible"] == (ran["stress"] <= 160)).all()
    assert result.fun == pytest.approx(LIGHTEST, rel=1e-3 if method == "auto" else 0.25)
    assert result.outputs == pytest.approx(beam(result.x))
    assert list(result.margins) == LIMITS
    assert result.margins["stress <= 160"] == 160 - result.outputs["stress"]


@pytest.mark.parametrize("form", [lambda one: Named(**one), lambda one: Fields(**one), pd.Series])
def test_every_form_of_outputs_gives_the_same_trials(form):
    assert (
        solve(lambda x: form(beam(x)), method="gsa")
        .trials["outputs"]
        .equals(solve(method="gsa").trials["outputs"])
    )


def test_searches_get_every_value_of_an_infeasible_trial():
    told = []

    class Spy:
        def start(self, domain, seed):
            self.domain, search = domain, pg.GSA().start(domain, seed)
            return type(
                "Spying",
                (),
                {
                    "stride": 1,
                    "converged": False,
                    "ask": staticmethod(search.ask),
                    "absorb": staticmethod(lambda points, outcomes: told.append((points, outcomes))),
                    "tell": staticmethod(search.tell),
                },
            )()

    spy, limits = Spy(), ["stress <= 160", "2 <= mass <= 3", "height <= 4 * width"]
    pg.maximize(beam, BEAM, objective="mass", constraints=limits, method=spy, x0=(2, 2), max_trials=2)
    points, outcomes = told[0]
    assert (outcomes.index.tolist(), outcomes.z.tolist()) == ([2], [590])
    np.testing.assert_array_equal(outcomes.values[0], [[-6, np.nan], [590, np.nan], [-2, 1], [-4, np.nan]])
    assert (spy.domain.known_functions, spy.domain.known_widths) == ((0,), (1,))
    assert spy.domain.known(points) == pytest.approx(np.array([[-6]]))


def test_known_constraints_give_the_very_numbers_of_the_trials():
    from scipy.optimize import LinearConstraint

    rng = np.random.default_rng(0)
    limits = [LinearConstraint(rng.normal(size=(2, 9)), -99, 99), "x0 ** 1.3 + exp(x[1]) == 3 * x2"]
    problem = make_job(np.sum, [(0.1, 3)] * 9, {"constraints": limits}).problem
    points = rng.random((40, 9))
    result = pg.minimize(
        np.sum, [(0.1, 3)] * 9, constraints=limits, x0=problem.space.decode(points), max_trials=40
    )
    np.testing.assert_array_equal(problem.domain.known(points), result.trials["constraints"])


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_maximum_is_the_minimum_of_the_negative_in_the_users_sign(method):
    def hill(x):
        return 5 - float(((x - 0.3) ** 2).sum())

    high = pg.maximize(hill, [(-1, 1)] * 2, method=method, target=4.99, max_trials=900)
    low = pg.minimize(lambda x: -hill(x), [(-1, 1)] * 2, method=method, target=-4.99, max_trials=900)
    assert (high.reason, high.fun) == ("target", -low.fun)
    assert high.trials["fun"].values.tolist() == (-low.trials["fun"].values).tolist()


def test_a_jitted_function_is_maximised_too():
    import numba

    result = pg.maximize(numba.njit(lambda x: 2 * x[0]), [(0, 1)], method="gsa", max_trials=50)
    assert result.fun == 2 * result.x[0] > 1.9


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_front_is_in_the_users_signs(method):
    def both(x):
        return {"mass": x["width"] * x["height"], "stiffness": x["width"] * x["height"] ** 0.5}

    options = {"method": method, "max_trials": 80}
    front = pg.submit(both, BEAM, objectives={"mass": "min", "stiffness": "max"}, **options).result()
    # The default method models named outputs, and would choose other points without them.
    options["x0"] = front.trials["x"].values if method == "auto" else None
    plain = pg.pareto(lambda x: (both(x)["mass"], -both(x)["stiffness"]), BEAM, **options)
    assert front.fun.tolist() == (plain.fun * [1, -1]).tolist()
    assert front.outputs == [both(x) for x in front.x]
    assert front.hypervolume() == plain.hypervolume() > 0
    assert front.hypervolume([300, 0.5]) == plain.hypervolume([300, -0.5])
    assert front.compromise([0, 1]).fun[1] == front.fun[:, 1].max()


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_misspelt_output_ends_the_run_with_its_name(vectorized):
    with pytest.raises(
        ValueError, match=r'constraints\[0\] = "stres <= 160": .* "stres". Did you mean .stress.'
    ):
        solve(constraints=["stres <= 160"], vectorized=vectorized)


def test_an_output_that_some_trials_lack_fails_only_those():
    def diverges(x):
        return beam(x) if x["width"] < 8 else {"mass": 0.0} if x["width"] < 9 else math.nan

    frame = solve(diverges, x0=[(2, 8), (8.5, 8), (9.5, 8)]).to_dataframe()
    assert len(frame) == 60
    assert frame["status"][:3].tolist() == ["ok", "failed", "failed"]
    assert 'there is no output or variable "stress"' in frame["error"][1]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"mass": "heavy", "stress": 1}, "'heavy' as the output \"mass\"; it must be one number"),
        ({"mass": [[1, 2], [3, 4]], "stress": 1}, "must be one number"),
        ({1: 2}, "Name each with a string"),
        (3.0, "must return named outputs"),
    ],
)
def test_what_is_no_output_is_refused(returned, message):
    with pytest.raises(TypeError, match=message):
        solve(lambda x: returned)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": None, "constraints": "hieght <= 3"}, "Did you mean 'height'.*objective="),
        ({"objective": "mass <= 3"}, "belongs in constraints"),
        ({"objective": "3"}, "names no variable or output"),
        ({"objective": len}, "name of an output"),
        ({"objectives": ["mass", "stress"]}, "pagsdask.pareto"),
        ({"constraints": "stress"}, "compare it"),
        ({"constraints": "stress < 3"}, "write <= in place of the <"),
        ({"constraints": "1 <= stress >= 3"}, "one comparison, or a range"),
        ({"constraints": "3 <= stress <= 1"}, "Swap them"),
        ({"constraints": "stress <= 1 / 0"}, "not a finite number"),
        ({"constraints": "1 <= 2"}, "names no variable or output"),
    ],
)
def test_a_wrong_statement_is_refused_before_any_trial(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(pytest.fail, **options)


def test_declared_outputs_are_checked_before_any_trial():
    def declared(x):
        pytest.fail("it ran")

    declared.output_names = ("mass", "strain")
    with pytest.raises(ValueError, match='no output or variable "stress"'):
        solve(declared)
    with pytest.raises(ValueError, match="Say what to optimise with objective="):
        pg.minimize(declared, BEAM)


def test_outputs_without_an_objective_get_advice():
    with pytest.raises(TypeError, match="give objective="):
        pg.minimize(beam, BEAM)


def test_quantities_are_converted_to_the_first_unit():
    unit = pytest.importorskip("pint").UnitRegistry()

    def length(x):
        return x[0] * unit.m if x[0] > 0.5 else 1000 * x[0] * unit.mm

    for fun, objective in ((length, None), (lambda x: {"length": length(x)}, "length")):
        trials = pg.minimize(fun, [(0.1, 1)], objective=objective, x0=[[0.9], [0.2]], max_trials=2).trials
        assert trials["fun"].values == pytest.approx([0.9, 0.2])
    with pytest.raises(TypeError, match="Keep to one dimension"):
        pg.minimize(lambda x: 1 * (unit.m if x[0] > 0.5 else unit.s), [(0, 1)], x0=[[0.9], [0.2]])
