"""How the calling process answers the tasks of a nested search: through a Dask queue for each worker.

The writing is done in the client's own event loop, for all workers at once, so it blocks nothing.
"""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import Queue

from pagsdask.execution.nested.messages import Answer, queue_name
from pagsdask.execution.remote.workers import WorkerId

_CLOSING_SECONDS = 1.0


class CoordinatorChannel:
    def __init__(self, client: Any, run: str) -> None:
        self._client, self._run = client, run
        self._unsent: defaultdict[WorkerId, list[Answer]] = defaultdict(list)
        self._queues: dict[WorkerId, Any] = {}
        self._writing: dict[WorkerId, list[bytes]] = {}
        """What waits behind each write that is under way."""
        self._closed = False

    @property
    def workers(self) -> list[WorkerId]:
        return list(self._queues)

    def answer(self, worker: WorkerId, answer: Answer) -> None:
        self._unsent[worker].append(answer)

    def flush(self) -> None:
        while self._unsent:
            worker, answers = self._unsent.popitem()
            self._client.loop.add_callback(self._write, worker, cloudpickle.dumps(answers))

    def forget(self, worker: WorkerId) -> None:
        """The scheduler drops a queue when all who opened it have closed it, which the lost cannot do."""
        if (queue := self._queues.pop(worker, None)) is not None:
            queue.close()
            queue.close()

    def close(self) -> None:
        self._closed, limit = True, time.monotonic() + _CLOSING_SECONDS
        while self._writing and time.monotonic() < limit:
            time.sleep(0.005)
        for queue in list(self._queues.values()):
            queue.close()

    async def _write(self, worker: WorkerId, data: bytes) -> None:
        if self._closed:
            return
        if worker in self._writing:
            self._writing[worker].append(data)
            return
        waiting = self._writing[worker] = [data]
        with suppress(Exception):  # An attempt that gets no answer asks again.
            if worker not in self._queues:
                name = queue_name(self._run, worker)
                self._queues[worker] = await asyncio.to_thread(Queue, name, self._client)
            while waiting:
                batch, waiting[:] = list(waiting), []
                await self._queues[worker].put(batch)
        del self._writing[worker]
