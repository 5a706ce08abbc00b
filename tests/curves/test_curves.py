import itertools
from fractions import Fraction

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pagsdask as pg
from pagsdask.curves.family import make_curves
from pagsdask.curves.hilbert import Hilbert
from pagsdask.curves.positions import WORD_BITS, compare, from_words, place_between, to_words, width
from pagsdask.problem.domain import Domain
from pagsdask.testbed import GKLS

DIMENSIONS = [1, 2, 5, 10, 30, 100]
SETTINGS = [("single", None), ("rotated", 3), ("shifted", 3), ("non-univalent", None), ("smooth", None)]


def at(curve, cells):
    return curve.points(np.array([to_words(2 * cell + 1, curve.bits) for cell in cells]))


def cells_of(bits):
    """Any cell, and often one beside a carry, where words and sub-cubes meet."""
    beside_carry = st.builds(
        lambda cell, low: cell | (1 << low) - 1, st.integers(0, 2**bits - 1), st.integers(0, bits)
    )
    return st.integers(0, 2**bits - 1) | beside_carry


@pytest.mark.parametrize("dimension", DIMENSIONS)
@given(data=st.data(), density=st.sampled_from([10, 13]))
def test_the_inverse_undoes_the_curve(dimension, density, data):
    curve = Hilbert(dimension, density)
    cell = data.draw(cells_of(curve.bits))
    assert from_words(curve.positions(at(curve, [cell]))[0]) == 2 * cell + 1


@pytest.mark.parametrize("dimension", DIMENSIONS)
@given(data=st.data())
def test_consecutive_cells_share_a_face(dimension, data):
    curve = Hilbert(dimension, 10)
    cell = min(data.draw(cells_of(curve.bits)), 2**curve.bits - 2)
    steps = abs(np.subtract(*at(curve, [cell, cell + 1]))) * 2**10
    assert sorted(steps) == [0] * (dimension - 1) + [1]


@pytest.mark.parametrize("dimension", DIMENSIONS)
@given(data=st.data())
def test_the_holder_bound(dimension, data):
    curve = Hilbert(dimension, 10)
    first = data.draw(cells_of(curve.bits))
    second = min(first + 2 ** data.draw(st.integers(0, curve.bits)), 2**curve.bits - 1)
    root = ((second - first) / 2**curve.bits) ** (1 / dimension)
    assert np.linalg.norm(np.subtract(*at(curve, [first, second]))) <= 2 * np.sqrt(dimension + 3) * root


@numba.njit
def arithmetic(rows, share):
    place_between(rows, 0, 1, share, 2)
    return compare(rows, 0, 1), width(rows, 0, 1)


@pytest.mark.parametrize("bits", [20, 61, 62, 124, 300, 1000])
@given(data=st.data(), share=st.floats(0.01, 0.99))
def test_multiword_arithmetic_is_that_of_whole_numbers(bits, share, data):
    left = 2 * min(data.draw(cells_of(bits)), 2**bits - 3) + 1
    right = min(left + 4 + 2 * data.draw(cells_of(data.draw(st.integers(0, bits)))), 2 << bits)
    rows = np.array([to_words(position, bits) for position in (left, right, 0)])
    order, (amount, word) = arithmetic(rows, share)
    between, span = from_words(rows[2]), right - left
    assert order < 0
    assert abs(Fraction(amount) * 2 ** (WORD_BITS * word) - span) <= Fraction(span, 2**51)
    assert left < between < right and between % 2 == 1
    assert abs(between - left - Fraction(share) * span) <= 2 + Fraction(span, 2**50)


@pytest.mark.parametrize(("dimension", "density"), [(1, 8), (2, 5), (3, 3), (5, 2)])
def test_every_cell_is_visited_once(dimension, density):
    curve = Hilbert(dimension, density)
    centres = (np.arange(2**density) + 0.5) / 2**density
    visited = sorted(map(tuple, at(curve, range(2**curve.bits))))
    assert visited == list(itertools.product(centres, repeat=dimension))


@pytest.mark.parametrize(("kind", "count"), SETTINGS)
def test_preimages_lead_back_to_the_point(kind, count):
    points = np.vstack([np.random.default_rng(0).random((50, 3)), np.zeros(3), np.ones(3)])
    for curve in make_curves(kind, count, 3, 8):
        positions, rows = curve.preimages(points)
        assert set(rows) == set(range(len(points)))
        assert abs(curve.points(positions) - points[rows]).max() <= 2**-8


