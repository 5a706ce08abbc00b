"""The facts of a result, for a terminal, a notebook or another program."""

import math
import os
from itertools import compress
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.bounds import plain
from pagsdask.results.report.governing import ruled_out, step_text, worst_conditions
from pagsdask.results.report.series.cases import governing_cases
from pagsdask.results.report.titles import Title
from pagsdask.results.report.trials import Trials, evenly
from pagsdask.results.sample import facts
from pagsdask.results.sample.trials import SampleTrials
from pagsdask.visible import one_line, visible

_MOST_ROWS = 10
_MOST_ENTRIES = 6


def tally(trials: Trials) -> dict[str, int]:
    """How many trials ended in each way, and how many of them came from earlier runs."""
    timed_out = int(np.count_nonzero(trials.dataset["status"].values[trials.failed] == "timed_out"))
    return {
        "feasible": len(trials.feasible),
        "infeasible": len(trials.infeasible),
        "failed": len(trials.failed) - timed_out,
        "timed_out": timed_out,
        **{kind: len(rows) for kind, rows in trials.inexact.items()},
        "known": int(np.count_nonzero(trials.dataset["phase"].values == "known")),
    }


def tally_text(trials: Trials) -> str:
    counts = tally(trials)
    known = counts.pop("known")
    parts = [f"{count:,} {name.replace('timed_out', 'timed out')}" for name, count in counts.items() if count]
    text = f"{len(trials):,} ({', '.join(parts)})" if parts else "0"
    text += f", of which {known:,} were known" if known else ""
    return (
        text if trials.spent is None or not len(trials) else f"{text}, at a cost of {trials.spent[-1]:,.6g}"
    )


def last_error(trials: Trials) -> str:
    return visible(next(filter(None, trials.dataset["error"].values[trials.failed[::-1]]), ""))


def ending(result: Any, message: str | None = None) -> str:
    """The result's message, or the one that stands in for it, less what its warnings will say."""
    message = message or result.message
    for sentence in result.warnings:
        message = message.replace(f" {sentence}", "")
    return message


def warning_lines(result: Any) -> list[str]:
    return [f"warning: {sentence}" for sentence in result.warnings]


def verdict(trials: Trials) -> list[str]:
    """For a sample, how many of its points meet the limits, and why the others do not."""
    return list(map(one_line, facts.verdict(trials))) if isinstance(trials, SampleTrials) else []


def governing(trials: Trials) -> dict[str, str]:
    """For each limit that rules out a better neighbour of the best trial, the words that say so."""
    return {
        label: f"governs: it rules out a better design, with {step_text(trials, row, x)}"
        for row in trials.best[:1].tolist()
        for label, x in ruled_out(trials, row).items()
    }


def answers(result: Any, trials: Trials) -> list[tuple[dict[str, Any], list[float]]]:
    """The best point by name, with its value; or each point of the front, with its criteria."""
    if trials.several:
        return [(_by_name(x, trials), fun) for x, fun in zip(result.x, result.fun.tolist(), strict=True)]
    return [] if result.x is None else [(_by_name(result.x, trials), [result.fun])]


def standard_errors(result: Any, trials: Trials) -> dict[str, float]:
    """Of each variable, after a least-squares fit."""
    errors = getattr(result, "stderr", None)
    if errors is None:
        return {}
    pairs = errors.items() if isinstance(errors, dict) else zip(trials.space.names, errors, strict=True)
    return {name: float(error) for name, error in pairs}


def value_text(result: Any, digits: int = 6) -> str:
    """The objective at the best point, with its standard error if it is noisy."""
    return _with_error(result.fun, getattr(result, "fun_stderr", None), digits)


def residuals_text(result: Any) -> str:
    residuals = getattr(result, "residuals", None)
    if residuals is None or not np.size(residuals):
        return ""
    size, largest = np.sqrt(np.mean(np.square(residuals))), np.abs(residuals).max()
    return (
        f"residuals: {np.size(residuals):,}, with root mean square {size:.4g}; the largest is {largest:.4g}"
    )


def _with_error(value: Any, error: float | None, digits: int = 10) -> str:
    return _text(value, digits) if error is None or math.isnan(error) else f"{_text(value, 6)} ± {error:.2g}"


def table(result: Any, trials: Trials) -> tuple[str, list[list[str]]]:
    """A caption, and the answer as rows of text. A front has a row of headings, and is thinned to fit."""
    found = answers(result, trials)
    if not found:
        return "", []
    if not trials.several:
        ((point, _),) = found
        errors = standard_errors(result, trials)
        rows = [
            _row(trials.title(name), _with_error(value, errors.get(name))) for name, value in point.items()
        ]
        if not result.feasible:
            return "nearest miss", rows
        return "best", [_row(trials.title(trials.labels[0]), value_text(result, 10)), *rows]
    shown = evenly(len(found), _MOST_ROWS)
    cells = [(*found[row][1], *(found[row][0].get(name, "") for name in trials.space.names)) for row in shown]
    rows = [[_text(value, 6) for value in row] for row in cells]
    count = f"{len(shown)} of its {len(found):,}" if len(shown) < len(found) else f"{len(found)}"
    titles = map(trials.title, [*trials.labels, *trials.space.names])
    headings = [f"{name} ({unit})" if unit else name for name, unit, _ in titles]
    return f"front, {count} point{'s' * (len(found) > 1)}", [headings, *rows]


