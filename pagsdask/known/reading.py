"""Reads `known`: earlier trials, as a result, a table or two arrays, and judges them afresh."""

import json
import os
import re
import sys
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.checks import suggestion
from pagsdask.files.csv_in import READ_FROM
from pagsdask.files.header import is_bookkeeping, match_names
from pagsdask.known.checks import listing, lost_to_rounding, one_for_each_point, other_inputs
from pagsdask.known.judging import judged_again
from pagsdask.problem.outcomes import Phase, Status, index_and_z, status_of, sum_of_squares
from pagsdask.problem.outputs import by_name
from pagsdask.problem.problem import Problem
from pagsdask.problem.series import Series, as_objects
from pagsdask.problem.space import Space
from pagsdask.results.loading import load
from pagsdask.results.result import Result
from pagsdask.store.dataset import flat_columns, from_dataset
from pagsdask.store.details import Details
from pagsdask.store.reports import reports_of
from pagsdask.store.stored_series import series_in
from pagsdask.store.table import Table


class Known(Table):
    """Earlier trials, and where they came from. Without noise there is one for each point."""

    path: str | None = None
    is_sheet = True
    """Whether they are a table that people edit, and not the record of a run."""


def read_known(known: Any, problem: Problem, columns: Mapping[str, str]) -> Known:
    """The trials of `known` that lie in the problem's space. `columns` maps names to the table's own."""
    found = Known(problem.space, problem.statement)
    if isinstance(known, str | os.PathLike):
        found.path, known = os.path.realpath(os.path.expanduser(known)), load(known)
    if "pagsdask_format" in getattr(known, "attrs", ()) and hasattr(known, "data_vars"):
        known = Result(from_dataset(known), "running")
    if isinstance(known, Result):
        found.is_sheet, found.made_by = False, json.loads(known.trials.attrs.get("made_by", "[]"))
        for sentence in other_inputs(known._table.statement, problem):
            found.warn(sentence)
        known = _frame_of(known)
    frame = _frame(known, problem)
    found.path = found.path or frame.attrs.get(READ_FROM)
    table, lines = _judged(_Trials(frame, problem, columns), problem, found.is_sheet)
    rows = np.arange(len(table))
    if not problem.statement.noisy:
        rows, disagreement = one_for_each_point(table, lambda row: _row_name(frame, lines[row]))
        if disagreement:
            table.warn(disagreement)
    found.extend(table, rows)
    found.made_by = found.made_by if len(found) else []
    for sentence in found.warnings:
        warnings.warn(sentence, stacklevel=1)
    return found


def _judged(trials: "_Trials", problem: Problem, is_sheet: bool) -> tuple[Table, Ints]:
    """The trials by this call's objective and limits, and the row from which each came."""
    table = Table(problem.space, problem.statement)
    x = trials.points()
    inside = problem.space.allows(x)
    kept = inside.all(axis=1)
    if not kept.all():
        table.warn(trials.outside(inside))
    details, ended = trials.details(), trials.texts("status")
    # Formulae need a point in the space, even for the rows that are left out.
    x = np.where(inside, x, problem.space.low)
    values, measured = trials.values(x, details)
    for sentence in lost_to_rounding(problem, x, measured & kept & is_sheet, trials.name):
        table.warn(sentence)
    # A trial of ours that has outputs failed only by the expressions of its own run.
    ours = np.isin(trials.texts("phase"), [phase.name.lower() for phase in Phase])
    failed = np.isin(ended, ("failed", "timed_out")) & ~(ours & problem.goal.named_outputs)
    index, z = index_and_z(values, failed)
    status = np.where(ended == "timed_out", Status.TIMED_OUT, status_of(index, len(problem.constraints)))
    # A limit that has since been eased kept the function from running there, so the point is untried.
    kept &= (index > 0) | (ended != "infeasible")
    stopped, exact = ended == "stopped", kept & (status == Status.OK) & problem.space.is_exact(x)
    predicted = _predictions(trials, problem, details, np.where(exact & ~stopped, z, np.nan))
    kept &= ~stopped | (np.isfinite(predicted) & (status != Status.INFEASIBLE))
    for row in np.flatnonzero(stopped & kept).tolist():
        index[row], z[row], status[row] = len(problem.constraints) + 1, predicted[row], Status.STOPPED
        values[row, -1], details.predicted[row] = np.nan, float(problem.statement.signed(predicted[row]))
    details.errors = {row: text for row, text in details.errors.items() if not index[row]}
    found = {"x": x, "values": values, "index": index, "z": z, "status": status}
    table.restore({name: column[kept] for name, column in found.items()}, details, np.flatnonzero(kept))
    return table, np.flatnonzero(kept)


