"""What a sample found, in words and tables for people, and as data for programs."""

import math
from typing import Any

import numpy as np

from pagsdask.problem.bounds import plain
from pagsdask.results.report.titles import Title
from pagsdask.results.sample import statistics
from pagsdask.results.sample.trials import SampleTrials

_KINDS = {
    "sobol": "a Sobol design",
    "grid": "a grid",
    "one_at_a_time": "a sweep of one variable at a time",
    "table": "a table",
}
_MOST_CAUSES, _MOST_OUTPUTS, _MOST_POINTS = 3, 5, 50
# A variable with less of a margin's variation than this is not worth naming beside the first.
_NOTABLE = 0.1
_NEARLY_ALL = 0.9


def design_text(design: dict[str, Any]) -> str:
    """Such as "300 copies of a design within its tolerances"."""
    if "around" in design:
        return f"{design['size']:,} copies of a design within its tolerances"
    return f"{design['size']:,} points of {_KINDS.get(design['kind'], 'a design')}"


def verdict(trials: SampleTrials) -> list[str]:
    """Sentences on how many points meet the limits, and on why the others do not."""
    met, broken, failed = statistics.counts(trials)
    if not trials.margins or not met + broken:
        return []
    share, noun = statistics.feasible_share(trials), "copies" if "around" in trials.design else "points"
    # The interval is for points that stand for a whole population, which those of a sweep do not.
    interval = f" (95% interval: {_percent(share.low)} to {_percent(share.high)})"
    interval *= trials.design["kind"] in ("sobol", "table")
    sentences = [
        f"{met:,} of {met + broken:,} {noun} meet every limit: {_percent(share.estimate)}{interval}."
        + f" Another {failed:,} failed{', and the interval allows for them' * bool(interval)}." * bool(failed)
    ]
    if broken:
        label, worst = next(iter(statistics.violations(trials).items()))
        sentences.append(f"The limit broken most is {label}, by {worst.broken:,} of them.")
        if "around" in trials.design and worst.share > _NEARLY_ALL:
            sentences[-1] += " The design itself probably breaks it, so no tighter tolerance would help."
        elif worst.cause and "around" in trials.design:
            cause = (
                f"tolerance of {worst.cause}" if worst.cause in trials.design["scattered"] else worst.cause
            )
            sentences[-1] += f" The {cause} is most to blame, with {worst.cause_share:.0%} of its variation."
    return sentences


def tables(trials: SampleTrials) -> list[tuple[str, list[list[str]]]]:
    """Captions, and rows of text of which the first has the headings."""
    if not trials.valid.any():
        return []
    spreads = [(one.title, statistics.spread(trials, one.values)) for one in trials.shown.values()]
    columns = statistics.SPREAD[1 if any(one["missing"] for _, one in spreads) else 2 :]
    if trials.design["kind"] == "one_at_a_time":
        columns = ("min", "max")
    outputs = [[_heading(title), *(_number(one[key]) for key in columns)] for title, one in spreads]
    limits = [
        [label, f"{one.broken:,}", _percent(one.share), _causes_text(trials, label)]
        for label, one in statistics.violations(trials).items()
    ]
    found = [
        ("points", *_points(trials)),
        ("outputs", ["", *columns], outputs),
        ("limits", ["", "broken", "share", "varies with"], limits),
    ]
    return [(caption, [headings, *rows]) for caption, headings, rows in found if rows]


def _points(trials: SampleTrials) -> tuple[list[str], list[list[str]]]:
    """Headings and rows, for a design that someone has laid out, and that is small enough to read."""
    if trials.design["kind"] == "sobol" or len(trials) > _MOST_POINTS:
        return [], []
    names, quantities = (
        [trials.space.names[place] for place in trials.varied],
        trials.pictured[:_MOST_OUTPUTS],
    )
    quantities = [one for one in quantities if one.title.name not in names]
    states = np.where(trials.passed, "", np.where(trials.valid, "breaks a limit", "failed")).tolist()
    rows = [
        [
            *(_number(point.get(name, "")) for name in names),
            *(_number(float(one.values[row])) for one in quantities),
            states[row],
        ]
        for row, point in enumerate(map(trials.space.by_name, trials.x))
    ]
    titles = [*map(trials.title, names), *(one.title for one in quantities)]
    return [*map(_heading, titles), ""], rows


def as_data(trials: SampleTrials) -> dict[str, Any]:
    """What JSON can hold: None stands for NaN."""
    spreads = {name: statistics.spread(trials, one.values) for name, one in trials.quantities.items()}
    violations = {
        label: {**one._asdict(), "causes": statistics.causes(trials, trials.margins[label])}
        for label, one in statistics.violations(trials).items()
    }
    found = {
        "design": trials.design["kind"],
        "points": dict(zip(("feasible", "infeasible", "failed"), statistics.counts(trials), strict=True)),
        "feasible_share": statistics.feasible_share(trials)._asdict(),
        "statistics": spreads,
        "violations": violations,
    }
    return _without_nan(found)


def _without_nan(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_nan(one) for key, one in data.items()}
    return None if isinstance(data, float) and not math.isfinite(data) else data


def _causes_text(trials: SampleTrials, label: str) -> str:
    if trials.design["kind"] == "one_at_a_time" or len(trials.varied) < 2:
        return ""
    shares = list(statistics.causes(trials, trials.margins[label]).items())[:_MOST_CAUSES]
    return ", ".join(
        f"{name} {share:.0%}" for place, (name, share) in enumerate(shares) if not place or share >= _NOTABLE
    )


def _heading(title: Title) -> str:
    return f"{title.name} ({title.unit})" if title.unit else title.name


def _number(value: Any) -> str:
    if not isinstance(value, float):
        return str(plain(value))
    return "–" if math.isnan(value) else f"{value:.6g}"


def _percent(share: float) -> str:
    """With enough digits that only none is 0%, and only all is 100%."""
    nearest = min(share, 1 - share)
    return f"{share:.{max(1, math.ceil(-math.log10(nearest)) - 2) if nearest else 0}%}"
