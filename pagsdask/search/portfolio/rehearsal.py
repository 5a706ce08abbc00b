"""Compiles the default method's kernels while the first trials of the first run ever are under way."""

import functools

import numpy as np

from pagsdask import compiled
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, index_and_z
from pagsdask.search.gsa.search import IndexSearch
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.models import algebra, forms
from pagsdask.search.portfolio.search import AutoSearch
from pagsdask.search.protocol import Searcher


@functools.cache
def compile_ahead() -> None:
    if not all(map(compiled.is_cached, (algebra, forms))):
        compiled.in_background(_rehearse)


def _rehearse() -> None:
    """Small searches call the kernels with the types that a real one will, and in its order."""
    for constraints in (0, 1):
        _try_out(AutoSearch(Domain.cube(2, constraints), 0), constraints)
    _try_out(IndexSearch(Domain.cube(2), Settings()), 0)


def _try_out(search: Searcher, constraints: int) -> None:
    for _ in range(8):
        tickets, points, _ = search.ask(1)
        values = np.column_stack((points[:, :constraints] - 0.6, np.cos(5 * points).sum(axis=1)))[:, :, None]
        outcomes = Outcomes(*index_and_z(values), values)
        search.tell(tickets, outcomes, np.zeros(len(points), np.bool_))
    search.absorb(points / 2, outcomes)
