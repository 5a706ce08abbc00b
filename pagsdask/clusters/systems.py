"""The batch systems that dask-jobqueue reaches, and how a cluster file's settings become their jobs'."""

import importlib
import re
from dataclasses import dataclass
from typing import Any

import dask

from pagsdask.clusters.local import thread_limits
from pagsdask.execution.remote.watcher import seconds

_LISTS = ("worker_extra_args", "job_extra_directives", "job_script_prologue", "job_directives_skip")


@dataclass(frozen=True)
class BatchSystem:
    name: str
    """As in the names of dask-jobqueue's classes."""
    walltime_form: str
    walltime_units: tuple[tuple[int, ...], ...]
    """The seconds in each field of a walltime that has one field, two fields, and so on."""

    @property
    def cluster_class(self) -> Any:
        try:
            return getattr(importlib.import_module("dask_jobqueue"), f"{self.name}Cluster")
        except ImportError as error:
            raise ImportError(
                f"A {self.name} cluster needs dask-jobqueue: install pagsdask's slurm extra, which serves "
                "every batch system."
            ) from error

    def site_setting(self, settings: dict[str, Any], name: str) -> Any:
        """The value in Dask's own configuration, which dask-jobqueue drops when it is given another."""
        section = settings.get("config_name", self.cluster_class.job_cls.config_name)
        return dask.config.get(f"jobqueue.{section}.{name}", None)

    def job_options(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The settings, with those that are pagsdask's own turned into dask-jobqueue's."""
        settings = dict(settings)
        for name in _LISTS:
            is_section = self.name == "HTCondor" and name == "job_extra_directives"
            if name in settings and not isinstance(settings[name], dict if is_section else list | tuple):
                form = "indented lines of the form `name: value`" if is_section else "a list"
                example = "" if is_section else f", as in [{settings[name]!r}]"
                raise ValueError(f"{name} is {settings[name]!r}: give {form}{example}.")
        self._put_first(settings, "worker_extra_args", self._lifetime_arguments(settings))
        if "trial_cores" in settings:
            self._share_cores(settings, settings.pop("trial_cores"))
        return settings

    def _put_first(self, settings: dict[str, Any], name: str, ours: list[str]) -> None:
        """The user's entries come last, where they win."""
        settings[name] = [*ours, *settings.get(name, self.site_setting(settings, name) or [])]

    def _share_cores(self, settings: dict[str, Any], trial_cores: int) -> None:
        """One worker of one thread for each trial that fits a job. A larger trial gets a job to itself."""
        cores = settings.get("cores") or self.site_setting(settings, "cores") or 1
        settings["processes"] = max(cores // trial_cores, 1)
        self._put_first(settings, "worker_extra_args", ["--nthreads 1"])
        threads = min(cores, trial_cores)
        variables = {"PAGSDASK_CORES": trial_cores, "PAGSDASK_THREADS": threads, **thread_limits(threads)}
        exports = [f"export {name}={value}" for name, value in variables.items()]
        self._put_first(settings, "job_script_prologue", exports)
        if trial_cores <= cores:
            return
        if trial_cores % cores:
            raise ValueError(
                f"trial_cores={trial_cores} is more than cores={cores}, which is then the cores of one rank: "
                "give a multiple of it."
            )
        if self.name == "SLURM":
            self._put_first(settings, "job_directives_skip", ["-n 1"])
            self._put_first(settings, "job_extra_directives", [f"--ntasks={trial_cores // cores}"])

    def _lifetime_arguments(self, settings: dict[str, Any]) -> list[str]:
        """The lifetimes may be shares of the walltime."""
        walltime = self._walltime(settings.get("walltime") or self.site_setting(settings, "walltime"))
        lives = {}
        for name in ("lifetime", "lifetime_stagger"):
            if (value := settings.pop(name, None)) is not None:
                share = re.fullmatch(r"(\d+\.?\d*) ?%", str(value))
                if share and not self.walltime_units:
                    raise ValueError(f"{name}={value!r}: {self.name} has no walltime. Give a duration.")
                lives[name] = walltime * float(share[1]) / 100 if share else seconds(name, value)
        if walltime and sum(lives.values()) >= walltime:
            raise ValueError(
                f"lifetime and lifetime_stagger come to {sum(lives.values()):g} s, which must be less than "
                f"the walltime of {walltime} s. Give them as shares of it, such as 90% and 5%."
            )
        arguments = [f"--{name.replace('_', '-')} {value:.1f}s" for name, value in lives.items()]
        return arguments if lives.get("lifetime") else []

    def _walltime(self, value: Any) -> int:
        """In seconds. 0 is no limit."""
        if value is None or str(value).lower() in ("infinite", "infinity", "unlimited"):
            return 0
        match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(value).strip())
        if (
            not match
            or match[2].count(":") >= len(self.walltime_units)
            or (match[1] and self.name != "SLURM")
        ):
            raise ValueError(f"walltime={value!r}: give {self.walltime_form}.")
        fields = [int(field) for field in match[2].split(":")]
        units = (3600, 60, 1) if match[1] else self.walltime_units[len(fields) - 1]
        return 86400 * int(match[1] or 0) + sum(one * unit for one, unit in zip(fields, units, strict=False))


_CLOCK = "hours:minutes:seconds"
SYSTEMS = {
    "slurm": BatchSystem("SLURM", f"{_CLOCK}, or days-{_CLOCK}", ((60,), (60, 1), (3600, 60, 1))),
    "pbs": BatchSystem("PBS", _CLOCK, ((1,), (60, 1), (3600, 60, 1))),
    "lsf": BatchSystem("LSF", "hours:minutes", ((60,), (3600, 60))),
    "sge": BatchSystem("SGE", _CLOCK, ((1,), (3600, 60), (3600, 60, 1))),
    "htcondor": BatchSystem("HTCondor", "none", ()),
}
