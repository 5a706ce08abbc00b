"""Draws the pictures of series and fits with matplotlib."""

import math
import textwrap
from typing import Any

import numpy as np

from pagsdask.checks import one_of
from pagsdask.results.report import style, titles
from pagsdask.results.report.axes import Axis
from pagsdask.results.report.margins import chosen_limit
from pagsdask.results.report.series import fit as fitted
from pagsdask.results.report.series.limits import SeriesPictures
from pagsdask.results.report.series.pictures import Picture
from pagsdask.results.report.trials import Trials

MOST_PICTURES = 12
_FEW_DOTS = 12
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {},
    "area": {"lw": 0},
    "dots": {"ls": "", "marker": "o", "ms": 4},
    "both": {"marker": "o", "ms": 4},
    "dashes": {"ls": "--", "lw": 1},
    "star": {"ls": "", "marker": "*", "ms": 13, "mec": "white", "mew": 0.6, "zorder": 3},
}


def series(ax: Any, trials: Trials, output: str | None = None, constraint: Any = None) -> None:
    """The best trial's series against their limits. Several share out the place of `ax`."""
    if trials.reference is None:
        style.placeholder(ax, "no valid trial")
        return
    if not trials.series:
        raise ValueError('This run has no output that is a series. Try "convergence".')
    pictures = SeriesPictures(trials, trials.reference)
    chosen = [] if output is None else [pictures.of(output)]
    if constraint is not None:
        if (label := chosen_limit(trials, constraint)) not in pictures.of_limit:
            raise ValueError(f'constraint={constraint!r} bounds no series. Try "margins".')
        chosen += [pictures.by_text[text] for text in pictures.of_limit[label]]
    draw_all(ax, chosen or list(pictures.by_text.values()))


def fit(ax: Any, trials: Trials, output: str | None = None) -> None:
    _check_fit(trials)
    pictures = [] if trials.reference is None else fitted.fit_pictures(trials, trials.reference)
    if output is not None and pictures:
        one_of("output", output, [one.heading for one in pictures])
    draw_all(ax, [one for one in pictures if output in (None, one.heading)])


def correlations(ax: Any, trials: Trials) -> None:
    _check_fit(trials)
    names, matrix = fitted.correlations(trials)
    if not names:
        style.placeholder(ax, "no parameter has a standard error")
        return
    image = ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(matrix):
        look = {"color": "white" if abs(value) > 0.6 else "black", "fontsize": min(10, 90 / len(names))}
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", **look)
    labels = [titles.label(name) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=30, ha="right")
    ax.set_yticks(range(len(names)), labels)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label="correlation")


def _check_fit(trials: Trials) -> None:
    if not trials.statement.is_fit:
        raise ValueError('This plot is for the result of a fit, and this run is none. Try "series".')


def draw_all(ax: Any, pictures: list[Picture]) -> None:
    if not (pictures := pictures[:MOST_PICTURES]):
        style.placeholder(ax, "nothing to draw for this trial")
        return
    columns = math.ceil(math.sqrt(len(pictures)))
    # Each picture has a cell, and its residuals have a lower one beneath it.
    storeys = 2 if any(one.below for one in pictures) else 1
    cells = [
        ((place // columns * storeys + storey) * columns + place % columns, one)
        for place, picture in enumerate(pictures)
        for storey, one in enumerate(filter(None, (picture, picture.below)))
    ]
    heights = [3, 1][:storeys] * math.ceil(len(pictures) / columns)
    panels = style.panels(ax, [cell for cell, _ in cells], columns, heights, "series", "output")
    for place, (panel, (_, picture)) in enumerate(zip(panels, cells, strict=True)):
        if place and cells[place - 1][1].below is picture:
            panel.sharex(panels[place - 1])
        _draw(panel, picture, 130 // columns)


def _draw(ax: Any, picture: Picture, letters: int) -> None:
    for name, x, y, colour, look, sigma in picture.curves:
        options = {"color": colour, "label": titles.label(name, 40) or None, **_LOOKS[look]}
        options |= {"ms": 7} if look == "dots" and len(x) < _FEW_DOTS and sigma is None else {}
        if look == "area":
            ax.fill(x, y, **options)[0].sticky_edges.y.append(0)
        elif sigma is None:
            ax.plot(x, y, **options)
        else:
            ax.errorbar(x, y, sigma, elinewidth=1, **options)
    for name, height, colour in picture.levels:
        ax.axhline(height, color=colour, ls="--", lw=1, label=titles.label(name, 40) or None)
    title, log, ticks, whole = picture.across
    x = np.concatenate([one.x for one in picture.curves])
    Axis(title, x, x.min(), x.max(), log, ticks or {}).apply(ax, "x")
    if whole and not ticks:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_ylabel(picture.up.label)
    ax.grid(color="#EEEEEE")
    if picture.below:
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
    if picture.heading:
        style.legend(ax)
        lines = [line for note in picture.notes for line in textwrap.wrap(note, letters)][:4]
        rows = math.ceil(len(ax.get_legend_handles_labels()[0]) / style.MOST_IN_A_ROW)
        heading = "\n".join(titles.label(line, letters) for line in lines)
        ax.set_title(heading, loc="left", fontsize="small", pad=6 + 14 * rows)
