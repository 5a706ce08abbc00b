"""Keeps a run's finished trials in a file, and gives them back to the run that resumes it."""

import os
import warnings
from pathlib import Path
from typing import Any

from pagsdask.arrays import Ints
from pagsdask.problem.outcomes import Status, status_of
from pagsdask.problem.problem import Problem
from pagsdask.record.batch import AfterTrial, Evaluation
from pagsdask.record.checkpoint_format import (
    FIELDS,
    FIRST_LINE,
    Contents,
    note_frame,
    parse,
    trial_frame,
    trial_frames,
)
from pagsdask.record.columns import COLUMNS, MEASURED
from pagsdask.record.journal import Journal
from pagsdask.record.table import Table
from pagsdask.version import __version__


class Checkpoint:
    """An open checkpoint. `table` starts with the trials that it held."""

    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self._journal = Journal(Path(path).expanduser())
        self._broken = False
        try:
            self.table, next_number = self._resume(problem)
        except BaseException:
            self._journal.close()
            raise
        # Trials that were pending at a stop leave gaps in the numbers, and none in the table.
        self._offset = next_number - len(self.table)
        self._workers = len(self.table.workers)
        self._reruns = self.table.reruns

    def save(self, rows: Ints) -> None:
        """Append finished rows of the table."""
        errors = self.table.errors
        notes = [self._error_note(row, errors[row]) for row in rows.tolist() if row in errors]
        self._append(b"".join(notes) + trial_frames(self.table, rows, rows + self._offset))

    def saver(self, batch: Evaluation, rows: Ints, phases: Ints, iterations: Ints, worker: str) -> AfterTrial:
        """A function that appends each trial of `batch` as it ends, before the table has it."""
        table, constraints = self.table, self.table.constraints
        # Lists and memory views are quicker to index than arrays.
        columns = {name: getattr(batch, name).data for name in MEASURED}
        columns["number"], columns["phase"] = (rows + self._offset).tolist(), phases.tolist()
        columns["iteration"] = iterations.tolist()
        columns["worker"] = [table.worker_number(worker)] * len(rows)
        # The rows of one batch are all in the table, or all still to be added.
        added = rows[-1] < len(table)
        for name in COLUMNS.keys() - columns.keys():
            columns[name] = table[name][rows].tolist() if added else [COLUMNS[name].default] * len(rows)
        fields, statuses = [columns[name] for name in FIELDS], columns["status"]

        def save(place: int, nu: int, z: float) -> bool:
            statuses[place] = Status.TIMED_OUT if place in batch.timed_out else status_of(nu, constraints)
            frame = trial_frame([field[place] for field in fields], batch.x[place], batch.values[place])
            note = self._error_note(int(rows[place]), batch.errors[place]) if place in batch.errors else b""
            self._append(note + frame)
            batch.saved = place + 1
            return False

        return save

    def close(self, reason: str) -> None:
        try:
            self._append(note_frame(reason=reason))
        finally:
            self._journal.close()

    def _error_note(self, row: int, text: str) -> bytes:
        return note_frame(trial=row + self._offset, error=text)

    def _append(self, frames: bytes) -> None:
        table = self.table
        if self._broken:
            return
        if self._workers < len(table.workers) or self._reruns != table.reruns:
            new = list(table.workers.items())[self._workers :]
            notes = [note_frame(worker=number, name=name) for name, number in new]
            frames = b"".join(notes) + note_frame(reruns=table.reruns) + frames
        try:
            self._journal.append(frames)
        except OSError as error:
            self._broken = True
            error.add_note(
                f"pagsdask: the checkpoint {self._journal.path} could not be written, so the run stopped. It "
                "lacks the last trials, which are in this error's `result`. Mend the cause, then resume."
            )
            raise
        self._workers, self._reruns = len(table.workers), table.reruns

    def _resume(self, problem: Problem) -> tuple[Table, int]:
        data, path = self._journal.read(), self._journal.path
        header = {
            "space": problem.space.describe(),
            "constraints": len(problem.constraints),
            "several_criteria": problem.several_criteria,
        }
        contents = parse(data, path)
        if contents is None:
            self._journal.cut(0)
            self._journal.append(FIRST_LINE + note_frame(**header, written_by=__version__))
            return Table(problem.space, len(problem.constraints)), 0
        if mismatch := _mismatch(contents.header, header):
            raise ValueError(
                f"checkpoint={str(path)!r} belongs to another problem: {mismatch}. It is untouched. Give "
                "another path; known=pagsdask.load(old path) carries its trials over."
            )
        report_loss(contents, len(data), path)
        resumed = contents.table(problem.space)
        if contents.end < len(data):
            self._journal.cut(contents.end)
        self._journal.append(note_frame(reason="running"))
        return resumed


def report_loss(contents: Contents, size: int, path: Path) -> None:
    if lost := contents.skipped + size - contents.end:
        where = "are damaged" if contents.skipped else "at the end are an incomplete record"
        warnings.warn(
            f"{path}: {lost} bytes {where}. Every whole record is loaded; a lost trial may run again.",
            stacklevel=2,
        )


def _mismatch(saved: dict[str, Any], given: dict[str, Any]) -> str | None:
    old, new = saved["space"]["variables"], given["space"]["variables"]
    if len(old) != len(new):
        return f"it has {len(old)} variables, and bounds has {len(new)}"
    for before, now in zip(old, new, strict=True):
        if before != now:
            return f"it has {_spelt(before)}, and bounds has {_spelt(now)}"
    if saved["constraints"] != given["constraints"]:
        return f"it has {saved['constraints']} constraints, and this call has {given['constraints']}"
    if saved["several_criteria"] != given["several_criteria"]:
        return f"it was written by {'pareto' if saved['several_criteria'] else 'minimize'}"
    return None


def _spelt(variable: dict[str, Any]) -> str:
    fields = ", ".join(f"{key}={value!r}" for key, value in variable.items() if key not in ("name", "kind"))
    return f"{variable['name']} = {variable['kind'].title()}({fields})"
