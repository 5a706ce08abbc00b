"""The progress bar."""

import sys
import time
from typing import Any, NamedTuple

from pagsdask.visible import one_line

_REDRAW_SECONDS = 0.1


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None) is not None


def someone_is_watching() -> bool:
    return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class Spent(NamedTuple):
    trials: int
    cost: float


class ProgressBar:
    """What is spent, the best so far, and the time left until the nearest limit.

    With `max_cost` the bar goes by cost, and otherwise by trials.
    """

    def __init__(
        self, spent: Spent, max_trials: int | None, max_cost: float | None, deadline: float | None
    ) -> None:
        from tqdm import tqdm

        self._before, self._limits, self._deadline = spent, (max_trials, max_cost), deadline
        self._started, self._drawn, self._by_cost = time.time(), 0.0, max_cost is not None
        bar = "{percentage:3.0f}%|{bar}| "
        counts = (
            bar + "cost {n:g}/{total:g}"
            if max_cost
            else bar + "{n}/{total} trials"
            if max_trials
            else "{n} trials"
        )
        # Plain text needs no widget extension in a notebook, where stderr looks like an error.
        self._bar: Any = tqdm(
            total=max_cost or max_trials,
            initial=self._place(spent),
            bar_format=counts + " [{elapsed}{postfix}]",
            file=sys.stdout if in_notebook() else sys.stderr,
            dynamic_ncols=not in_notebook(),
            ncols=100,
        )

    @property
    def due(self) -> bool:
        return time.time() - self._drawn >= _REDRAW_SECONDS

    def show(self, spent: Spent, standing: str) -> None:
        self._drawn = now = time.time()
        estimates = [] if self._deadline is None else [self._deadline - now]
        for most, done, before in zip(self._limits, spent, self._before, strict=True):
            if most and done > before:
                estimates.append((most - done) * (now - self._started) / (done - before))
        left = self._bar.format_interval(max(min(estimates), 0)) if estimates else "?"
        self._bar.n = self._place(spent)
        self._bar.set_postfix_str(f"{left} left, {self._text(spent, standing)}")

    def close(self, spent: Spent, standing: str) -> None:
        self._bar.n = self._place(spent)
        self._bar.set_postfix_str(self._text(spent, standing), refresh=False)
        self._bar.close()

    def _place(self, spent: Spent) -> float:
        """Trials that were under way may pass `max_cost`, which tqdm cannot draw."""
        return min(spent.cost, self._limits[1]) if self._limits[1] else spent.trials

    def _text(self, spent: Spent, standing: str) -> str:
        other = f"{spent.trials} trials, " if self._by_cost else f"cost {spent.cost:g}, "
        return other * (spent.cost != spent.trials) + one_line(standing)
