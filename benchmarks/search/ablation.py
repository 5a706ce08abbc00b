"""What each rule of the default method is worth: how much the scores rise with it."""

import argparse
import contextlib
import functools
from typing import Any
from unittest import mock

from benchmarks.search.samples import SAMPLES, Patch, effects
from benchmarks.search.scoring import print_header, print_row
from pagsdask.search.portfolio import search, strategies


def patched(target: Any, **attributes: Any) -> Patch:
    return functools.partial(mock.patch.multiple, target, **attributes)


def without(strategy: type) -> Patch:
    return patched(strategy, next_search=lambda self: None)


LONG = ("bbob", "gkls")
RULES: dict[str, tuple[Patch, tuple[str, ...]]] = {
    "Descents": (without(strategies.Descents), LONG),
    "CMA-ES": (without(strategies.Evolution), LONG),
    "Axis scans": (without(strategies.Scans), (*LONG, "wide-128")),
    "Hops": (without(strategies.Hops), LONG),
    "Decades": (without(strategies.Decades), ("hard-cases",)),
    "A rising r": (patched(search, reliability=lambda idle, dimension: 3.0), LONG),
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
