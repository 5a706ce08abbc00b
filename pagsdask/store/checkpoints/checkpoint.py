"""Keeps a run's finished trials in a file, and gives them back to the run that resumes it."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.doubts import doubt
from pagsdask.problem.description import describe_space, described_space
from pagsdask.problem.outcomes import status_of
from pagsdask.problem.problem import Problem
from pagsdask.problem.statement import Statement
from pagsdask.problem.worst import has_worst_cases
from pagsdask.store.batch import AfterTrial, Evaluation
from pagsdask.store.checkpoints.fingerprint import edited, fingerprint, tagged
from pagsdask.store.checkpoints.format import (
    FIELDS,
    FIRST_LINE,
    FORMAT,
    SIGNATURE,
    Contents,
    note_frame,
    parse,
    revision_frames,
    trial_frame,
    trial_frames,
)
from pagsdask.store.checkpoints.journal import Journal
from pagsdask.store.columns import COLUMNS, MEASURED
from pagsdask.store.table import Table
from pagsdask.version import __version__

# These fields of a variable change no trial's result.
_MAY_CHANGE = dict.fromkeys(("tolerance", "costs"))


class Checkpoint:
    """An open checkpoint. `table` starts with the trials that it held."""

    def __init__(self, path: str | os.PathLike[str], problem: Problem, by_hand: bool = False) -> None:
        """A search that is run `by_hand` has no functions, and takes over the trials that are pending."""
        self.path = Path(path).expanduser()
        self.table = Table(problem.space, problem.statement)
        self.asked = self.table.emptied()
        """For a search by hand, the trials as they were handed out."""
        self.sources: dict[str, Any] = {}
        """By the name of each source of known trials, the numbers of its `trials`, and its `warnings`."""
        self._broken = False
        self._mark_noted()
        self._journal = Journal(self.path)
        try:
            self._resume(problem, by_hand)
        except BaseException:
            self._journal.close()
            raise

    def begin(self, max_trials: int | None, max_time: float | None, max_cost: float | None = None) -> None:
        """Note a run's start and its limits, from which a reader can tell the time left."""
        cost = {} if max_cost is None else {"max_cost": max_cost}
        self._append(note_frame(began=time.time(), max_trials=max_trials, max_time=max_time, **cost))

    def save(self, rows: Ints) -> None:
        """Append rows of the table. A pending one is superseded when it is saved again."""
        self._append(trial_frames(self.table, rows))

    def revise(self, revised: Table, numbers: Ints) -> None:
        """Go on with a table in which these trials are corrected, or from which they are withdrawn."""
        old, self.table = self.table, revised
        withdrawn = np.flatnonzero(np.isin(old["number"], np.setdiff1d(numbers, revised["number"])))
        corrected = np.flatnonzero(np.isin(revised["number"], numbers))
        self._append(revision_frames(old, withdrawn, True) + revision_frames(revised, corrected, False))

    def note_sources(self, sources: dict[str, Any]) -> None:
        self._append(b"" if sources == self.sources else note_frame(sources=sources))
        self.sources = sources

    def saver(self, batch: Evaluation, rows: Ints, phases: Ints, iterations: Ints, worker: str) -> AfterTrial:
        """A function that appends each trial of `batch` as it ends, before the table has it."""
        table, constraints = self.table, self.table.constraints
        # Lists and memory views are quicker to index than arrays.
        columns = {name: getattr(batch, name).data for name in MEASURED}
        columns["number"], columns["phase"] = batch.number.tolist(), phases.tolist()
        columns["iteration"] = iterations.tolist()
        columns["worker"] = [table.worker_number(worker)] * len(rows)
        # The rows of one batch are all in the table, or all still to be added.
        added = rows[-1] < len(table)
        for name in COLUMNS.keys() - columns.keys():
            columns[name] = table[name][rows].tolist() if added else [COLUMNS[name].default] * len(rows)
        fields, statuses = [columns[name] for name in FIELDS], columns["status"]

        def save(place: int, nu: int, z: float) -> bool:
            statuses[place] = batch.cut_short(place) or status_of(nu, constraints)
            details = batch.details_of(place) if batch.detailed else {}
            self._append(
                trial_frame([field[place] for field in fields], batch.x[place], batch.values[place], details)
            )
            batch.saved = place + 1
            return False

        return save

    def close(self, reason: str) -> None:
        try:
            self._append(note_frame(reason=reason))
        finally:
            self._journal.close()

    def unlink(self, rows: list[int]) -> None:
        """Note that the folders of these rows have been removed."""
        self._append(note_frame(unlinked=self.table["number"][rows].tolist()))

    def release(self) -> None:
        """Let other processes use the file until `reopen`."""
        self._journal.close()

    def reopen(self) -> bool:
        """Lock the file again if `table` still matches it. If not, it takes a new `Checkpoint`."""
        journal = Journal(self._journal.path)
        if self._broken or journal.size != self._journal.size:
            journal.close()
            return False
        self._journal = journal
        return True

    def _state(self) -> tuple[int, int, int, list[str]]:
        """What changes when the table has something new for a note, apart from its warnings."""
        table = self.table
        return len(table.workers), table.reruns, len(table.units), table.made_by

    def _mark_noted(self) -> None:
        self._noted, self._warned = self._state(), self.table.warnings.copy()

    def _notes(self) -> bytes:
        """All that the table has gained since it was last noted, apart from trials."""
        table, noted, warned = self.table, self._noted, self._warned
        self._mark_noted()
        workers, warnings = list(table.workers.items())[noted[0] :], self._warned
        notes = [note_frame(worker=number, name=name) for name, number in workers]
        notes += [note_frame(retracted=sentence) for sentence in warned if sentence not in warnings]
        notes += [note_frame(warning=sentence) for sentence in warnings if sentence not in warned]
        return b"".join(notes) + note_frame(reruns=table.reruns, units=table.units, made_by=table.made_by)

    def _append(self, frames: bytes) -> None:
        if self._broken:
            return
        if self._state() != self._noted or self.table.warnings != self._warned:
            frames = self._notes() + frames
        try:
            self._journal.append(frames)
        except OSError as error:
            self._broken = True
            error.add_note(
                f"pagsdask: the checkpoint {self._journal.path} could not be written, so the run stopped. It "
                "lacks the last trials, which are in this error's `result`. Mend the cause, then resume."
            )
            raise

    def _resume(self, problem: Problem, by_hand: bool) -> None:
        data, path = self._journal.read(), self.path
        space, functions = (
            describe_space(problem.space),
            {} if by_hand else {"functions": fingerprint(problem)},
        )
        contents = parse(data, path)
        if contents is None:
            header = {"space": space, "statement": problem.statement.describe(), "written_by": __version__}
            self._journal.cut(0)
            self._append(FIRST_LINE + note_frame(**header, **functions))
            return
        mismatch = _other_space(contents.space, space)
        mismatch = mismatch or _other_statement(contents.statement, problem.statement)
        if mismatch := mismatch or _other_tolerances(contents.space, contents.statement, problem):
            serves = contents.statement.cases == problem.statement.cases
            raise ValueError(
                f"checkpoint={str(path)!r} belongs to another problem: {mismatch}. It is untouched. Give "
                f"another path{'; known=pagsdask.load(old path) carries its trials over' * serves}."
            )
        # Values may have been added, or units, tolerances or costs.
        restated = {} if contents.space == space else {"new_space": space}
        if contents.statement != problem.statement:
            restated["statement"] = problem.statement.describe()
        contents.notes.append(restated)
        self.table = table = contents.table(problem.space, pending=by_hand)
        table.statement, self.sources = problem.statement, contents.last("sources", {})
        problem.units.update(table.units)
        self._mark_noted()
        if by_hand:
            self.asked = contents.asked(problem.space)
        report_loss(table, contents, len(data), path)
        if not len(table):
            table.made_by = []
        elif edited(tagged(contents.last("functions", {})), tagged(functions.get("functions", {}))):
            _warn(
                table,
                f"{path.name}: a function, a program or args has changed since its {len(table)} trials were "
                "made. The run goes on from them. If the change alters the values, stop, and give a new "
                "path.",
            )
        if contents.version < FORMAT:
            # Every frame of format 1 is one of format 2, so the file is whole before this and after.
            self._journal.overwrite(len(SIGNATURE), b"%d" % FORMAT)
        if contents.end < len(data):
            self._journal.cut(contents.end)
        self._append(note_frame(reason="running", written_by=__version__, **functions, **restated))


