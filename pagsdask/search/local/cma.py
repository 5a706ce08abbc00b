"""CMA-ES with negative weights. Equation numbers are those of Hansen's tutorial.

The `cmaes` and `cma` packages sample one point a call or import scipy.stats, which takes longer than
solving a small problem.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.domain import Domain
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.routine import Observation, Steps, best_first


def usual_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


def cma_es(
    domain: Domain,
    mean: Floats,
    sigma: float,
    population: int,
    random: np.random.Generator,
    give_up: Callable[[Observation, float], bool] | None = None,
) -> Steps[Observation]:
    """Evolve a normal distribution until it settles, and return the best trial.

    Only the order of trials counts, so constraints and failures need no penalty. After each generation
    `give_up` is told the best trial, and over how wide a range the recent values lie.
    """
    distribution = _Distribution(mean, sigma, population)
    discrete = domain.levels.any()
    memory = tuned.MEMORY + math.ceil(tuned.MEMORY_A_VARIABLE * domain.dimension / population)
    leaders: deque[float] = deque(maxlen=memory)
    best, idle = None, 0
    while True:
        samples = distribution.sample(random)
        points = domain.snap(samples) if discrete else samples
        outcomes = yield points
        order = best_first(outcomes)
        leader, median = (Observation.at(row, points, outcomes) for row in (order[0], order[population // 2]))
        idle += 1
        if best is None or leader.beats(best):
            best, idle = leader, 0
        if leader.nu == best.nu:
            leaders.append(leader.z)
        spread = math.inf
        if len(leaders) == memory and median.nu == best.nu > 0:
            spread = max(median.z, *leaders) - min(leaders)
        distribution.update(samples[order])
        settled = spread <= 1e-14 * abs(best.z) or distribution.degenerate
        if settled or idle > tuned.IDLE_MEMORIES * memory or (give_up is not None and give_up(best, spread)):
            return best


class _Distribution:
    def __init__(self, mean: Floats, sigma: float, population: int) -> None:
        n = len(mean)
        self.mean, self.sigma = mean, sigma
        self.covariance, self.axes, self.scales = np.eye(n), np.eye(n), np.ones(n)
        self.sigma_path, self.covariance_path = np.zeros(n), np.zeros(n)
        self.generation = 0
        self.degenerate = False

        raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # (49)
        self.parents = population // 2
        good, bad = raw[: self.parents], raw[self.parents :]
        self.mass = mass = good.sum() ** 2 / (good @ good)
        self.c_sigma = (mass + 2) / (n + mass + 5)  # (55)
        self.damping = 1 + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1) + self.c_sigma
        self.c_c = (4 + mass / n) / (n + 4 + 2 * mass / n)  # (56)
        self.c_1 = 2 / ((n + 1.3) ** 2 + mass)  # (57)
        self.c_mu = min(1 - self.c_1, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))  # (58)
        negative = min(  # (50) to (52)
            1 + self.c_1 / self.c_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mass + 2),
            (1 - self.c_1 - self.c_mu) / (n * self.c_mu),
        )
        self.weights = np.append(good / good.sum(), -negative * bad / bad.sum())  # (53)
        self.decay = 1 - self.c_1 - self.c_mu * self.weights.sum()
        self.usual_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self.refresh_every = max(1, int(1 / (2 * n * (self.c_1 + self.c_mu))))

    def sample(self, random: np.random.Generator) -> Floats:
        """A generation, clipped to the cube. The update then learns from the clipped points."""
        normal = random.standard_normal((len(self.weights), len(self.mean)))
        return np.minimum(np.maximum(self.mean + (normal * (self.sigma * self.scales)) @ self.axes.T, 0), 1)

    def update(self, ranked: Floats) -> None:
        n = len(self.mean)
        self.generation += 1
        steps = (ranked - self.mean) / self.sigma
        whitened = steps @ self.axes / self.scales
        squares = np.einsum("ij,ij->i", whitened, whitened) + 1e-300
        shrink = np.minimum(1, (math.sqrt(n) + tuned.LONGEST_EXCESS) / np.sqrt(squares))
        weights = self.weights * shrink
        good = weights[: self.parents]
        step = good @ steps[: self.parents]
        self.mean = self.mean + self.sigma * step  # (42)

        pull = math.sqrt(self.c_sigma * (2 - self.c_sigma) * self.mass)
        self.sigma_path *= 1 - self.c_sigma
        self.sigma_path += pull * (self.axes @ (good @ whitened[: self.parents]))  # (43)
        length = math.sqrt(self.sigma_path @ self.sigma_path) / self.usual_length
        self.sigma *= math.exp(min(1, self.c_sigma / self.damping * (length - 1)))  # (44)

        warmed = math.sqrt(1 - (1 - self.c_sigma) ** (2 * self.generation))
        steady = length / warmed < 1.4 + 2 / (n + 1)
        renewal = self.c_c * (2 - self.c_c)
        path = self.covariance_path
        path *= 1 - self.c_c
        path += steady * math.sqrt(renewal * self.mass) * step  # (45)
        weights *= shrink
        weights[self.parents :] = self.weights[self.parents :] * n / np.maximum(squares[self.parents :], 1e-8)
        self.covariance *= self.decay + (not steady) * self.c_1 * renewal  # (46) and (47)
        self.covariance += (self.c_1 * path)[:, None] * path + (steps.T * (self.c_mu * weights)) @ steps

        if self.generation % self.refresh_every == 0:
            variances, self.axes = np.linalg.eigh(self.covariance)
            self.scales = np.sqrt(np.maximum(variances, 1e-300))
            widest = self.scales[-1]
            self.degenerate = not (self.scales[0] > 1e-8 * widest and self.sigma * widest > 1e-12)
            self.sigma = min(self.sigma, 1 / widest)