@pytest.mark.parametrize("kind", ["rotated", "shifted"])
def test_the_curves_of_a_set_differ_and_share_one_grid(kind):
    orders = []
    for curve in make_curves(kind, 3, 2, 3):
        points = at(curve, range(2**curve.bits))
        orders.append([tuple(point) for point in points if ((point > 0) & (point < 1)).all()])
    assert len({tuple(order) for order in orders}) == 3
    assert all(sorted(order) == sorted(orders[0]) and len(order) == 64 for order in orders)


def test_a_corner_of_the_non_univalent_curve_has_all_its_positions():
    (curve,) = make_curves("non-univalent", None, 2, 2)
    points = at(curve, range(2**curve.bits))
    for corner, count in (((0.5, 0.25), 4), ((0, 0.5), 2), ((1, 1), 1)):
        found = sorted(from_words(words) // 2 for words in curve.preimages(np.array([corner], float))[0])
        assert found == np.flatnonzero((points == corner).all(axis=1)).tolist()
        assert len(found) == count


def test_the_smooth_curve_turns_without_a_kink():
    (curve,) = make_curves("smooth", None, 2, 3)
    velocity = np.diff(at(curve, range(2**curve.bits)), axis=0) * 2**3 * 16
    # The polyline's velocity would jump by √2 at each corner. Here a turn is spread over 16 steps.
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() == pytest.approx(np.sqrt(2) / 16)


@pytest.mark.parametrize("batch", [1, 6])
@pytest.mark.parametrize(("kind", "count"), SETTINGS)
def test_each_curve_finds_the_minimiser_and_repeats_no_point(kind, count, batch):
    problem, calls = GKLS(2, "simple", 2), []
    result = pg.minimize(
        lambda x: calls.append(tuple(x)) or problem(x),
        problem.bounds,
        method=pg.GSA(curve=kind, curves=count),
        batch=batch,
        max_trials=3000,
        target=-0.98,
    )
    assert result.reason == "target"
    assert len(set(calls)) == len(calls) == result.nfev
    assert abs(np.array(calls)).max() <= 1


@pytest.mark.parametrize(("kind", "count"), SETTINGS)
def test_each_curve_takes_constraints_and_discrete_values(kind, count):
    result = pg.minimize(
        lambda x: (x[0] - 0.2) ** 2 + (x[1] - 0.6) ** 2 + (x[2] - 1) ** 2,
        [(0, 1), (0, 1), pg.Integer(0, 2)],
        constraints=lambda x: 0.4 - x[0],
        method=pg.GSA(r=3, curve=kind, curves=count),
        batch=4,
        max_trials=800,
    )
    np.testing.assert_allclose(result.x, [0.4, 0.6, 1], atol=0.08)


@pytest.mark.parametrize(("kind", "count"), SETTINGS)
def test_a_coarse_curve_runs_out_and_says_so(kind, count):
    method = pg.GSA(density=2, curve=kind, curves=count)
    result = pg.minimize(np.sum, [(0, 1)] * 2, method=method, batch=3, max_trials=1000)
    assert result.reason == "resolution"
    # 4 × 4 cells, which have 5 × 5 corners, or 16 positions on each one's arc.
    assert result.nfev == {"non-univalent": 25, "smooth": 256}.get(kind, 16)


def test_points_in_flight_are_blocked_on_every_curve():
    search = pg.GSA(density=3, curve="rotated", curves=3).start(Domain.cube(2), 0)
    points = np.vstack([search.ask(5).points for _ in range(20)])
    assert len(np.unique(points, axis=0)) == len(points) == 64


@pytest.mark.parametrize(
    ("settings", "dimension", "reason"),
    [
        ({"curve": "shifted"}, 9, r"2\*\*9 points outside the box"),
        ({"curve": "non-univalent"}, 9, r"2\*\*9 positions"),
        ({"curve": "rotated", "curves": 4}, 2, "at most 3"),
        ({"curve": "shifted", "curves": 9, "density": 4}, 2, "at most 5"),
        ({"curve": "smooth", "curves": 2}, 2, "cannot work"),
        ({"curve": "rotate"}, 2, "rotated"),
        ({}, 101, "at most 100"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(settings, dimension, reason):
    with pytest.raises(ValueError, match=reason):
        pg.minimize(pytest.fail, [(0, 1)] * dimension, method=pg.GSA(**settings))