def _predictions(trials: "_Trials", problem: Problem, details: Details, finals: Floats) -> Floats:
    """The z of each stopped trial. NaN, which makes its point untried, unless it still loses to `finals`.

    Predictions and reports, which go into `details`, speak of their own run's objective and of no other.
    """
    statement, ended = problem.statement, np.isfinite(finals)
    if statement.several_criteria or not np.allclose(
        statement.signed(trials.numbers("fun")[ended]), finals[ended], atol=0
    ):
        return np.full(len(finals), np.nan)
    cells = enumerate(map(reports_of, trials.texts("reports")))
    details.reports = {row: reports for row, reports in cells if reports}
    predicted = statement.signed(trials.numbers("predicted_fun"))
    return np.where(predicted > finals[ended].min(initial=np.inf), predicted, np.nan)


def _frame_of(result: Result) -> Any:
    """Its series keep the cases that they came from."""
    frame = result.to_dataframe()
    for name, column in series_in(result.trials).items():
        frame[f"output_{name}" if name in result.trials["variable"].values else name] = as_objects(column)
    return frame


def _row_name(frame: Any, row: int) -> str:
    return f"{'line' if frame.index.name == 'line' else 'row'} {frame.index[row]}"


def _frame(known: Any, problem: Problem) -> Any:
    import pandas

    if "xarray" in sys.modules and isinstance(known, sys.modules["xarray"].Dataset):
        known = pandas.DataFrame(flat_columns(known))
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
        if isinstance(given, list | tuple) and not problem.several_criteria and problem.goal.named_outputs:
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


def _is_series(cell: Any) -> bool:
    return isinstance(cell, Series | list | tuple) or getattr(cell, "ndim", 0) == 1


def _has_outputs(details: Details, names: Collection[str], count: int) -> Bools:
    found: Any = np.isfinite([details.output(name, np.arange(count)) for name in names]).any(axis=0)
    found[list(details.series)] = True
    return found


