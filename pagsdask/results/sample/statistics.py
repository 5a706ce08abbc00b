"""The spread of a sample's outputs, the share that meets the limits, and what breaks them."""

import math
from typing import NamedTuple

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.results.sample.trials import SampleTrials

SPREAD = ("count", "missing", "mean", "std", "min", "5%", "50%", "95%", "max")
_TAIL = 0.025
_DEGREE = 3
# A fit needs so many trials for each of its terms, and gains nothing from more than so many in all.
_TRIALS_A_TERM, _MOST_TRIALS = 3, 5000
# A variable is named only if the fit explains this much of a margin's variation.
_EXPLAINED = 0.5


class Share(NamedTuple):
    """With its interval at 95%."""

    estimate: float
    low: float
    high: float


class Violation(NamedTuple):
    """Of one limit."""

    broken: int
    share: float
    cause: str | None
    """The variable that moves the limit's margin most."""
    cause_share: float
    """Of the margin's variance."""


def spread(trials: SampleTrials, values: Floats) -> dict[str, float]:
    known = values[trials.draws]
    known = known[np.isfinite(known)]
    numbers = [math.nan] * 7
    if len(known):
        with np.errstate(over="ignore", invalid="ignore"):
            deviation = (known - known[0]).std(ddof=1) if len(known) > 1 else math.nan
            numbers = [known.mean(), deviation, *np.quantile(known, [0, 0.05, 0.5, 0.95, 1])]
    return dict(zip(SPREAD, [len(known), len(trials.draws) - len(known), *map(float, numbers)], strict=True))


def counts(trials: SampleTrials) -> tuple[int, int, int]:
    """Of the points: those that meet every limit, those that break one, and those whose trial failed."""
    met, judged = (int(np.count_nonzero(one[trials.draws])) for one in (trials.passed, trials.valid))
    return met, judged - met, len(trials.draws) - judged


def feasible_share(trials: SampleTrials) -> Share:
    """Clopper and Pearson's interval. Its low end takes failed trials as broken, its high end as sound."""
    from scipy.special import betaincinv

    met, broken, failed = counts(trials)
    low = betaincinv(met, broken + failed + 1, _TAIL) if met else 0.0
    high = betaincinv(met + failed + 1, broken, 1 - _TAIL) if broken else 1.0
    return Share(met / (met + broken) if met + broken else math.nan, float(low), float(high))


def violations(trials: SampleTrials) -> dict[str, Violation]:
    """The limit that is broken most often comes first."""
    found, rows = {}, trials.draws[trials.valid[trials.draws]]
    for label, margins in trials.margins.items():
        broken, shares = int(np.count_nonzero(margins[rows] < 0)), causes(trials, margins)
        cause = next(iter(shares.items()), (None, math.nan))
        found[label] = Violation(broken, broken / len(rows) if len(rows) else math.nan, *cause)
    return dict(sorted(found.items(), key=lambda entry: -entry[1].broken))


def causes(trials: SampleTrials, values: Floats) -> dict[str, float]:
    """Each variable's share of the variance of `values`, the largest first. Empty if that is unclear.

    It comes from a least-squares fit of a sum of polynomials, each in one variable.
    """
    rows = trials.draws[(trials.valid & np.isfinite(values))[trials.draws]][:_MOST_TRIALS]
    places = [place for place in trials.varied if len(rows) and np.ptp(trials.x[rows, place])]
    degree = min(len(rows) // (_TRIALS_A_TERM * max(len(places), 1)), _DEGREE)
    if not (degree and places and np.ptp(values[rows])):
        return {}
    y = (values[rows] - values[rows].mean()) / np.ptp(values[rows])
    blocks = [_terms(trials, place, trials.x[rows, place], degree) for place in places]
    coefficients, _, rank, _ = np.linalg.lstsq(np.hstack(blocks), y)
    split = np.split(coefficients, np.cumsum([block.shape[1] for block in blocks])[:-1])
    effects = np.array([block @ own for block, own in zip(blocks, split, strict=True)])
    unexplained = np.var(y - effects.sum(axis=0)) * len(rows) / max(len(rows) - rank - 1, 0.5)
    if unexplained > (1 - _EXPLAINED) * y.var(ddof=1):
        return {}
    shares = effects.var(axis=1) / (effects.var(axis=1).sum() + unexplained)
    return {trials.space.names[places[one]]: float(shares[one]) for one in np.argsort(-shares)}


def _terms(trials: SampleTrials, place: int, column: Floats, degree: int) -> Floats:
    if place in trials.space.listed:
        terms = (column[:, None] == np.unique(column)).astype(float)
    else:
        column = np.log(column) if trials.space.log[place] else column
        terms = ((column - column.mean()) / column.std())[:, None] ** np.arange(1, degree + 1)
    return terms - terms.mean(axis=0)
