"""What the nested search saves where a first step is costly, and reads a third of the variables.

The first step costs 50 and the second 1, and both methods reuse the first. The target is the median of what
the flat default has reached after 20 trials for each variable. Costs are medians of the cost to get there.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search.nested_budgets import ellipsoid, rastrigin
from benchmarks.search.scoring import print_header, print_row

FIRST_STEP = 50
TRIALS_A_VARIABLE = 20
MOST_SHARE = 1.5  # A nested run that has cost so many times as much is given up, and counts as infinite.
LEAST_TARGET = 1e-6  # Nobody meshes again for later digits.


def rosenbrock(z: Any) -> float:
    y = 2 * z + 1
    return float((100 * (y[1:] - y[:-1] ** 2) ** 2 + (y[:-1] - 1) ** 2).sum())


def zakharov(z: Any) -> float:
    tilt = np.arange(1, len(z) + 1) @ z / 2
    return float(z @ z + tilt**2 + tilt**4)


def ackley(z: Any) -> float:
    y = 5 * z
    return float(
        20 + np.e - 20 * np.exp(-0.2 * np.sqrt((y**2).mean())) - np.exp(np.cos(2 * np.pi * y).mean())
    )


def griewank(z: Any) -> float:
    y = 100 * z
    return float(1 + y @ y / 4000 - np.cos(y / np.sqrt(np.arange(1, len(y) + 1))).prod())


PROBLEMS = ((rosenbrock, 6), (zakharov, 9), (ellipsoid, 12), (rastrigin, 6), (ackley, 9), (griewank, 12))


def run(
    function: Callable[[Any], float], size: int, seed: int, most: float = np.inf, **options: Any
) -> tuple[Any, Any]:
    """The cost so far and the value, at each trial of a shifted and turned instance. The minimum is 0."""
    random = np.random.default_rng([size, seed])
    centre, turn = random.uniform(-0.6, 0.6, size), np.linalg.qr(random.normal(size=(size, size)))[0]
    names, costs, values = [f"x{place}" for place in range(size)], [0], []

    def mesh(point: dict[str, Any]) -> int:
        costs[-1] += FIRST_STEP
        return 0

    def solve(point: dict[str, Any]) -> float:
        values.append(function(turn @ ([point[name] for name in names] - centre)))
        costs[-1] += 1
        costs.append(costs[-1])
        return values[-1] if costs[-1] <= most else -1.0  # Which meets the target, and so ends the run.

    steps = pg.Step(solve, after=pg.Step(mesh, uses=names[::3]))
    pg.minimize(steps, dict.fromkeys(names, (-1, 1)), seed=seed, progress=False, **options)
    paid = np.array(costs[:-1]) <= most
    return np.array(costs[:-1], float)[paid], np.array(values)[paid]


def cost_to(target: float, costs: Any, values: Any) -> float:
    return float(costs[values <= target].min(initial=np.inf))


def median(costs: list[float], seeds: int) -> float:
    """The cost by which half of the seeds have got there. It can only fall as more of them are run."""
    return sorted(costs + [np.inf] * seeds)[(seeds - 1) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, shares = parser.parse_args().seeds, []
    print_header("Problem", "Target", 'Cost of `"auto"`', "Cost of `Nested()`", "Share")
    for function, size in PROBLEMS:
        flat = [run(function, size, seed, max_trials=TRIALS_A_VARIABLE * size) for seed in range(seeds)]
        target = max(float(np.median([values.min() for _, values in flat])), LEAST_TARGET)
        cost = median([cost_to(target, *one) for one in flat], seeds)
        options: dict[str, Any] = {"method": pg.Nested(), "target": target, "max_trials": 10**6}
        costs: list[float] = []
        for seed in range(seeds):
            most = min(MOST_SHARE * cost, median(costs, seeds))
            costs.append(cost_to(target, *run(function, size, seed, most, **options)))
        nested = median(costs, seeds)
        shares.append(nested / cost)
        print_row(
            f"{function.__name__}, {size}",
            f"{target:.2g}",
            f"{cost:,.0f}",
            f"{nested:,.0f}",
            f"{shares[-1]:.2f}",
        )
    print_row("Mean", "", "", "", f"{np.mean(shares):.2f}")


if __name__ == "__main__":
    main()
