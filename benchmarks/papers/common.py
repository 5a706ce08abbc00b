"""What the reruns of the papers' experiments share."""

import argparse
from typing import Any

import numpy as np

import pagsdask as pg
from benchmarks.search.scoring import TOLERANCE, Score, Stop
from pagsdask.testbed import GKLS, GKLSBatch


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--scale", type=int, default=1, help="solve this many times as many problems")
    return parser


def first(count: int, scale: int) -> range:
    """The numbers of the GKLS functions to solve. A class has 100."""
    return range(1, min(count * scale, 100) + 1)


def score_batches(method: Any, function: GKLS, p: int, cap: int, tolerance: float = TOLERANCE) -> Score:
    """Run `p` trials an iteration, until one is within `tolerance` of the minimiser in every coordinate."""
    minimiser, values, calls = function.minimiser, GKLSBatch(function), []

    def watched(x: Any) -> Any:
        points = np.atleast_2d(x)
        calls.append(len(points))
        if abs(points - minimiser).max(axis=1).min() <= tolerance:
            raise Stop
        return values(x) if p > 1 else function(x)

    options = {"batch": p, "vectorized": p > 1, "max_trials": cap, "progress": False}
    try:
        pg.minimize(watched, function.bounds, method=method, **options)
    except Stop:
        return Score(True, sum(calls), len(calls))
    return Score(False, sum(calls), len(calls))
