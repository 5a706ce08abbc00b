"""Reads `known`: earlier trials, as a result, a table or two arrays, and judges them afresh."""

import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.checks import suggestion
from pagsdask.files.header import is_bookkeeping, match_names
from pagsdask.problem.outcomes import Phase, Status, index_and_z, status_of, sum_of_squares
from pagsdask.problem.outputs import by_name
from pagsdask.problem.problem import Problem
from pagsdask.problem.space import Space
from pagsdask.record.dataset import flat_columns, from_dataset
from pagsdask.record.details import Details
from pagsdask.record.loading import load
from pagsdask.record.result import Result
from pagsdask.record.table import Table

_MOST_NAMED = 5


def read_known(known: Any, problem: Problem, columns: Mapping[str, str]) -> Table:
    """The trials of `known` that lie in the problem's space. `columns` maps names to the table's own."""
    trials = _Trials(_frame(known, problem), problem, columns)
    x = trials.points()
    inside = problem.space.allows(x)
    trials.report_outside(inside)
    kept = inside.all(axis=1)
    details, ended = trials.details(), trials.texts("status")
    # Formulae need a point in the space, even for the rows that are left out.
    values = trials.values(np.where(inside, x, problem.space.low), details)
    # A trial of ours that has outputs failed only by the expressions of its own run.
    ours = np.isin(trials.texts("phase"), [phase.name.lower() for phase in Phase])
    failed = np.isin(ended, ("failed", "timed_out")) & ~(ours & bool(problem.expressions))
    index, z = index_and_z(values, failed)
    status = np.where(ended == "timed_out", Status.TIMED_OUT, status_of(index, len(problem.constraints)))
    # A limit that has since been eased kept the function from running there, so the point is untried.
    kept &= (index > 0) | (ended != "infeasible")
    details.errors = {row: text for row, text in details.errors.items() if not index[row]}
    table = Table(problem.space, problem.statement)
    found = {"x": x, "values": values, "index": index, "z": z, "status": status}
    table.restore({name: column[kept] for name, column in found.items()}, details, np.flatnonzero(kept))
    return table


def add_known(table: Table, known: Table) -> Ints:
    """Add the known trials that the table lacks; of several at one point, the best. Returns their rows.

    With noise every trial at a point counts, so only one that has the same value too is not added again.
    """
    if conflict := table.residual_conflict(known.residuals.values()):
        raise ValueError(f"known: {conflict}")
    if table.statement.noisy:
        held, lacking = Counter(_measurements(table)), []
        for row, measurement in enumerate(_measurements(known)):
            held[measurement] -= 1
            if held[measurement] < 0:
                lacking.append(row)
        return table.extend(known, np.array(lacking, np.int64), renumber=True)
    best_first = np.lexsort((known["z"], -known["index"]))
    new = np.sort(best_first[table.fresh(table.find(known["x"][best_first]))])
    return table.extend(known, new, renumber=True)


def _measurements(table: Table) -> list[bytes]:
    rows = np.column_stack((table["x"], np.nan_to_num(table["z"]), table["index"]))
    return [row.tobytes() for row in rows[table["status"] != Status.PENDING] + 0.0]


def _frame(known: Any, problem: Problem) -> Any:
    import pandas

    if isinstance(known, str | os.PathLike):
        known = load(known)
    if "xarray" in sys.modules and isinstance(known, sys.modules["xarray"].Dataset):
        ours = "pagsdask_format" in known.attrs
        known = Result(from_dataset(known), "running") if ours else pandas.DataFrame(flat_columns(known))
    if isinstance(known, Result):
        known = known.to_dataframe()
    if isinstance(known, tuple | list) and len(known) == 2 and all(map(np.iterable, known)):
        known = _joined(known[0], known[1], problem)
    if not isinstance(known, pandas.DataFrame):
        raise TypeError(
            f"known is a {type(known).__name__}: give a result, its trials, a DataFrame, the path of a "
            "file, or (points, values)."
        )
    return known.rename(columns=str)


