"""Calls whose trials are promised to stay the same. `tests/data/pinned-trials.npz` has those of 01ac1c5.

The functions use only arithmetic that IEEE 754 defines exactly, so the trials are the same on any machine.
"""

import numpy as np

import pagsdask as pg

BOX = [(-1.0, 2.0)] * 3
MIXED = {
    "width": (0.0, 1.0),
    "depth": (-1.0, 1.0),
    "layers": pg.Integer(1, 4),
    "kind": pg.Choice(["oak", "steel"]),
}


def valleys(x):
    a, b, c = x.T
    return (a * a - 0.8) * (a * a - 0.8) + 0.3 * a + abs(b - 0.37) + (c - a * b) * (c - a * b)


def disc(x):
    a, b, _ = x.T
    return a * a + b * b - 1.1


def slant(x):
    a, _, c = x.T
    return 0.2 - a - 0.7 * c


def holed(x):
    return np.nan if x[0] > 1.1 else valleys(x)


def mixed(x):
    return abs(x["width"] - 0.21 * x["layers"]) + x["depth"] * x["depth"] + 0.1 * (x["kind"] == "oak")


def two_aims(x):
    return [valleys(x), abs(x[0] - 1.3) + x[1] * x[1] + abs(x[2])]


def call(method, fun=valleys, bounds=BOX, run=pg.minimize, **options):
    """The call, still open to the keywords that say where it runs."""
    return lambda **where: run(fun, bounds, method=method, max_trials=200, **options, **where)


CALLS = {
    "gsa": call("gsa"),
    "gsa-batch": call(pg.GSA(r=3), batch=5),
    "gsa-vectorized": call("gsa", vectorized=True),
    "gsa-constrained": call(pg.GSA(reserves=0.01), constraints=[disc, slant], batch=3),
    "gsa-failing": call("gsa", holed, x0=[0.5, 0.5, 0.5]),
    "gsa-mixed": call("gsa", mixed, MIXED, batch=2),
    "gsa-local-rule": call(pg.GSA(q=3)),
    "gsa-rotated": call(pg.GSA(curve="rotated", curves=3), batch=3),
    "gsa-shifted": call(pg.GSA(curve="shifted")),
    "gsa-non-univalent": call(pg.GSA(curve="non-univalent")),
    "gsa-smooth": call(pg.GSA(curve="smooth")),
    "gsa-refine": call(pg.GSA(refine=True, local_eps=1e-2)),
    "gsa-stages": call(pg.GSA(multistart=2, multistart_trials=30, separable=True), batch=4, seed=3),
    "gsa-pareto": call("gsa", two_aims, run=pg.pareto, batch=2),
    "gsa-pareto-weights": call("gsa", two_aims, run=pg.pareto, weights=3),
    "nested": call(pg.Nested(blocks=(1, 2))),
    "nested-parallel": call(pg.Nested(blocks=(1, 2), parallel=(2, 3)), constraints=[disc]),
    "nested-papers": call(pg.Nested(blocks=(1, 1, 1), parallel=(2, 1, 2), subproblem_trials=(4, 6))),
    "nested-mixed": call(pg.Nested(blocks=(2, 2), parallel=(2, 1)), mixed, MIXED),
    "nested-pareto": call(pg.Nested(blocks=(1, 2), parallel=(2, 2)), two_aims, run=pg.pareto),
}
# These fix the size of an iteration, so a cluster makes the same trials.
SYNCHRONOUS = [
    *("gsa-batch", "gsa-constrained", "gsa-mixed", "gsa-rotated", "gsa-stages", "gsa-pareto"),
    *("nested-parallel", "nested-papers", "nested-mixed", "nested-pareto"),
]
