"""Carries messages from the workers to the coordinator, as Dask events and not as futures' results.

An event is pushed, so the coordinator never waits for a worker that is busy or has died, and it can leave
while its task still runs, so a slow trial does not hold back those before it. The scheduler drops the
events that come while the coordinator is reconnecting, so no message may depend on an earlier one.
"""

import itertools
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import SchedulerPlugin

_TICK_SECONDS = 0.1
# A scheduler keeps the last thousand events of every topic for ever, so runs reuse a few topics.
_FEW_TOPICS = 16
_taken: set[str] = set()
_choosing_topic = threading.Lock()


@dataclass(frozen=True)
class Recipient:
    """Where the messages of one run go."""

    topic: str
    run: str

    def send(self, worker: Any, message: Any) -> None:
        worker.log_event(self.topic, {"run": self.run, "message": cloudpickle.dumps(message)})


class QuietReconnection(SchedulerPlugin):
    """Keeps a topic's events from a client that is reconnecting.

    Dask's client gives up for good if an event comes along with the scheduler's greeting.
    """

    idempotent = True

    def __init__(self, topic: str, client: str) -> None:
        self._topic, self._client = topic, client

    def add_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            scheduler.unsubscribe_topic(self._topic, client)
            scheduler.loop.call_later(_TICK_SECONDS, scheduler.subscribe_topic, self._topic, client)


@contextmanager
def listening(client: Any, run: str, deliver: Callable[[bytes], Any]) -> Iterator[Recipient]:
    """`deliver` gets each of the run's messages, pickled."""

    def receive(event: tuple[float, Any]) -> None:
        if event[1]["run"] == run:
            deliver(event[1]["message"])

    # Chosen by the run's name, so that runs of other processes seldom have to be overheard.
    topics = (f"pagsdask-{number}" for number in itertools.count(zlib.crc32(run.encode()) % _FEW_TOPICS))
    with _choosing_topic:
        _taken.add(topic := next(topic for topic in topics if topic not in _taken))
    try:
        client.subscribe_topic(topic, receive)
        yield Recipient(topic, run)
    finally:
        if client.status == "running":
            client.unsubscribe_topic(topic)
        _taken.remove(topic)


class WorkerChannel:
    """A worker's end of the channel. Its one thread sends the finished trials that running tasks hold."""

    def __init__(self, recipient: Recipient, worker: Any, closed: threading.Event) -> None:
        self._recipient, self._worker, self._closed = recipient, worker, closed
        self._lock = threading.Lock()
        self._senders: set[Callable[[], None]] = set()
        self._ticking = False

    def send(self, message: Any) -> None:
        # A worker that is closing may have broken the trial, so it says nothing and counts as lost.
        if not self._closed.is_set():
            self._recipient.send(self._worker, message)

    @contextmanager
    def calling(self, send_held: Callable[[], None]) -> Iterator[None]:
        """Have `send_held` called ten times a second."""
        with self._lock:
            self._senders.add(send_held)
            if not self._ticking:
                self._ticking = True
                threading.Thread(target=self._keep_ticking, name="pagsdask-sender", daemon=True).start()
        try:
            yield
        finally:
            with self._lock:
                self._senders.remove(send_held)

    def _keep_ticking(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            with self._lock:
                if not (senders := list(self._senders)):
                    self._ticking = False
                    return
            for send_held in senders:
                send_held()
