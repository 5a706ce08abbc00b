"""The report's tables: the best design, its constraints, the failures and the workers."""

import math
from collections import Counter
from typing import Any

import numpy as np

from pagsdask.problem.bounds import plain
from pagsdask.results.report import style, summary
from pagsdask.results.report.failures import grouped
from pagsdask.results.report.governing import ruled_out, worst_conditions
from pagsdask.results.report.html.markup import Markup, cut, joined, note, table, tag
from pagsdask.results.report.margins import binds
from pagsdask.results.report.series import fit
from pagsdask.results.report.series.cases import governing_cases
from pagsdask.results.report.timeline import Timing, span
from pagsdask.results.report.titles import Title
from pagsdask.results.report.tree import Tree
from pagsdask.results.report.trials import Trials, evenly
from pagsdask.results.sample.trials import SampleTrials

# Of a variable's range. So near an end, it is at that end.
_AT_A_BOUND = 1e-3
_MOST_GROUPS = 20
_MOST_WORKERS = 32
_LONGEST_ERROR = 4000
_MOST_COLUMNS = 60
_MOST_POINTS = 30


def warnings(result: Any) -> Markup:
    sentences = result.warnings
    shown = [
        tag("p", tag("strong", "Warning: "), cut(sentence, _LONGEST_ERROR), class_="warning")
        for sentence in sentences[:_MOST_GROUPS]
    ]
    if len(sentences) > len(shown):
        shown.append(note(f"`pagsdask show` prints the other {len(sentences) - len(shown):,} warnings."))
    return tag("div", *shown, id="warnings") if shown else Markup()


def design(result: Any, trials: Trials) -> Markup:
    if trials.several:
        caption, rows = summary.table(result, trials)
        if not rows:
            return Markup()
        headings, *points = (row[:_MOST_COLUMNS] for row in rows)
        return joined([note(f"The {caption}."), table(headings, points)])
    if trials.reference is None:
        return Markup()
    ((point, _),), errors = summary.answers(result, trials), summary.standard_errors(result, trials)
    variables = [
        [name, value, errors.get(name, math.nan) if errors else "", unit, *_range(trials, name), about]
        for (name, unit, about), value in zip(map(trials.title, point), point.values(), strict=True)
    ]
    tables = [
        _compact(["variable", "value", "standard error", "unit", "range", "", "description"], variables)
    ]
    for kind, named in zip(
        ("output", "named value"), summary.outputs_and_values(result, trials), strict=True
    ):
        rows = [
            [name, summary.series_text(Title(name), value) if np.ndim(value) else value, unit, about]
            for (name, unit, about), value in zip(map(trials.title, named), named.values(), strict=True)
        ]
        tables.append(_compact([kind, "value", "unit", "description"], rows))
    worst = table(["", "worst conditions"], list(map(list, worst_conditions(trials).items())))
    headline = f"Trial {trials.reference:,}"
    if result.feasible:
        title = Title("sum of squares") if trials.statement.is_fit else trials.title(trials.labels[0])
        headline = f"{title.name} = {title.after(summary.value_text(result))}, at trial {trials.reference:,}"
    return joined(
        [
            tag("p", headline, class_="headline"),
            tag("div", *tables[:2], worst, class_="beside"),
            tables[2] and tag("details", tag("summary", "Values that follow from the variables"), tables[2]),
            note(summary.residuals_text(result)),
            note(f"Its files were kept in {result.folder}") if result.folder else "",
        ]
    )


def subproblems(trials: Trials, tree: Tree) -> Markup:
    sizes, row = tree.sizes, trials.reference
    about = f"The {tree.noun}s number {len(sizes):,}, and the largest has {sizes.max():,} of the trials."
    if tree.searched:
        held = f"holds {cut(', '.join(tree.held), 200)} and " * bool(tree.held)
        about += f" Each {held}varies {cut(', '.join(tree.searched), 200)}."
    if row is not None and (number := tree.numbers[row]) and not trials.several:
        count = (tree.numbers == number).sum()
        about += f" Trial {row:,}, the star, is among the {count:,} of {tree.noun} {number:,}."
    return note(about)


def statistics(result: Any, trials: SampleTrials) -> Markup:
    """Of a sample. Its points are among the trials."""
    parts = [
        tag("p", one, class_="" if place else "headline") for place, one in enumerate(summary.verdict(trials))
    ]
    tables = [
        table([caption, *headings[1:]], rows)
        for caption, (headings, *rows) in summary.tables(result, trials)
        if caption != "points"
    ]
    return joined([*parts, tag("div", *tables, class_="beside") if tables else "", _centre(trials)])


def _centre(trials: SampleTrials) -> Markup:
    """The design that a sample copies, or where it holds variables."""
    design, about = trials.design, "The design that was copied"
    point = trials.space.by_name(np.array(design["around"])) if "around" in design else {}
    if not point and "through" in design:
        point, about = trials.space.by_name(np.array(design["through"])), "Where variables were held"
        point = {
            name: one for name, one in point.items() if design["kind"] != "grid" or name not in design["axes"]
        }
    rows = [[name, plain(value), *trials.title(name)[1:]] for name, value in point.items()]
    listed = _compact(["variable", "value", "unit", "description"], rows) if rows else Markup()
    return listed and tag("details", tag("summary", about), listed)


