"""Opens the cluster that a file describes, or that `workers=` asks for. Only then is Dask imported."""

import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pagsdask.execution.signals import handling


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
        stack.enter_context(dask.config.set(file.config))
        if file.kind == "scheduler":
            yield stack.enter_context(_connect(path, file.options))
            return
        started = stack.enter_context(_start(path, file.kind, file.options))
        if file.adapt is not None:
            started.adapt(**file.adapt)
        if file.scale is not None:
            started.scale(**file.scale)
        yield stack.enter_context(Client(started))


def start_workers(count: int, device: str) -> Any:
    from pagsdask.clusters.local import local_client

    return local_client(count, device)


def _start(path: object, kind: str, options: dict[str, Any]) -> Any:
    from pagsdask.clusters.local import cpu_cluster, cuda_cluster

    if kind != "slurm":
        return (cuda_cluster if kind == "cuda" else cpu_cluster)(**options)
    from dask_jobqueue import SLURMCluster

    if shutil.which("sbatch") is None:
        raise OSError(f"{path} describes a SLURM cluster, and there is no sbatch here. Run on a login node.")
    # By default the status pages of the scheduler and of each worker would be open to the whole network.
    scheduler = {"dashboard_address": "127.0.0.1:0"} | options.get("scheduler_options", {})
    arguments = ["--dashboard-address 127.0.0.1:0", *options["worker_extra_args"]]
    options = options | {"scheduler_options": scheduler, "worker_extra_args": arguments}
    return SLURMCluster(**options)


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
    try:
        return Client(**options)
    except (OSError, RuntimeError, TypeError) as error:
        raise ConnectionError(
            f"{path}: cannot connect to the scheduler at {options.get('address', file)}: {error}. Check that "
            "it is running, and that it uses TLS if and only if this file has a security section."
        ) from error
