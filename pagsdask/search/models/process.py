"""A Gaussian process for one output near one point. It learns its metric, its noise and a warp of the values.

The covariance is a Matérn 5/2 term, for whatever is local, plus linear and quadratic terms, for the trend.
"""

import math

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.search.models import algebra
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.warps import Warps

_TERMS = 5


class GaussianProcess:
    """Points are offsets from a centre. Predictions are of warped values, in the Matérn term's deviations.

    The hyperparameters carry over from one fit to the next, and `learn` moves them a step up their
    posterior. So a fit costs one factorisation, and few trials cannot carry them far.
    """

    def __init__(self, size: int, noisy: bool = False, straight: bool = False) -> None:
        """`straight` leaves the values unwarped."""

        def each(terms: tuple[float, ...], scales: float) -> Floats:
            return np.append(terms, np.full(size, scales))

        self._straight = straight
        self._table: tuple[Floats, Floats] | None = None
        self._means = each(tuned.PRIOR_MEANS, 0.0)
        if noisy:
            self._means[algebra.NOISE] = tuned.NOISY_PRIOR
        self._precisions = each(tuned.PRIOR_WIDTHS, tuned.SCALE_WIDTH) ** -2
        self._least = each(tuned.LEAST_LOGS, -tuned.MOST_LOG_SCALE)
        self._most = each(tuned.MOST_LOGS, tuned.MOST_LOG_SCALE)
        self._longest = each(tuned.LONGEST_STEPS, tuned.SCALE_STEP)
        self._logs = self._means.copy()
        """Of the terms' weights, and then of the scale of each axis."""
        self._steps, self._signs = self._longest / 2, np.zeros(len(self._logs))
        self._turn = self._unturn = self.metric = self.inverse_metric = np.eye(size)
        """`metric` takes an offset to coordinates in which the output varies alike in every direction."""
        self._log_turn = np.zeros((size, size))

    def fit(self, offsets: Floats, values: Floats) -> None:
        points, squares = algebra.transform(offsets, self.metric)
        self._unit = math.sqrt(squares.sum() / len(values)) or 1.0
        self._points, squares = points / self._unit, squares / self._unit**2
        self._into, self._out_of = self.metric / self._unit, self.inverse_metric * self._unit
        theta, z, root = np.exp(self._logs[:_TERMS]), self._points.T.copy(), np.zeros((len(values),) * 2)
        self._warps = warps = Warps(values, self._straight)
        self._values, self._table = values, None
        algebra.factorise(theta, self._points, z, squares, 0, root)
        warped, log_slopes = warps(warps.gaps)
        means = warped.sum(axis=1) / len(values)
        solved, sizes = algebra.solve(root, warped - means[:, None])
        sizes += 1e-200
        self._warp = best = int((len(values) / 2 * np.log(sizes) - log_slopes.sum(axis=1)).argmin())
        self._mean, self._deviation = means[best], math.sqrt(sizes[best] / len(values))
        alpha = solved[best] / self._deviation
        self._fit = self._state = theta, z, squares, root, alpha
        self.fitted = (warped[best] - self._mean) / self._deviation - alpha * theta[algebra.NOISE]
        """The trials' values, less their noise."""
        self.noise = math.sqrt(theta[algebra.NOISE])

    def learn(self) -> None:
        """A step of Riedmiller and Braun's Rprop for the logarithms, and a gradient step for the turn."""
        theta, z, squares, root, alpha = self._fit
        size = len(z)
        by_theta, by_points = algebra.likelihood_gradients(theta, self._points, z, squares, root, alpha)
        by_metric = algebra.transform(by_points.T.copy(), z)[0]
        by_metric.flat[:: size + 1] -= by_metric.trace() / size
        turns = 1 < size <= tuned.MOST_TURNED
        by_scales = ((self._turn @ by_metric) * self._unturn).sum(axis=1) if turns else by_metric.diagonal()
        gradient = np.concatenate((by_theta, by_scales)) - (self._logs - self._means) * self._precisions
        if not math.isfinite(gradient.sum()):
            return
        signs = np.sign(gradient)
        self._steps *= np.where(signs * self._signs > 0, tuned.STEP_GROWTH, tuned.STEP_CUT)
        self._steps = np.minimum(np.maximum(self._steps, tuned.SHORTEST_STEP * self._longest), self._longest)
        self._logs = np.minimum(np.maximum(self._logs + signs * self._steps, self._least), self._most)
        self._logs[_TERMS:] -= self._logs[_TERMS:].sum() / size
        self._signs = signs
        if turns:
            self._turn_by((by_metric + by_metric.T) / 2, len(alpha))
        scales = np.exp(self._logs[_TERMS:])
        self.metric, self.inverse_metric = self._turn * scales, self._unturn / scales[:, None]

    def warp(self, values: Floats) -> Floats:
        """The output's own values in the units of the predictions."""
        return (self._warps.of(self._warp, values) - self._mean) / self._deviation

    def unwarp(self, predictions: Floats) -> Floats:
        """The inverse of `warp`."""
        if self._table is None:
            values = np.unique(self._values)
            beyond = 100 * (values[-1] - values[0])
            values = np.concatenate(([values[0] - beyond], values, [values[-1] + beyond]))
            self._table = self.warp(values), values
        return np.interp(predictions, *self._table)

    def predict(self, offsets: Floats) -> Floats:
        """A row of means, and a row of their standard deviations."""
        points = algebra.transform(offsets, self._into)[0]
        return algebra.predict(*self._state, points, np.empty((len(points), 0, 0)))

    def slopes(self, offset: Floats) -> tuple[Floats, Floats]:
        """The mean and the deviation at one offset, and the gradient of each."""
        slopes = np.empty((1, 2, len(offset)))
        values = algebra.predict(*self._state, (self._into @ offset)[None], slopes)
        return values[:, 0], slopes[0] @ self._into

    def expect(self, offsets: Floats) -> None:
        """Take these points, which are under way, to have their predicted values. Ginsbourger's believer."""
        theta, z, squares, known, alpha = self._state
        points, more = algebra.transform(offsets, self._into)
        z, squares, first = np.concatenate((z, points.T), axis=1), np.append(squares, more), len(alpha)
        z, root = np.ascontiguousarray(z), np.zeros((len(squares),) * 2)
        root[:first, :first] = known
        algebra.factorise(theta, z.T.copy(), z, squares, first, root)
        self._state = theta, z, squares, root, np.append(alpha, np.zeros(len(offsets)))

    def descend(
        self, start: Floats, low: Floats, high: Floats, radius: float, optimism: float
    ) -> tuple[Floats, float]:
        """The nearest minimum of mean − optimism·deviation, within a box and a `radius` in the metric."""
        limits = low, high, radius / self._unit, optimism, tuned.DESCENT_STEPS
        return algebra.descend(*self._state, self._into, self._out_of, start, *limits)

    def _turn_by(self, gradient: Floats, trials: int) -> None:
        """The turn is a symmetric matrix of determinant 1, with a normal prior on its logarithm."""
        step = (gradient - tuned.TURN_PRIOR * self._log_turn) * (
            tuned.TURN_RATE / (tuned.TURN_PRIOR + trials)
        )
        step *= tuned.MOST_TURN / max(math.sqrt((step * step).sum()), tuned.MOST_TURN)
        turn = self._turn + step @ self._turn
        squares, axes = np.linalg.eigh(turn.T @ turn)
        logs = np.minimum(
            np.log(np.maximum(squares, math.exp(-2 * tuned.MOST_LOG_SCALE))) / 2, tuned.MOST_LOG_SCALE
        )
        logs -= logs.sum() / len(logs)
        scales = np.exp(logs)
        self._turn, self._unturn, self._log_turn = (
            axes * np.array([scales, 1 / scales, logs])[:, None]
        ) @ axes.T
