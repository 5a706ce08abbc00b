"""What a checkpoint adds to a 1 ms objective, and how long 10^6 trials take to resume."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import pagsdask as pg
from pagsdask.testbed import GKLS

PROBLEM = GKLS(4, "hard", 1)


def one_millisecond(x: np.ndarray) -> float:
    end = time.perf_counter() + 0.001
    while time.perf_counter() < end:
        pass
    return PROBLEM(x)


def timed(fun: object, **options: object) -> tuple[float, pg.Result]:
    started = time.perf_counter()
    result = pg.minimize(fun, PROBLEM.bounds, progress=False, **options)
    return time.perf_counter() - started, result


def overhead(method: str, folder: Path) -> None:
    runs = [
        [
            timed(one_millisecond, method=method, max_trials=1000, checkpoint=path)[0]
            for path in (None, folder / f"{method}-{repeat}.ckpt")
        ]
        for repeat in range(5)
    ]
    without, saving = map(min, zip(*runs, strict=True))
    print(f"{method}: a checkpoint adds {saving / without - 1:.1%} to a 1 ms objective")


def resuming(method: str, folder: Path, trials: int) -> None:
    options = {"method": method, "checkpoint": folder / f"{method}.ckpt"}
    first, result = timed(PROBLEM, max_trials=trials, **options)
    own = first - float(result.trials["duration"].sum())
    # One more trial, so that the search has to come back to where it was.
    again, result = timed(PROBLEM, max_trials=trials + 1, **options)
    print(f"{method}: own time for {trials:,} trials {own:.1f} s; resuming to {result.nfev:,} {again:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10**6)
    trials = parser.parse_args().trials
    with tempfile.TemporaryDirectory() as folder:
        for method in ("gsa", "auto"):
            overhead(method, Path(folder))
            resuming(method, Path(folder), trials)


if __name__ == "__main__":
    main()