def _row(title: Title, number: str) -> list[str]:
    return [title.name, title.after(number), title.description]


def series_text(title: Title, entries: Floats) -> str:
    """A few entries in full, more by their range, and equal ones once."""
    if not len(entries):
        return "no entries"
    entries = entries[:1] if (entries == entries[0]).all() else entries
    if len(entries) <= _MOST_ENTRIES:
        return title.after(", ".join(f"{one:.6g}" for one in entries))
    span = f"{np.fmin.reduce(entries):.6g} to {np.fmax.reduce(entries):.6g}"
    return f"{title.after(span)} ({len(entries):,} entries)"


def outputs_and_values(result: Any, trials: Trials) -> tuple[dict[str, Any], dict[str, Any]]:
    """What the trial found, and the named values that follow from the variables alone."""
    outputs, values = dict[str, Any](), dict[str, Any]()
    for name, value in result.outputs.items():
        (values if name in trials.values.inputs else outputs)[name] = value
    return outputs, values


def without_empty_columns(rows: list[list[Any]], headed: bool = False) -> list[list[Any]]:
    used = [any(cell != "" for cell in column[headed:]) for column in zip(*rows, strict=True)]
    return [list(compress(row, used)) for row in rows]


def tables(result: Any, trials: Trials) -> list[tuple[str, list[list[str]]]]:
    """`table`, and for a single answer its outputs and how far inside each constraint it lies."""
    if isinstance(trials, SampleTrials):
        return [
            (caption, [list(map(one_line, row)) for row in without_empty_columns(rows, headed=True)])
            for caption, rows in facts.tables(trials)
        ]
    found = [table(result, trials)]
    if not trials.several:
        for caption, named in zip(("outputs", "values"), outputs_and_values(result, trials), strict=True):
            found.append((caption, [_output_row(trials.title(name), value) for name, value in named.items()]))
        governs = governing(trials)
        cases = {} if trials.reference is None else governing_cases(trials, trials.reference)
        margins = [
            [
                label,
                *_margin(trials.margin_title(label), margin),
                f"governed by {cases[label]}" if label in cases else "",
                governs.get(label, ""),
            ]
            for label, margin in result.margins.items()
        ]
        found.append(("constraints", margins))
        found.append(("worst conditions", list(map(list, worst_conditions(trials).items()))))
    return [
        (caption, [list(map(one_line, row)) for row in without_empty_columns(rows)])
        for caption, rows in found
        if rows
    ]


def _output_row(title: Title, value: Any) -> list[str]:
    if isinstance(value, np.ndarray):
        return [title.name, series_text(title, value), title.description]
    return _row(title, _text(value))


def _margin(title: Title, margin: float) -> list[str]:
    if math.isnan(margin):
        return ["not evaluated", ""]
    return ["met" if margin >= 0 else "violated", title.after(f"margin {margin:.6g}")]


def table_lines(result: Any, trials: Trials) -> list[str]:
    lines = verdict(trials)
    for caption, rows in tables(result, trials):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append(f"{caption}:")
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines


def as_text(result: Any, message: str | None = None) -> str:
    """`message` stands in for the result's own."""
    trials = result._for_report()
    lines = [ending(result, message), *warning_lines(result), f"trials: {tally_text(trials)}"]
    if (error := last_error(trials)) and error not in result.message:
        lines.append(f"last error: {error}")
    lines += table_lines(result, trials)
    if residuals := residuals_text(result):
        lines.append(residuals)
    if not trials.several and result.folder and os.path.isdir(result.folder):
        lines.append(f"folder: {one_line(result.folder)}")
    return "\n".join(lines)


def as_data(result: Any) -> dict[str, Any]:
    """What JSON can hold: None stands for NaN. For a front, what differs by point is in lists."""
    trials = result._for_report()
    names = ("success", "feasible", "reason", "message", "warnings", "nfev", "nit")
    run = {name: getattr(result, name) for name in names} | {"trials": tally(trials)}
    if isinstance(trials, SampleTrials):
        return {"format": 1, **facts.as_data(trials), **run}
    found = answers(result, trials)
    x: Any = [point for point, _ in found]
    fun: Any = [values for _, values in found]
    if not trials.several:
        x, fun = (x[0] if x else None), (None if math.isnan(result.fun) else result.fun)
    named = {name: _for_json(getattr(result, name)) for name in ("outputs", "margins")}
    if result.worst:
        named["worst"] = {label: _by_name(one, trials) for label, one in result.worst.items()}
    if errors := standard_errors(result, trials):
        named["stderr"] = _for_json(errors)
    if (error := getattr(result, "fun_stderr", None)) is not None:
        named |= _for_json({"fun_stderr": error})
    if (
        not trials.several
        and trials.reference is not None
        and (cases := governing_cases(trials, trials.reference))
    ):
        named["governing_cases"] = cases
    return {"format": 1, "x": x, "fun": fun, **named, **run}


def _for_json(numbers: Any) -> Any:
    if isinstance(numbers, dict):
        return {name: _for_json(value) for name, value in numbers.items()}
    if isinstance(numbers, list | np.ndarray):
        return [_for_json(one) for one in numbers]
    return float(numbers) if math.isfinite(numbers) else None


def _by_name(x: Any, trials: Trials) -> dict[str, Any]:
    entries = x.items() if isinstance(x, dict) else zip(trials.space.names, x, strict=True)
    return {name: plain(value) for name, value in entries}


def _text(value: Any, digits: int = 10) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
