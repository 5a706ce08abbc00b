"""What `pagsdask watch` shows, and the loop that keeps it up to date."""

import shutil
import sys
import textwrap
import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.cli.commands import Exit, reading
from pagsdask.cli.watch.reader import STATES, Follower, is_checkpoint
from pagsdask.results.front import result_of
from pagsdask.results.report import summary
from pagsdask.results.report.failures import grouped
from pagsdask.results.report.timeline import span
from pagsdask.results.result import REASONS
from pagsdask.store.table import Table
from pagsdask.visible import one_line

_REFRESH_SECONDS = 0.5
# The rate is that of the latest trials: so many, and so many more for each worker.
_RECENT, _RECENT_A_WORKER = 30, 10
_MOST_FAILURES, _MOST_WORKERS = 20, 4
_BAR = 30
_OWN_SCREEN, _USUAL_SCREEN = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"
_HOME, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def watch(arguments: Namespace) -> int:
    """Until the run ends. A killed run is still watched, since it may be resumed."""
    view = View(Follower(arguments.file))
    with reading(arguments.file):
        if sys.stdout.isatty():
            _wait_for(view.follower.path)
        if not is_checkpoint(view.follower.path):
            raise ValueError(
                f"{arguments.file} is not a checkpoint. Give the file of `run --checkpoint PATH`."
            )
        view.update()
    try:
        if sys.stdout.isatty() and view.follower.state != "ended":
            _keep_showing(view)
    finally:
        print("\n".join(view.lines(time.time())))
    return Exit.DONE


def _wait_for(path: Path) -> None:
    """A run that is still in a queue has made neither its checkpoint nor, perhaps, the folder for it."""
    if not path.exists():
        print(f"Waiting for {one_line(str(path))}, which does not exist yet. Ctrl-C leaves.", flush=True)
    while not path.exists():
        time.sleep(_REFRESH_SECONDS)


def _keep_showing(view: "View") -> None:
    print(_OWN_SCREEN, end="")
    try:
        cost = 0.0
        while view.follower.state != "ended":
            width, height = shutil.get_terminal_size()
            lines = view.lines(time.time(), height - 1, max(width - 1, 10))[: height - 1]
            lines.append("Ctrl-C leaves the run as it is.")
            text = "\n".join(line[: width - 1] + _CLEAR_LINE for line in lines)
            print(_HOME + text + _CLEAR_BELOW, end="", flush=True)
            # However long the run grows, watching it takes a small share of a core.
            time.sleep(max(_REFRESH_SECONDS, 10 * cost))
            started = time.process_time()
            with suppress(FileNotFoundError):  # A run that starts afresh may remove the file first.
                view.update()
            cost = time.process_time() - started
    finally:
        print(_USUAL_SCREEN, end="")


class View:
    def __init__(self, follower: Follower) -> None:
        self.follower = follower
        self._tally = "0"
        self._answer: list[str] = []
        self._failures: list[str] = []
        self._warnings: list[str] = []
        self._ends: Floats = np.zeros(0)
        """When the trials of the latest run ended, in order."""
        self._costs: Floats = np.zeros(0)
        self._workers: list[tuple[float, str, int]] = []

    def update(self) -> None:
        if not self.follower.update() or (table := self.follower.table) is None:
            return
        result = result_of(table, self.follower.reason)
        trials = result._for_report()
        self._tally, self._answer = summary.tally_text(trials), summary.table_lines(result, trials)
        self._warnings = summary.warning_lines(result)
        groups = grouped(trials.dataset["error"].values, trials.dataset["status"].values, trials.failed)
        self._failures = [f"  {len(rows):,} × {message}" for message, rows in groups]
        self._note_times(table)

    def lines(self, now: float, height: int = sys.maxsize, width: int | None = None) -> list[str]:
        """The answer gives way if they would not fit in `height`. Warnings are wrapped to `width`."""
        follower = self.follower
        status = STATES.get(follower.state) or REASONS[follower.reason][1]
        head = [str(follower.path), *status.replace(": ", ":\n").split("\n"), f"trials: {self._tally}"]
        head += self._progress(now)
        warnings = list(map(one_line, self._warnings))
        if width is not None:
            warnings = [
                line for one in warnings for line in textwrap.wrap(one, width, subsequent_indent="  ")
            ]
        head += _first(warnings, max(height // 3, 2))
        workers = [
            f"  {name}  {count:,} trials, the last {span(max(now - end, 0))} ago"
            for end, name, count in self._workers
        ]
        foot = _section("failures:", self._failures, min(max(height // 6, 3), _MOST_FAILURES))
        foot += _section(f"workers: {len(workers):,}", workers, _MOST_WORKERS)
        answer = _first(self._answer, max(height - len(head) - len(foot), 3))
        return list(map(one_line, head + answer + foot))

    def _note_times(self, table: Table) -> None:
        ends = table["start"] + table["duration"]
        rows = np.flatnonzero(ends >= self.follower.limits.get("began", 0))
        rows = rows[ends[rows].argsort()]
        self._ends, self._costs, workers = ends[rows], table.costs()[rows], table["worker"][rows]
        latest = np.zeros(len(table.workers))
        np.maximum.at(latest, workers, ends[rows])
        each: Any = zip(latest.tolist(), table.workers, np.bincount(workers).tolist(), strict=False)
        self._workers = sorted(
            ((end, name, count) for end, name, count in each if count and name), reverse=True
        )

    def _progress(self, now: float) -> list[str]:
        follower, lines, estimates = self.follower, [], []
        table = follower.table
        trial_rate, cost_rate = self._rates(now)
        for limit, done, rate, form in (
            ("max_trials", table.nfev if table else 0, trial_rate, "{:,} of {:,}"),
            ("max_cost", table.cost if table else 0, cost_rate, "cost {:,.6g} of {:,.6g}"),
        ):
            if most := follower.limits.get(limit):
                filled = min(int(_BAR * done // most), _BAR)
                lines.append(f"budget: [{'#' * filled:-<{_BAR}}] {form.format(done, most)}")
                estimates += [(most - done) / rate] if rate else []
        if follower.state not in ("running", "unknown"):
            return lines
        if seconds := follower.limits.get("max_time"):
            estimates.append(follower.limits["began"] + seconds - now)
        left = f"about {span(max(min(estimates), 0))}" if estimates else "not known"
        return [*lines, f"rate: {_rate_text(trial_rate)}", f"time left: {left}"]

    def _rates(self, now: float) -> tuple[float, float]:
        """Trials and cost a second, up to now, so that they fall when a run stalls."""
        count = _RECENT + _RECENT_A_WORKER * len(self._workers)
        began = [self.follower.limits["began"]] if "began" in self.follower.limits else []
        times = np.append(began, self._ends[-count - 1 :])[-count - 1 :]
        if len(times) < 2 or now <= times[0]:
            return 0.0, 0.0
        return (len(times) - 1) / (now - times[0]), self._costs[1 - len(times) :].sum() / (now - times[0])


def _rate_text(rate: float) -> str:
    if not rate:
        return "no trial has finished yet"
    units = (("a second", 1), ("a minute", 60), ("an hour", 3600))
    name, seconds = next((unit for unit in units if rate * unit[1] >= 1), units[-1])
    count = rate * seconds
    return f"{count:{',.0f' if count >= 100 else '.3g'}} trials {name}"


def _section(title: str, lines: list[str], most: int) -> list[str]:
    return [title, *_first(lines, most + 1)] if lines else []


def _first(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[: most - 1], f"  and {len(lines) - most + 1:,} more"]
