"""Watches a cluster for a search: who its workers are, and whether it is still worth waiting for."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_timedelta

WORKER_WAIT = "pagsdask.worker-wait"

_LOG = logging.getLogger("pagsdask")
_INTERVAL_SECONDS = 0.25
_QUIET_SECONDS = 5.0
_START_UP_SECONDS = 600
_QUEUE_SECONDS = 24 * 3600


@dataclass(frozen=True)
class ClusterSnapshot:
    """The scheduler's description of each worker, by address."""

    workers: dict[str, dict[str, Any]]


class ClusterWatcher:
    """Delivers a snapshot a few times a second, from a thread, so that a silent scheduler blocks nothing."""

    def __init__(self, client: Any, deliver: Callable[[ClusterSnapshot], Any]) -> None:
        self._client, self._deliver = client, deliver
        self._address = client.scheduler.address
        self._leaving = threading.Event()
        self._loss: str | None = None
        self._heard = self._saw_workers = time.monotonic()
        self._has_workers = self._had_workers = self._warned = False
        limit = dask.config.get(WORKER_WAIT, None)
        self._limit = None if limit is None else seconds(WORKER_WAIT, limit)

    def __enter__(self) -> "ClusterWatcher":
        threading.Thread(target=self._keep_watching, name="pagsdask-watcher", daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._leaving.set()

    def waiting_for(self) -> str:
        """What the search lacks, if anything. Raises once there is no hope of it."""
        now, status = time.monotonic(), self._client.status
        if self._loss is not None or status in ("closing", "closed"):
            raise self.scheduler_lost(self._loss or "the client has closed")
        if status != "running" or now - self._heard > _QUIET_SECONDS:
            lacking, since = "the scheduler", self._heard
        elif not self._has_workers:
            lacking, since = "workers", self._saw_workers
        else:
            self._warned = False
            return ""
        limit = self._patience()
        if now - since > limit and (lacking != "workers" or self._heard > since):
            raise TimeoutError(
                f"Waited {limit:g} s for {lacking}. {self._where_to_look()} To wait longer, set "
                f"{WORKER_WAIT} in Dask's configuration, or in the config section of the cluster file."
            )
        if now - since > _QUIET_SECONDS and not self._warned:
            self._warned = True
            _LOG.warning(
                "pagsdask: waiting for %s, for up to %g s. %s", lacking, limit, self._where_to_look()
            )
        return lacking

    def scheduler_lost(self, cause: object) -> ConnectionError:
        return ConnectionError(
            f"The scheduler at {self._address} is lost: {cause}. The finished trials are in this error's "
            "`result`. With a checkpoint, the same call resumes."
        )

    def _patience(self) -> float:
        if self._limit is not None:
            return self._limit
        return _QUEUE_SECONDS if self._had_workers or self._is_queued() else _START_UP_SECONDS

    def _is_queued(self) -> bool:
        return hasattr(self._client.cluster, "job_script")

    def _where_to_look(self) -> str:
        if self._is_queued():
            return (
                "Look at the queue (squeue), at the jobs' output (in log_directory, or slurm-<id>.out), and "
                f"at client.cluster.job_script(). The compute nodes must reach {self._address}."
            )
        if self._client.cluster is not None:
            return "Look at client.cluster.get_logs(), and check that scale() or adapt() was called."
        return f"Look at the workers' logs. `dask worker {self._address}` starts one."

    def _keep_watching(self) -> None:
        identity, pause = None, 0.0
        while not self._leaving.wait(pause):
            asked, pause = time.monotonic(), _INTERVAL_SECONDS
            try:
                info = self._client.scheduler_info(n_workers=-1)
            except Exception:
                continue  # The client tries to connect again, and closes if it cannot.
            if self._client.status != "running" or "id" not in info:
                continue
            if info["id"] != (identity := identity or info["id"]):
                self._loss = "another has taken its place"
                return
            self._heard = time.monotonic()
            if info["workers"]:
                self._saw_workers, self._had_workers = self._heard, True
            self._has_workers = bool(info["workers"])
            self._deliver(ClusterSnapshot(info["workers"]))
            # Describing thousands of workers takes the scheduler a while.
            pause = max(pause, len(info["workers"]) / 200, min(self._heard - asked, 1.0))


def seconds(name: str, value: Any) -> float:
    """A duration in Dask's notation."""
    try:
        if not isinstance(value, bool) and (duration := parse_timedelta(value)) >= 0:
            return duration
    except (ValueError, KeyError, TypeError, IndexError):
        pass
    raise ValueError(f'{name}={value!r}: give a duration, such as "90s", "30m" or "12h".')