def _joined(points: Any, values: Any, problem: Problem) -> Any:
    """One table from `known=(points, values)`. Each is an array, or has names of its own."""
    import pandas

    def table(given: Any) -> Any:
        if isinstance(given, list | tuple) and not problem.several_criteria and problem.expressions:
            given = [by_name(one) or one for one in given]
        unnamed = isinstance(given, pandas.Series)
        return pandas.DataFrame(given.to_numpy() if unnamed else given).reset_index(drop=True)

    x, fun, names = table(points), table(values), problem.space.names
    if not any(isinstance(name, str) for name in x):
        if x.shape[1] != len(names):
            raise ValueError(
                f"known has points of shape {x.shape}: give a row of {len(names)} values for each."
            )
        x.columns = names
    if len(x) != len(fun):
        raise ValueError(
            f"known has {len(x)} points and {len(fun)} values: give (points, values), one for each."
        )
    if not any(isinstance(name, str) for name in fun):
        prefix = "residual" if problem.statement.is_fit else "fun"
        labels = ["fun"] if fun.shape[1] == 1 else [f"{prefix}{place}" for place in range(fun.shape[1])]
        fun.columns = [f"trial_{label}" if label in names else label for label in labels]
    return pandas.concat([x, fun.drop(columns=[name for name in fun if name in x])], axis=1)


