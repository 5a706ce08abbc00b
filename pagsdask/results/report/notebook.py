"""Shows results and live runs in a notebook, as plain HTML that needs no extension."""

import base64
import threading
import time
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np

from pagsdask.results.report import summary
from pagsdask.results.report.progress import in_notebook
from pagsdask.results.report.style import BLUE, RED
from pagsdask.results.report.trials import Trials, distinct, shares
from pagsdask.visible import visible

_WIDTH, _HEIGHT = 260, 110
_REFRESH_SECONDS = 0.5
# The classes keep MathJax from reading a pair of $ in users' text as a formula.
_CARD = (
    '<div class="tex2jax_ignore mathjax_ignore" '
    'style="border-left:4px solid {colour};padding:.2em .9em;line-height:1.5">'
    '<div style="white-space:pre-wrap"><b>{message}</b></div>{warnings}<div>Trials: {tally}</div>{verdict}'
    '<div style="display:flex;flex-wrap:wrap;gap:.5em 2em;align-items:flex-start;margin-top:.5em">'
    "{table}{picture}</div>{error}</div>"
)
_PNG = '<img alt="The outputs" style="max-width:100%" src="data:image/png;base64,{}">'
_WARNING = (
    '<div style="white-space:pre-wrap;border-left:4px solid #e69f00;padding-left:.6em;margin:.3em 0">'
    "<b>Warning:</b> {}</div>"
)


def as_html(result: Any, png: bytes = b"") -> str:
    """A `png` takes the place of the sketch."""
    trials = result._for_report()
    error = summary.last_error(trials)
    running, headed = result.reason == "running", trials.several or bool(trials.statement.design)
    return _CARD.format(
        colour=BLUE if result.success or running else RED,
        message=_text("Running…" if running and not len(trials) else summary.ending(result)),
        warnings="".join(_WARNING.format(_text(sentence)) for sentence in result.warnings),
        tally=summary.tally_text(trials),
        verdict="".join(f"<div>{_text(sentence)}</div>" for sentence in summary.verdict(trials)),
        table="".join(_table(*one, headed=headed) for one in summary.tables(result, trials)),
        picture=_PNG.format(base64.b64encode(png).decode()) if png else _picture(trials),
        error=error and f"<details><summary>Last error</summary><pre>{_text(error)}</pre></details>",
    )


def display_live(result_so_far: Callable[[], Any], done: Callable[[], bool]) -> None:
    """Show a run, and keep the display up to date until it is `done`, without holding up the notebook."""
    from IPython.display import display

    ended = done()
    handle = display(result_so_far(), display_id=in_notebook() or None)
    if handle is None or ended:
        return

    def refresh() -> None:
        cost, last = 0.0, False
        while not last:
            # However long the run grows, showing it takes a small share of the coordinator's time.
            time.sleep(max(_REFRESH_SECONDS, 20 * cost))
            last, started = done(), time.thread_time()
            handle.update(result_so_far())
            cost = time.thread_time() - started

    threading.Thread(target=refresh, name="pagsdask-display", daemon=True).start()


def _text(text: str) -> str:
    return escape(visible(text))


def _table(caption: str, rows: list[list[str]], headed: bool) -> str:
    def cell(row: int, column: int, text: str) -> str:
        tag = "th" if (row if headed else column) == 0 else "td"
        return f'<{tag} style="text-align:left;padding:.15em .6em">{_text(text)}</{tag}>'

    body = "".join(
        f"<tr>{''.join(cell(row, column, text) for column, text in enumerate(texts))}</tr>"
        for row, texts in enumerate(rows)
    )
    return body and f'<div>{_caption(caption)}<table style="margin:0">{body}</table></div>'


def _caption(text: str) -> str:
    return f'<div style="opacity:.7;font-size:90%">{text}</div>'


def _picture(trials: Trials) -> str:
    """A sketch of the front or of the progress. It is drawn without matplotlib, so any thread may do it."""
    if not len(trials.best):
        return ""
    if trials.several:
        across, up = trials.fun[trials.best, :2].T
        caption = _text(f"{trials.labels[1]} against {trials.labels[0]}")
    else:
        improvements = trials.improvements()
        across = trials.along(np.append(improvements, len(trials) - 1))
        up = trials.fun[np.append(improvements, improvements[-1]), 0]
        caption = _text(
            trials.title(trials.labels[0]).after(f"best so far, from {up[0]:.4g} to {up[-1]:.4g}")
        )
    shown = distinct(across, up, _WIDTH)
    across = 4 + (_WIDTH - 8) * shares(across[shown], across.min(), across.max())
    up = 4 + (_HEIGHT - 8) * (1 - shares(up[shown], up.min(), up.max()))
    if trials.several:
        path = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in zip(across, up, strict=True))
    else:
        steps = "".join(f"H{x:.1f}V{y:.1f}" for x, y in zip(across, up, strict=True))
        path = f"M{across[0]:.1f} {up[0]:.1f}{steps}"
    thickness = 4 if trials.several else 2
    drawing = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}"><path d="{path}" '
        f'fill="none" stroke="{BLUE}" stroke-width="{thickness}" stroke-linecap="round"/></svg>'
    )
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}"
    return f'<div>{_caption(caption)}<img alt="{caption}" src="{source}"></div>'
