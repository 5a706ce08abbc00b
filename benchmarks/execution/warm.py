"""Importing this loads what a search needs, so that processes forked from here start at once."""

import gc

import distributed  # noqa: F401

import pagsdask as pg
import pagsdask.execution.flat.loop
import pagsdask.execution.nested.coordinator

for method in ("auto", pg.Nested(blocks=(1, 2))):
    for search, fun in ((pg.minimize, lambda x: x @ x), (pg.pareto, lambda x: [x @ x, x[0]])):
        search(fun, [(-1, 1)] * 3, method=method, batch=4, max_trials=150, progress=False).trials.copy()
for bounds, method in (
    ([(-1, 1)] * 3, pg.Nested(blocks=(1, 1, 1), method=("auto",) * 3)),
    ([(-1, 1), (-1, 1), pg.Real(-1, 1, worst=True)], "auto"),
):
    pg.minimize(lambda x: x @ x, bounds, method=method, max_trials=60, progress=False)
gc.freeze()  # Or the collector of each forked process would copy all of this memory.