def constraints(result: Any, trials: Trials) -> Markup:
    rows, governs = [], summary.governing(trials)
    points = trials.best[evenly(len(trials.best), _MOST_POINTS)].tolist() if trials.several else []
    on_the_front = Counter(label for row in points for label in ruled_out(trials, row))
    judged = points or ([] if trials.reference is None else [trials.reference])
    cases = [governing_cases(trials, row) for row in judged]
    for label, margins in trials.margins.items():
        case = _governing_case([one[label] for one in cases if label in one], len(cases))
        binding, violations = binds(trials, label), int(np.count_nonzero(margins < 0))
        if trials.several and len(binding):
            state = f"binds at {binding.sum():,} of {len(binding):,} points"
            if count := on_the_front[label]:
                state += (
                    f", and governs at {count} of {len(points)}{' sampled' * (len(points) < len(binding))}"
                )
            rows.append([label, state, case, violations])
            continue
        margin = math.nan if trials.reference is None else float(margins[trials.reference])
        if not trials.several and (result.feasible or trials.designs):
            margin = result.margins[label]  # A noisy limit's estimated mean, or that of the worst case.
        verdict = "not evaluated" if math.isnan(margin) else "violated" if margin < 0 else "met, with room"
        shown = tag("strong", "binds") if binding.any() else tag("strong", verdict) if margin < 0 else verdict
        if label in governs and not binding.any():
            shown = tag("strong", cut(governs[label], _LONGEST_ERROR))
        rows.append([label, shown, margin, trials.margin_title(label).unit, case, violations])
    there = ["on the front"] if trials.several and len(trials.best) else ["state", "margin", "unit"]
    return _compact(["constraint", *there, "governing case", "trials that violate it"], rows)


def _governing_case(cases: list[str], points: int) -> str:
    if points == 1:
        return "".join(cases)
    return "; ".join(f"{case} at {count} of {points} points" for case, count in Counter(cases).most_common(3))


def correlations(trials: Trials) -> Markup:
    names, matrix = fit.correlations(trials)
    if len(names) < 2:
        return Markup()

    def cell(value: float) -> Markup:
        shade = f"{style.RED if value > 0 else style.BLUE}{round(150 * abs(value)):02x}"
        return tag("span", f"{value:.3f}", class_="shaded", style=f"background:{shade}")

    rows = [
        [name, *map(cell, row[:place])] for place, (name, row) in enumerate(zip(names, matrix, strict=True))
    ]
    about = (
        "Near 1 or -1, a change in one parameter is made up for by the other, so the data fix the pair "
        "better than either."
    )
    return joined([tag("h3", "Correlations"), note(about), table(["", *names[:-1]], rows[1:])])


def _compact(headings: list[str], rows: list[list[Any]]) -> Markup:
    """Without the columns that no row fills."""
    headings, *rows = summary.without_empty_columns([headings, *rows], headed=True)
    return table(headings, rows)


def failures(trials: Trials) -> Markup:
    errors, statuses = (trials.dataset[name].values for name in ("error", "status"))
    rows = []
    for message, members in grouped(errors, statuses, trials.failed):
        whole = cut(errors[members[0]], _LONGEST_ERROR) or message
        text = tag("details", tag("summary", message), tag("pre", whole)) if whole != message else message
        rows.append([len(members), text, ", ".join(map(str, members[:5])) + ", …" * (len(members) > 5)])
    return table(["count", "message", "trials"], rows, _MOST_GROUPS)


def workers(timing: Timing) -> Markup:
    durations, elapsed = timing.end - timing.start, timing.end.max()
    counts, busy = np.bincount(timing.workers), np.bincount(timing.workers, durations)
    rows = [
        [name or "(by hand)", int(count), span(seconds), f"{seconds / (elapsed or 1):.2f}"]
        for name, count, seconds in zip(timing.names, counts, busy, strict=True)
    ]
    overall = (
        f"From the first trial to the last took {span(elapsed)}, with any pause before a resumption. "
        f"The median trial took {span(np.median(durations))}, and the longest {span(durations.max())}."
    )
    headings = ["worker", "trials", "time in trials", "trials under way, on average"]
    return joined([note(overall), table(headings, rows, _MOST_WORKERS)])


def _range(trials: Trials, name: str) -> tuple[str, Any]:
    """A variable's range, and whether the answer is at an end of it."""
    space, place = trials.space, trials.space.names.index(name)
    if place == space.fidelity:
        return f"one of {len(space.costs)} levels", ""
    if place in space.listed:
        return f"one of {len(space.listed[place])}", ""
    if place not in space.free:
        return "fixed", ""
    low, high, value = space.low[place], space.high[place], trials.x[trials.reference, place]
    scale: Any = np.log if space.log[place] else float
    share = (scale(value) - scale(low)) / (scale(high) - scale(low))
    end = "lower" if share <= _AT_A_BOUND else "upper" if share >= 1 - _AT_A_BOUND else ""
    if space.worst[place]:
        return f"{low:.6g} to {high:.6g}", "a condition"
    return f"{low:.6g} to {high:.6g}", end and tag("strong", f"at its {end} bound")
