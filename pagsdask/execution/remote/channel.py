"""Carries messages between the coordinator and the workers, each exactly once and in order.

Trials travel this way, and not as futures' results. So the coordinator never waits for a worker that is busy
or has died, and a trial can leave while its task still runs. The scheduler keeps each message until its
recipient has confirmed it, so a broken connection only delays it.
"""

import asyncio
import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
from distributed import SchedulerPlugin

COORDINATOR = "coordinator"

_RETRY_SECONDS = 0.2


@dataclass
class _Mailbox:
    messages: list[bytes] = field(default_factory=list)
    confirmed: int = 0
    """How many came before those."""
    filled: asyncio.Event = field(default_factory=asyncio.Event)


class Relay(SchedulerPlugin):
    """The mailboxes of one run, whose name it is to be registered under."""

    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self._boxes: defaultdict[str, _Mailbox] = defaultdict(_Mailbox)
        self._posted = Counter[str]()

        async def relay(run: str, operation: str, arguments: list[Any]) -> Any:
            """None once the run has ended."""
            plugin = scheduler.plugins.get(run)
            return plugin and await getattr(plugin, operation)(*arguments)

        # An extra handler is how Dask's own queues and locks live on the scheduler.
        scheduler.handlers.setdefault("pagsdask_relay", relay)

    async def post(self, name: str, first: int, messages: list[tuple[str, bytes]]) -> None:
        """`first` counts the sender's earlier messages, which shows whether these have come before."""
        for recipient, message in messages[self._posted[name] - first :]:
            self._boxes[recipient].messages.append(message)
            self._boxes[recipient].filled.set()
            self._posted[name] += 1

    async def fetch(self, name: str, received: int) -> list[bytes]:
        """Waits for messages after the `received` ones. Returns none if the mailbox closes first."""
        box = self._boxes[name]
        if received > box.confirmed:
            box.messages, box.confirmed = box.messages[received - box.confirmed :], received
        if not box.messages:
            box.filled.clear()
            await box.filled.wait()
        return list(box.messages)

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._close_boxes([name for name in self._boxes if name.startswith(f"{worker} ")])

    async def close(self) -> None:
        self._close_boxes(list(self._boxes))

    def _close_boxes(self, names: list[str]) -> None:
        for name in names:
            self._boxes.pop(name).filled.set()


class Channel:
    """The end of the coordinator, or of a worker. It works in the event loop of that client or worker."""

    def __init__(self, owner: Any, run: str, name: str) -> None:
        self._loop, self._scheduler, self.run, self._name = owner.loop, owner.scheduler, run, name
        self._lock = threading.Lock()
        self._unsent: list[tuple[str, bytes]] = []
        self._posted = 0
        self._closed = False
        self._fetching: asyncio.Task[Any] | None = None

    def open(self, deliver: Callable[[bytes], Any]) -> None:
        """`deliver` gets each message, pickled. The scheduler must have the run's `Relay` by now."""
        self._loop.add_callback(self._keep_fetching, deliver)

    def send(self, message: Any, recipient: str = COORDINATOR) -> None:
        """From any thread. It never waits."""
        pickled = cloudpickle.dumps(message)
        with self._lock:
            # A worker that is closing may have broken the trial, so it says nothing and counts as lost.
            if not self._closed:
                self._unsent.append((recipient, pickled))
                if len(self._unsent) == 1:
                    self._loop.add_callback(self._post)

    def close(self) -> None:
        self._closed = True
        self._loop.add_callback(lambda: self._fetching and self._fetching.cancel())

    async def _post(self) -> None:
        more = True
        while more:
            messages = list(self._unsent)
            await self._call("post", self._posted, messages)
            self._posted += len(messages)
            with self._lock:
                del self._unsent[: len(messages)]
                more = bool(self._unsent)

    async def _keep_fetching(self, deliver: Callable[[bytes], Any]) -> None:
        self._fetching, received = asyncio.current_task(), 0
        while not self._closed:
            if (messages := await self._call("fetch", received)) is None:
                return
            received += len(messages)
            for message in messages:
                deliver(message)

    async def _call(self, operation: str, *arguments: Any) -> Any:
        request = {"run": self.run, "operation": operation, "arguments": [self._name, *arguments]}
        while True:
            try:
                return await self._scheduler.pagsdask_relay(**request)
            except Exception:  # The watcher notices a scheduler that is lost for good.
                if self._closed:
                    return None
                await asyncio.sleep(_RETRY_SECONDS)