def report_loss(table: Table, contents: Contents, size: int, path: Path) -> None:
    if lost := contents.skipped + size - contents.end:
        where = "are damaged" if contents.skipped else "at the end are an incomplete record"
        _warn(
            table,
            f"{path.name}: {lost} bytes {where}. Every whole record is loaded; a lost trial may run again.",
        )


def _warn(table: Table, sentence: str) -> None:
    table.warn(sentence)
    doubt(sentence, stacklevel=2)


def _other_space(saved: dict[str, Any], given: dict[str, Any]) -> str | None:
    old, new = saved["variables"], given["variables"]
    if len(old) != len(new):
        return f"it has {len(old)} variables, and bounds has {len(new)}"
    for before, now in zip(old, new, strict=True):
        if before | _MAY_CHANGE != now | _MAY_CHANGE:
            return f"it has {_spelt(before)}, and bounds has {_spelt(now)}"
    return None


def _other_tolerances(described: dict[str, Any], saved: Statement, problem: Problem) -> str | None:
    """A full search for a design's worst conditions says nothing about other tolerances."""
    space, given = described_space(described), problem.statement
    before, now = space.tolerances if saved.robust else {}, problem.space.tolerances if given.robust else {}
    if has_worst_cases(space, saved) and before != now:
        return f"its worst cases were sought {'with other' if before else 'without'} tolerances"
    return None


