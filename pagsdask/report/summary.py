"""The facts of a result, for a terminal, a notebook or another program."""

import math
from typing import Any

import numpy as np

from pagsdask.problem.bounds import plain
from pagsdask.report.trials import Trials, evenly

_MOST_ROWS = 10


def tally(trials: Trials) -> dict[str, int]:
    """How many trials ended in each way, and how many of them came from earlier runs."""
    timed_out = int(np.count_nonzero(trials.dataset["status"].values[trials.failed] == "timed_out"))
    return {
        "feasible": len(trials.feasible),
        "infeasible": len(trials.infeasible),
        "failed": len(trials.failed) - timed_out,
        "timed_out": timed_out,
        "known": int(np.count_nonzero(trials.dataset["phase"].values == "known")),
    }


def tally_text(trials: Trials) -> str:
    counts = tally(trials)
    known = counts.pop("known")
    parts = [f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count]
    text = f"{len(trials):,} ({', '.join(parts)})" if parts else "0"
    return f"{text}, of which {known:,} were known" if known else text


def last_error(trials: Trials) -> str:
    return next(filter(None, trials.dataset["error"].values[trials.failed[::-1]]), "")


def answers(result: Any, trials: Trials) -> list[tuple[dict[str, Any], list[float]]]:
    """The best point by name, with its value; or each point of the front, with its criteria."""
    if trials.several:
        return [(_by_name(x, trials), fun) for x, fun in zip(result.x, result.fun.tolist(), strict=True)]
    return [] if result.x is None else [(_by_name(result.x, trials), [result.fun])]


def table(result: Any, trials: Trials) -> tuple[str, list[list[str]]]:
    """A caption, and the answer as rows of text. A front has a row of headings, and is thinned to fit."""
    found = answers(result, trials)
    if not found:
        return "", []
    if not trials.several:
        ((point, (fun,)),) = found
        rows = [[name, _text(value)] for name, value in point.items()]
        return ("best", [["fun", _text(fun)], *rows]) if result.feasible else ("nearest miss", rows)
    shown = evenly(len(found), _MOST_ROWS)
    rows = [[_text(value, 6) for value in (*found[row][1], *found[row][0].values())] for row in shown]
    count = f"{len(shown)} of its {len(found):,}" if len(shown) < len(found) else f"{len(found)}"
    return f"front, {count} point{'s' * (len(found) > 1)}", [[*trials.labels, *trials.space.names], *rows]


def as_text(result: Any) -> str:
    trials = Trials(result.trials)
    caption, rows = table(result, trials)
    lines = [result.message, f"trials: {tally_text(trials)}"]
    if (error := last_error(trials)) and error not in result.message:
        lines.append(f"last error: {error}")
    if rows:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(f"{caption}:")
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)


def as_data(result: Any) -> dict[str, Any]:
    """What JSON can hold: None stands for NaN. For a front, `x` and `fun` are lists."""
    trials = Trials(result.trials)
    found = answers(result, trials)
    x: Any = [point for point, _ in found]
    fun: Any = [values for _, values in found]
    if not trials.several:
        x, fun = (x[0] if x else None), (None if math.isnan(result.fun) else result.fun)
    facts = {
        name: getattr(result, name) for name in ("success", "feasible", "reason", "message", "nfev", "nit")
    }
    return {"format": 1, "x": x, "fun": fun, **facts, "trials": tally(trials)}


def _by_name(x: Any, trials: Trials) -> dict[str, Any]:
    values = x.values() if isinstance(x, dict) else x
    return {name: plain(value) for name, value in zip(trials.space.names, values, strict=True)}


def _text(value: Any, digits: int = 10) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
