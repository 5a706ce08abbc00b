"""The result of a run with several criteria: its Pareto front."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.criteria import nondominated
from pagsdask.problem.outcomes import Status
from pagsdask.results.result import Result
from pagsdask.results.sample.result import Sample
from pagsdask.search.pareto.convolution import Scale
from pagsdask.search.pareto.weights import check_count, read_weights
from pagsdask.store.table import Table

if TYPE_CHECKING:
    import xarray

# The default reference point lies this share of the front's range beyond its worst values.
_MARGIN = 0.1


class Compromise(NamedTuple):
    """One point of the front."""

    x: Any
    fun: Floats


class Front(Result):
    """The feasible trials that no other trial dominates, in order of the first criterion.

    Attributes:
        x: One row for each point of the front; with named variables, a list of dicts.
        fun: Their criteria, with shape (points, criteria). With no feasible trial, both have no rows.
        outputs, margins, folder: A list with an entry for each point, as for `Result`.

    The other attributes are those of `Result`. In `trials`, `on_front` marks those of the front.
    """

    def __init__(self, table: Table, reason: str) -> None:
        super().__init__(table, reason)
        # A callback gets a new Front for each trial, so the filter waits until it is needed.
        self._feasible = (table["status"] == Status.OK) & table.space.is_exact(table["x"])

    @cached_property
    def _criteria(self) -> Floats:
        """Of the feasible trials, as searches minimise them."""
        values = self._table["values"][np.flatnonzero(self._feasible), -1]
        return values[:, ~np.isnan(values).all(axis=0)]

    @cached_property
    def _places(self) -> Ints:
        """The front, as rows of `_criteria`."""
        # A trial with too few criteria has ended its run with an error.
        whole = np.flatnonzero(~np.isnan(self._criteria).any(axis=1))
        places = whole[nondominated(self._criteria[whole])]
        return places[np.lexsort(self._signed(self._criteria[places]).T[::-1])] if len(places) else places

    @property
    def _rows(self) -> Ints:
        """The front, as rows of the table."""
        return np.flatnonzero(self._feasible)[self._places]

    def _signed(self, criteria: Floats) -> Floats:
        return self._table.statement.signed(criteria) if criteria.size else criteria

    @cached_property
    def fun(self) -> Floats:
        return self._signed(self._criteria[self._places])

    @cached_property
    def outputs(self) -> list[dict[str, float]]:
        return [self._table.outputs_at(row) for row in self._rows.tolist()]

    @cached_property
    def margins(self) -> list[dict[str, float]]:
        return [self._margins_at(row) for row in self._rows.tolist()]

    @property
    def folder(self) -> Any:
        return [self._table.folders.get(row) for row in self._rows.tolist()]

    @cached_property
    def x(self) -> Any:
        space = self._table.space
        x = self._table["x"][self._rows]
        return [space.argument(row) for row in x] if space.named else space.arguments(x)

    def _dataset(self, table: Table) -> "xarray.Dataset":
        """`on_front` marks the trials of the front."""
        trials = super()._dataset(table)
        if "criterion" not in trials.dims:
            trials["fun"] = trials["fun"].expand_dims("criterion", axis=1)
        on_front = np.isin(trials["number"].values, self._table["number"][self._rows])
        return trials.assign(on_front=("trial", on_front))

    def hypervolume(self, reference: Any = None) -> float:
        """The volume that the front dominates, up to the point `reference`. Larger is better.

        To compare runs, give the same `reference`. Without one it lies a tenth of the front's range
        beyond the front's worst value of each criterion.
        """
        import moocore

        if not len(self.fun):
            return 0.0
        front = self._signed(self.fun)
        if reference is None:
            reference = self._signed(front.max(axis=0) + _MARGIN * Scale.spanning(front).span)
        count = self.fun.shape[1]
        remedy = (
            f"reference={reference!r}: give {count} finite numbers, the worst that each criterion may be."
        )
        try:
            point = np.array(reference, np.float64)
        except (TypeError, ValueError):
            raise TypeError(remedy) from None
        if point.shape != (count,) or not np.isfinite(point).all():
            raise ValueError(remedy)
        return float(moocore.hypervolume(front, ref=self._signed(point)))

    def compromise(self, weights: Any = None, *, scaled: bool = True) -> Compromise:
        """The point of the front at which the largest weighted criterion is least.

        Args:
            weights: How much each criterion matters. By default, all alike.
            scaled: Whether each criterion is first mapped to [0, 1] over the front, as in the search.
                If not, the weights multiply the criteria as they are.
        """
        if not len(self.fun):
            raise ValueError(f"The front is empty, so there is no compromise. {self.message}")
        rows = read_weights(np.ones(self.fun.shape[1]) if weights is None else weights)
        if len(rows) > 1:
            raise ValueError(f"weights={weights!r}: give one row, with a number for each criterion.")
        check_count(rows, self.fun.shape[1])
        front = self._signed(self.fun)
        criteria = Scale.spanning(front)(front) if scaled else front
        counted = rows[0] > 0
        best = np.lexsort((criteria.sum(axis=1), (rows * criteria)[:, counted].max(axis=1)))[0]
        return Compromise(self.x[best].copy(), self.fun[best].copy())

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        for name in ("x", "fun", "outputs", "margins"):
            shown.pop(name, None)
        if not len(self.fun):
            return shown | {"front": "empty"}
        statement = self._table.statement
        named = zip(statement.objectives, statement.directions, strict=False)
        criteria = {"criteria": dict(named)} if statement.objectives else {}
        return shown | {"front": f"{len(self.fun)} points", **criteria, "fun": self.fun}


def answer_rows(result: Result) -> list[int]:
    """The rows of the table that are the front, or else the best trial."""
    rows = result._rows.tolist() if isinstance(result, Front) else []
    return rows or ([] if result._best is None else [result._best])


def result_of(table: Table, reason: str) -> Result:
    if table.statement.design:
        return Sample(table, reason)
    return (Front if table.statement.several_criteria else Result)(table, reason)
