"""How the calling process reads and answers the tasks of a nested search, through Dask queues.

Threads do all the waiting, so a silent scheduler blocks nothing.
"""

import itertools
import pickle
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import Queue

from pagsdask.execution.nested.messages import Instructions
from pagsdask.execution.remote.installed import in_background

_CLOSING_SECONDS = 2.0


class CoordinatorChannel:
    """`deliver` gets each message, or the error that kept it from being read."""

    def __init__(self, client: Any, run: str, deliver: Callable[[Any], Any]) -> None:
        self._client, self._deliver = client, deliver
        self._inbox = Queue(run, client)
        self._answers: dict[str, Any] = {}
        self._writes: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._held: dict[int, Any] = {}
        self._numbers = itertools.count()
        self._lost, self._closing = 0, False
        self._reader = threading.Thread(target=self._keep_reading, name="pagsdask-inbox", daemon=True)
        self._writer = threading.Thread(target=self._keep_writing, name="pagsdask-answers", daemon=True)

    def __enter__(self) -> "CoordinatorChannel":
        self._reader.start()
        self._writer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing = True
        self._writes.put(None)
        if self._client.status == "running":
            in_background(self._close).join(_CLOSING_SECONDS)

    def answer(self, attempt: str, answer: Instructions | None) -> None:
        """None tells the attempt to go on waiting."""
        data = cloudpickle.dumps(answer)
        self._writes.put(lambda: self._queue_of(attempt).put(data))

    def after_messages(self, event: Any) -> None:
        """Deliver `event` behind all that is in the inbox, so that it overtakes no task's updates."""
        number = next(self._numbers)
        self._held[number] = event
        with suppress(Exception):  # The reader reports a lost scheduler.
            if not self._closing:
                self._inbox.put(number)

    def forget(self, attempt: str, lost: bool = False) -> None:
        """The scheduler drops a queue when all who opened it have closed it, which the lost cannot do."""

        def close() -> None:
            answers = self._queue_of(attempt)
            del self._answers[attempt]
            for _ in range(1 + lost):
                answers.close()

        self._lost += lost
        self._writes.put(close)

    def _queue_of(self, attempt: str) -> Any:
        if attempt not in self._answers:
            self._answers[attempt] = Queue(attempt, self._client)
        return self._answers[attempt]

    def _keep_writing(self) -> None:
        for write in iter(self._writes.get, None):
            with suppress(Exception):  # A task that gets no answer gives up, and is submitted again.
                write()

    def _keep_reading(self) -> None:
        try:
            while True:
                for data in [self._inbox.get(), *self._inbox.get(batch=True)]:
                    if data is None:
                        return
                    self._deliver(self._held.pop(data) if isinstance(data, int) else pickle.loads(data))
        except BaseException as error:
            self._deliver(error)

    def _close(self) -> None:
        self._inbox.put(None)
        self._reader.join()
        self._writer.join()
        for _ in range(1 + self._lost):
            self._inbox.close()
