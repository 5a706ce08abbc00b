"""Clusters on this machine: the one that `workers=` starts, and those of cluster files."""

import gc
import importlib.machinery
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster, Nanny, Status, WorkerPlugin
from tornado.ioloop import PeriodicCallback

# Dask keeps its last thousand messages for debugging, and ours hold whole batches of trials.
SHORT_LOGS = {"distributed.admin.low-level-log-length": 20}
# Nobody watches the dashboard of a cluster that lasts one call, and its sampling takes time from trials.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}

_LOOPBACK = "127.0.0.1"
_YEAR = 365 * 24 * 3600


@contextmanager
def local_client(workers: int, device: str = "cpu") -> Iterator[Client]:
    """One process a worker, and with device="gpu" one GPU a worker."""
    options = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "silence_logs": logging.ERROR,
        # As in this process, a trial may take any memory, and hold the interpreter's lock for any time.
        "memory_limit": 0,
        "scheduler_kwargs": {"worker_ttl": _YEAR},
    }
    start = cuda_cluster if device == "gpu" else cpu_cluster
    with ExitStack() as stack:
        with dask.config.set(SHORT_LOGS | _UNWATCHED):
            cluster = stack.enter_context(start(**options))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        if device == "gpu":
            client.register_plugin(_LikeTheCaller())
        try:
            yield client
        finally:
            _end_programs(cluster)


@contextmanager
def cpu_cluster(**options: Any) -> Iterator[LocalCluster]:
    if options.get("processes", True):
        options = {"worker_class": _Nanny} | options
    elif "security" not in options:
        options = {"protocol": "tcp://"} | options  # The default for threads cannot take a host.
    with LocalCluster(**_on_loopback(options)) as cluster, _replacing_lost_workers(cluster):
        yield cluster


def thread_limits(threads: int) -> dict[str, int]:
    """The environment that holds numerical libraries to so many threads."""
    return dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), threads)


def import_dask_cuda() -> Any:
    try:
        return importlib.import_module("dask_cuda")
    except ImportError as error:
        raise ImportError(
            f"A local cluster of GPU workers needs dask-cuda ({error}). Install the extra cuda12 or cuda13, "
            'or use device="cpu".'
        ) from error


@contextmanager
def cuda_cluster(**options: Any) -> Iterator[LocalCluster]:
    dask_cuda = import_dask_cuda()
    try:
        gpus, cause = importlib.import_module("dask_cuda.utils").get_n_gpus(), ""
    except Exception as error:  # NVML has an error class for each way in which a driver can be missing.
        gpus, cause = 0, f" ({error})"
    if not gpus:
        raise RuntimeError(
            f'This machine has no usable GPU{cause}. Check that nvidia-smi lists one, or use device="cpu".'
        )
    if options.get("n_workers", gpus) > gpus:
        raise ValueError(
            f"{options['n_workers']} GPU workers are asked for, and each needs a GPU of its own: "
            f"this machine has {gpus}."
        )
    # dask-cuda chooses the class of its nannies, so the script stays hidden for as long as they live.
    with (
        _SPAWNING,
        dask_cuda.LocalCUDACluster(**_on_loopback({"resources": {"GPU": 1}} | options)) as cluster,
        _replacing_lost_workers(cluster),
    ):
        yield cluster


@contextmanager
def _replacing_lost_workers(cluster: Any) -> Iterator[None]:
    """Those whose nannies have ended, and those that Dask has given up after `lost-worker-timeout`."""

    def replace() -> None:
        for name, worker in list(cluster.workers.items()):
            if worker.status == Status.closed and name in cluster.worker_spec:
                del cluster.workers[name]
        if len(cluster.workers) < len(cluster.worker_spec):
            cluster.scale(len(cluster.worker_spec))

    timer = PeriodicCallback(replace, 1000)
    cluster.loop.add_callback(timer.start)
    try:
        yield
    finally:
        cluster.loop.add_callback(timer.stop)


def _end_programs(cluster: LocalCluster) -> None:
    """Those that unfinished trials have started, which would outlive their workers."""
    for nanny in list(cluster.workers.values()):
        with suppress(psutil.Error):
            for program in psutil.Process(pid).children(recursive=True) if (pid := nanny.pid) else ():
                with suppress(psutil.Error):
                    program.terminate()


def _on_loopback(options: dict[str, Any]) -> dict[str, Any]:
    """Dask's servers run any code that they are sent, so they face the network only on request."""
    pages = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), f"{_LOOPBACK}:0")
    return pages | ({} if "interface" in options else {"host": _LOOPBACK}) | options


class _Spawning:
    """Keeps the starting of workers and the user's program from changing each other.

    multiprocessing would run the user's script again in every process that it spawns. Workers do not need
    it, as its functions travel by value, so it is hidden and needs no `__main__` guard. And a nanny puts its
    worker's variables in this process's environment, from which they are taken out again.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entered = 0

    def __enter__(self) -> None:
        main = sys.modules["__main__"]
        with self._lock:
            self._entered += 1
            if self._entered == 1:
                # multiprocessing leaves alone a main module of this name.
                self._spec, main.__spec__ = main.__spec__, importlib.machinery.ModuleSpec("__main__", None)
                names = [
                    "PYTHONHASHSEED",
                    "__DASK_PARENT_PID",
                    *dask.config.get("distributed.nanny.pre-spawn-environ"),
                ]
                self._environment = {name: os.environ.get(name) for name in names}

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._entered -= 1
            if self._entered:
                return
            sys.modules["__main__"].__spec__ = self._spec
            for name, value in self._environment.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value


_SPAWNING = _Spawning()


class _LikeTheCaller(WorkerPlugin):
    """Lets an objective start processes as it does in the caller's, and leaves Ctrl-C to the run."""

    def __init__(self) -> None:
        self._start_method = multiprocessing.get_start_method(allow_none=True)

    def setup(self, worker: Any) -> None:
        # A daemon may have no children. To its nanny the worker remains one, and so ends with it.
        multiprocessing.current_process().daemon = False
        multiprocessing.set_start_method(self._start_method, force=True)
        # A terminal sends Ctrl-C to the workers too, which would die holding finished trials.
        # Not SIG_IGN, which the programs that an objective starts would inherit.
        signal.signal(signal.SIGINT, lambda number, frame: None)
        _hold_ctrl_c(False)

    def teardown(self, worker: Any) -> None:
        gc.freeze()  # The process is about to end, and would first sweep all of numba's objects.


class _Nanny(Nanny):
    """Starts a worker that neither runs the user's script nor heeds Ctrl-C."""

    def __init__(self, *args: Any, plugins: Any = (), **options: Any) -> None:
        super().__init__(*args, plugins=(*plugins, _LikeTheCaller()), **options)

    async def instantiate(self) -> Any:
        # This is Dask's own thread, and the new process inherits its mask. Starting the tracker resets it.
        if os.name == "posix":
            resource_tracker.ensure_running()
        _hold_ctrl_c(True)
        with _SPAWNING:
            return await super().instantiate()


def _hold_ctrl_c(held: bool) -> None:
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, {signal.SIGINT})
