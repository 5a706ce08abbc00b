"""Reading cluster files. test_real_clusters.py opens them."""

import importlib.util
import os
import re
import subprocess
from contextlib import suppress

import psutil
import pytest

import pagsdask as pg
from pagsdask.clusters import file as cluster_file
from pagsdask.clusters.file import read_cluster_file
from pagsdask.clusters.systems import SYSTEMS
from tests.on_clusters import BOX, CONFIGS, assert_whole, bowl, has_ended, python, until

SLURM = "format: 1\nkind: slurm\ncores: 1\nmemory: 1GB\nscale: {jobs: 1}\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **overrides):
        (tmp_path / "cluster.yaml").write_bytes(text.encode(encoding))
        return read_cluster_file(tmp_path / "cluster.yaml", overrides)

    return read


@pytest.mark.dask_versions
@pytest.mark.parametrize("name", ["local", "slurm_gpu", "slurm_mpi", "scheduler", *SYSTEMS])
def test_shipped_files_are_valid_with_their_commented_settings_too(read, name):
    text = (CONFIGS / f"{name}.yaml").read_text()
    opened = re.sub(r"(?m)^# (?!scheduler_file|security:$)(\w+: )", r"\1", text)
    assert read(text).kind == name.partition("_")[0]
    assert read(text).options.keys() <= read(opened).options.keys()


@pytest.mark.dask_versions
def test_the_local_file_starts_a_cluster_on_loopback():
    with pg.cluster(CONFIGS / "local.yaml", n_workers=1) as client:
        assert_whole(pg.minimize(bowl, BOX, client=client, max_trials=10), 10)
        processes = [psutil.Process(), psutil.Process(client.cluster.workers[0].pid)]
        sockets = [one for process in processes for one in process.net_connections()]
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
    assert client.status == "closed"
    assert not processes[1].is_running()


@pytest.mark.cuda
def test_the_cuda_file_needs_a_gpu_for_each_worker():
    pytest.importorskip("dask_cuda")
    assert read_cluster_file(CONFIGS / "local_cuda.yaml", {}).options["resources"] == {"GPU": 1}
    with (
        pytest.raises((RuntimeError, ValueError), match=r"no usable GPU|needs a GPU of its own"),
        pg.cluster(CONFIGS / "local_cuda.yaml", n_workers=1000),
    ):
        pass


