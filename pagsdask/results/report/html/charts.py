"""Describes the report's charts as plain data. charts.js draws them."""

from typing import Any

import numpy as np

from pagsdask.results.report import style, titles
from pagsdask.results.report.html.markup import Markup, cut, joined, note, tag
from pagsdask.results.report.html.rows import as_plain, numbers
from pagsdask.results.report.margins import usual_size
from pagsdask.results.report.sensitivity.model import Model, Unmodelled
from pagsdask.results.report.sensitivity.plots import MOST_BARS, MOST_SLICES
from pagsdask.results.report.series.fit import fit_pictures
from pagsdask.results.report.series.limits import SeriesPictures
from pagsdask.results.report.series.pictures import Across, Picture
from pagsdask.results.report.series.plots import MOST_PICTURES
from pagsdask.results.report.timeline import Timing, mean_load
from pagsdask.results.report.trials import Trials, evenly
from pagsdask.results.report.values import hypervolumes, value_scale
from pagsdask.results.sample import pictures as sampled
from pagsdask.results.sample.trials import SampleTrials

_MOST_MARGINS = 8
_MOST_CURVES = 48
_MOST_MODELS = 6
_MOST_STEPS = 2000
_LOAD_COLUMNS = 200


class Charts:
    """Each method notes charts in `described`, and returns the markup in which they will stand.

    A chart of `trials` names two of the report's `columns` by their place.
    """

    def __init__(self, trials: Trials, columns: list[dict[str, Any]], series: SeriesPictures | None) -> None:
        self._trials, self._columns, self._series = trials, columns, series
        self.described: list[dict[str, Any]] = []
        row = trials.reference
        self._fitted = [] if row is None else fit_pictures(trials, row)

    def fit(self) -> Markup:
        about = "A residual is the model less the measured value." * (self._trials.data is not None)
        return self._pictures(self._fitted, about)

    def series(self) -> Markup:
        """Those of a fit have their own section, unless they have a limit too."""
        trials, fitted = self._trials, {one.heading for one in self._fitted}
        if self._series is None:
            return Markup()
        for name in fitted & trials.values.expressions.keys():
            fitted.update(trials.values.expressions[name].names)
        pictures = [one for one in self._series.by_text.values() if one.notes or one.heading not in fitted]
        middle = ", in the middle of the front" * (trials.several and len(trials.best) > 0)
        return self._pictures(pictures, f"These are of trial {trials.reference:,}{middle}.")

    def outputs(self, trials: SampleTrials) -> Markup:
        """Of a sample, in the pictures that suit its design."""
        kind, quantities = sampled.fitting_kind(trials), trials.pictured
        if kind == "curves":
            return self._pictures(list(sampled.curves(trials, quantities, trials.varied)), "", _MOST_CURVES)
        if kind == "histograms":
            return self._pictures(list(sampled.histograms(trials, quantities)), "")
        charts = [
            tag(
                "div",
                tag("h3", cut(title.name, 200)),
                self._add(
                    "map",
                    across=_across(across),
                    up=_across(up),
                    title=as_plain(title._replace(description="")),
                    cells=numbers(cells),
                    broken=dict(zip("yx", np.argwhere(broken).T.tolist(), strict=True), name=sampled.BROKEN),
                ),
            )
            for across, up, (title, cells, _), broken in sampled.maps(trials, quantities[:MOST_PICTURES])
        ]
        return tag("div", *charts, class_="grid roomy") if charts else Markup()

    def _pictures(self, pictures: list[Picture], about: str, most: int = MOST_PICTURES) -> Markup:
        if len(pictures) > most:
            about += f" Here are {most} of {len(pictures):,}. `pagsdask plot` draws any other."
        charts = [
            tag(
                "div",
                tag("h3", cut(one.heading, 200)),
                *(note(cut(sentence, 400)) for sentence in one.notes[:_MOST_MARGINS]),
                self._add("picture", **_described(one)),
            )
            for one in pictures[:most]
        ]
        return joined([note(about), tag("div", *charts, class_="grid roomy")]) if charts else Markup()

    def convergence(self) -> Markup:
        trials = self._trials
        if not len(trials.best):
            return note(
                "No design was feasible. The margins of the constraints show how near the search came."
            )
        across = [*self._places("cost"), 0][0]
        if trials.several:
            rows, shares = hypervolumes(trials, log=len(trials) >= style.LOG_FROM_TRIALS)
            line = {"x": trials.along(rows).tolist(), "y": numbers(shares)}
            return self._add("line", x=across, line=line, titles=["", "hypervolume, % of the last"])
        rows = trials.improvements()
        rows = rows[evenly(len(rows), _MOST_STEPS)]
        places = trials.along(np.append(rows, len(trials) - 1)).tolist()
        steps = {"x": places, "y": numbers(trials.fun[[*rows, rows[-1]], 0])}
        log, limits = value_scale(trials)
        return self._add(
            "trials", x=across, y=self._places("criterion")[0], steps=steps, log=log, limits=limits
        )

    def front(self) -> Markup:
        first, second = self._places("criterion")[:2]
        return self._add("trials", x=first, y=second, choose=True, front=True)

    def explorer(self) -> Markup:
        x, *others = self._places("variable")
        return self._add("trials", x=x, y=(others or self._places("criterion"))[0], choose=True, ranked=True)

    def subproblems(self) -> Markup:
        return self._add("trials", x=0, y=self._places("subproblem")[0], ranked=True)

    def margins(self) -> Markup:
        charts = []
        for place, label in zip(self._places("margin")[:_MOST_MARGINS], self._trials.margins, strict=False):
            # Far from the limit the size of a margin says little, and a few would flatten the rest.
            reach, values = 3 * usual_size(self._trials, label), self._trials.margins[label]
            if len(values := values[np.isfinite(values)]):
                ends = [0, *np.clip([values.min(), values.max()], -reach, reach)]
                if self._trials.reference is not None:
                    ends.append(self._trials.margins[label][self._trials.reference])
                limits = style.padded(np.nanmin(ends), np.nanmax(ends))
                charts.append(self._add("trials", x=0, y=place, limits=limits, zero=True))
        return tag("div", *charts, class_="grid")

    def sensitivity(self) -> Markup:
        """The criteria, with slices, and then the outputs: first those that constraints name."""
        trials = self._trials
        others = [name for name in trials.own_outputs if name not in trials.values.inputs]
        others.sort(key=lambda name: not any(name in label for label in trials.margins))
        worst = self._series.worst_entries if self._series else []
        bars, slices = [], []
        for name in list(dict.fromkeys([*trials.labels, *worst, *others]))[:_MOST_MODELS]:
            try:
                model = Model(trials, name)
            except Unmodelled as error:
                bars.append(tag("div", tag("h3", name), note(cut(str(error), 400))))
                continue
            quality = note(f"The model predicts held-out trials with an R² of {model.r2:.2f}.")
            quality = tag("p", model.doubt, class_="warning") if model.doubt else quality
            shares = [[cut(one, 200), share] for one, share in model.shares.items()][:MOST_BARS]
            chart = self._add("shares", shares=shares, trusted=not model.doubt)
            bars.append(tag("div", tag("h3", name), quality, chart))
            if name in trials.labels:
                slices.append(self._slices(model))
        return joined([tag("div", *bars, class_="grid"), *slices])

    def load(self, timing: Timing) -> Markup:
        load = mean_load(np.zeros_like(timing.workers), timing.start, timing.end, _LOAD_COLUMNS)[0]
        unit, seconds = timing.unit
        times = np.linspace(0, timing.end.max() / seconds, _LOAD_COLUMNS + 1)
        line = {"x": numbers(times), "y": numbers(np.append(load, load[-1]).round(3))}
        return self._add("line", line=line, titles=[unit, "trials under way"], filled=True)

    def _slices(self, model: Model) -> Markup:
        trials, space = self._trials, self._trials.space
        found = {place: model.along(place) for place in model.sliceable()[:MOST_SLICES]}
        if not found:
            return Markup()
        bands = np.concatenate(
            [one.mean + side * one.deviation for one in found.values() for side in (-2, 2)]
        )
        charts = []
        for place, (x, mean, deviation) in found.items():
            listed = space.listed.get(place)
            curve = {"x": numbers(x), "mean": numbers(mean), "reach": numbers(2 * deviation)}
            chart = self._add(
                "slice",
                **curve,
                texts=listed and [titles.shortened(listed[int(one)]) for one in x],
                titles=[
                    as_plain(trials.title(space.names[place])),
                    as_plain(model.title._replace(description="")),
                ],
                log=bool(space.log[place]),
                limits=style.padded(bands.min(), bands.max()),
                through=[model.row, *numbers(np.array([trials.x[model.row, place], model.value]))],
            )
            charts.append(chart)
        about = (
            f"What the model expects if one variable moves away from trial {model.row:,}, the star, and the "
            "others stay. The band is two standard deviations either way. Constraints are not shown. "
            + model.doubt
        )
        return joined(
            [tag("h3", f"Slices of {model.name}"), note(about), tag("div", *charts, class_="grid small")]
        )

    def _places(self, kind: str) -> list[int]:
        return [place for place, column in enumerate(self._columns) if column["kind"] == kind]

    def _add(self, kind: str, **description: Any) -> Markup:
        self.described.append({"kind": kind, **description})
        return tag("figure", id=f"chart-{len(self.described) - 1}")


def _across(across: Across) -> dict[str, Any]:
    title, log, ticks, whole = across
    marks = {"marks": list(ticks), "texts": [cut(text, 200) for text in ticks.values()]} if ticks else {}
    return {**as_plain(title), "log": log, "whole": whole, **marks}


def _described(picture: Picture) -> dict[str, Any]:
    curves = [
        {"name": cut(name, 200), "x": numbers(x), "y": numbers(y), "colour": colour, "look": look}
        | ({} if sigma is None else {"sigma": numbers(sigma)})
        for name, x, y, colour, look, sigma in picture.curves
    ]
    return {
        "across": _across(picture.across),
        "up": as_plain(picture.up),
        "curves": curves,
        "levels": [level._asdict() for level in picture.levels if np.isfinite(level.y)],
        "below": picture.below and _described(picture.below),
    }
