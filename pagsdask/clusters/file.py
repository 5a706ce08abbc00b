"""Reads and checks a cluster file, before anything is started."""

import inspect
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import distributed
from dask.system import CPU_COUNT

from pagsdask.checks import one_of, suggestion, whole
from pagsdask.clusters.local import import_dask_cuda, thread_limits
from pagsdask.clusters.systems import SYSTEMS
from pagsdask.execution.remote.watcher import WORKER_WAIT, seconds
from pagsdask.files.plain_yaml import read_yaml

FORMAT = 1

_KINDS = ("local", "cuda", *SYSTEMS, "scheduler")
_TLS_FILES = [f"tls_{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")]
_TLS_FILES.append("tls_ca_file")
_TLS_OPTIONS = ["require_encryption", "tls_ciphers", "tls_min_version", "tls_max_version", *_TLS_FILES]
# Arguments that the cluster supplies itself.
_NOT_SETTINGS = {"self", "loop", "asynchronous", "scheduler", "cluster", "start"}
_COUNTS = {"n_workers", "threads_per_worker", "cores", "n", "jobs", "wait_count"}
_COUNTS |= {f"{end}{unit}" for end in ("minimum", "maximum") for unit in ("", "_jobs", "_cores")}


@dataclass(frozen=True)
class ClusterFile:
    kind: str
    options: dict[str, Any]
    """The arguments of the cluster's class, or of `Client` for a running scheduler."""
    adapt: dict[str, Any] | None
    scale: dict[str, Any] | None
    config: dict[str, Any]


def read_cluster_file(path: str | os.PathLike[str], overrides: Mapping[str, Any]) -> ClusterFile:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path={path!r}: give the path of a cluster file, such as "slurm.yaml".')
    written = read_yaml(path, "cluster file")
    try:
        settings = _paths_from(Path(path).expanduser().parent, _spelt_alike(written))
        changes = _paths_from(Path.cwd(), _spelt_alike(overrides))
        # An override of either of a pair replaces the file's choice between them.
        for pair in ({"adapt", "scale"}, {"address", "scheduler_file"}):
            if any(changes.get(name) is not None for name in pair):
                changes = dict.fromkeys(pair) | changes
        return _checked(_merged(settings, changes))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None


def _spelt_alike(settings: Mapping[Any, Any]) -> dict[str, Any]:
    """Dask's own files write hyphens where its classes have underscores."""
    alike: dict[str, Any] = {}
    for key, value in settings.items():
        name = str(key).replace("-", "_")
        if name in alike:
            raise ValueError(f"{name!r} is given twice: keep one.")
        if name in ("adapt", "scale", "security", "scheduler_options") and isinstance(value, Mapping):
            value = _spelt_alike(value)
        alike[name] = dict(_dotted(value)) if name == "config" and isinstance(value, Mapping) else value
    return alike


