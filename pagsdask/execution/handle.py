"""A run in a thread of its own, and the handle that `submit` returns for it."""

import concurrent.futures
import threading
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

from pagsdask.execution.job import Job
from pagsdask.execution.run import Run
from pagsdask.record.result import Result

if TYPE_CHECKING:
    import xarray

# How long a program that is ending waits for each run to close its checkpoint and its cluster.
_EXIT_SECONDS = 20


class Handle:
    """A search that runs in the background. `await handle` gives what `handle.result()` does."""

    def __init__(self, job: Job) -> None:
        self._client = job.client
        self._run = Run(job)
        self._outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()
        # A running future cannot be cancelled, so a waiter that gives up leaves the search alone.
        self._outcome.set_running_or_notify_cancel()
        threading.Thread(target=self._work, name="pagsdask-run", daemon=True).start()
        threading.Thread(target=self._end_with_the_program, name="pagsdask-exit", daemon=False).start()

    def done(self) -> bool:
        """Whether the search has ended, in any way."""
        return self._outcome.done()

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the end, and return the result or raise the search's error.

        After `timeout` seconds it raises TimeoutError. Neither that nor Ctrl-C stops the search.
        """
        if not self.done() and self._client is not None and self._client.asynchronous:
            raise RuntimeError("result() would block the event loop of the client: await the handle instead.")
        if not concurrent.futures.wait([self._outcome], timeout).done:
            raise TimeoutError(
                f"The search has not ended after {timeout:g} s. It goes on; cancel() stops it."
            )
        return self._outcome.result()

    def cancel(self) -> None:
        """Ask the search to stop. `result()` then gives the best so far, with the reason "cancelled"."""
        self._run.monitor.stop("cancelled")

    @property
    def best(self) -> Result:
        """The result so far: `x`, `fun`, `nfev` and the rest."""
        return self._run.monitor.result()

    @property
    def trials(self) -> "xarray.Dataset":
        """The trials that have finished so far."""
        return self.best.trials

    def __await__(self) -> Generator[Any, None, Result]:
        import asyncio

        return asyncio.wrap_future(self._outcome).__await__()

    def __repr__(self) -> str:
        best = self.best
        found = f", best {best.fun:.8g}" if best.feasible else ""
        return f"<pagsdask search: {best.reason}, {best.nfev} trials{found}>"

    def _repr_html_(self) -> str:
        from pagsdask.report.notebook import as_html

        return as_html(self.best)

    def _ipython_display_(self) -> None:
        from pagsdask.report.notebook import display_live

        display_live(self._run.monitor.result, self.done)

    def _work(self) -> None:
        try:
            self._outcome.set_result(self._run.finish())
        except BaseException as error:
            self._outcome.set_exception(error)

    def _end_with_the_program(self) -> None:
        """Python waits for this thread before its exit handlers, in which Dask closes every client."""
        while not concurrent.futures.wait([self._outcome], 0.2).done:
            if not threading.main_thread().is_alive():
                self.cancel()
                concurrent.futures.wait([self._outcome], _EXIT_SECONDS)
                return
