"""Groups failed trials by what their errors say."""

import re
from collections import defaultdict
from functools import lru_cache
from typing import Any

from pagsdask.arrays import Ints

_LONGEST = 200
# Paths and numbers differ from one trial to the next, while the fault is the same.
_PARTICULARS = re.compile(r"(?<![\w)*+])(?:/[\w.@+-]+){2,}|(?<![\w.])[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")


def grouped(errors: Any, statuses: Any, rows: Ints) -> list[tuple[str, list[int]]]:
    """The message of each group's first trial, and the group's rows. The largest group comes first."""
    groups = defaultdict(list)
    for row in rows.tolist():
        groups[kind_of(headline(errors[row], statuses[row] == "timed_out"))].append(row)
    return [
        (headline(errors[members[0]], statuses[members[0]] == "timed_out"), members)
        for members in sorted(groups.values(), key=len, reverse=True)
    ]


def headline(error: str, timed_out: bool) -> str:
    """The first line of a failed trial's error, or else why it has none."""
    line = error.lstrip().partition("\n")[0][:_LONGEST]
    return line or ("The trial timed out." if timed_out else "The trial gave NaN or infinity.")


@lru_cache(maxsize=1000)
def kind_of(message: str) -> str:
    """The same for messages that differ only in their numbers and paths."""
    return _PARTICULARS.sub("#", message)
