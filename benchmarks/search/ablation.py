"""What each rule of the default method is worth: how much the scores rise with it."""

import argparse
import contextlib
import functools
import math
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.search.samples import SAMPLES, Patch, effects
from benchmarks.search.scoring import print_header, print_row
from pagsdask.search.models import constants as tuned
from pagsdask.search.models.acquisition import Acquisition
from pagsdask.search.pareto import descents, models, processes, variation
from pagsdask.search.portfolio import search, strategies


def patched(target: Any, **attributes: Any) -> Patch:
    return functools.partial(mock.patch.multiple, target, **attributes)


def without(strategy: type) -> Patch:
    return patched(strategy, next_search=lambda self: None)


def no_points(target: type, method: str) -> Patch:
    return patched(target, **{method: lambda self, *_: np.zeros((0, self._history.domain.dimension))})


FEW, LIMITS, WIDE = ("few-trials",), ("designs", "ridges"), ("wide-16", "wide-128")
LONG, FRONTS = ("bbob", "gkls"), ("few-fronts", "fronts")
RULES: dict[str, tuple[Patch, tuple[str, ...]]] = {
    "Optimism": (patched(tuned, OPTIMISM=0.0), FEW),
    "Warped values": (patched(tuned, LOG_SHIFTS=()), FEW),
    "Learnt directions": (patched(tuned, TURN_RATE=0.0), FEW),
    "Shrinking after a short step": (patched(tuned, SHORT_STEP=0.0), (*FEW, "designs", "fits")),
    "Thinning other searches' trials": (patched(tuned, SPACING=0.0), FEW),
    "Small restarts": (patched(tuned, SMALL=1.0), (*FEW, "designs")),
    "Ending a region in the leader's basin": (patched(tuned, SAME_BASIN=0.0), (*FEW, "gkls")),
    "The objective's own process": (patched(tuned, LEAST_LEAD=-math.inf), ("designs",)),
    "Bends": (patched(tuned, BEND_TRIALS=math.inf), (*LIMITS, "fits")),
    "Processes for hard limits": (patched(tuned, MOST_HARD=0), LIMITS),
    "Slow shrinking among rough limits": (patched(tuned, ROUGH=math.inf), LIMITS),
    "Returning inside the limits": (patched(tuned, OUTSIDE=math.inf), ("designs", "designs-16")),
    "Leaps": (no_points(Acquisition, "leap"), ("designs", "hard-cases")),
    "Steps of several lengths": (patched(tuned, REACHES=()), (*WIDE, "designs-16")),
    "Preselected samples": (patched(tuned, PRESELECTION=1), (*WIDE, "designs-16")),
    "The least-squares quadratic": (patched(tuned, QUADRATIC_SHARE=0.0), ("wide-128",)),
    "Descents": (without(strategies.Descents), LONG),
    "An early end of the opening": (patched(tuned, LAST_DIGITS=0.0), LONG),
    "CMA-ES": (without(strategies.Evolution), LONG),
    "Axis scans": (without(strategies.Scans), (*LONG, "wide-128")),
    "Hops": (without(strategies.Hops), LONG),
    "Decades": (without(strategies.Decades), ("hard-cases",)),
    "A rising r": (patched(search, reliability=lambda idle, dimension: 3.0), LONG),
    "A front's model steps": (no_points(models.FrontModels, "step"), FRONTS),
    "Steps to its ends": (no_points(models.FrontModels, "step_to_an_end"), FRONTS),
    "A process for each criterion": (no_points(processes.FrontProcesses, "step"), FRONTS),
    "Descents from the front": (without(descents.Descents), ("fronts",)),
    **{
        f"A front's {kind}": (no_points(variation.Variation, kind), ("fronts",))
        for kind in ("mutations", "crossovers", "extrapolations", "fillings")
    },
}
"""What switches each rule off, and the suites in which it acts."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=list(SAMPLES), help=f"of {', '.join(SAMPLES)}")
    parser.add_argument("--pairs", type=int, default=120, help="of runs in each suite")
    parser.add_argument("--first", type=int, default=0, help="the number of the first problem")
    arguments = parser.parse_args()
    print_header("Suite", "Rule", "Gain", "Standard error")
    for suite in arguments.suites:
        changes = {name: (off, contextlib.nullcontext) for name, (off, at) in RULES.items() if suite in at}
        found = effects(SAMPLES[suite], list(changes.values()), arguments.pairs, arguments.first)
        for name, (gain, error) in zip(changes, found, strict=True):
            print_row(suite, name, f"{gain:+.3f}", f"{error:.3f}")


if __name__ == "__main__":
    main()
