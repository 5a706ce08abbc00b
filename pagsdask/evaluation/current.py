"""Tells user code which trial it is running, and whether that should give up."""

import hashlib
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from pagsdask.arrays import on_host
from pagsdask.evaluation.reports import Reporter, TrialStopped
from pagsdask.problem.outcomes import TrialFailure
from pagsdask.problem.problem import Problem
from pagsdask.store.batch import Evaluation

# Every program takes a seed from 1 to this.
_LARGEST_SEED = 2**31 - 1
_RUNNING: ContextVar[tuple[Problem, Evaluation, Any] | None] = ContextVar("pagsdask trial", default=None)
_STEP: ContextVar[tuple[str, threading.Event | None]] = ContextVar("pagsdask step", default=("", None))


class _Identity(NamedTuple):
    number: Any
    seed: Any


class CurrentTrial(_Identity):
    _reporter: Reporter | None = None

    def report(self, value: Any) -> bool:
        """Give the objective's value so far, as after each epoch. True means that the trial should give up.

        It should then return at once. What it returns is ignored, and it is stored as "stopped".
        """
        return self._reporter is not None and self._reporter(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return CurrentTrial, tuple(self)  # Another process cannot reach the trial's reports.


def current_trial() -> CurrentTrial:
    """Inside an objective or a constraint: the trial's `number`, a `seed` of its own, and `report`.

    The number is the one in `result.trials["number"]`. The seed follows from the run's seed and the point,
    so it is the same on any worker, and when a trial runs again. A vectorized function gets an array of each.
    Outside a trial, and in a thread that the function starts, the number is -1, the seed is 1, and
    reports go nowhere. So call this first, and hand the thread what it returns.
    """
    if (running := _RUNNING.get()) is None:
        return CurrentTrial(-1, 1)
    problem, batch, rows = running
    if rows is None:
        trial = CurrentTrial(int(batch.number[batch.finished]), _seed(problem, batch, batch.finished))
    else:
        rows = on_host(rows)
        trial = CurrentTrial(batch.number[rows], np.array([_seed(problem, batch, row) for row in rows]))
    trial._reporter = Reporter(problem, batch, batch.finished, trial.seed / _LARGEST_SEED, *_STEP.get())
    return trial


def end_if_stopped() -> None:
    """Raise `TrialStopped` if the running trial has been told to give up."""
    if (running := _RUNNING.get()) is not None and (batch := running[1]).finished in batch.predicted:
        raise TrialStopped(batch.predicted[batch.finished])


@contextmanager
def running_step(name: str, cancelled: threading.Event) -> Iterator[None]:
    """Its reports are compared with those of this step and case. If it gives up, nothing follows it."""
    token = _STEP.set((name, cancelled))
    try:
        yield
    except Exception:
        end_if_stopped()
        raise
    finally:
        _STEP.reset(token)
    end_if_stopped()
    if cancelled.is_set() and name in running_batch().reports.get(0, ()):  # It may have given up for that.
        raise TrialFailure("it was stopped.")


def link_folder(path: str | os.PathLike[str]) -> None:
    """Note in the running trial's row where its files are kept."""
    if (running := _RUNNING.get()) is not None:
        _, batch, rows = running
        linked = [batch.finished] if rows is None else on_host(rows).tolist()
        batch.folders.update(dict.fromkeys(linked, os.fspath(path)))


def warn_of_trial(sentence: str) -> None:
    """Have the sentence in the warnings of the run that this trial belongs to. The same one counts once."""
    if (running := _RUNNING.get()) is None:
        warnings.warn(sentence, stacklevel=2)
    else:
        running[1].warn(sentence)


def running_batch() -> Evaluation:
    running = _RUNNING.get()
    assert running is not None
    return running[1]


def running_problem() -> Problem | None:
    return None if (running := _RUNNING.get()) is None else running[0]


@contextmanager
def running(problem: Problem, batch: Evaluation, rows: Any = None) -> Iterator[None]:
    """Make these `rows` current. By default it is the first unfinished one, which costs a loop nothing."""
    token = _RUNNING.set((problem, batch, rows))
    try:
        yield
    finally:
        _RUNNING.reset(token)


def _seed(problem: Problem, batch: Evaluation, row: int) -> int:
    # The repeats of a noisy point must differ.
    repeat = batch.number[row] if problem.statement.noisy else 0
    key = b"%d %d " % (problem.seed, repeat) + (batch.x[row] + 0.0).astype("<f8").tobytes()
    return int.from_bytes(hashlib.blake2b(key, digest_size=8).digest(), "little") % _LARGEST_SEED + 1
