"""Checkpoint formats 1 and 2: a line of text, then self-checking frames. See docs/architecture.md."""

import json
import re
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Ints, Records
from pagsdask.problem.description import described_space
from pagsdask.problem.outcomes import Status, widened
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.store.added_values import fill_in_values
from pagsdask.store.checkpoints.fingerprint import tagged
from pagsdask.store.columns import COLUMNS
from pagsdask.store.details import Details
from pagsdask.store.table import Table

FORMAT = 2
SIGNATURE = b"pagsdask checkpoint "
FIRST_LINE = SIGNATURE + b"%d\n" % FORMAT

_MARK = b"\xf5PG"
_NOTE, _TRIAL, _DETAILED = b"N", b"T", b"D"
_SIZE = struct.Struct("<I")
_NUMBER = struct.Struct("<q")
_HEAD = struct.Struct("<3scII")  # mark, kind, the payload's length, its CRC-32 started from the kind
_CODES: dict[type, str] = {np.int8: "b", np.int32: "i", np.int64: "q", np.float64: "d"}
FIELDS = {name: _CODES[COLUMNS[name].kind] for name in sorted(COLUMNS, key=lambda name: COLUMNS[name].place)}
"""The numbers at the start of a trial's frame, with their `struct` codes."""
_FIXED = struct.Struct("<" + "".join(FIELDS.values()))

# Release 4e07330 skips frames and keys that it does not know, and would give a revised trial its old value.
# It stops at an output that is not a number, and shows this text, before it writes to the file.
_FOR_OLDER_READERS = {"outputs": {"": "This file has corrected or withdrawn trials. Upgrade pagsdask."}}
# It would take a stopped trial's prediction for a result.
_STOPPED_FOR_OLDER_READERS = {
    "outputs": {"": "This file has trials that were stopped early. Upgrade pagsdask."}
}


def note_frame(**content: Any) -> bytes:
    return _frame(_NOTE, json.dumps(content).encode())


def trial_frame(fields: list[Any], x: Any, values: Any, details: dict[str, Any]) -> bytes:
    """`fields` are in the order of `FIELDS`."""
    return _trial(_FIXED.pack(*fields) + x.astype("<f8").tobytes() + values.astype("<f8").tobytes(), details)


def trial_frames(table: Table, rows: Ints) -> bytes:
    """`trial_frame` for many rows at once."""
    detailed = table.detailed
    return b"".join(
        _trial(record, table.details_of(row) if detailed else {}) for row, record in _records(table, rows)
    )


def revision_frames(table: Table, rows: Ints, withdrawn: bool) -> bytes:
    """Frames that take the place of all earlier ones of these trials."""
    return b"".join(
        _trial(record, {"revision": None if withdrawn else table.details_of(row), **_FOR_OLDER_READERS})
        for row, record in _records(table, rows)
    )


def _records(table: Table, rows: Ints) -> Iterator[tuple[int, bytes]]:
    records = np.zeros(len(rows), _record_type(table, table["values"].shape[2]))
    for name in records.dtype.names or ():
        records[name] = table[name][rows]
    data, size = records.tobytes(), records.itemsize
    return ((row, data[place * size : (place + 1) * size]) for place, row in enumerate(rows.tolist()))


def _trial(record: bytes, details: dict[str, Any]) -> bytes:
    if not details:
        return _frame(_TRIAL, record)
    if "predicted" in details:
        details = {"stopped": details, **_STOPPED_FOR_OLDER_READERS}
    return _frame(_DETAILED, _SIZE.pack(len(record)) + record + json.dumps(details).encode())


def _frame(kind: bytes, payload: bytes) -> bytes:
    return _HEAD.pack(_MARK, kind, len(payload), zlib.crc32(payload, kind[0])) + payload


def _record_type(table: Table, width: int) -> np.dtype[Any]:
    arrays = [("x", "<f8", (len(table.space),)), ("values", "<f8", (table.constraints + 1, width))]
    return np.dtype([*((name, "<" + code) for name, code in FIELDS.items()), *arrays])


