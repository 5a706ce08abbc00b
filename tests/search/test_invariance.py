"""Changes to a problem that leave it the same problem leave the default method as good, whatever the goal."""

import moocore
import numpy as np
import pytest

import pagsdask as pg
from tests.seeds import on_most_seeds

LOW, HIGH = np.array([0.2, 0.5, -1.0]), np.array([4.0, 6.0, 3.0])
PLACES = np.linspace(0, 1, 12)


def outputs(x):
    """Under the limits g, the least cost is 3 and the least error 0, both at (1, 1, 1)."""
    return {
        "cost": x[0] ** 2 / 2 + x[1] + np.exp(x[2] - 1) + 0.5,
        "sag": 1 / x[0] + 1 / x[1] + x[2] / 10,
        "error": x[0] * np.exp(-x[1] * PLACES) + x[2] * PLACES**2 - np.exp(-PLACES) - PLACES**2,
        "g0": 1 / (x[0] * x[1]) - 1,
        "g1": 1 - x[2] - (x[0] - 1) ** 2 / 10,
        "g2": x.sum() - 8,
    }


def feasible_outputs(
    search, terms, trials, seed, shift=0.0, size=1.0, weights=(1, 1, 1), limits=(0, 1, 2), warm=False, **frame
):
    """Those of the feasible trials, as `outputs` gives them.

    The search sees `x[order] * units`, in which a negative unit mirrors a variable. Its objectives are the
    `terms`, times `size`, plus `shift`; a fit gets that as one more residual.
    """
    order, units = np.array(frame.get("order", range(3))), np.array(frame.get("units", (1, 1, 1)))

    def simulate(seen):
        found = outputs((seen / units)[order.argsort()])
        return found | {f"limit{place}": weight * found[f"g{place}"] for place, weight in enumerate(weights)}

    texts = [f"{size} * {term}" for term in terms]
    texts = [*texts, f"{shift} + 0 * cost"] if search is pg.fit else [f"{text} + {shift}" for text in texts]
    goal = {"objectives": texts} if search is pg.pareto else {"objective": texts if texts[1:] else texts[0]}
    options = goal | {"constraints": [f"limit{place} <= 0" for place in limits], "seed": seed}
    bounds = np.sort(np.column_stack((LOW[order], HIGH[order])) * units[:, None], axis=1).tolist()
    known = search(simulate, bounds, max_trials=trials // 3, **options) if warm else None
    made = search(simulate, bounds, max_trials=trials - warm * (trials // 3), known=known, **options).trials
    return [simulate(seen) for seen in made.x.values[made.feasible.values]]


SINGLE = [
    {},
    {"shift": 1e6},
    {"shift": -3.0},
    {"shift": -outputs((LOW + HIGH) / 2)["cost"]},
    {"size": 1e12},
    {"size": 1e-12},
    {"weights": (1e9, 1e-9, 1)},
    {"units": (1e7, 1, 1e-7)},
    {"units": (-1, -1, -1)},
    {"order": (2, 0, 1)},
    {"limits": (0, 1, 1, 2, 0)},
    {"warm": True},
]
# The same changes in fewer runs.
COMBINED = [
    {"size": 1e12, "shift": 1e15, "weights": (1e9, 1e-9, 1)},
    {"size": 1e-12, "units": (-1e7, 1, -1e-7), "order": (2, 0, 1)},
    {"limits": (0, 1, 1, 2, 0), "warm": True},
]
ZERO_ERROR = {"shift": -abs(outputs((LOW + HIGH) / 2)["error"]).max()}


@pytest.mark.parametrize("change", SINGLE, ids=str)
@on_most_seeds
def test_a_constrained_minimum_is_found_as_well(change, seed):
    found = feasible_outputs(pg.minimize, ["cost"], 40, seed, **change)
    assert min((one["cost"] for one in found), default=np.inf) == pytest.approx(3, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The data do not determine")  # As a huge constant residual suggests.
@pytest.mark.parametrize("change", [*COMBINED, ZERO_ERROR], ids=str)
@pytest.mark.parametrize(("search", "term"), [(pg.minimize, "max(abs(error))"), (pg.fit, "error")])
@on_most_seeds
def test_the_least_of_a_series_is_found_as_well(search, term, change, seed):
    found = feasible_outputs(search, [term], 30, seed, **change)
    assert min((abs(one["error"]).max() for one in found), default=np.inf) < 1e-3


@pytest.fixture(scope="module")
def best_volume():
    """Of a fine grid on the face x₂ = 1 − (x₀ − 1)² / 10, which both criteria press against."""
    first, second = (one.ravel() for one in np.meshgrid(*np.linspace(LOW, HIGH, 400).T[:2]))
    third = 1 - (first - 1) ** 2 / 10
    criteria = np.array(
        [first**2 / 2 + second + np.exp(third - 1) + 0.5, 1 / first + 1 / second + third / 10]
    )
    return moocore.hypervolume(
        criteria.T[(first * second >= 1) & (first + second + third <= 8)], ref=(13, 2.5)
    )


@pytest.mark.parametrize("change", [*COMBINED, SINGLE[3]], ids=str)
@on_most_seeds
def test_a_front_is_found_as_well(change, best_volume, seed):
    found = feasible_outputs(pg.pareto, ["cost", "sag"], 36, seed, **change)
    volume = moocore.hypervolume([(one["cost"], one["sag"]) for one in found], ref=(13, 2.5))
    assert volume > 0.94 * best_volume  # The unchanged problem gets 0.96.


def valley(x):
    away = x - [0.5, -1, 0.75, 0.25, -0.5]
    return 3.0 ** np.arange(5) @ (np.cosh(away / 2) - 1) + (away[0] * away[1]) ** 2 + away.sum() ** 2


@pytest.mark.parametrize("trial", [0, 3, 12])
@on_most_seeds
def test_a_value_of_exactly_zero_does_not_end_the_model_search(trial, seed):
    early = pg.minimize(valley, [(-5, 5)] * 5, max_trials=trial + 1, seed=seed).fun
    assert valley(pg.minimize(lambda x: valley(x) - early, [(-5, 5)] * 5, max_trials=60, seed=seed).x) < 1e-4


@pytest.mark.parametrize(("size", "shift", "unit"), [(1, 1e6, 1), (1e12, 0, -1e-7), (1e-12, 0, 1e7)])
@on_most_seeds
def test_a_free_minimum_is_found_as_well(size, shift, unit, seed):
    bounds = [sorted((-5 * unit, 5 * unit))] * 5
    result = pg.minimize(lambda x: size * valley(x[::-1] / unit) + shift, bounds, max_trials=60, seed=seed)
    assert valley(result.x[::-1] / unit) < 1e-4


def beam(x):
    return [x[0] * x[1], 6000 / (x[0] * x[1] ** 2)]


@pytest.mark.parametrize("earlier", [0, 100])
@on_most_seeds
def test_a_front_reaches_the_best_of_each_criterion(earlier, seed):
    known = pg.pareto(beam, [(1, 4), (1, 8)], max_trials=earlier, seed=seed) if earlier else None
    front = pg.pareto(beam, [(1, 10), (1, 20)], max_trials=40, known=known, seed=seed)
    assert front.fun.min(axis=0) == pytest.approx([1, 1.5], rel=0.01)


@on_most_seeds
def test_a_front_from_a_warm_start_is_as_good_as_an_unbroken_one(seed):
    def criteria(x):
        return [((x - 0.5) ** 2).sum(), ((x + 0.5) ** 2).sum()]

    def volume(warm):
        known = pg.pareto(criteria, [(-1, 2)] * 3, max_trials=warm, seed=seed) if warm else None
        return pg.pareto(criteria, [(-1, 2)] * 3, max_trials=50 - warm, known=known, seed=seed).hypervolume(
            (3, 3)
        )

    assert volume(25) == pytest.approx(volume(0), rel=0.02)
