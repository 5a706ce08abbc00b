"""Runs a search in a thread of its own, so that its choosing of points holds up no result and no slot."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from pagsdask.search.protocol import Searcher


class SearchInThread:
    """A `Searcher` whose calls return as usual, but whose caller does `meanwhile` again and again until then.

    So the table and the broker stay with one thread. `deliver` gets an event, which `meanwhile` is to set.
    """

    def __init__(
        self, searcher: Searcher, meanwhile: Callable[[], Any], deliver: Callable[[Any], Any]
    ) -> None:
        self._searcher, self._meanwhile, self._deliver = searcher, meanwhile, deliver
        self._calls: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._keep_calling, name="pagsdask-search", daemon=True).start()

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._searcher, name)
        if name not in ("ask", "tell", "absorb"):
            return found
        return lambda *arguments: self._call(found, arguments)

    def close(self) -> None:
        self._calls.put(None)

    def _call(self, method: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        self._calls.put((future := Future[Any](), heard := threading.Event(), method, arguments))
        while not heard.is_set():
            self._meanwhile()
        return future.result()

    def _keep_calling(self) -> None:
        for future, heard, method, arguments in iter(self._calls.get, None):
            try:
                future.set_result(method(*arguments))
            except BaseException as error:
                future.set_exception(error)
            self._deliver(heard)
