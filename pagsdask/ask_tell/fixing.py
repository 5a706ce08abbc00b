"""`ask(fixed=)`: a search over the other variables, which starts from what all the trials have shown."""

from collections.abc import Callable
from typing import cast

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.ask_tell.asking import Asker
from pagsdask.problem.section import Section
from pagsdask.problem.space import Space
from pagsdask.store.table import Table


def ask_with_fixed(
    table: Table, held: dict[int, float], wanted: int, starts: Floats, start: Callable[[Table, Floats], Asker]
) -> Ints:
    """As `Asker.ask`, with the `held` entries in every x. `start` makes a search of a table."""
    section = Section(table.space, np.array([held.get(place, np.nan) for place in range(len(table.space))]))
    inside = np.flatnonzero((section.moved(table["x"]) == table["x"]).all(axis=1))
    if table.best is not None and not len(inside):
        # Nothing has been tried at these values, so the search of the whole space has the best guesses.
        whole = start(_part(table, np.arange(len(table)), table.space), starts[:0])
        starts = np.concatenate((starts, _guesses(whole, section, wanted)))
    if table.best is not None:
        starts = np.concatenate((starts, table["x"][[table.best]]))
    part = _part(table, inside, cast(Space, section))
    chosen = start(part, section.moved(starts)).ask(wanted)
    part["iteration"][len(inside) :] = table.nit + 1
    return table.extend(part, slice(len(inside), None))[chosen - len(inside)]


def _guesses(whole: Asker, section: Section, wanted: int) -> Floats:
    """Its next points, less those that differ from a trial only in the held variables."""
    tried = {x.tobytes() for x in section.moved(whole.table["x"])}
    guesses: list[Floats] = []
    count = wanted
    while len(guesses) < wanted and count <= wanted + 2 * len(tried):
        rows = whole.ask(count)
        guesses += [x for x in section.moved(whole.table["x"][rows]) if x.tobytes() not in tried]
        count *= 2
    return np.reshape(guesses[:wanted], (-1, len(section)))


def _part(table: Table, rows: Ints, space: Space) -> Table:
    part = table.emptied()
    part.space = space
    part.extend(table, rows)
    return part
