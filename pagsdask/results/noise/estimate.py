"""Which of some noisy trials has the lowest mean, what that mean is, and how well it is known.

The lowest value seen is mostly luck. A Gaussian process pools the neighbours, and choosing the least of its
posterior means biases them far less than it does samples (Smith and Winkler's optimizer's curse).
A wide model may smooth away a narrow valley, so models of several widths are averaged by how well each
predicts the nearest trials, and their disagreement is part of the error.
"""

from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.process import GaussianProcess

LEAST_MODELLED = 6  # Trials. Fewer cannot tell noise from shape.
_WIDTHS = (20, 40, 80, 200)  # Trials in each model. Those of the narrowest are the candidates.
MOST_REPEATS = 12  # A point with more is judged by its own values alone.
_SEEDS, _SEED_NEIGHBOURS = 30, 6  # The models stand first at the low trial that has the lowest neighbours.
_SPREADS = 300.0  # Values so many spreads above the nearest trials' would only distort a model.
_LEARNING_STEPS = 20
_TEMPER = 0.3  # Of the models' log-likelihoods, whose terms are not independent.
_WIDTH_PRIOR = 1.0  # A model's prior weight is its trials to this power, since a narrow one can fit by luck.
_CAUTION = 1.0  # Points are ranked by their mean plus so many standard errors.


class Estimate(NamedTuple):
    row: int
    mean: float
    stderr: float
    first_as_good: int
    """The earliest row whose mean is believed to be within `stderr` of the best."""


class _Posterior(NamedTuple):
    """For each of some trials."""

    rows: Ints
    means: Floats
    errors: Floats
    likelihoods: Floats
    """The logarithm of its value's density, given the other trials."""
    metric: Floats


def estimate_best(domain: Domain, points: Floats, values: Floats, allowed: Bools | None = None) -> Estimate:
    """`row` is the last trial at the point believed best. It depends on nothing but the arguments.

    All trials inform the models, but only one that is `allowed` is chosen.
    """
    allowed = np.ones(len(values), np.bool_) if allowed is None else allowed
    _, firsts, groups, counts = np.unique(
        points, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    open_to_choice = np.bincount(groups, allowed) > 0
    with np.errstate(all="ignore"):
        # Each point's own sample, until a model knows better.
        means = np.bincount(groups, values / counts[groups])
        errors = np.sqrt(np.bincount(groups, (values - means[groups]) ** 2) / (counts - 1) / counts)
        judged = counts > MOST_REPEATS
        modelled = judged.copy()
        if len(values) >= LEAST_MODELLED and len(counts) > 1 and not judged.all():
            models = _LocalModels(Coordinates(domain).of(points), values, earliest(groups, counts))
            for wide, near in models.around_the_best(open_to_choice[groups]):
                unjudged = ~judged[groups[wide.rows]]
                means[groups[wide.rows[unjudged]]], modelled[groups[wide.rows]] = wide.means[unjudged], True
                own = groups[near.rows]
                news = ~judged[own]
                means[own[news]], errors[own[news]], judged[own] = near.means[news], near.errors[news], True
        choices = np.flatnonzero(open_to_choice)
        scores = np.where(judged, means + _CAUTION * errors, np.inf) if judged[choices].any() else means
        best = choices[np.nan_to_num(scores[choices], nan=np.inf, posinf=np.inf).argmin()]
        as_good = open_to_choice & modelled & (means <= means[best] + errors[best])
        first = firsts[as_good].min(initial=firsts[best])
    row = np.flatnonzero(allowed & (groups == best))[-1]
    return Estimate(int(row), float(means[best]), float(errors[best]), int(first))


def learnt(offsets: Floats, shares: Floats) -> tuple[GaussianProcess, float, float]:
    """A process for noisy values from 0 to 1, and what those two ends are in its predictions."""
    process = GaussianProcess(offsets.shape[1], noisy=True, straight=True)
    for _ in range(_LEARNING_STEPS):
        process.fit(offsets, shares)
        process.learn()
    process.fit(offsets, shares)
    bottom, top = process.warp(np.array([0.0, 1.0]))
    return process, bottom, top


def earliest(groups: Ints, counts: Ints) -> Ints:
    """The rows, without those that repeat a point more than `MOST_REPEATS` times."""
    order = np.argsort(groups, kind="stable")
    return np.sort(
        order[np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts) < MOST_REPEATS]
    )