class _Trials:
    """A DataFrame of trials, read as `Result.to_dataframe` writes it."""

    def __init__(self, frame: Any, problem: Problem, columns: Mapping[str, str]) -> None:
        self._problem = problem
        self._space: Space = problem.space
        self._taken = {*problem.space.names, *problem.goal.needed}
        wanted = [
            *problem.space.names,
            *problem.goal.needed,
            *([] if problem.goal.named_outputs else ["fun"]),
        ]
        try:
            self._frame = frame.set_axis(match_names(list(frame.columns), wanted, columns), axis=1)
        except ValueError as error:
            raise ValueError(f"known: {error}") from None

    def texts(self, name: str) -> Any:
        for column in self._bookkeeping(name):
            return self._frame[column].to_numpy(object, na_value="")
        return np.full(len(self._frame), "", object)

    def numbers(self, name: str) -> Floats:
        """NaN where that column of ours has none."""
        import pandas

        return pandas.to_numeric(self.texts(name), errors="coerce").astype(np.float64)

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

    def name(self, row: int) -> str:
        return _row_name(self._frame, row)

    def outside(self, inside: Bools) -> str:
        """The warning for the rows that are not `inside` the bounds."""
        frame, space = self._frame, self._space

        def fault(row: int) -> str:
            place = int(inside[row].argmin())
            name, kind = space.names[place], space.variables[place]
            value = frame[name].iloc[row : row + 1].tolist()[0] if name in frame else None
            hint = suggestion(value, list(map(str, space.listed.get(place, ()))))
            return f"{self.name(row)}: {name} is {value!r}, which {kind} does not allow.{hint}"

        rows = np.flatnonzero(~inside.all(axis=1)).tolist()
        sentence = f"{len(rows)} of {len(frame)} trials lie outside bounds, and are left out."
        return listing(sentence, map(fault, rows), len(rows))

    def details(self) -> Details:
        details, rows = Details(), np.arange(len(self._frame))
        for name, entries in (("error", details.errors), ("folder", details.folders)):
            texts = enumerate(self.texts(name).tolist())
            entries.update({row: text for row, text in texts if text and isinstance(text, str)})
        if self._problem.goal.named_outputs:
            details.keep_outputs(rows, self._outputs())
        return details

    def values(self, x: Floats, details: Details) -> tuple[Floats, Bools]:
        """As in `Outcomes`. Whatever a formula gives is computed again, so that new limits apply.

        With them comes whether each row has a result at all. The residuals of a fit go into `details`.
        """
        problem, called = self._problem, len(self._problem.functions) - 1
        functions = [self._constraint(place, x) for place in range(called)]
        if problem.goal.named_outputs:
            functions += judged_again(problem.goal, x, details, self.name)
            vectors = functions[-1]
        else:
            details.keep_outputs(np.arange(len(x)), problem.goal.values.at(x))
            names = self._bookkeeping(r"residual\d+") if problem.statement.is_fit else []
            vectors = np.column_stack([self._floats(name) for name in names]) if names else x[:, :0]
            functions.append(vectors if names else self._objectives())
        if problem.statement.is_fit and vectors.shape[1]:
            functions[-1] = sum_of_squares(vectors)
            details.residuals = {row: vectors[row] for row in np.flatnonzero(functions[-1] >= 0).tolist()}
            if not problem.goal.named_outputs and self._bookkeeping("fun"):
                functions[-1] = np.where(functions[-1] >= 0, functions[-1], self._objectives())
        values = np.full((len(x), len(functions), max(one.shape[1] for one in functions)), np.nan)
        for place, components in enumerate(functions):
            values[:, place, : components.shape[1]] = components
        measured: Any = np.isfinite(functions[-1]).any(axis=1)
        if problem.goal.needed:
            measured &= _has_outputs(details, problem.goal.needed, len(x))
        # A run would not have called a function after a violation.
        index = index_and_z(values)[0]
        last = np.where((index > 0) & (index <= called), index, len(functions))
        values[np.arange(len(functions)) >= last[:, None]] = np.nan
        return values, measured

    def _outputs(self) -> dict[str, Floats]:
        frame, needed = self._frame, self._problem.goal.needed
        for name in needed.keys() - set(frame.columns):
            raise self._lacks(name, f"{needed[name]} uses that output.")
        constraints, values = {*self._problem.statement.labels}, self._problem.goal.values.texts
        outputs = {}
        for name in frame.columns:
            ours = is_bookkeeping(name) or name.partition("[")[0].removeprefix("trial_") in constraints
            other = name not in self._space.names and (f"trial_{name}" in frame or not ours)
            has_series = frame[name].dtype == object and any(map(_is_series, frame[name]))
            if name in needed or (
                other and name not in values and (has_series or frame[name].dtype.kind in "fiub")
            ):
                echoed = name.removeprefix("output_") in self._space.names
                column = self._series(name) if has_series else self._floats(name)
                outputs[name.removeprefix("output_") if echoed else name] = column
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

    def _series(self, name: str) -> Any:
        try:
            return as_objects(
                [
                    one
                    if isinstance(one, Series)
                    else Series(np.array(one, np.float64).ravel())
                    if _is_series(one)
                    else float("nan" if one is None else one)
                    for one in self._frame[name]
                ]
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"known[{name!r}] must hold a row of numbers in each cell: {error}") from None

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
