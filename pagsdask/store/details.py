"""What a trial has beside its fixed columns: outputs, residuals, reports, an error and a kept folder."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.series import Series
from pagsdask.store.reports import Reports
from pagsdask.store.stored_series import decoded, encoded

# The fields that map a row to its entry, by the name of that entry in stored trials.
SPARSE = {"error": "errors", "folder": "folders", "residuals": "residuals", "series": "series"}
SPARSE |= {"reports": "reports", "predicted": "predicted"}
_MANY_ROWS = 16


@dataclass(eq=False, kw_only=True)
class Details:
    """By the rows of a table or of a batch. One thread may add to them while another reads."""

    outputs: dict[str, Floats] = field(default_factory=dict)
    """NaN where a trial has none. A column may be longer or shorter than the table: read it by `output`."""
    series: dict[int, dict[str, Series]] = field(default_factory=dict)
    """A row's outputs that are series. Their names are in `outputs` too, with NaN."""
    series_names: set[str] = field(default_factory=set)
    errors: dict[int, str] = field(default_factory=dict)
    """Why a row failed, where user code raised."""
    folders: dict[int, str] = field(default_factory=dict)
    """Where a row's files are kept."""
    residuals: dict[int, Floats] = field(default_factory=dict)
    reports: dict[int, Reports] = field(default_factory=dict)
    predicted: dict[int, float] = field(default_factory=dict)
    """For each row that was stopped early, and no other: its likely final value, in the user's sign."""
    units: dict[str, str] = field(default_factory=dict)
    """As in `Problem`."""
    unit_conflict: str = ""
    """What to tell the user if two workers began with different units."""
    warnings: dict[str, None] = field(default_factory=dict)
    """What speaks against the answer: sentences, each once, in the order in which they came."""

    def warn(self, sentence: str) -> None:
        self.warnings[sentence] = None

    @property
    def detailed(self) -> bool:
        """Whether any row has a detail."""
        return bool(
            self.outputs or self.errors or self.folders or self.residuals or self.reports or self.predicted
        )

    def residual_conflict(self, vectors: Iterable[Floats | None]) -> str:
        """What to tell the user if one of these has another length than the first residuals that are here."""
        usual = len(next(iter(self.residuals.values()), ()))
        for vector in vectors:
            if usual and vector is not None and len(vector) != usual:
                return (
                    f"One trial has {usual} residuals and another has {len(vector)}, so their sums cannot be "
                    "compared. Give the same residuals every time, or NaN for a trial that failed."
                )
        return ""

    def output(self, name: str, rows: Ints) -> Floats:
        """NaN where it is a series."""
        column = self.outputs[name]
        try:
            return column[rows]
        except IndexError:  # A column ends soon after the last row that has it.
            return np.where(rows < len(column), column.take(rows, mode="clip"), np.nan)

    def series_at(self, name: str, row: int) -> Series | None:
        """Of an output that is a series in some rows. In others it may be a number, which is one entry."""
        if (found := self.series.get(row, {}).get(name)) is not None:
            return found
        number = self.output(name, np.array([row]))
        return None if np.isnan(number[0]) else Series(number)

    def outputs_at(self, row: int) -> dict[str, Any]:
        """Every output that any row has. Where this one lacks it, it is NaN or has no entries."""
        found: dict[str, Any] = self._numbers_at(row)
        for name in self.series_names & found.keys():
            found[name] = np.zeros(0) if (one := self.series_at(name, row)) is None else one.entries
        return found

    def outputs_of(self, rows: Sequence[int]) -> Iterable[dict[str, Any]]:
        """`outputs_at` for each row, which is quicker by columns if there are many."""
        if self.series_names or len(rows) < _MANY_ROWS:
            return map(self.outputs_at, rows)
        columns = {name: self.output(name, np.array(rows)).tolist() for name in self.outputs.copy()}
        return (dict(zip(columns, numbers, strict=True)) for numbers in zip(*columns.values(), strict=True))

    def details_of(self, row: int) -> dict[str, Any]:
        """What a row has, as plain data."""
        found = {key: getattr(self, name)[row] for key, name in SPARSE.items() if row in getattr(self, name)}
        if "residuals" in found:
            found["residuals"] = found["residuals"].tolist()
        if "series" in found:
            found["series"] = {name: encoded(one) for name, one in found["series"].items()}
        if self.outputs:
            found["outputs"] = {
                name: None if one != one else one for name, one in self._numbers_at(row).items()
            }
        return found

    def keep_details(self, found: Mapping[int, Mapping[str, Any]]) -> None:
        """The inverse of `details_of`, for many rows."""
        for key, name in SPARSE.items():
            entries = {row: one[key] for row, one in found.items() if key in one}
            if key == "series":
                entries = {row: {name: decoded(one[name]) for name in one} for row, one in entries.items()}
                self.series_names = self.series_names.union(*entries.values())
            getattr(self, name).update(entries)
        self.residuals = {row: np.array(vector, np.float64) for row, vector in self.residuals.items()}
        outputs = [one.get("outputs", {}) for one in found.values()]
        names = dict.fromkeys(name for one in outputs for name in one)
        columns = {name: np.array([one.get(name) for one in outputs], np.float64) for name in names}
        self.keep_outputs(np.array(list(found), np.int64), columns)

    def keep_outputs(self, rows: Ints, outputs: Mapping[str, Any]) -> None:
        """Each has a number or a row of entries for each of `rows`, or objects: `Series`, numbers or None."""
        needed = int(rows.max(initial=0)) + 1
        for name, given in outputs.items():
            column = self.outputs.get(name, np.zeros(0))
            if len(column) < needed:
                column = np.concatenate((column, np.full(max(needed - len(column), len(column)), np.nan)))
            given = np.asarray(given)
            if given.ndim == 2 or given.dtype == object:
                given = self._keep_series(rows, name, [*map(Series, given)] if given.ndim == 2 else given)
            column[rows] = given
            self.outputs[name] = column

    def _keep_series(self, rows: Ints, name: str, given: Any) -> Floats:
        """Returns the numbers among them."""
        self.series_names = self.series_names | {name}
        for row, one in zip(rows.tolist(), given, strict=True):
            if isinstance(one, Series):
                one.entries.flags.writeable = False  # Results hand them out without a copy.
                self.series[row] = self.series.get(row, {}) | {name: one}
        return np.array([None if isinstance(one, Series) else one for one in given], np.float64)

    def _numbers_at(self, row: int) -> dict[str, float]:
        columns = self.outputs.copy().items()
        return {name: float(column[row]) if row < len(column) else np.nan for name, column in columns}

    def copy_details(self, rows: Ints, source: "Details", chosen: Ints) -> None:
        """Give `rows` the details of the `chosen` rows of `source`."""
        if source.outputs:
            self.series_names = self.series_names | source.series_names
            self.keep_outputs(rows, {name: source.output(name, chosen) for name in source.outputs.copy()})
        for name in SPARSE.values():
            if entries := getattr(source, name):
                pairs = zip(rows.tolist(), map(entries.get, chosen.tolist()), strict=True)
                found = {row: entry for row, entry in pairs if entry is not None}
                if name == "reports":  # Those of a trial's steps come one by one.
                    found = {row: self.reports.get(row, {}) | entry for row, entry in found.items()}
                getattr(self, name).update(found)
        self.warnings.update(source.warnings.copy())
        for label, unit in source.units.copy().items():
            if self.units.setdefault(label, unit) != unit:
                self.unit_conflict = (
                    f"{label} is in {self.units[label]} in some trials and in {unit} in others, which "
                    f'cannot be compared. Return one unit, as with .m_as("{unit}"), in a new run.'
                )
