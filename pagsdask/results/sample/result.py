"""The result of a sample."""

import io
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pagsdask.results.report import summary
from pagsdask.results.report.notebook import as_html
from pagsdask.results.result import REASONS, Result
from pagsdask.results.sample import facts, statistics
from pagsdask.results.sample.grid import as_grid
from pagsdask.results.sample.trials import SampleTrials, own_outputs, weights_of
from pagsdask.store.table import Table
from pagsdask.visible import visible

if TYPE_CHECKING:
    import pandas
    import xarray


class Sample(Result):
    """The trials of a design, and their statistics. A point that the design has twice counts twice.

    Attributes:
        feasible_share: The share of the points that meet every limit, as (estimate, low, high) at 95%. The
            estimate leaves out failed trials, and the interval holds whichever way they would have gone.
        x, fun, outputs, margins: Of the best trial, if there is an objective or the function returns one
            number. Otherwise None, NaN and empty.
        success: Whether some trial gave a result, and the run ended as planned.

    The other attributes are those of `Result`. If points repeat, `draws` in `trials` counts them.
    """

    stderr = covariance = None

    @property
    def feasible_share(self) -> statistics.Share:
        return statistics.feasible_share(self._for_report())

    def statistics(self) -> "pandas.DataFrame":
        """A row for each output and named value, with its mean, standard deviation and quantiles.

        They take in the points that break a limit. `missing` counts the points that gave no number, as when
        a trial failed. A series has two rows, such as "min(gain)" and "max(gain)", unless its entries are
        all equal.
        """
        import pandas

        trials = self._for_report()
        rows = [statistics.spread(trials, one.values) for one in trials.quantities.values()]
        return pandas.DataFrame(rows, list(trials.quantities), statistics.SPREAD).rename_axis("output")

    def violations(self) -> "pandas.DataFrame":
        """A row for each limit, with the one that is broken most often first.

        `broken` and `share` count the points that break it. `cause` is the variable that moves its margin
        most, and `cause_share` that variable's share of the margin's variance. They are missing if the
        trials do not show one.
        """
        import pandas

        found = statistics.violations(self._for_report())
        rows = pandas.DataFrame(list(found.values()), list(found), statistics.Violation._fields)
        return rows.rename_axis("limit")

    def to_grid(self) -> "xarray.Dataset":
        """A grid's outputs and margins, with a dimension for each variable. They are NaN where absent."""
        if self._table.statement.design["kind"] != "grid":
            raise ValueError('This sample is no grid. Give design="grid" and levels, or use to_dataframe().')
        return as_grid(self._for_report())

    def to_dataframe(self) -> "pandas.DataFrame":
        """As for `Result`. Without an objective, named outputs have no column `fun` beside them."""
        frame = super().to_dataframe()
        return (
            frame
            if self._has_objective
            else frame.drop(columns="trial_fun" if "trial_fun" in frame else "fun")
        )

    @property
    def _has_objective(self) -> bool:
        return not (self._table.statement.open_ended and own_outputs(self._table))

    @property
    def _best(self) -> int | None:
        return (
            self._answer.row if self._has_objective and not self._table.statement.several_criteria else None
        )

    @cached_property
    def fun(self) -> Any:
        return math.nan if self._best is None else super().fun

    @cached_property
    def success(self) -> bool:
        return bool(self._for_report().valid.any()) and REASONS[self.reason][0]

    @property
    def warnings(self) -> list[str]:
        trials, found = self._for_report(), list(self._table.warnings.copy())
        _, _, failed = statistics.counts(trials)
        if 0 < failed < len(trials.draws):
            found.append(
                f"{failed:,} of the {len(trials.draws):,} points gave no result, so the statistics describe "
                "only the others."
            )
        found += [
            f"{name} has no value at {count:,} points whose trials did not fail. Its statistics lack those."
            for name, one in trials.shown.items()
            if (count := np.count_nonzero((trials.valid & np.isnan(one.values))[trials.draws]))
        ]
        return list(map(visible, found))

    def _message(self) -> str:
        trials, table = self._for_report(), self._table
        whole, done = facts.design_text(trials.design), len(trials.draws)
        message = f"Tried all {whole}."
        if done < trials.design["size"] or not REASONS[self.reason][0]:
            message = f"Tried {done:,} of {whole}. {REASONS[self.reason][1]}"
        if done > len(trials):
            message += f" Some are alike, and the distinct ones number {len(trials):,}."
        if done and not trials.valid.any():
            first = f" The first error was {table.errors[min(table.errors)]}" if table.errors else ""
            message += f" No trial was valid: each one raised, or gave NaN or infinity.{first}"
        return message

    def _dataset(self, table: Table) -> "xarray.Dataset":
        trials, design = super()._dataset(table), table.statement.design
        if "repeats" in design:
            trials["draws"] = "trial", weights_of(design, trials["x"].values)
        return trials

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        figure, picture = Figure(), io.BytesIO()
        self.plot(ax=figure)
        figure.savefig(picture, format="png", dpi=80)
        return as_html(self, picture.getvalue())

    def _for_report(self) -> SampleTrials:
        return self._sample_trials

    @cached_property
    def _sample_trials(self) -> SampleTrials:
        return SampleTrials(super()._for_report(), self._has_objective)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_sample_trials"}

    def __repr__(self) -> str:
        return summary.as_text(self)