@dataclass
class Contents:
    """What a checkpoint holds."""

    version: int
    header: dict[str, Any]
    notes: list[dict[str, Any]]
    payloads: dict[int, list[bytes]]
    """The trials, by their size, which grows when a function first returns more components."""
    details: dict[int, dict[str, Any]]
    """By the trial's number."""
    revisions: dict[int, bytes | None]
    """By number, each corrected trial as it now stands, and None for a withdrawn one."""
    end: int
    """Where the last whole frame ends."""
    skipped: int
    """Bytes before `end` that belong to no whole frame."""

    def last(self, key: str, default: Any) -> Any:
        return next((note[key] for note in reversed(self.notes) if key in note), default)

    @property
    def takes_back(self) -> bool:
        """Whether it changes what earlier frames said, so that a reader of the latest must start again."""
        return bool(self.revisions) or any("retracted" in note for note in self.notes)

    @property
    def space(self) -> dict[str, Any]:
        """Its latest description."""
        return self.last("new_space", self.header["space"])

    @property
    def statement(self) -> Statement:
        if "statement" in self.header:
            return Statement.described(self.last("statement", self.header["statement"]))
        return Statement.of_functions(self.header["constraints"], self.header["several_criteria"])

    def table(self, space: Space | None = None, pending: bool = False) -> Table:
        """The trials in the order that they were handed out. With `pending`, those not yet told too."""
        table = Table(space or described_space(self.space), self.statement)
        table.reruns, table.units = self.last("reruns", 0), self.last("units", {})
        for note in self.notes:
            if "warning" in note:
                table.warn(note["warning"])
            table.warnings.pop(note.get("retracted", ""), None)
        table.made_by = self._made_by()
        groups = [self._records(table, group) for group in self.payloads.values()]
        if self.revisions:
            groups = [group[~np.isin(group["number"], list(self.revisions))] for group in groups]
            groups += [self._records(table, [record]) for record in self.revisions.values() if record]
        table.next_number = max(self.revisions, default=-1) + 1
        if not any(map(len, groups)):
            return table
        columns = _joined(groups)
        names = {note["worker"]: note["name"] for note in self.notes if "worker" in note}
        for number in range(1, max(columns["worker"].max(), max(names, default=0)) + 1):
            name = names.get(number, f"worker {number}")
            table.worker_number(name if name not in table.workers else f"{name} ({number})")
        # Format 1 has errors in notes of their own.
        errors = {note["trial"]: note["error"] for note in self.notes if "error" in note}
        table.next_number = max([int(columns["number"].max()), *errors, *self.revisions]) + 1
        waiting = columns["status"] == Status.PENDING
        told_first = np.argsort(waiting, kind="stable")[: None if pending else np.count_nonzero(~waiting)]
        numbers, places = np.unique(columns["number"][told_first], return_index=True)
        columns = {name: column[told_first[places]] for name, column in columns.items()}
        failed = np.flatnonzero(np.isin(numbers, list(errors)) & (columns["index"] == 0)).tolist()
        details = Details(errors={row: errors[numbers[row]] for row in failed})
        detailed = np.flatnonzero(np.isin(numbers, list(self.details))).tolist()
        details.keep_details({row: self.details[numbers[row]] for row in detailed})
        unlinked = [number for note in self.notes for number in note.get("unlinked", ())]
        for row in np.flatnonzero(np.isin(numbers, unlinked)).tolist():
            details.folders.pop(row, None)
        table.restore(columns, details)
        first = self.header.get("statement", {}).get("values", {})
        if added := [name for name in table.statement.values if name not in first]:
            fill_in_values(table, added)
        return table

    def asked(self, space: Space) -> Table:
        """The trials that were made by hand, as they were handed out. Withdrawn ones are among them."""
        table = Table(space, self.statement)
        groups = [self._records(table, group) for group in self.payloads.values()]
        if groups:
            columns = _joined([group[group["status"] == Status.PENDING] for group in groups])
            order = np.argsort(columns["number"])
            table.restore({name: column[order] for name, column in columns.items()}, Details())
        return table

    def _made_by(self) -> list[str]:
        # Earlier releases noted only `functions`, in which the limits of a `LinearConstraint` count too.
        comparable = all(text for _, text in self.statement.constraints)
        older = [one for note in self.notes if comparable for one in tagged(note.get("functions", {}))]
        return self.last("made_by", list(dict.fromkeys(older)))

    def _records(self, table: Table, payloads: list[bytes]) -> Records:
        width = (len(payloads[0]) - _FIXED.size - 8 * len(table.space)) // (8 * (table.constraints + 1))
        return np.frombuffer(b"".join(payloads), _record_type(table, width))


def _joined(groups: list[Records]) -> dict[str, Any]:
    """The columns of records of several sizes."""
    width = max(group["values"].shape[2] for group in groups)
    columns = {name: np.concatenate([group[name] for group in groups]) for name in [*FIELDS, "x"]}
    return columns | {"values": np.concatenate([widened(group["values"], width) for group in groups])}


def parse(data: bytes, path: object) -> Contents | None:
    """Every whole frame of `data`. None if its writer was stopped before it had written the header."""
    if any((SIGNATURE + b"%d\n" % version).startswith(data) for version in range(1, FORMAT + 1)):
        return None
    first_line = re.match(re.escape(SIGNATURE) + rb"(\d{1,9})\n", data)
    if first_line is None:
        raise ValueError(f"{path} is not a pagsdask checkpoint. It is untouched; give another path.")
    if int(first_line[1]) > FORMAT:
        raise ValueError(
            f"{path} is in checkpoint format {int(first_line[1])}, which is newer than this release's "
            f"{FORMAT}. It is untouched; upgrade pagsdask to open it."
        )
    notes, payloads, details, revisions = [], defaultdict(list), {}, {}
    end = place = first_line.end()
    skipped = 0
    while 0 <= place <= len(data) - _HEAD.size:
        mark, kind, length, checksum = _HEAD.unpack_from(data, place)
        start = place + _HEAD.size
        payload = data[start : start + length] if mark == _MARK and start + length <= len(data) else b""
        if not payload or zlib.crc32(payload, kind[0]) != checksum:
            place = data.find(_MARK, place + 1)
            continue
        if kind == _TRIAL:
            payloads[length].append(payload)
        elif kind == _DETAILED:
            split = _SIZE.size + _SIZE.unpack_from(payload)[0]
            record, more = payload[_SIZE.size : split], json.loads(payload[split:])
            (number,) = _NUMBER.unpack_from(record)
            if "revision" in more:
                more = more["revision"]
                revisions[number] = None if more is None else record
            else:
                payloads[len(record)].append(record)
            details[number] = more and more.get("stopped", more)
        elif kind == _NOTE:
            notes.append(json.loads(payload))
        skipped += place - end
        end = place = start + length
    header = next((note for note in notes if "space" in note), None)
    if header is None and (notes or payloads):
        raise ValueError(f"{path} has lost its header, and is untouched. Restore it from a copy.")
    return (
        None
        if header is None
        else Contents(int(first_line[1]), header, notes, payloads, details, revisions, end, skipped)
    )
