"""What it costs to reach a target with a `Fidelity`, beside the true level alone and SMT's MFSEGO.

Costs are in trials at the true level. A run that misses its target counts as infinite.
"""

import argparse
import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search import fidelity_bracket, simulator_problems
from benchmarks.search.fidelity_tuning import STUDIES, Study
from benchmarks.search.scoring import Stop, print_header, print_row

# A function's target is this share of the way from its least value to that at the centre.
SHARE = 1e-3
LEAST_CANTILEVER = 8.18
PEER_ITERATIONS = 3  # Each takes several seconds.


def bracket() -> dict[str, Study]:
    def simulate(x: np.ndarray, level: int) -> Any:
        return fidelity_bracket.bracket(dict(zip(bounds, x, strict=True), size=(6, 1.5, 0.6)[level]))

    bounds, limits = fidelity_bracket.BOUNDS, tuple(fidelity_bracket.LIMITS)
    target = 1.005 * fidelity_bracket.LEAST_MASS
    return {"bracket": Study(simulate, [*bounds.values()], target, (1, 3.3, 18), limits, "max(mass)")}


def cantilever() -> dict[str, Study]:
    """A mesh costs as much as it has elements."""

    def simulate(x: np.ndarray, level: int) -> Any:
        return simulator_problems.cantilever(dict(zip(bounds, x, strict=True)), mesh=((5, 1), (20, 2))[level])

    bounds, limits = simulator_problems.CANTILEVER_BOUNDS, ("stress_excess <= 0", "deflection_excess <= 0")
    return {
        "cantilever": Study(simulate, [*bounds.values()], 1.005 * LEAST_CANTILEVER, (5, 40), limits, "mass")
    }


def published() -> dict[str, Study]:
    import mf2

    def study(function: Any) -> Study:
        least, centre = function.high([function.x_opt, (function.l_bound + function.u_bound) / 2])
        return Study(
            lambda x, level: {"f": (function.high if level else function.low)(x).item()},
            [*zip(function.l_bound, function.u_bound, strict=True)],
            least + SHARE * (centre - least),
        )

    return {one.name: study(one) for one in mf2.bi_fidelity_functions if one.ndim >= 4}


def misleading(coarse: Callable[[Study, np.ndarray], dict[str, Any]]) -> dict[str, Study]:
    """The same truths, with another cheap level."""

    def study(sound: Study) -> Study:
        return sound._replace(simulate=lambda x, level: sound.simulate(x, 1) if level else coarse(sound, x))

    return {name: study(one) for name, one in published().items()}


def unrelated(study: Study, x: np.ndarray) -> dict[str, Any]:
    """Each output is a wave of its own, as large as that output is at the centre."""
    low, high = np.array(study.bounds, float).T
    outputs, random = _at_centre(study.simulate, tuple((low + high) / 2)), np.random.default_rng(0)
    waves = np.sin(random.normal(0, 2, (len(outputs), len(x))) @ ((x - low) / (high - low)))
    return {name: value * (0.5 + wave) for (name, value), wave in zip(outputs.items(), waves, strict=True)}


def opposed(study: Study, x: np.ndarray) -> dict[str, Any]:
    """Each output falls where the sound cheap level's rises."""
    outputs, centre = study.simulate(x, 0), _at_centre(study.simulate, tuple(np.mean(study.bounds, axis=1)))
    return {name: 2 * centre[name] - value for name, value in outputs.items()}


@functools.cache
def _at_centre(simulate: Any, centre: tuple[float, ...]) -> dict[str, Any]:
    return simulate(np.array(centre), 0)


SETS: dict[str, Callable[[], dict[str, Study]]] = {
    "bracket": bracket,
    "cantilever": cantilever,
    "mf2": published,
    "unrelated": functools.partial(misleading, unrelated),
    "opposed": functools.partial(misleading, opposed),
    "tuning": STUDIES.copy,
}


def search(study: Study, seed: int, max_cost: float, levels: bool = True) -> pg.Result:
    top, bounds = len(study.costs) - 1, {f"x{place}": one for place, one in enumerate(study.bounds)}
    level = pg.Fidelity(range(top + 1), costs=np.divide(study.costs, study.costs[-1]))
    return pg.minimize(
        lambda x: study.simulate(np.array([x[name] for name in bounds]), x.get("level", top)),
        bounds | ({"level": level} if levels else {}),
        objective=study.objective,
        constraints=study.limits,
        target=study.target,
        max_cost=max_cost,
        seed=seed,
        progress=False,
    )


def cost_to_target(study: Study, seed: int, max_cost: float, levels: bool = True) -> float:
    result = search(study, seed, max_cost, levels)
    return result.cost if result.reason == "target" else math.inf


def peer(study: Study, seed: int) -> tuple[float, float]:
    """What SMT spends on its first design and a few iterations, or until the target, and its best value."""
    import smt_optim

    costs, values = [], []

    def at(level: int, x: np.ndarray) -> float:
        costs.append(study.costs[level] / study.costs[-1])
        value = study.simulate(np.ravel(x), level)["f"]
        values.extend([value] * level)
        if level and value <= study.target:
            raise Stop
        return value

    with contextlib.suppress(Stop):
        smt_optim.minimize(
            [functools.partial(at, level) for level in (0, 1)],
            np.array(study.bounds),
            costs=[0.1, 1],
            max_iter=PEER_ITERATIONS,
            driver_kwargs={"seed": seed, "results_dir": None},
            verbose=False,
        )
    return sum(costs), min(values)


def against_peer(seeds: range) -> None:
    print_header("Median", "Cost", "SMT: value", "pagsdask: value", "Target", "Seeds won, tied, lost")
    for name, study in published().items():
        costs, theirs = np.array([peer(study, seed) for seed in seeds]).T
        results = [search(study, seed, cost) for seed, cost in zip(seeds, costs, strict=True)]
        ours = np.array([one.fun if one.feasible else math.inf for one in results])
        # Where both reach the target, the one that does so for less wins.
        both = np.maximum(ours, theirs) <= study.target
        leads = np.where(both, costs - [one.cost for one in results], theirs - ours)
        counts = ", ".join(str(np.count_nonzero(np.sign(leads) == sign)) for sign in (1, 0, -1))
        print_row(name, *(f"{np.median(one):.4g}" for one in (costs, theirs, ours, study.target)), counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", choices=[*SETS, "peer"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--max-cost", type=float, default=150)
    arguments = parser.parse_args()
    seeds, alone = range(arguments.seeds), dict[str, list[float]]()
    for chosen in arguments.sets:
        if chosen == "peer":
            against_peer(seeds)
            continue
        print_header(f"{chosen}: median cost (range)", "True level alone", "With levels", "Ratio")
        ratios = []
        for name, study in SETS[chosen]().items():
            costs = [cost_to_target(study, seed, arguments.max_cost) for seed in seeds]
            if name not in alone:
                alone[name] = [cost_to_target(study, seed, arguments.max_cost, False) for seed in seeds]
            ratios.append(np.median(costs) / np.median(alone[name]))
            cells = (
                f"{np.median(one):.1f} ({min(one):.1f} to {max(one):.1f})" for one in (alone[name], costs)
            )
            print_row(name, *cells, f"{ratios[-1]:.2f}")
        print_row("Mean", "", "", f"{np.mean(ratios):.2f}")


if __name__ == "__main__":
    main()
