"""A run from start to end: open its record, pick its loop, and close everything whatever happens."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from pagsdask.evaluation.devices import check_for_gpu, require_gpu
from pagsdask.execution.broker import Broker
from pagsdask.execution.job import Job
from pagsdask.execution.monitor import Monitor
from pagsdask.execution.nested.run import plan, run_nested
from pagsdask.execution.serial.loop import run_rounds
from pagsdask.execution.signals import stop_on_signals
from pagsdask.known.merging import with_known
from pagsdask.results.result import Result
from pagsdask.store.checkpoints.checkpoint import Checkpoint
from pagsdask.store.checkpoints.fingerprint import made_by
from pagsdask.store.table import Table


class Run:
    """Making one raises what is wrong with the checkpoint. `finish` must follow, in any thread."""

    def __init__(self, job: Job, start_workers: Callable[[int, str], Any]) -> None:
        """`start_workers(count, device)` is a context that gives the client of a local cluster."""
        job, self._top = plan(job)
        self.job, self._start_workers = job, start_workers
        problem = job.problem
        if problem.device == "gpu":
            # A cluster's GPUs are on its workers, and its client needs none.
            (require_gpu if job.client is None and job.workers is None else check_for_gpu)(problem)
        if problem.domain.dimension and self._top is None:
            job.method.start(problem.domain, job.seed)  # Its refusals come before any file is made.
        checkpoint = None if job.checkpoint is None else Checkpoint(job.checkpoint, problem)
        try:
            table = Table(problem.space, problem.statement) if checkpoint is None else checkpoint.table
            table.warnings.update(dict.fromkeys(job.warnings))
            functions = made_by(problem)
            table.made_by = list(dict.fromkeys((*table.made_by, *functions)))
            if job.known is not None:
                table = with_known(table, job.known, checkpoint, functions)
            self.monitor = Monitor(problem, table, job.limits, job.callback, job.progress, checkpoint)
        except BaseException:
            if checkpoint is not None:
                checkpoint.release()
            raise

    def finish(self) -> Result:
        """Search until a limit. An error leaves with the finished trials as its `result`."""
        monitor = self.monitor
        with stop_on_signals(monitor):
            for stage in (self._search, monitor.close):
                try:
                    stage()
                except KeyboardInterrupt:
                    monitor.stop("interrupted")
                except BaseException as error:
                    monitor.fail(error)
        if monitor.error is not None:
            vars(monitor.error)["result"] = monitor.result()
            raise monitor.error
        return monitor.result()

    def _search(self) -> None:
        job, monitor = self.job, self.monitor
        if not monitor.running():
            return
        with ExitStack() as stack:
            client = job.client
            if job.workers is not None:
                client = stack.enter_context(self._start_workers(job.workers, job.problem.device))
            elif client is not None and client.asynchronous:
                raise TypeError(
                    "client is asynchronous, and this call would block its event loop. Use "
                    "`await pagsdask.submit(...)`, or make this call through asyncio.to_thread."
                )
            if self._top is None:
                self._search_flat(client)
            else:
                run_nested(job, self._top, monitor, client)

    def _search_flat(self, client: object) -> None:
        job, monitor, problem = self.job, self.monitor, self.job.problem
        broker = Broker(job.method, job.seed, monitor.table, problem.domain, job.x0, monitor.budget.admit)
        if problem.statement.design:
            broker.stop_replaying()  # A sample's start points are only those that the table lacks.
        try:
            self._run_loop(broker, client)
        finally:
            broker.finish()

    def _run_loop(self, broker: Broker, client: object) -> None:
        job, monitor, problem = self.job, self.monitor, self.job.problem
        if client is not None:
            from pagsdask.execution.flat.loop import run_flat_on_dask

            run_flat_on_dask(job, broker, monitor, client)
            return
        from pagsdask.execution.serial.kernel import frame_for
        from pagsdask.execution.serial.stepped import run_stepped

        sequential = job.batch in (None, 1) and not problem.batched
        if sequential and (frame := frame_for(broker.searcher, problem.space)):
            run_stepped(problem, broker, monitor, frame)
        else:
            run_rounds(problem, broker, monitor, job.batch)
