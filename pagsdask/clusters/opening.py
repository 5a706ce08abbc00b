"""Opens the cluster that a file describes, or that `workers=` asks for. Only then is Dask imported."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from pagsdask.execution.signals import handling

# Dask's profiler can deadlock Python 3.11 when a thread starts or ends (CPython's issue 106883).
_SAFE_PROFILER = {"distributed.worker.profile.enabled": False} if sys.version_info < (3, 12) else {}


@contextmanager
def cluster(path: str | os.PathLike[str], /, **overrides: Any) -> Iterator[Any]:
    """Open the cluster that a YAML file describes, as in `with cluster(path) as client`.

    The block gets a `distributed.Client`, to pass as `client=`. Leaving it closes the cluster and cancels
    its jobs; a scheduler that was already running stays. `client.cluster` is Dask's own cluster object.

    Args:
        path: A cluster file. The project's folder cluster_configs has one of each kind.
        overrides: Settings that replace the file's, such as `queue="debug"`. A dict is merged into the
            section of its name, and None removes a setting.
    """
    import dask
    from distributed import Client

    from pagsdask.clusters.file import read_cluster_file

    file = read_cluster_file(path, overrides)
    with ExitStack() as stack:
        # By default SIGTERM ends Python without leaving any block, and queued jobs would stay queued.
        if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            stack.enter_context(handling([signal.SIGTERM], lambda number, frame: sys.exit(128 + number)))
        stack.enter_context(dask.config.set(_SAFE_PROFILER | file.config))
        if file.kind == "scheduler":
            yield stack.enter_context(_connect(path, file.options))
            return
        started = stack.enter_context(_start(path, file))
        if file.adapt is not None:
            started.adapt(**file.adapt)
        if file.scale is not None:
            started.scale(**file.scale)
        yield stack.enter_context(Client(started))


def start_workers(count: int, device: str) -> Any:
    from pagsdask.clusters.local import local_client

    return local_client(count, device)


def _start(path: object, file: Any) -> Any:
    from pagsdask.clusters.jobs import WholeJobs, batch_cluster
    from pagsdask.clusters.local import cpu_cluster, cuda_cluster
    from pagsdask.clusters.systems import SYSTEMS

    if file.kind not in SYSTEMS:
        return (cuda_cluster if file.kind == "cuda" else cpu_cluster)(**file.options)
    if file.adapt is not None:
        file.adapt.setdefault("Adaptive", WholeJobs)
    return batch_cluster(path, SYSTEMS[file.kind], file.options)


def _connect(path: object, options: dict[str, Any]) -> Any:
    import dask
    from distributed import Client

    from pagsdask.execution.remote.watcher import seconds

    patience = seconds(
        "timeout", options.get("timeout", dask.config.get("distributed.comm.timeouts.connect"))
    )
    deadline = time.monotonic() + patience
    # Dask would wait for this file for ever.
    while (file := options.get("scheduler_file")) and not os.path.exists(file):
        if time.monotonic() > deadline:
            raise TimeoutError(
                f"{path}: there is no scheduler_file {file} after {patience:g} s. "
                f"`dask scheduler --scheduler-file {file}` writes it."
            )
        time.sleep(0.1)
    # One that fails to connect must be closed here. The garbage collector would do it in any thread, such as
    # that of the next client's loop, which then waits for a lock that its maker holds.
    client = Client.__new__(Client)
    try:
        Client.__init__(client, **options)
        return client
    except (OSError, RuntimeError, TypeError) as error:
        with suppress(Exception):
            client.close()
        raise ConnectionError(
            f"{path}: cannot connect to the scheduler at {options.get('address', file)}: {error}. Check that "
            "it is running, and that it uses TLS if and only if this file has a security section."
        ) from error
