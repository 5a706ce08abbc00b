"""How long each plot and the report take at a million trials, beside a plain scatter plot of them."""

import argparse
import io
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import pagsdask as pg
from pagsdask.results.report.plots import PLOTS
from pagsdask.testbed import GKLS, GKLSBatch


def seconds(draw: Callable[[Figure], Any], keep: Path | None = None) -> float:
    """The processor time to draw a figure and save it as PNG."""
    started, figure = time.process_time(), Figure(figsize=(7, 4.5))
    draw(figure)
    figure.savefig(keep or io.BytesIO(), format="png", dpi=100)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10**6)
    parser.add_argument("--pictures", type=Path, help="a folder in which to keep the plots")
    arguments = parser.parse_args()

    first, second = (GKLSBatch(GKLS(4, "hard", number)) for number in (1, 2))
    options = {"method": "gsa", "vectorized": True, "batch": 4096, "progress": False}
    bounds = first.function.bounds
    single = pg.minimize(first, bounds, max_trials=arguments.trials, **options)
    several = pg.pareto([first, second], bounds, max_trials=arguments.trials, **options)
    x, fun = (np.asarray(single.trials[name]) for name in ("x", "fun"))

    seconds(lambda figure: figure.subplots().plot([0, 1]))  # Loads the fonts.
    plain = seconds(lambda figure: figure.subplots().scatter(x[:, 0], x[:, 1], c=fun, s=2, lw=0))
    print(f"{single.nfev:,} trials; matplotlib's scatter of them all takes {plain:.2f} s")
    for kind in [kind for kind in PLOTS if kind != "margins"]:  # These runs have no constraint.
        result = several if kind == "front" else single
        keep = arguments.pictures and arguments.pictures / f"{kind}.png"
        taken = seconds(lambda figure, kind=kind, result=result: result.plot(kind, ax=figure), keep)
        print(f"{kind:12} {taken:5.2f} s  {taken / plain:5.2f} of that")
    with tempfile.TemporaryDirectory() as folder:
        for name, result in (("report", single), ("front report", several)):
            started, path = time.process_time(), Path(arguments.pictures or folder) / f"{name}.html"
            result.report(path)
            taken = time.process_time() - started
            print(
                f"{name:12} {taken:5.2f} s  {taken / plain:5.2f} of that, {path.stat().st_size / 1e6:.1f} MB"
            )


if __name__ == "__main__":
    main()
