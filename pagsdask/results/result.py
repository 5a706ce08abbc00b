"""The result of a run: its best trial, why it stopped, and all its trials."""

import copy
import math
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.files.csv_out import write_csv
from pagsdask.files.header import MARGIN
from pagsdask.problem.series import as_objects
from pagsdask.problem.worst import Variation
from pagsdask.results.answer import Answer, best_seen, estimator_for
from pagsdask.results.fit.errors import FitErrors, fit_errors
from pagsdask.results.report.formulae import values_of
from pagsdask.results.report.notebook import as_html
from pagsdask.results.report.summary import ending
from pagsdask.results.report.trials import Trials
from pagsdask.results.symptoms import no_exact_trial, symptoms
from pagsdask.store.dataset import flat_columns, to_dataset
from pagsdask.store.details import SPARSE
from pagsdask.store.measurements import Measurements
from pagsdask.store.stored_series import series_in
from pagsdask.store.table import Table
from pagsdask.visible import visible

if TYPE_CHECKING:
    import pandas
    import xarray

    from pagsdask.results.report.sensitivity.importance import Importance

# Each reason for stopping: whether the run ended as planned, and the words for it.
REASONS = {
    "running": (True, "The search has not ended."),
    "max_trials": (True, "Used the whole budget of trials."),
    "max_cost": (True, "Used the whole budget of cost."),
    "max_time": (True, "Reached the time limit."),
    "target": (True, "Reached the target."),
    "patience": (True, "Stopped after too many trials without a gain."),
    "converged": (True, "Converged to the requested eps."),
    "exhausted": (True, "The space is exhausted: every point has been tried."),
    "resolution": (True, "Tried every cell of the curve. A higher density would go on."),
    "callback": (True, "The callback asked to stop."),
    "interrupted": (False, "Interrupted."),
    "terminated": (False, "Ended by SIGTERM."),
    "cancelled": (False, "Cancelled."),
    "error": (False, "Stopped by an error."),
}


