"""Two inputs of each kind in `benchmarks.search.hard_cases`, which runs them all."""

import math

import pytest

from benchmarks.search.hard_cases import KINDS, trials_to_solve


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("number", [0, 2])
def test_most_seeds_solve_it(kind, number):
    assert sum(trials_to_solve(KINDS[kind][number](), seed) < math.inf for seed in range(3)) >= 2
