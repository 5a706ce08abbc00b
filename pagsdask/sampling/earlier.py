"""The points of a design that need no trial: its repeats, and those that a checkpoint or `known` has."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.files.csv_in import is_csv
from pagsdask.known.reading import Known
from pagsdask.options import read_earlier_trials
from pagsdask.problem.expressions import Expression
from pagsdask.problem.problem import Problem
from pagsdask.results.front import result_of
from pagsdask.results.loading import load
from pagsdask.results.result import Result
from pagsdask.results.sample.trials import own_outputs
from pagsdask.store.checkpoints.format import parse
from pagsdask.store.dataset import from_dataset
from pagsdask.store.table import Table


def saved_sample(path: Any, problem: Problem) -> Table:
    """It is empty if there is none yet, or if the checkpoint is one that the run itself will refuse."""
    contents = None
    if path is not None:
        with suppress(OSError):
            contents = parse(Path(path).expanduser().read_bytes(), Path(path))
    if contents is not None and not contents.statement.design:
        raise ValueError(
            f"checkpoint={str(path)!r} holds a search, and is untouched. Give the sample a path of its own."
        )
    if contents is not None and (table := contents.table()).space.names == problem.space.names:
        return table
    return Table(problem.space, problem.statement)


def known_trials(known: Any, problem: Problem, columns: Any) -> Known | None:
    """Those that gave all that a trial of the sample would."""
    if isinstance(known, str | os.PathLike) and not is_csv(known):
        known = load(known)
    elif "pagsdask_format" in getattr(known, "attrs", ()) and hasattr(known, "data_vars"):
        known = result_of(from_dataset(known), "running")
    if not problem.statement.open_ended:
        found = read_earlier_trials(known, problem, columns)
    elif problem.goal.named_outputs or (isinstance(known, Result) and own_outputs(known._table)):
        found = read_earlier_trials(known, _with_named_outputs(problem), columns)
    else:
        # A table that lacks the column `fun` has outputs.
        try:
            found = read_earlier_trials(known, problem, columns)
        except ValueError:
            found = read_earlier_trials(known, _with_named_outputs(problem), columns)
    if found is None:
        return None
    whole, rows = np.isfinite(found["values"][:, -1, 0]), np.arange(len(found))
    if names := own_outputs(found):
        has_number = np.isfinite([found.output(name, rows) for name in names]).any(axis=0)
        whole &= has_number | np.isin(rows, list(found.series))
    elif found.statement != problem.statement:
        raise ValueError(
            "known has neither outputs nor a column 'fun'. To try its points, give it as design."
        )
    return part_of(found, rows[whole], problem)


def _with_named_outputs(problem: Problem) -> Problem:
    statement = replace(problem.statement, objectives=("0",))
    goal = replace(problem.goal, statement=statement, expressions=(Expression(0.0),))
    return replace(problem, statement=statement, goal=goal)


def part_of(known: Known, rows: Ints, problem: Problem) -> Known:
    part = Known(problem.space, problem.statement)
    part.path, part.is_sheet, part.made_by = known.path, known.is_sheet, known.made_by
    part.extend(known, rows)
    return part


def first_mentions(x: Floats) -> tuple[Ints, Bools]:
    """For each row, the number of its point among the distinct ones, and whether it is the first there."""
    from pagsdask.store.lookup import Lookup

    points = Lookup().find(x[:0], x)
    return points, points > np.maximum.accumulate(np.append(-1, points[:-1]))


def places_in(x: Floats, tried: Floats) -> Ints:
    """For each row of `tried`, a row of x of its own at that point, or -1 if none is left."""
    import pandas

    if not len(tried):
        return np.zeros(0, np.int64)
    points = np.split(first_mentions(np.concatenate((x, tried)))[0], [len(x)])
    turns = [pandas.Series(one).groupby(one).cumcount().to_numpy() for one in points]
    own, wanted = (one + turn * (len(x) + len(tried)) for one, turn in zip(points, turns, strict=True))
    return pandas.Index(own).get_indexer(wanted)


def repeats_of(x: Floats) -> tuple[Floats, list[dict[str, Any]]]:
    """The distinct rows, and for each that comes again, when it does.

    It comes `times` more after so many distinct points, so that a part of the design is weighed rightly too.
    """
    points, first = first_mentions(x)
    distinct, base = x[first], len(x) + 1
    keys, counts = np.unique(points[~first] * base + np.cumsum(first)[~first], return_counts=True)
    repeats: dict[int, dict[str, Any]] = {}
    for key, count in zip(keys.tolist(), counts.tolist(), strict=True):
        entry = repeats.setdefault(
            key // base, {"x": distinct[key // base].tolist(), "after": [], "times": []}
        )
        entry["after"].append(key % base)
        entry["times"].append(count)
    return distinct, list(repeats.values())