class Result:
    """The best trial, and all of them.

    Attributes:
        x: The best point, in the form that the objective gets. With none feasible, the nearest miss;
            with no valid trial, None.
        fun: The objective there; NaN if it is not feasible. For a fit, the sum of squares. With `noisy=True`,
            the estimated mean at the point that is believed best.
        fun_stderr: With `noisy=True`, the standard error of `fun`; NaN if the trials are too few. Else None.
        residuals: For a fit, the residuals at `x`. Else None.
        stderr: For a fit, the standard error of each parameter, in the form of `x`. Else None. It is infinite
            where the data do not determine one, and NaN where it cannot be estimated; `message` says why.
        covariance: For a fit, that of the parameters, as a DataFrame. Its diagonal is `stderr` squared.
        outputs: The named outputs there, if the function returns any, and the named values. A series is an
            array.
        margins: How far inside each constraint `x` lies, by its text, or g0, g1, … for functions. It is
            below 0 where the constraint is violated, and NaN where it was not evaluated. That of a noisy
            limit is its estimated mean.
        worst: With `worst=True` or `robust=True`, the worst conditions of the objective and of each
            constraint, by its text. `fun` and `margins` are taken there. Otherwise empty.
        folder: Where a program's files for that trial were kept; otherwise None.
        feasible: Whether `x` meets every constraint.
        success: Whether `x` is feasible and the run ended as planned. That is no proof that `x` is the
            global minimum.
        reason: One word for why it ended, such as "max_trials".
        message: The same as a sentence, with anything that went wrong.
        warnings: What speaks against the answer, as a list of sentences. A loaded checkpoint gives the same.
        nfev: Trials: points at which any user function ran. Those given as `known` do not count.
        cost: What those trials cost, in the units of a `Fidelity`'s costs. Otherwise each costs 1, or its
            number of reports.
        nit: Iterations: rounds in which trials were handed out.
    """

    def __init__(self, table: Table, reason: str) -> None:
        self._table = table
        self.reason = reason
        self.nfev = table.nfev
        self.nit = table.nit
        self.cost = table.cost
        # A callback gets a new Result for each trial, so estimates wait until they are needed.
        self._estimator = estimator_for(table)
        self._finished = table.finished() if self._estimator or table.statement.is_fit else slice(0)
        if self._estimator is None:
            self._answer = best_seen(table)

    @cached_property
    def _answer(self) -> Answer:
        assert self._estimator is not None
        return self._estimator(self._table, self._finished)

    @property
    def _best(self) -> int | None:
        return self._answer.row

    @cached_property
    def feasible(self) -> bool:
        return self._answer.feasible

    @cached_property
    def success(self) -> bool:
        return self.feasible and self._answer.settled and REASONS[self.reason][0]

    @cached_property
    def x(self) -> Any:
        return None if self._best is None else self._table.space.argument(self._table["x"][self._best])

    @cached_property
    def fun(self) -> Any:
        return float(self._table.statement.signed(self._answer.value)) if self.feasible else math.nan

    @property
    def fun_stderr(self) -> float | None:
        return self._answer.stderr

    @property
    def residuals(self) -> Any:
        vector = self._table.residuals.get(self._best) if self._best is not None else None
        return vector.copy() if vector is not None and self._table.statement.is_fit else None

    @cached_property
    def _errors(self) -> FitErrors:
        return fit_errors(self._table, self._finished, self._best if self.feasible else None)

    @property
    def stderr(self) -> Any:
        if not self._table.statement.is_fit or self.x is None:
            return None
        space, errors = self._table.space, self._errors.stderr
        if not space.named:
            return errors.copy()
        return {
            name: error for name, error in zip(space.names, errors.tolist(), strict=True) if name in self.x
        }

    @property
    def covariance(self) -> "pandas.DataFrame | None":
        if not self._table.statement.is_fit or self.x is None:
            return None
        import pandas

        space = self._table.space
        matrix = np.zeros((len(space),) * 2)
        matrix[np.ix_(space.free, space.free)] = self._errors.covariance
        active = space.active(self._table["x"][self._best][None])[0]
        names = [name for name, is_active in zip(space.names, active, strict=True) if is_active]
        return pandas.DataFrame(matrix[np.ix_(active, active)], names, names)

    @cached_property
    def outputs(self) -> Any:
        return {} if self._best is None else self._table.outputs_at(self._best)

    @cached_property
    def margins(self) -> Any:
        return {} if self._best is None else {**self._margins_at(self._best), **self._answer.margins}

    @cached_property
    def worst(self) -> dict[str, dict[str, Any]]:
        space, x = self._table.space, self._table["x"]
        varied = space.free[Variation(space, self._table.statement.robust).varied]
        names = [space.names[place] for place in varied]
        return {
            label: {name: value for name, value in space.by_name(x[row]).items() if name in names}
            for label, row in self._answer.governing.items()
        }

    @property
    def folder(self) -> str | None:
        return None if self._best is None else self._table.folders.get(self._best)

    def _margins_at(self, row: int) -> dict[str, float]:
        statement = self._table.statement
        margins = self._table.margins(slice(row, row + 1))[0].tolist()
        in_the_users_order = sorted(zip(statement.constraints, statement.labels, margins, strict=True))
        return {label: margin for _, label, margin in in_the_users_order}

    @property
    def warnings(self) -> list[str]:
        """Those that the run stored, and those that follow from its trials."""
        table = self._table
        found = [*table.warnings.copy(), *symptoms(table, table.finished()), *self._answer.doubts]
        if table.statement.is_fit and self.feasible:
            found += [self._errors.undetermined, self._errors.unknown]
        return list(dict.fromkeys(visible(sentence) for sentence in found if sentence))

    @property
    def message(self) -> str:
        return visible(self._message())

    def _message(self) -> str:
        table, ending = self._table, REASONS[self.reason][1]
        if self._best is None and (lacking := no_exact_trial(table)):
            return f"{lacking} {ending}"
        if self._best is None:
            first = f" The first error was {table.errors[min(table.errors)]}" if table.errors else ""
            found = "No trial was valid: each one raised, or gave NaN or infinity."
            found = found if table.best is None else "No design was valid in all its conditions."
            return f"{found if self.nfev else 'No trial has finished.'} {ending}{first}"
        if not self.feasible:
            limits = zip(table.statement.constraints, table.statement.labels, strict=True)
            margins = {**self._margins_at(self._best), **self._answer.margins}
            (place, text), label = next(one for one in limits if margins[one[1]] < 0)
            constraint = f'constraints[{place}], "{text}",' if text else f"constraints[{place}]"
            nearest = table.space.argument(table["x"][self._best])
            return (
                f"No feasible point was found. The nearest miss, x = {_brief(nearest)}, violates "
                f"{constraint} by {-margins[label]:.6g}. {ending}"
            )
        if table.statement.is_fit:
            return " ".join(filter(None, (ending, self._errors.undetermined, self._errors.unknown)))
        return ending

    @cached_property
    def trials(self) -> "xarray.Dataset":
        """Every finished trial, along the dimension `trial`, in the order that they were handed out."""
        return self._dataset(self._table)

    def _dataset(self, table: Table) -> "xarray.Dataset":
        trials = to_dataset(table, reason=self.reason)
        if self._estimator is not None and self._best is not None:
            trials.attrs["best"] = int(
                (trials["number"].values == self._table["number"][self._best]).argmax()
            )
        return trials

    def _for_report(self) -> Trials:
        """What every display is made from. A Dataset would hold a second copy of the series."""
        table, series = self._table, {}
        if table.series_names:
            dataset = self._dataset(_without_series(table))
            rows = np.flatnonzero(np.isin(table["number"], dataset["number"].values)).tolist()
            names = [name for name in table.outputs.copy() if name in table.series_names]
            series = {name: [table.series_at(name, row) for row in rows] for name in names}
        else:
            dataset = self.trials
        statement = table.statement
        data = Measurements(statement.data, values_of(statement, table.space)) if statement.data else None
        costs = None
        if (table.space.fidelity is not None or table.reports) and not statement.design:
            costs = table.costs()[np.isin(table["number"], dataset["number"].values)]
        return Trials(dataset, series, data, lambda: self.covariance, costs)

    def to_dataframe(self) -> "pandas.DataFrame":
        """The trials with one column for each variable, output, criterion and constraint.

        A series output has an array in each cell.
        """
        import pandas

        trials = self.trials
        own = self._table.space.columns(trials["x"].values)
        outputs, margins = _by_label(trials, "outputs"), _by_label(trials, "margins")
        for name, column in series_in(trials).items():
            outputs[name] = as_objects([None if one is None else one.entries for one in column])
        own |= {f"output_{name}" if name in own else name: one for name, one in outputs.items()}
        # An expression shows as its margin, and not as its components.
        functions = [
            label not in margins and label.rpartition("[")[0] not in margins
            for label in trials["constraint"].values
        ]
        columns = {MARGIN + text: one for text, one in margins.items()}
        columns |= flat_columns(trials.drop_vars("x").isel(constraint=np.flatnonzero(functions)))
        # A variable or an output keeps its name, even one such as "phase".
        others = {f"trial_{name}" if name in own else name: one for name, one in columns.items()}
        return pandas.DataFrame(own | others).rename_axis("trial")

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Save `to_dataframe()` so that a spreadsheet runs none of its text, and `known=path` reads it."""
        write_csv(self.to_dataframe(), path)

    def importance(self, output: str | None = None) -> "Importance":
        """Each variable's share of the variation of the objective, or of `output`, over the whole box.

        `output` may be an expression, such as "max(stress)", which a series needs.

        It is a dict, largest share first, and comes from a model of the trials. Its `r2` says how well that
        model predicts trials that were held out, and a warning is given if that is too poor to trust.
        """
        from pagsdask.results.report.sensitivity.importance import importance

        return importance(self._for_report(), output)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the result, its plots and its trials as one HTML file, which needs no network."""
        from pagsdask.results.report.html.page import write_report

        write_report(self, path)

    def plot(
        self,
        kind: str = "overview",
        *,
        variables: Any = None,
        criteria: Any = None,
        output: str | None = None,
        constraint: str | int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the trials, and return the matplotlib axes: a list for the overview, slices, series and fit.

        Args:
            kind: "overview", "convergence", "section", "front", "parallel", "timeline", "margins",
                "importance", "slices", "series", "fit" or "correlations". For a sample there are also
                "curves", "map" and "histograms", and its overview is the one that suits its design.
            variables: By name or number: one or two for "section", any for "parallel" and "slices". The
                first two also take outputs and expressions.
            criteria: For "front", the numbers of two or three.
            output: For "importance" and "slices", an output, an expression or a criterion in place of the
                objective. For "series" and "fit", the one series to draw. For a sample, the one output.
            constraint: For "margins" and "series", one constraint by its text or its place. By default, all.
            ax: The axes to draw on, or an empty Figure. By default, a new pyplot figure.
        """
        from pagsdask.results.report.plots import plot

        choices = {"variables": variables, "criteria": criteria, "output": output, "constraint": constraint}
        return plot(self._for_report(), kind, ax, **choices)

    def _repr_html_(self) -> str:
        return as_html(self)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "trials"}

    def __repr__(self) -> str:
        shown = self._shown()
        width = max(map(len, shown))
        lines = [f"{name:>{width}}: {_brief(value, width + 2)}" for name, value in shown.items()]
        lines[1:1] = [f"{'warning':>{width}}: {sentence}" for sentence in self.warnings]
        return visible("\n".join(lines))

    def _shown(self) -> dict[str, Any]:
        names = ("success", "reason", "fun", "x", "feasible", "nfev", "nit")
        shown = {"message": ending(self)} | {name: getattr(self, name) for name in names}
        statement = self._table.statement
        if self.cost != self.nfev:
            shown["cost"] = self.cost
        if self.fun_stderr is not None:
            shown["fun_stderr"] = self.fun_stderr
        if statement.is_fit:
            shown["stderr"] = self.stderr
        if self._table.outputs:
            shown["outputs"] = self.outputs
        if any(text for _, text in statement.constraints):
            shown["margins"] = self.margins
        if self.worst:
            shown["worst"] = self.worst
        return shown


def _without_series(table: Table) -> Table:
    """It shares the table's columns, and leaves out the rows that a running search adds meanwhile."""
    numbers = copy.copy(table)
    numbers.outputs = {
        name: one for name, one in table.outputs.copy().items() if name not in table.series_names
    }
    for field in SPARSE.values():
        entries = getattr(table, field).copy()
        setattr(numbers, field, {row: one for row, one in entries.items() if row < len(numbers)})
    return numbers


def _brief(value: Any, indent: int = 10) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=8, separator=", ", threshold=30, prefix=" " * indent)
    with np.printoptions(threshold=6, edgeitems=2, linewidth=200):  # Outputs may be long series.
        return str(value)


def _by_label(trials: "xarray.Dataset", name: str) -> dict[str, Any]:
    """The columns of a variable that a run may lack."""
    if name not in trials:
        return {}
    array = trials[name]
    return dict(zip(map(str, array[array.dims[1]].values), array.values.T, strict=True))