class _LocalModels:
    def __init__(self, coordinates: Floats, values: Floats, rows: Ints) -> None:
        self._coordinates, self._values, self._rows = coordinates, values, rows

    def around_the_best(self, allowed: Bools) -> list[tuple[_Posterior, _Posterior]]:
        """The widest model and the average of all, at each place where the best trial may be."""
        values, rows = self._values, self._rows[allowed[self._rows]]
        seeds = rows[values[rows].argsort(kind="stable")[:_SEEDS]].tolist()
        start = min(seeds, key=lambda seed: np.median(values[self._nearest(seed)[:_SEED_NEIGHBOURS]]))
        survey = self._fitted(start, self._nearest(start))
        scores = np.where(allowed[survey.rows], survey.means + _CAUTION * survey.errors, np.inf)
        believed = int(survey.rows[scores.argmin()])
        found: list[tuple[_Posterior, _Posterior]] = []
        for centre in (believed, start, seeds[0]):
            if not any(centre in near.rows for _, near in found):
                found.append(self._averaged(centre, survey.metric))
        return [(wide, near) for wide, near in found if np.isfinite(near.means + near.errors).all()]

    def _nearest(self, centre: int, metric: Floats | None = None) -> Ints:
        offsets = self._coordinates[self._rows] - self._coordinates[centre]
        offsets = offsets if metric is None else offsets @ metric.T
        rows = self._rows[(offsets**2).sum(axis=1).argsort(kind="stable")]
        near = np.sort(self._values[rows[: _WIDTHS[0]]])
        third = near[len(near) // 3]
        # Where the lowest values tie, the next one gives the spread.
        higher = third if third > near[0] else self._values[self._values > third].min(initial=np.inf)
        limit = third + _SPREADS * (higher - near[0])
        return rows[(self._values[rows] <= limit) | (rows == centre)][: _WIDTHS[-1]]

    def _averaged(self, centre: int, metric: Floats) -> tuple[_Posterior, _Posterior]:
        rows, near = self._nearest(centre, metric), slice(_WIDTHS[0])
        widths = [width for width in _WIDTHS if 3 * len(metric) <= width < 0.8 * len(rows)]
        models = [self._fitted(centre, rows[:width]) for width in (*widths, len(rows))]
        means, errors, likelihoods = np.array(
            [[column[near] for column in one[1:4]] for one in models]
        ).swapaxes(0, 1)
        scores = _TEMPER * likelihoods.sum(axis=1) + _WIDTH_PRIOR * np.log([len(one.rows) for one in models])
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        mean = weights @ means
        error = np.sqrt(weights @ (errors**2 + (means - mean) ** 2))
        return models[-1], _Posterior(rows[near], mean, error, weights @ likelihoods, metric)

    def _fitted(self, centre: int, rows: Ints) -> _Posterior:
        offsets, values = self._coordinates[rows] - self._coordinates[centre], self._values[rows]
        low, span, each = values.min(), np.ptp(values), np.ones(len(rows))
        if not 0 < span < np.inf or not offsets.any():
            error = values.std(ddof=1) / np.sqrt(len(rows))
            return _Posterior(rows, values.mean() * each, error * each, 0 * each, np.eye(offsets.shape[1]))
        shares = (values - low) / span
        process, bottom, top = learnt(offsets, shares)
        (means, errors), unit = process.predict(offsets), span / (top - bottom)
        # Leaving one trial out: Rasmussen and Williams, (5.10) to (5.12).
        rest = np.maximum(1 - (errors / process.noise) ** 2, 0.01)
        deviations = process.noise / np.sqrt(rest)
        misses = (process.warp(shares) - means) / rest / deviations
        likelihoods = -np.log(deviations * unit) - 2.5 * np.log1p(
            misses**2 / 4
        )  # Student's, as tails are long.
        return _Posterior(rows, low + (means - bottom) * unit, errors * unit, likelihoods, process.metric)