def _dotted(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _paths_from(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    def resolved(name: str, value: Any) -> Any:
        if name == "security" and isinstance(value, dict):
            return _paths_from(folder, value)
        is_path = name in ("scheduler_file", "log_directory", *_TLS_FILES)
        if not is_path or not isinstance(value, str | os.PathLike):
            return value
        return str(folder.absolute() / os.path.expanduser(os.path.expandvars(value)))

    return {name: resolved(name, value) for name, value in settings.items()}


def _merged(settings: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Sections merge. None removes a setting, which leaves Dask's default."""
    merged = {}
    for name, value in (settings | changes).items():
        if isinstance(value, dict):
            before = settings.get(name)
            value = _merged(before if isinstance(before, dict) else {}, value)
        if value is not None:
            merged[name] = value
    return merged


def _checked(settings: dict[str, Any]) -> ClusterFile:
    for name, example in (("format", FORMAT), ("kind", " | ".join(_KINDS))):
        if name not in settings:
            raise ValueError(f"the line `{name}: {example}` is missing.")
    if (version := whole("format", _number(settings.pop("format")))) > FORMAT:
        raise ValueError(f"it has format {version}, and this pagsdask reads format {FORMAT}. Upgrade it.")
    kind = one_of("kind", str(settings.pop("kind")).lower(), _KINDS)
    names, sections = _vocabulary(kind)
    settings = _section(f"a {kind} cluster", settings, {*names, *sections, "config"})
    for name in sections.keys() & settings.keys():
        if name != "security" or not isinstance(settings[name], bool | distributed.Security):
            settings[name] = _section(name, settings[name], sections[name])
    adapt, scale = settings.pop("adapt", None), settings.pop("scale", None)
    if adapt is not None and scale is not None:
        raise ValueError("adapt and scale are both given: keep one.")
    config = _config(settings.pop("config", {}))
    if isinstance(settings.get("security"), dict):
        settings["security"] = _security(settings["security"])
    if "trial_cores" in settings:
        settings["trial_cores"] = whole("trial_cores", _number(settings["trial_cores"]))
        if kind == "local":
            config = _share_cores(settings, settings.pop("trial_cores")) | config
    if kind in SYSTEMS:
        settings = SYSTEMS[kind].job_options(settings)
        if adapt is None and scale is None and not settings.get("n_workers"):
            raise ValueError("it would start no job. Add `adapt: {maximum_jobs: 4}` or `scale: {jobs: 4}`.")
    if kind == "scheduler" and ("address" in settings) == ("scheduler_file" in settings):
        raise ValueError("give either address or scheduler_file.")
    return ClusterFile(kind, settings, adapt, scale, config)


def _share_cores(settings: dict[str, Any], trial_cores: int) -> dict[str, Any]:
    """Give a local cluster a worker for each trial that fits. Returns the configuration of its nannies."""
    if not settings.get("processes", True):
        raise ValueError("trial_cores needs workers that are processes: leave out `processes: false`.")
    settings.setdefault("n_workers", max(CPU_COUNT // trial_cores, 1))
    settings["threads_per_worker"] = 1
    settings["env"] = {"PAGSDASK_CORES": str(trial_cores)} | settings.get("env", {})
    limits = thread_limits(trial_cores)
    return {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in limits.items()}


def _vocabulary(kind: str) -> tuple[set[str], dict[str, set[str]]]:
    """The options of a kind and those of its sections, as the installed Dask names them."""
    sections = {"security": set(_TLS_OPTIONS)}
    if kind == "scheduler":
        return _arguments(distributed.Client), sections
    cluster: Any = distributed.LocalCluster
    names = _arguments(cluster, distributed.Nanny, distributed.Worker)
    if kind == "local":
        names.add("trial_cores")
    elif kind in SYSTEMS:
        cluster = SYSTEMS[kind].cluster_class
        names = _arguments(cluster, cluster.job_cls, cluster.job_cls.__base__)
        names |= {"lifetime", "lifetime_stagger", "trial_cores"}
        sections["scheduler_options"] = _arguments(distributed.Scheduler)
    elif kind == "cuda":
        names |= _arguments(import_dask_cuda().LocalCUDACluster)
    sections["adapt"] = _arguments(cluster.adapt, distributed.SpecCluster.adapt, distributed.Adaptive)
    sections["scale"] = _arguments(cluster.scale)
    return names, sections


def _arguments(*functions: Callable[..., Any]) -> set[str]:
    parameters = [one for function in functions for one in inspect.signature(function).parameters.values()]
    named = {one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)}
    return named - _NOT_SETTINGS


def _section(owner: str, settings: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(settings, dict):
        raise ValueError(f"{owner} is {settings!r}: give it indented lines of the form `name: value`.")
    for name in settings:
        if name not in known:
            hint = suggestion(name, known) or f" It has {', '.join(sorted(known))}."
            raise ValueError(f"{owner} has no option {name!r}.{hint}")
    counts = _COUNTS & settings.keys()
    if "cores" in known and "processes" in settings:  # For a local cluster it is a flag.
        counts.add("processes")
    return settings | {name: whole(name, _number(settings[name]), least=0) for name in counts}


def _number(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.strip().isdecimal() else value


def _config(settings: Any) -> dict[str, Any]:
    if not isinstance(settings, dict):
        raise ValueError(f"config is {settings!r}: give it indented lines of the form `name: value`.")
    known = {name for defaults in dask.config.defaults for name, _ in _dotted(defaults)} | {WORKER_WAIT}
    # Some sections, such as a nanny's environment, take any name.
    open_sections = (
        "logging.",
        "distributed.nanny.",
        "distributed.worker.resources.",
        "distributed.comm.ucx.",
    )
    for name, value in settings.items():
        if name.replace("_", "-") not in known and not name.startswith(open_sections):
            raise ValueError(f"Dask's configuration has no key {name!r}.{suggestion(name, known)}")
        if name.replace("_", "-") == WORKER_WAIT:
            seconds(name, value)
    return settings


def _security(settings: dict[str, Any]) -> distributed.Security:
    for name in _TLS_FILES:
        if name in settings and not os.path.isfile(settings[name]):
            raise ValueError(f"{name} is {settings[name]}, and there is no such file.")
    return distributed.Security(**{"require_encryption": True} | settings)