class _Trials:
    """A DataFrame of trials, read as `Result.to_dataframe` writes it."""

    def __init__(self, frame: Any, problem: Problem, columns: Mapping[str, str]) -> None:
        self._problem = problem
        self._space: Space = problem.space
        self._taken = {*problem.space.names, *problem.needed}
        wanted = [*problem.space.names, *problem.needed, *([] if problem.expressions else ["fun"])]
        try:
            self._frame = frame.set_axis(match_names(list(frame.columns), wanted, columns), axis=1)
        except ValueError as error:
            raise ValueError(f"known: {error}") from None

    def texts(self, name: str) -> Any:
        for column in self._bookkeeping(name):
            return self._frame[column].to_numpy(object, na_value="")
        return np.full(len(self._frame), "", object)

    def points(self) -> Floats:
        frame, space = self._frame, self._space
        x = np.empty((len(frame), len(space)))
        for place, name in enumerate(space.names):
            if name not in frame and space.variables[place].when:
                x[:, place] = np.nan
            elif name not in frame:
                raise self._lacks(name, f"it needs one for each of {space.names}.")
            elif place in space.listed:
                x[:, place] = [space.number_of(place, value) for value in frame[name].tolist()]
            else:
                x[:, place] = self._floats(name)
        return space.canonical(x)

    def report_outside(self, inside: Bools) -> None:
        frame, space = self._frame, self._space
        rows = np.flatnonzero(~inside.all(axis=1))
        if not len(rows):
            return
        faults = []
        for row in rows[:_MOST_NAMED].tolist():
            place = int(inside[row].argmin())
            name, kind = space.names[place], space.variables[place]
            value = frame[name].iloc[row : row + 1].tolist()[0] if name in frame else None
            hint = suggestion(value, list(map(str, space.listed.get(place, ()))))
            where = f"{'line' if frame.index.name == 'line' else 'row'} {frame.index[row]}"
            faults.append(f"\n  {where}: {name} is {value!r}, which {kind} does not allow.{hint}")
        more = f"\n  and {len(rows) - len(faults)} more." * (len(rows) > len(faults))
        warnings.warn(
            f"known: {len(rows)} of {len(frame)} trials lie outside bounds, and are left out."
            f"{''.join(faults)}{more}",
            stacklevel=6,
        )

    def details(self) -> Details:
        details, rows = Details(), np.arange(len(self._frame))
        for name, entries in (("error", details.errors), ("folder", details.folders)):
            texts = enumerate(self.texts(name).tolist())
            entries.update({row: text for row, text in texts if text and isinstance(text, str)})
        if self._problem.expressions:
            details.keep_outputs(rows, self._outputs())
        return details

    def values(self, x: Floats, details: Details) -> Floats:
        """As in `Outcomes`. Whatever a formula gives is computed again, so that new limits apply.

        The residuals of a fit go into `details`.
        """
        problem, called = self._problem, len(self._problem.functions) - 1
        functions = [self._constraint(place, x) for place in range(called)]
        if problem.expressions:
            functions += problem.judge(
                x, {name: details.output(name, np.arange(len(x))) for name in problem.needed}
            )
            vectors = functions[-1]
        else:
            names = self._bookkeeping(r"residual\d+") if problem.statement.is_fit else []
            vectors = np.column_stack([self._floats(name) for name in names]) if names else x[:, :0]
            functions.append(vectors if names else self._objectives())
        if problem.statement.is_fit and vectors.shape[1]:
            functions[-1] = sum_of_squares(vectors)
            details.residuals = {row: vectors[row] for row in np.flatnonzero(functions[-1] >= 0).tolist()}
            if not problem.expressions and self._bookkeeping("fun"):
                functions[-1] = np.where(functions[-1] >= 0, functions[-1], self._objectives())
        values = np.full((len(x), len(functions), max(one.shape[1] for one in functions)), np.nan)
        for place, components in enumerate(functions):
            values[:, place, : components.shape[1]] = components
        # A run would not have called a function after a violation.
        index = index_and_z(values)[0]
        last = np.where((index > 0) & (index <= called), index, len(functions))
        values[np.arange(len(functions)) >= last[:, None]] = np.nan
        return values

    def _outputs(self) -> dict[str, Floats]:
        frame, needed = self._frame, self._problem.needed
        for name in needed.keys() - set(frame.columns):
            raise self._lacks(name, f"{needed[name]} uses that output.")
        constraints = {*self._problem.statement.labels}
        outputs = {}
        for name in frame.columns:
            ours = is_bookkeeping(name) or name.partition("[")[0].removeprefix("trial_") in constraints
            other = name not in self._space.names and (f"trial_{name}" in frame or not ours)
            if name in needed or (other and frame[name].dtype.kind in "fiub"):
                echoed = name.removeprefix("output_") in self._space.names
                outputs[name.removeprefix("output_") if echoed else name] = self._floats(name)
        return outputs

    def _constraint(self, place: int, x: Floats) -> Floats:
        if place in self._problem.known:
            return self._problem.known[place].components(x)
        names = self._bookkeeping(rf"{self._problem.statement.labels[place]}(\[\d+\])?")
        if not names:
            raise self._other_constraints()
        return np.column_stack([self._floats(name) for name in names])

    def _objectives(self) -> Floats:
        statement = self._problem.statement
        names = self._bookkeeping(r"fun\d+" if statement.several_criteria else "fun")
        if not names or len(statement.directions) not in (0, len(names)):
            wanted = (
                "columns 'fun0', 'fun1', … for the criteria" if statement.several_criteria else "column 'fun'"
            )
            raise ValueError(
                f"known has no {wanted}. Its columns are {list(self._frame.columns)}; known_columns can name "
                "another."
            )
        if self._bookkeeping(rf"g{self._functions()}(\[\d+\])?"):
            raise self._other_constraints()
        objectives = np.column_stack([self._floats(name) for name in names])
        if statement.several_criteria:
            objectives[~np.isfinite(objectives).all(axis=1)] = np.nan
        return statement.signed(objectives)

    def _functions(self) -> int:
        """How many constraints are not expressions."""
        return sum(one.text is None for one in self._problem.statement.constraints)

    def _bookkeeping(self, pattern: str) -> list[str]:
        """Our own columns, in order. One starts with trial_ if a variable or an output has its name."""
        frame = self._frame
        free = [name for name in frame.columns if name not in self._taken and f"trial_{name}" not in frame]
        found = {
            name.removeprefix("trial_"): name for name in free if re.fullmatch(f"(trial_)?{pattern}", name)
        }
        return [found[name] for name in sorted(found, key=lambda name: (len(name), name))]

    def _floats(self, name: str) -> Floats:
        try:
            return self._frame[name].to_numpy(np.float64, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"known[{name!r}] must hold numbers: {error}") from None

    def _lacks(self, name: str, why: str) -> ValueError:
        hint = suggestion(name, set(self._frame.columns) - self._taken)
        return ValueError(
            f"known has no column {name!r}: {why}{hint} "
            f'known_columns={{"{name}": "its heading"}} names another.'
        )

    def _other_constraints(self) -> ValueError:
        return ValueError(
            f"known does not match the {self._functions()} constraints of this call that are functions: "
            "it needs one column for each, named 'g0', 'g1', …, and no more. "
            f"Its columns are {list(self._frame.columns)}."
        )
