"""The trials that travel in a report, as columns of plain data. A long run sends a sample."""

import json
from typing import Any

import numpy as np

from pagsdask.arrays import Floats, Ints
from pagsdask.problem.bounds import plain
from pagsdask.results.report.failures import headlines
from pagsdask.results.report.formulae import text_of
from pagsdask.results.report.html.markup import cut
from pagsdask.results.report.titles import Title
from pagsdask.results.report.tree import tree_of
from pagsdask.results.report.trials import Trials, evenly

# A browser draws this many dots in each chart, and sorts this many rows, with no wait.
_MOST_ROWS = 3000
# Plotly takes about 5 MB of the file.
_MOST_BYTES = 3_000_000
_MOST_OF_A_KIND = 200
_LONGEST_TEXT = 200


def sample(trials: Trials, worst_entries: list[str]) -> tuple[Ints, list[dict[str, Any]]]:
    """The rows, and their columns. Each has a `name`, a `kind` and `values`, which index `texts` if any.

    `worst_entries` are expressions for the entries of series that count for the limits.
    """
    outputs = _outputs(trials, worst_entries)
    most = min(_MOST_ROWS, _MOST_BYTES // (10 * len(trials.space)))
    while True:
        rows = _chosen(trials, most)
        columns = _columns(trials, rows, outputs)
        if len(as_json(columns).encode(errors="replace")) <= _MOST_BYTES or most < 10:
            return rows, columns
        most = min(most, len(rows)) * 2 // 3


def as_json(data: Any) -> str:
    """Without a "<", so that no text can end the script element that holds it."""
    return json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":")).replace(
        "<", "\\u003c"
    )


def numbers(values: Floats) -> list[float | None]:
    """With None for NaN and infinity."""
    return np.where(np.isfinite(values), np.asarray(values, object), None).tolist()  # type: ignore[call-overload]


def as_plain(title: Title) -> dict[str, str]:
    return {key: cut(text, _LONGEST_TEXT) for key, text in title._asdict().items() if text or key == "name"}


def _chosen(trials: Trials, most: int) -> Ints:
    """The answer, the steps towards it, the next best and some failures; then others, evenly over the run."""
    if len(trials) <= most:
        return np.arange(len(trials))
    ranked = trials.feasible[np.argsort(trials.cost[trials.feasible, 0], stable=True)[: most // 10]]
    wanted = [(trials.best, most // 3), (trials.improvements(), most // 10), (trials.failed, most // 20)]
    parts = [rows[evenly(len(rows), max(count, 1))] for rows, count in wanted]
    parts += [ranked, np.array([] if trials.reference is None else [trials.reference], np.int64)]
    room = max(most - sum(map(len, parts)), 0)
    # Charts of a long run have a log axis, which an even sample would leave bare at its start.
    early = np.geomspace(1, len(trials), room // 4).astype(np.int64) - 1
    return np.unique(np.concatenate([*parts, early, evenly(len(trials), room - len(early))]))


def _outputs(trials: Trials, worst_entries: list[str]) -> dict[str, Floats]:
    """A series is there by the entry that counts, or else by its extremes, unless no variable moves it."""
    found = dict(map(trials.response, worst_entries[:_MOST_OF_A_KIND]))
    counted = {*found, *trials.labels}
    for name, extremes in trials.extremes.items():
        ends = [f"{end}({text_of(name)})" for end in ("min", "max")]
        if name not in trials.outputs and not trials.is_fixed(name) and counted.isdisjoint(ends):
            found.update(zip(ends, extremes, strict=True))
    inputs = {name: one for name, one in trials.own_outputs.items() if name in trials.values.inputs}
    return {name: one for name, one in trials.own_outputs.items() if name not in inputs} | found | inputs


def _columns(trials: Trials, rows: Ints, outputs: dict[str, Floats]) -> list[dict[str, Any]]:
    space, dataset = trials.space, trials.dataset

    def numeric(name: str, kind: str, values: Floats, **more: Any) -> dict[str, Any]:
        title = trials.title(name) if kind in ("criterion", "variable", "output") else Title(name)
        return {**as_plain(title), "kind": kind, "values": numbers(values), **more}

    def textual(name: str, values: Any) -> dict[str, Any]:
        places: dict[str, int] = {}
        codes = [places.setdefault(cut(str(text), _LONGEST_TEXT), len(places)) for text in values]
        return {"name": name, "kind": "detail", "values": codes, "texts": list(places)}

    statuses, errors = (dataset[name].values[rows] for name in ("status", "error"))
    words = np.where(statuses == "ok", "feasible", np.where(statuses == "timed_out", "timed out", statuses))
    if trials.several:
        words = np.where(np.isin(rows, trials.best), "front", words)
    for kind, own in trials.inexact.items():
        words = np.where(np.isin(rows, own), kind, words)
    columns = [{"name": "trial", "kind": "trial", "values": rows.tolist()}, textual("status", words)]
    columns += [
        numeric(name, "criterion", trials.fun[rows, place]) for place, name in enumerate(trials.labels)
    ]
    if "stopped" in trials.inexact:
        columns.append(numeric("predicted", "detail", dataset["predicted_fun"].values[rows]))
    x = np.where(space.active(trials.x[rows]), trials.x[rows], np.nan)
    for place, name in enumerate(space.names):
        column = numeric(name, "variable", x[:, place], log=bool(space.log[place]))
        if place in space.listed:
            used = np.unique(trials.x[rows, place])
            column["values"] = numbers(
                np.where(np.isnan(x[:, place]), np.nan, used.searchsorted(x[:, place]))
            )
            column["texts"] = [cut(str(plain(space.listed[place][int(one)])), _LONGEST_TEXT) for one in used]
        columns.append(column)
    shown = [(name, values) for name, values in outputs.items() if name not in trials.labels]
    columns += [numeric(name, "output", values[rows]) for name, values in shown[:_MOST_OF_A_KIND]]
    margins = list(trials.margins.items())[:_MOST_OF_A_KIND]
    for label, values in margins:
        unit = cut(trials.margin_title(label).unit, _LONGEST_TEXT)
        columns.append(
            numeric(f"margin: {label}", "margin", values[rows], **({"unit": unit} if unit else {}))
        )
    if (tree := tree_of(trials)) is not None:
        columns.append(numeric(tree.noun, "subproblem", np.where(tree.numbers, tree.numbers, np.nan)[rows]))
    if trials.spent is not None:
        columns.append(numeric("cost so far", "cost", trials.spent[rows].round(10)))
    columns.append(numeric("seconds", "detail", dataset["duration"].values[rows].round(6)))
    columns += [textual(name, dataset[name].values[rows]) for name in ("phase", "worker")]
    if len(trials.failed):
        texts = headlines(errors, statuses, np.flatnonzero(np.isin(rows, trials.failed)))
        columns.append(textual("error", texts))
    return columns
