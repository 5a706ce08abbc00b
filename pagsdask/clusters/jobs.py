"""Starts a cluster of batch jobs, and lets it grow and shrink by whole jobs."""

import itertools
import math
import re
import shutil
import time
from collections import Counter
from typing import Any

from distributed import Adaptive

from pagsdask.clusters.starts import JobStarts, job_of, lost_worker_seconds
from pagsdask.clusters.submitting import Submitting
from pagsdask.clusters.systems import BatchSystem


def batch_cluster(path: object, system: BatchSystem, options: dict[str, Any]) -> Any:
    command = system.cluster_class.job_cls.submit_command
    if shutil.which(command) is None:
        raise OSError(
            f"{path} describes a {system.name} cluster, and there is no {command} here. Run on a login node."
        )
    site = system.site_setting(options, "scheduler_options") or {}
    site = {name.replace("-", "_"): value for name, value in site.items()}
    own = options.get("scheduler_options", {})
    if own.keys() & {"host", "interface"}:  # A scheduler takes only one of the two.
        site = {name: value for name, value in site.items() if name not in ("host", "interface")}
    # By default the status pages of the scheduler and of each worker would be open to the whole network.
    scheduler = {"dashboard_address": "127.0.0.1:0"} | site | own
    arguments = ["--dashboard-address 127.0.0.1:0", *options["worker_extra_args"]]
    options = system.with_usual_script(options) | {
        "scheduler_options": scheduler,
        "worker_extra_args": arguments,
    }
    if "job_cls" in options:  # The user's own class has its own ways of submitting.
        return system.cluster_class(**options)
    usual = system.cluster_class.job_cls
    job_class = type(usual.__name__, (Submitting, usual), {"queue": system.queue})
    cluster = system.cluster_class(job_cls=job_class, **options)
    cluster.job_starts = JobStarts(cluster, system)
    cluster.sync(cluster.job_starts.begin)
    return cluster


class WholeJobs(Adaptive):
    """Dask's `Adaptive` counts workers, and cancels a job to be rid of any one of them. This counts jobs.

    A job is given back when the others cover the work and it is queued or wholly idle, `wait_count` checks
    in a row. One whose workers have all gone is struck off, which makes room for another.
    """

    def __init__(self, cluster: Any, **options: Any) -> None:
        several = re.search(r"--nworkers (\d+)", cluster.job_script())
        self._processes = int(several[1]) if several else 1
        # A name is never used twice, or a job would be taken for an earlier one whose workers have gone.
        prefix = next(iter(cluster.new_worker_spec())).rpartition("-")[0]
        self._names = (f"{prefix}-{number}" for number in itertools.count(len(cluster.worker_spec)))
        self._last_seen: dict[str, dict[str, float]] = {}
        """For each job, when each of its workers was last there."""
        self._starting_until: dict[str, float] = {}
        self._spare_checks: Counter[str] = Counter()
        self._patience = lost_worker_seconds()
        self._checking = False
        super().__init__(cluster, **options)

    async def adapt(self) -> None:
        if self._checking:
            return
        self._checking = True
        try:
            await self._check()
        finally:
            self._checking = False

    async def _check(self) -> None:
        cluster: Any = self.cluster
        target, busy = await self.safe_target(), await self._look()
        sizes = {job: self._size(job) for job in cluster.worker_spec}
        ended = [job for job, size in sizes.items() if not size]
        if leaving := ended + self._spare(sizes, busy, target):
            workers = [name for job in leaving for name in self._last_seen.pop(job, ())]
            await self.scale_down([*leaving, *workers])
        missing = target - sum(sizes.get(job, 0) for job in cluster.worker_spec)
        room = self.maximum / self._processes - len(cluster.worker_spec)
        if (count := math.ceil(min(missing / self._processes, room))) > 0 and self.state == "running":
            await self._submit([next(self._names) for _ in range(count)])

    async def _look(self) -> set[str]:
        """Note which workers are there. Returns the jobs that have a task, or wait for their first."""
        cluster: Any = self.cluster
        tasks, busy, now = await self.scheduler.processing(), set(), time.monotonic()
        for address, worker in cluster.scheduler_info["workers"].items():
            name = str(worker["name"])
            if (job := job_of(name, cluster.worker_spec)) in cluster.worker_spec:
                self._last_seen.setdefault(job, {})[name] = now
                # Dask takes workers that are still loading the problem for idle.
                if now < self._starting_until.setdefault(job, now + self._patience):
                    busy.add(job)
                if tasks.get(address):
                    busy.add(job)
                    self._starting_until[job] = now
        self._looked = now
        return busy

    def _size(self, job: str) -> int:
        """How many workers the job has, or will have. A nanny gets some time to start one again."""
        seen = self._last_seen.get(job, {}).values()
        gone = sum(moment < self._looked - self._patience for moment in seen)
        return 0 if seen and gone == len(seen) else max(self._processes - gone, 1)

    def _spare(self, sizes: dict[str, int], busy: set[str], target: int) -> list[str]:
        """The jobs to give back now. Refused ones go first, and then the queued one that has waited least."""
        cluster: Any = self.cluster
        accepted = {name for name, job in cluster.workers.items() if job.job_id}
        surplus, spare, newest_first = sum(sizes.values()) - target, [], reversed(sizes)
        for job in sorted(newest_first, key=lambda job: (job in self._last_seen, job in accepted)):
            if job not in busy and 0 < sizes[job] <= surplus:
                spare.append(job)
                surplus -= sizes[job]
        self._spare_checks = Counter({job: self._spare_checks[job] + 1 for job in spare})
        return [job for job in spare if self._spare_checks[job] >= self.wait_count]

    async def _submit(self, jobs: list[str]) -> None:
        cluster: Any = self.cluster
        cluster.worker_spec.update(dict.fromkeys(jobs, cluster.new_spec))
        await cluster