def _other_statement(saved: Statement, given: Statement) -> str | None:
    if bool(saved.design) != bool(given.design):
        return f"it holds {'a sample' if saved.design else 'a search'}"
    if len(saved.constraints) != len(given.constraints):
        return f"it has {len(saved.constraints)} constraints, and this call has {len(given.constraints)}"
    if saved.several_criteria != given.several_criteria:
        return f"it was written by {'pareto' if saved.several_criteria else 'minimize'}"
    if saved.is_fit != given.is_fit:
        return f"it was {'' if saved.is_fit else 'not '}written by fit"
    for name in given.changed_values(saved):
        return f'it has the value {name} = "{saved.values[name]}", and this call has "{given.values[name]}"'
    if _readings(saved) != _readings(given):
        return "it has other data, or compares them in another way"
    if saved.cases != given.cases:
        return "it has other cases"
    for before, now in zip(_phrases(saved), _phrases(given), strict=True):
        if before.replace(" ", "") != now.replace(" ", ""):
            return f"it has {before}, and this call has {now}"
    return None


def _readings(statement: Statement) -> Any:
    """The data, wherever in their files they stand."""
    return statement.data | {"tables": [table["columns"] for table in statement.data.get("tables", ())]}


def _phrases(statement: Statement) -> list[str]:
    """All that gives the stored values their meaning."""
    texts = statement.residuals or statement.objectives
    objectives = " and ".join(f'"{text}"' for text in texts) or "the function's value"
    directions = " and ".join(statement.directions) if statement.maximises else "min"
    constraints = [
        f'the constraint "{text}"' if text else "a function as a constraint"
        for _, text in statement.constraints
    ]
    return [
        f"{objectives} to optimise",
        f"the direction {directions}",
        f"noisy={statement.noisy}",
        f"robust={statement.robust}",
        *constraints,
    ]


def _spelt(variable: dict[str, Any]) -> str:
    fields = ", ".join(f"{key}={value!r}" for key, value in variable.items() if key not in ("name", "kind"))
    return f"{variable['name']} = {variable['kind'].title()}({fields})"