def test_gpu_workers_are_never_replaced_by_cpu_workers():
    expected = "no usable GPU|GPU of its own" if importlib.util.find_spec("dask_cuda") else "needs dask-cuda"
    with pytest.raises((ImportError, RuntimeError, ValueError), match=expected):
        pg.minimize(lambda x: x[:, 0], BOX, vectorized=True, device="gpu", workers=1000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SLURM + "wall_time: 10", "no option 'wall_time'. Did you mean 'walltime'"),
        (SLURM + "scheduler_options: {hots: a}", "Did you mean 'host'"),
        (SLURM + "adapt: {max_jobs: 2}", "adapt has no option 'max_jobs'. Did you mean 'maximum_jobs'"),
        (SLURM + "adapt: {maximum_jobs: 2}", "adapt and scale are both given"),
        (SLURM + "adapt: 4", "adapt is 4: give it indented lines"),
        (
            SLURM + "config: {distributed: {scheduler: {worker-tll: 1h}}}",
            "'distributed.scheduler.worker-ttl'",
        ),
        (SLURM + "config: {pagsdask.worker-wait: long}", "give a duration"),
        (SLURM + "cores: 2", "line 6: 'cores' is given twice"),
        (SLURM + "walltime: 1h", "give hours:minutes:seconds"),
        (SLURM.replace("slurm", "lsf") + "walltime: 1:00:00", "give hours:minutes."),
        (SLURM.replace("slurm", "htcondor") + "lifetime: 90%", "HTCondor has no walltime"),
        (SLURM + "trial_cores: 0", "trial_cores=0: give a whole number"),
        (SLURM.replace("cores: 1", "cores: 2") + "trial_cores: 3", "give a multiple"),
        (SLURM + "walltime: 30\nlifetime: 55m", "less than the walltime of 1800 s"),
        (SLURM + "queue: “debug”", "line 6: '“' is typographic"),
        (SLURM.replace("kind: ", "kind:\xa0"), "line 2: '\\xa0' is typographic"),
        (SLURM.replace("format: ", "format:\xa0"), "line 1: '\\xa0' is typographic"),
        (SLURM + "job_extra_directives: --exclusive", "give a list"),
        (SLURM + "scheduler_options:\n\thost: a", "line 7: indent with spaces"),
        (SLURM + "security: {tls_ca_file: ca.pem}", "ca.pem, and there is no such file"),
        (SLURM + "queue: !!python/name:os.getcwd", "line 6: could not determine a constructor"),
        (SLURM.replace("cores: 1", "cores: 1.5"), "cores=1.5: give a whole number"),
        (SLURM.replace("scale: {jobs: 1}", ""), "would start no job"),
        (SLURM.replace("format: 1", "format: 2"), "format 2, and this pagsdask reads format 1"),
        (SLURM.replace("format: 1", ""), "`format: 1` is missing"),
        (SLURM.replace("slurm", "slrum"), "Did you mean 'slurm'"),
        ("format: 1\nkind: local\nnworkers: 2", "Did you mean 'n_workers'"),
        ("format: 1\nkind: scheduler", "either address or scheduler_file"),
        ("", "is not a cluster file"),
        ("- a list", "is not a cluster file"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(ValueError, match=rf"cluster\.yaml.*{re.escape(message)}"):
        read(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them(read, encoding):
    text = (
        "---\n" + SLURM + "walltime:\t1:30:00 \t\naccount: 0123\t# ours\ndeath-timeout: 1e2\nprocesses: '1'\n"
    )
    options = read(text.replace("\n", "\r\n"), encoding).options
    expected = {"walltime": "1:30:00", "account": "0123", "death_timeout": 100, "processes": 1}
    assert options == {"cores": 1, "memory": "1GB", "worker_extra_args": [], **expected}


@pytest.mark.parametrize(
    ("walltime", "seconds"),
    [(10, 600), ("10:30", 630), ("2:00:00", 7200), ("1-2", 93600), ("1-0:30", 88200), ("1-00:00:10", 86410)],
)
def test_lifetimes_follow_the_walltime(walltime, seconds):
    options = read_cluster_file(CONFIGS / "slurm_gpu.yaml", {"walltime": walltime}).options
    lives = [f"--lifetime {0.9 * seconds:.1f}s", f"--lifetime-stagger {0.05 * seconds:.1f}s"]
    assert options["worker_extra_args"] == [*lives, "--resources GPU=1"]


def test_overrides_merge_replace_and_remove(read, tmp_path):
    text = (CONFIGS / "slurm_gpu.yaml").read_text()
    file = read(text, queue=None, cores=2, adapt={"maximum_jobs": 2})
    assert ("queue" in file.options, file.options["cores"]) == (False, 2)
    assert file.adapt == {"minimum_jobs": 0, "maximum_jobs": 2, "wait_count": 30}
    assert read(text, scale={"jobs": 3}).adapt is None
    assert read(text + "log_directory: logs").options["log_directory"] == str(tmp_path / "logs")
    with pytest.raises(ValueError, match="Did you mean 'queue'"):
        read(text, qeue="debug")


def test_a_missing_scheduler_file_or_sbatch_is_named(tmp_path, monkeypatch):
    with (
        pytest.raises(TimeoutError, match=r"no scheduler_file .*absent\.json"),
        pg.cluster(CONFIGS / "scheduler.yaml", scheduler_file=tmp_path / "absent.json", timeout="0.1s"),
    ):
        pass
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(OSError, match="no sbatch here"), pg.cluster(CONFIGS / "slurm.yaml"):
        pass


SCRIPT = """
import functools, multiprocessing, os, time
import distributed  # Which sets a variable of its own.
import pagsdask as pg

@functools.lru_cache(maxsize=8)
def weight(count):
    return weight(count - 1) + 1 if count else 0

def square(value):
    return value**2

def objective(x):
    with multiprocessing.Pool(2) as pool:
        total = sum(pool.map(square, x.tolist()))
        pool.apply_async(sum, [range(10**15)])  # A compiled call, in which no Python handler runs.
        time.sleep(0.05)
    return weight(3) * total

before = dict(os.environ)
for workers in (None, 2):
    trials = pg.minimize(objective, [(-1, 1)] * 2, method="gsa", max_trials=4, workers=workers).trials
    assert (abs(trials.fun - 3 * (trials.x**2).sum("variable")) < 1e-12).all() and len(trials.fun) == 4
assert dict(os.environ) == before
"""


def test_pools_and_cached_functions_work_here_and_on_workers_and_the_environment_stays(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with python(tmp_path / "script.py", stderr=subprocess.PIPE) as process:
        errors = process.communicate(timeout=200)[1]
        assert (process.returncode, "Traceback" in errors) == (0, False), errors
        until(lambda: not [one for one in psutil.pids() if is_in_group(one, process.pid)])


def is_in_group(pid, group):
    with suppress(ProcessLookupError):
        return os.getpgid(pid) == group and not has_ended(pid)


def test_a_local_cluster_has_a_worker_for_each_trial_that_fits(monkeypatch):
    monkeypatch.setattr(cluster_file, "CPU_COUNT", 5)
    monkeypatch.delenv("OMP_NUM_THREADS")
    with pg.cluster(CONFIGS / "local.yaml", trial_cores=3) as client:
        (environment,) = client.run(lambda: dict(os.environ)).values()
    assert (environment["PAGSDASK_CORES"], environment["OMP_NUM_THREADS"]) == ("3", "3")
    assert not os.environ.keys() & {"PAGSDASK_CORES", "OMP_NUM_THREADS"}
