"""Importing this loads what a search needs, so that processes forked from here start at once."""

import distributed  # noqa: F401

import pagsdask as pg
import pagsdask.execution.flat.loop
import pagsdask.execution.nested.coordinator

for method in ("auto", pg.Nested(blocks=(1, 2))):
    for search, fun in ((pg.minimize, lambda x: x @ x), (pg.pareto, lambda x: [x @ x, x[0]])):
        search(fun, [(-1, 1)] * 3, method=method, batch=4, max_trials=150, progress=False).trials.copy()
