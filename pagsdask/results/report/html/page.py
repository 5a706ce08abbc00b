"""Puts the report together, with its styles, its script and Plotly inside it."""

import os
import time
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from pagsdask.results.report import style, summary
from pagsdask.results.report.html import facts
from pagsdask.results.report.html.charts import Charts
from pagsdask.results.report.html.markup import Markup, cut, joined, note, tag
from pagsdask.results.report.html.rows import as_json, sample
from pagsdask.results.report.series.limits import SeriesPictures
from pagsdask.results.report.timeline import timing_of
from pagsdask.results.report.tree import tree_of
from pagsdask.results.report.trials import Trials
from pagsdask.results.sample.trials import SampleTrials
from pagsdask.version import __version__

SUFFIXES = (".html", ".htm")
# The policy has the browser refuse every request, whatever the page holds.
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; script-src 'unsafe-inline'; "
    'style-src \'unsafe-inline\'; img-src data: blob:"><link rel="icon" href="data:,">'
)
_IMPORTANCE = (
    "Each variable's share of how much a quantity varies over the whole of the ranges, feasible or not. It "
    "comes from a model fitted to the trials."
)
_BINDING = (
    "A margin is how far inside its limit a trial lies; below 0 the limit is violated. A constraint binds if "
    "the design is right at it, so that easing it is likely to allow a better one. Where variables have "
    "steps, one with room may still govern, by ruling out a better design one step away."
)


def write_report(result: Any, path: str | os.PathLike[str], message: str | None = None) -> None:
    """`message` stands in for the result's own."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in SUFFIXES:
        raise ValueError(f'path={path!r}: give the name of an HTML file, such as "report.html".')
    file = Path(path).expanduser()
    if not file.parent.is_dir():
        raise ValueError(f"path={os.fspath(path)!r}: there is no folder {file.parent}.")
    file.write_bytes(_page(result, file.stem, summary.ending(result, message)).encode(errors="replace"))


def _page(result: Any, title: str, message: str) -> str:
    from plotly.offline import get_plotlyjs

    trials = result._for_report()
    series = SeriesPictures(trials, row) if trials.series and (row := trials.reference) is not None else None
    rows, columns = sample(trials, series.worst_entries if series else [])
    charts = Charts(trials, columns, series)
    sections = [(name, parts) for name, *parts in _sections(result, trials, charts, len(rows)) if parts[-1]]
    header = tag(
        "header",
        tag("h1", title),
        tag("p", cut(message, 2000), class_="" if result.success else "warning"),
        facts.warnings(result),
        tag("p", f"Trials: {summary.tally_text(trials)}. {_aims(trials)}"),
        tag("nav", *(tag("a", name, href=f"#{_anchor(name)}") for name, _ in sections)),
        tag("noscript", "The charts and the table of trials need JavaScript."),
    )
    body = [tag("section", tag("h2", name), *parts, id=_anchor(name)) for name, parts in sections]
    data = {
        "columns": columns,
        "charts": charts.described,
        "best": None if trials.several or trials.statement.design else trials.reference,
        "signs": trials.signs.tolist(),
        "long": len(trials) >= style.LOG_FROM_TRIALS,
        "colours": {
            name.lower(): getattr(style, name)
            for name in ("BLUE", "PALE_BLUE", "ORANGE", "RED", "GREY", "SERIES")
        },
    }
    own = files("pagsdask.results.report.html")
    scripts = [
        tag("script", Markup(as_json(data)), type="application/json", id="data"),
        tag("script", Markup(get_plotlyjs())),
        *(tag("script", Markup((own / name).read_text("utf-8"))) for name in ("table.js", "charts.js")),
    ]
    head = tag(
        "head", _HEAD, tag("title", title), tag("style", Markup((own / "page.css").read_text("utf-8")))
    )
    footer = tag("footer", f"Written by pagsdask {__version__} on {time.strftime('%Y-%m-%d at %H:%M %Z')}.")
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", header, *body, footer, *scripts), lang="en")


def _sections(result: Any, trials: Trials, charts: Charts, sampled: int) -> Iterator[tuple[str, ...]]:
    """Each heading with its parts. A section whose last part is empty is left out."""
    if not len(trials):
        return
    if isinstance(trials, SampleTrials):
        yield "Statistics", facts.statistics(result, trials)
        yield "Outputs", charts.outputs(trials)
    else:
        yield from _sections_of_a_search(result, trials, charts)
    yield "Failures", facts.failures(trials)
    if (timing := timing_of(trials)) is not None:
        yield "Workers", charts.load(timing), facts.workers(timing)
    part = (
        f"Here and in the charts are {sampled:,} of the {len(trials):,} trials: the best, and a sample of "
        "the rest. `pagsdask export` saves them all."
    )
    yield (
        "Trials",
        note(part) if sampled < len(trials) else "",
        joined([charts.explorer(), tag("div", id="trial-table")]),
    )


def _sections_of_a_search(result: Any, trials: Trials, charts: Charts) -> Iterator[tuple[str, ...]]:
    if not trials.several:
        yield "Best design" if result.feasible else "Nearest miss", facts.design(result, trials)
    elif len(trials.best):
        yield "The front", charts.front(), facts.design(result, trials)
    yield "Fit", joined([charts.fit(), facts.correlations(trials)])
    yield "Series", charts.series()
    if trials.margins:
        yield "Constraints", note(_BINDING), facts.constraints(result, trials), charts.margins()
    if (tree := tree_of(trials)) is not None:
        yield f"{tree.noun.capitalize()}s", facts.subproblems(trials, tree), charts.subproblems()
    yield "Convergence", charts.convergence()
    yield "What mattered", note(_IMPORTANCE), charts.sensitivity()


def _aims(trials: Trials) -> str:
    if trials.statement.design:
        return ""
    if trials.statement.is_fit:
        return "The aim was the least sum of squared residuals."
    pairs = zip(trials.labels, trials.signs, strict=True)
    aims = [f"{'minimise' if sign > 0 else 'maximise'} {cut(name, 200)}" for name, sign in pairs]
    return f"The aim was to {' and '.join(aims)}."


def _anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")
