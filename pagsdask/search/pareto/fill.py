"""Fills gaps in a Pareto front with points on the line through two of its trials.

Neighbours on a front are mostly neighbours in the box too, so this often costs one trial a point.
"""

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.estimate import FrontEstimate

# Where on the line from one trial to the other to try: between them, and beyond each.
_SHARES = np.array([0.5, -1.0, 2.0])


class GapFiller:
    """With `only_exact` it sees just the exact trials, and so replaces rough parts of the front too."""

    def __init__(
        self, domain: Domain, estimate: FrontEstimate, random: np.random.Generator, only_exact: bool
    ) -> None:
        self._only_exact = only_exact
        self._domain, self._estimate, self._random = domain, estimate, random
        self._planned_at = -1
        self._points = self._aims = np.zeros((0, 0))
        self._tried: list[Floats] = []
        """The criteria that earlier points were expected to have. No gap is tried twice at one place."""

    def draw(self, count: int) -> Floats:
        """Up to `count` points, for the widest gaps first."""
        if self._planned_at != self._estimate.seen:
            self._plan(max(2 * count, int(tuned.PLAN_SHARE * self._estimate.seen), tuned.LEAST_PLAN))
        points, self._points = self._points[:count], self._points[count:]
        if len(points):
            self._tried.append(self._aims[:count])
            self._aims = self._aims[count:]
        return points

    def _plan(self, wanted: int) -> None:
        from scipy.spatial import KDTree

        estimate, rows, scaled = self._estimate, self._estimate.rows, self._estimate.scaled
        self._planned_at, self._points = estimate.seen, self._points[:0]
        if self._only_exact:
            exact = np.isin(rows, estimate.exact)
            rows, scaled = rows[exact], scaled[exact]
        if len(rows) < 2:
            return
        first, second = self._pairs(scaled, wanted)
        first, second, shares = np.tile(first, 3), np.tile(second, 3), np.repeat(_SHARES, len(first))[:, None]
        aims = scaled[first] + shares * (scaled[second] - scaled[first])
        taken = scaled
        if self._tried:
            self._tried = [np.concatenate(self._tried)[-max(tuned.LEAST_TRIED, len(scaled)) :]]
            taken = np.concatenate((scaled, estimate.scale(self._tried[0])))
        clearance = KDTree(taken, balanced_tree=False, compact_nodes=False).query(aims)[0]
        clearance *= np.where((shares[:, 0] == 0.5) | (aims < 0).any(axis=1), 1, tuned.OUTSIDE_WORTH)
        clearance *= _worth(aims)
        chosen = _apart(aims, clearance, wanted)
        start, end = (estimate.archive.points[rows[places[chosen]]] for places in (first, second))
        shares = shares[chosen]
        points = np.where(
            self._domain.ordered, start + shares * (end - start), np.where(shares < 1, start, end)
        )
        self._points = self._domain.snap(points.clip(0, 1))
        self._aims = estimate.scale.inverse(aims[chosen])

    def _pairs(self, scaled: Floats, wanted: int) -> tuple[Ints, Ints]:
        """Places on the front of trials that are neighbours there."""
        from scipy.spatial import KDTree

        count, criteria = scaled.shape
        cell = tuned.CROWD * count ** (-1 / (criteria - 1))
        cells = np.floor(scaled.clip(0, 10) / cell) @ self._random.random(criteria)
        places = np.unique(cells, return_index=True)[1]
        if criteria == 2 or len(places) < 3:
            places = places[scaled[places, 0].argsort()]
            widths = np.linalg.norm(np.diff(scaled[places], axis=0), axis=1) * _worth(scaled[places[1:]])
            widest = np.argsort(-widths)[: tuned.SPARE_PAIRS * wanted]
            return places[widest], places[widest + 1]
        anchors = self._random.permutation(places)[: max(wanted, tuned.ANCHORS)]
        ranks = np.arange(2, min(tuned.NEIGHBOURS_A_CRITERION * criteria, len(places)) + 1)
        ranks = self._random.permutation(ranks)[: tuned.PAIRS_AN_ANCHOR]
        nearest = KDTree(scaled[places], balanced_tree=False).query(scaled[anchors], np.sort(ranks))[1]
        return np.repeat(anchors, len(ranks)), places[nearest.ravel()]


def _worth(scaled: Floats) -> Floats:
    """Gaps count for less the further they lie out on a tail of the front."""
    return np.maximum(scaled.max(axis=1), 1) ** -2


def _apart(aims: Floats, clearance: Floats, wanted: int) -> Ints:
    """The aims with the most clearance, without those that would fill the same gap as a better one."""
    from scipy.spatial import KDTree

    best = np.argsort(-clearance, kind="stable")[: tuned.SPARE_AIMS * wanted]
    best = best[clearance[best] > 1e-9]
    if len(best) < 2:
        return best
    distances, nearest = KDTree(aims[best]).query(aims[best], min(tuned.RIVALS, len(best)))
    crowded = (nearest < np.arange(len(best))[:, None]) & (distances < clearance[best, None])
    return best[~crowded.any(axis=1)][:wanted]
