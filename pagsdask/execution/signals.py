"""Turns Ctrl-C and SIGTERM into an orderly stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import TracebackType
from typing import Any

from pagsdask.execution.monitor import Monitor

_REASONS = {signal.SIGINT: "interrupted", signal.SIGTERM: "terminated"}
# The handlers that `handling` has replaced, the outermost block's first.
_replaced: list[dict[int, Any]] = []
_forking = threading.local()


class Interruptible:
    """Marks trials, which a signal breaks off. Elsewhere it is only noted, and the run stops when it can.

    Whatever breaks them off goes to the monitor, so that the caller still records those that finished.
    """

    _state = threading.local()

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def __enter__(self) -> None:
        self._state.inside = True

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> bool:
        self._state.inside = False
        if isinstance(error, KeyboardInterrupt):
            self._monitor.stop("interrupted")
        elif error is not None:
            self._monitor.fail(error)
        return True

    @classmethod
    def inside(cls) -> bool:
        return getattr(cls._state, "inside", False)


def stop_on_signals(monitor: Monitor) -> AbstractContextManager[None]:
    """A second signal breaks off whatever is running. One that the program ignores stays ignored."""
    received = []

    def handle(number: int, frame: Any) -> None:
        received.append(number)
        monitor.stop(_REASONS[signal.Signals(number)])
        if Interruptible.inside() or len(received) > 1:
            raise KeyboardInterrupt

    wanted = [number for number in _REASONS if signal.getsignal(number) not in (signal.SIG_IGN, None)]
    return handling(wanted, handle)


@contextmanager
def handling(numbers: Iterable[int], handle: Callable[[int, Any], Any]) -> Iterator[None]:
    """Outside the main thread this does nothing, as Python allows no handler there."""
    in_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in numbers if in_main}
    _replaced.append(previous)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        _replaced[:] = [other for other in _replaced if other is not previous]


def _hold_signals() -> None:
    """A signal that reached a new process before its handlers were put back would be lost."""
    numbers = {number for previous in _replaced for number in previous}
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)


def _let_signals_through() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _put_handlers_back() -> None:
    """In a process that an objective forks. `Pool.terminate`, for one, counts on SIGTERM to end it."""
    while _replaced:
        for number, handler in _replaced.pop().items():
            signal.signal(number, handler)
    _let_signals_through()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_hold_signals, after_in_parent=_let_signals_through, after_in_child=_put_handlers_back
    )
