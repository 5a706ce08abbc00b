"""Checkpoint format 1: a line of text, then frames that each check themselves. See docs/checkpoints.md."""

import json
import re
import struct
import zlib
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from pagsdask.arrays import Ints, Records
from pagsdask.problem.outcomes import widened
from pagsdask.problem.space import Space
from pagsdask.record.columns import COLUMNS
from pagsdask.record.table import Table

FORMAT = 1
SIGNATURE = b"pagsdask checkpoint "
FIRST_LINE = SIGNATURE + b"%d\n" % FORMAT

_MARK = b"\xf5PG"
_NOTE, _TRIAL = b"N", b"T"
_HEAD = struct.Struct("<3scII")  # mark, kind, the payload's length, its CRC-32 started from the kind
FIELDS = {"number": "q"} | {
    name: np.dtype(COLUMNS[name].kind).char for name in sorted(COLUMNS, key=lambda name: COLUMNS[name].place)
}
"""The numbers at the start of a trial's frame, with their `struct` codes."""
_FIXED = struct.Struct("<" + "".join(FIELDS.values()))


def note_frame(**content: Any) -> bytes:
    return _frame(_NOTE, json.dumps(content).encode())


def trial_frame(fields: list[Any], x: Any, values: Any) -> bytes:
    """`fields` are in the order of `FIELDS`."""
    return _frame(_TRIAL, _FIXED.pack(*fields) + x.astype("<f8").tobytes() + values.astype("<f8").tobytes())


def trial_frames(table: Table, rows: Ints, numbers: Ints) -> bytes:
    """`trial_frame` for many rows at once."""
    records = np.zeros(len(rows), _record_type(table, table["values"].shape[2]))
    for name in records.dtype.names or ():
        records[name] = numbers if name == "number" else table[name][rows]
    data, size = records.tobytes(), records.itemsize
    return b"".join([_frame(_TRIAL, data[start : start + size]) for start in range(0, len(data), size)])


def _frame(kind: bytes, payload: bytes) -> bytes:
    return _HEAD.pack(_MARK, kind, len(payload), zlib.crc32(payload, kind[0])) + payload


def _record_type(table: Table, width: int) -> np.dtype[Any]:
    arrays = [("x", "<f8", (len(table.space),)), ("values", "<f8", (table.constraints + 1, width))]
    return np.dtype([*((name, "<" + code) for name, code in FIELDS.items()), *arrays])


@dataclass
class Contents:
    """What a checkpoint holds."""

    header: dict[str, Any]
    notes: list[dict[str, Any]]
    payloads: dict[int, list[bytes]]
    """The trials, by their size, which grows when a function first returns more components."""
    end: int
    """Where the last whole frame ends."""
    skipped: int
    """Bytes before `end` that belong to no whole frame."""

    def last(self, key: str, default: Any) -> Any:
        return next((note[key] for note in reversed(self.notes) if key in note), default)

    def table(self, space: Space | None = None) -> tuple[Table, int]:
        """The trials in the order that they were handed out, and the number that the next one gets."""
        table = Table(space or Space.described(self.header["space"]), self.header["constraints"])
        table.reruns = self.last("reruns", 0)
        if not self.payloads:
            return table, 0
        groups = [self._records(table, size) for size in sorted(self.payloads)]
        width = groups[-1]["values"].shape[2]
        numbers, order = np.unique(np.concatenate([group["number"] for group in groups]), return_index=True)
        columns = {name: np.concatenate([group[name] for group in groups])[order] for name in [*FIELDS, "x"]}
        columns["values"] = np.concatenate([widened(group["values"], width) for group in groups])[order]
        names = {note["worker"]: note["name"] for note in self.notes if "worker" in note}
        for number in range(1, max(columns["worker"].max(), max(names, default=0)) + 1):
            name = names.get(number, f"worker {number}")
            table.worker_number(name if name not in table.workers else f"{name} ({number})")
        texts = {note["trial"]: note["error"] for note in self.notes if "error" in note}
        failed = np.flatnonzero(np.isin(numbers, list(texts)) & (columns["index"] == 0))
        table.restore(columns, {row: texts[numbers[row]] for row in failed.tolist()})
        return table, max(int(numbers[-1]), max(texts, default=0)) + 1

    def _records(self, table: Table, size: int) -> Records:
        width = (size - _FIXED.size - 8 * len(table.space)) // (8 * (table.constraints + 1))
        return np.frombuffer(b"".join(self.payloads[size]), _record_type(table, width))


def parse(data: bytes, path: object) -> Contents | None:
    """Every whole frame of `data`. None if its writer was stopped before it had written the header."""
    if FIRST_LINE.startswith(data):
        return None
    first_line = re.match(re.escape(SIGNATURE) + rb"(\d{1,9})\n", data)
    if first_line is None:
        raise ValueError(f"{path} is not a pagsdask checkpoint. It is untouched; give another path.")
    if int(first_line[1]) > FORMAT:
        raise ValueError(
            f"{path} is in checkpoint format {int(first_line[1])}, which is newer than this release's "
            f"{FORMAT}. It is untouched; upgrade pagsdask to open it."
        )
    notes, payloads = [], defaultdict(list)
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
        else:
            notes.append(json.loads(payload))
        skipped += place - end
        end = place = start + length
    header = next((note for note in notes if "space" in note), None)
    if header is None and (notes or payloads):
        raise ValueError(f"{path} has lost its header, and is untouched. Restore it from a copy.")
    return None if header is None else Contents(header, notes, payloads, end, skipped)
