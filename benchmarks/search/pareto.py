"""Several criteria: hypervolume against pymoo's NSGA-II, what reusing trials saves, and own time."""

import argparse
import time

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize as evolve

import pagsdask as pg
from pagsdask.search.pareto.weights import spread
from pagsdask.testbed import GKLS

POPULATIONS = (20, 100)


def papers(y):
    return (y[0] - 1) * y[1] ** 2 + 1, y[1]


def zdt(number):
    """Zitzler, Deb and Thiele, 2000. The front of each lies on an edge of the box."""

    def criteria(x):
        g = 1 + 9 * x[1:].mean()
        ratio = x[0] / g
        drop = ratio**2 if number == 2 else np.sqrt(ratio) + (number == 3) * ratio * np.sin(10 * np.pi * x[0])
        return x[0], g * (1 - drop)

    return criteria


def dtlz2(seed):
    """Deb et al., 2002, but shifted: otherwise our first trial, the centre, would be on the front."""
    best = np.random.default_rng(seed).uniform(0.2, 0.8, 10)

    def criteria(x):
        (cos, cos2), (sin, sin2) = np.cos(x[:2] * np.pi / 2), np.sin(x[:2] * np.pi / 2)
        return (1 + ((x[2:] - best) ** 2).sum()) * np.array([cos * cos2, cos * sin2, sin])

    return criteria


def gkls_pair(dimension, seed):
    first, second = GKLS(dimension, number=2 * seed + 1), GKLS(dimension, number=2 * seed + 2)
    return lambda x: (first(x), second(x))


# The criteria for a seed, the box, the reference point and the budgets.
PROBLEMS = {
    "Paper's, N = 2": (lambda seed: papers, [(0, 1)] * 2, (1, 1), (370,)),
    "GKLS, N = 2": (lambda seed: gkls_pair(2, seed), [(-1, 1)] * 2, (1, 1), (500, 4000)),
    "GKLS, N = 4": (lambda seed: gkls_pair(4, seed), [(-1, 1)] * 4, (1, 1), (500, 4000)),
    "ZDT1, N = 30": (lambda seed: zdt(1), [(0, 1)] * 30, (1.1, 1.1), (500, 4000)),
    "ZDT2, N = 30": (lambda seed: zdt(2), [(0, 1)] * 30, (1.1, 1.1), (500, 4000)),
    "ZDT3, N = 30": (lambda seed: zdt(3), [(0, 1)] * 30, (1.1, 1.1), (500, 4000)),
    "DTLZ2, N = 12": (dtlz2, [(0, 1)] * 12, (1.1, 1.1, 1.1), (500, 4000)),
}


def nsga2(criteria, bounds, trials, seed, population):
    """The criteria of every trial, in order. All count, not only the last population."""
    found = []

    class Recorded(Problem):
        def _evaluate(self, x, out):
            out["F"] = np.array([criteria(row) for row in x])
            found.append(out["F"])

    low, high = np.array(bounds, float).T
    problem = Recorded(n_var=len(low), n_obj=len(criteria(low)), xl=low, xu=high)
    evolve(problem, NSGA2(pop_size=population), ("n_eval", trials), seed=seed)
    return np.concatenate(found)


def ours(criteria, bounds, trials, seed, method):
    return pg.pareto(criteria, bounds, max_trials=trials, seed=seed, method=method, progress=False).trials.fun


def compare(runs, problems=PROBLEMS):
    solvers = [(ours, "auto"), (ours, "gsa"), *((nsga2, population) for population in POPULATIONS)]
    print(
        '| Problem | Trials | Default | `"gsa"` | NSGA-II, 20 | NSGA-II, 100 | Runs that the default wins |'
    )
    print("|---|---|---|---|---|---|---|")
    for name, (make, bounds, reference, budgets) in problems.items():
        volumes = np.zeros((len(budgets), len(solvers), runs))
        for seed in range(runs):
            for place, (solve, setting) in enumerate(solvers):
                found = np.asarray(solve(make(seed), bounds, max(budgets), seed, setting))
                volumes[:, place, seed] = [moocore.hypervolume(found[:cut], ref=reference) for cut in budgets]
        for budget, rows in zip(budgets, volumes, strict=True):
            means = " | ".join(f"{mean:.3f}" for mean in rows.mean(axis=1))
            wins = np.count_nonzero(rows[0] > rows[2:].max(axis=0))
            print(f"| {name} | {budget:,} | {means} | {wins} of {runs} |", flush=True)


def sample(number):
    """The hypervolume of one run of 1,000 trials, with a seed that the manual does not report."""
    make, bounds, reference, _ = list(PROBLEMS.values())[number % len(PROBLEMS)]
    seed = 10 + number // len(PROBLEMS) % 40
    return moocore.hypervolume(np.asarray(ours(make(seed), bounds, 1000, seed, "auto")), ref=reference)


def many_pairs(_):
    """A run on GKLS turns on finding two narrow basins, so a mean needs all the 50 pairs of a class."""
    compare(50, {name: (*problem[:3], (500,)) for name, problem in PROBLEMS.items() if "GKLS" in name})


def reuse(runs):
    """The paper's method to the same eps: all weights in one search, against a new search for each."""
    print("| Weights | Trials, alone | With reuse | Ratio | Hypervolume, alone | With reuse |")
    print("|---|---|---|---|---|---|")
    box, options = [(-1, 1)] * 2, {"method": pg.GSA(eps=0.02), "max_trials": 10**6, "progress": False}
    for count in (5, 10, 50):
        totals = np.zeros(4)
        for seed in range(runs):
            criteria, found = gkls_pair(2, seed), []
            front = pg.pareto(criteria, box, weights=count, **options)
            # The separate searches are given the scale that the joint one had to find.
            ideal, span = front.fun.min(axis=0), np.ptp(front.fun, axis=0)
            for weights in spread(count, 2) / span:
                pg.minimize(convolved, box, args=(criteria, weights, ideal, found), **options)
            totals += (
                len(found),
                front.nfev,
                moocore.hypervolume(found, ref=(1, 1)),
                front.hypervolume((1, 1)),
            )
        alone, joint, *volumes = totals / runs
        cells = f"{alone:,.0f} | {joint:,.0f} | {alone / joint:.1f} | {volumes[0]:.3f} | {volumes[1]:.3f}"
        print(f"| {count} | {cells} |", flush=True)


def convolved(x, criteria, weights, ideal, found):
    found.append(criteria(x))
    return float(max(weights * (found[-1] - ideal)))


def own_time(_):
    """CPU time for each trial, with criteria that cost about a microsecond."""
    print("| Trials | Default, µs | NSGA-II (100), µs | Ratio |\n|---|---|---|---|")
    for trials in (100, 10_000, 100_000):
        times = []
        for solve, setting in ((ours, "auto"), (nsga2, 100)):
            started = time.process_time()
            solve(papers, [(0, 1)] * 2, trials, 0, setting)
            times.append((time.process_time() - started) / trials * 1e6)
        if trials > 100:  # The first round only warms up.
            print(f"| {trials:,} | {times[0]:.0f} | {times[1]:.0f} | {times[0] / times[1]:.1f} |", flush=True)


def main():
    parts = {"hypervolume": compare, "gkls": many_pairs, "reuse": reuse, "time": own_time}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="hypervolume")
    parser.add_argument(
        "--runs", type=int, default=3, help="seeds; for GKLS, each has its own pair of functions"
    )
    arguments = parser.parse_args()
    parts[arguments.part](arguments.runs)


if __name__ == "__main__":
    main()
