"""Batch systems, against stand-ins for their commands. test_real_clusters.py has a real SLURM."""

import os
import signal
import sys
from contextlib import suppress

import dask
import pytest

import pagsdask as pg
from tests.on_clusters import BOX, CONFIGS, ROOT, Log, assert_whole, bowl, has_ended, until

# For each kind: the commands that submit and cancel, and what the first prints for a job's number.
COMMANDS = {
    "slurm": ("sbatch", "scancel", "Submitted batch job $job"),
    "pbs": ("qsub", "qdel", "$job.head"),
    "lsf": ("bsub", "bkill", "Job <$job> is submitted to default queue <normal>."),
    "sge": ("qsub", "qdel", 'Your job $job (\\"dask-worker\\") has been submitted'),
    "htcondor": ("condor_submit", "condor_rm", "1 job(s) submitted to cluster $job."),
}
# A job's number is that of its process group. It stays queued while the file `hold` exists.
SUBMIT = """#!/bin/bash
cd {folder}
[ -e refuse ] && echo "no such queue" >&2 && exit 1
script=$(cat "$@")
if [[ $0 == *condor* ]]; then script=$(sed -n "s/^Arguments = \\"-c '\\(.*\\)'\\"$/\\1/p" <<<"$script"); fi
setsid bash -c 'while [ -e hold ]; do sleep 0.1; done; export JOB=$$; eval "$0"' "$script" &>/dev/null &
job=$!
echo $job >>submitted
echo "{reply}"
"""
CANCEL = """#!/bin/bash
echo ${{1%.0}} >>{folder}/cancelled
kill -KILL -- -${{1%.0}}
"""
QUICK = {
    "interface": "lo",
    "adapt": {"maximum_jobs": 1, "interval": "50ms", "wait_count": 3},
    "config": {"distributed.deploy.lost-worker-timeout": "0.2s"},
}


@pytest.fixture
def queue(kind, tmp_path, monkeypatch):
    """The numbers of the jobs that were submitted, and of those that were cancelled."""
    submit, cancel, reply = COMMANDS[kind]
    for name, text in ((submit, SUBMIT), (cancel, CANCEL)):
        (tmp_path / name).write_text(text.format(folder=tmp_path, reply=reply))
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    submitted = Log(tmp_path, "submitted")
    yield submitted, Log(tmp_path, "cancelled")
    for job in submitted.lines():
        with suppress(ProcessLookupError):
            os.killpg(int(job), signal.SIGKILL)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("pbs", ["#PBS -l select=1:ncpus=8:mem=15GB", "#PBS -l walltime=01:00:00", "--lifetime 3240.0s"]),
        ("lsf", ["#BSUB -n 8", "#BSUB -W 01:00", "--lifetime 3240.0s"]),
        ("sge", ["#$ -pe smp 8", "#$ -l h_rt=01:00:00", "--lifetime 3240.0s"]),
        ("htcondor", ["MY.DaskWorkerCores = 8", "MY.DaskWorkerDisk = 4000000000"]),
    ],
)
def test_the_job_script_of_a_shipped_file(kind, lines, queue):
    with pg.cluster(CONFIGS / f"{kind}.yaml", interface="lo") as client:
        script = client.cluster.job_script()
    for line in [*lines, f"{sys.executable} -m distributed.cli.dask_worker", "--nthreads 1", "--nworkers 8"]:
        assert line in script


@pytest.mark.parametrize("kind", ["pbs", "lsf", "sge", "htcondor"])
def test_a_job_comes_with_the_work_and_goes_after_it(kind, queue, tmp_path):
    (submitted, cancelled), log = queue, Log(tmp_path)

    def objective(x):
        log.add(os.environ["JOB"], os.environ["PAGSDASK_CORES"], os.environ["OMP_NUM_THREADS"])
        return bowl(x)

    with pg.cluster(CONFIGS / f"{kind}.yaml", trial_cores=8, nanny=False, **QUICK) as client:
        assert_whole(pg.minimize(objective, BOX, client=client, method="gsa", max_trials=5), 5)
        (job,) = submitted.lines()
        until(lambda: has_ended(job))
        assert cancelled.lines() == [job]
    assert set(log.lines()) == {f"{job} 8 8"}


@pytest.mark.parametrize("kind", ["slurm"])
def test_queued_jobs_keep_their_places_while_they_are_wanted(queue, tmp_path):
    (tmp_path / "hold").touch()
    (submitted, cancelled), adapt = queue, QUICK["adapt"] | {"maximum_jobs": 3}
    with pg.cluster(CONFIGS / "slurm.yaml", **QUICK | {"adapt": adapt}) as client:
        with dask.config.set({"distributed.scheduler.default-task-durations.int": "1h"}):
            futures = client.map(int, range(9))
            until(lambda: len(submitted) == 2)
        del futures[1:]
        until(lambda: len(cancelled))
        # The search wants four workers of the eight, for many times as long as an idle job is kept.
        assert pg.minimize(bowl, BOX, client=client, max_time=1).nfev == 0
        assert (len(submitted), len(cancelled)) == (2, 1)
        del futures
        until(lambda: len(cancelled) == 2)


@pytest.mark.parametrize("kind", ["slurm"])
def test_a_refused_job_is_explained_and_tried_again(queue, tmp_path, caplog):
    for name in ("hold", "refuse"):
        (tmp_path / name).touch()
    with pg.cluster(CONFIGS / "slurm.yaml", **QUICK | {"adapt": QUICK["adapt"] | {"minimum_jobs": 1}}):
        until(lambda: "no such queue" in caplog.text)
        (tmp_path / "refuse").unlink()
        until(lambda: len(queue[0]))


@pytest.mark.parametrize("kind", ["slurm"])
def test_a_sites_scheduler_options_stand_between_the_defaults_and_the_files(queue):
    site = {"host": "127.0.0.1", "idle-timeout": "7h", "allowed_failures": 5}
    with (
        dask.config.set({"jobqueue.slurm.scheduler-options": site}),
        pg.cluster(CONFIGS / "slurm.yaml", scheduler_options={"allowed_failures": 9}) as client,
    ):
        scheduler = client.cluster.scheduler
        assert (scheduler.idle_timeout, scheduler.allowed_failures) == (7 * 3600, 9)
        assert scheduler.address.startswith("tcp://127.0.0.1:")
        assert scheduler.http_server.address == "127.0.0.1"


@pytest.mark.parametrize("kind", ["slurm"])
@pytest.mark.parametrize(
    ("name", "overrides", "present", "absent"),
    [
        ("slurm", {"trial_cores": 4}, ["--cpus-per-task=8", "--nworkers 2", "MKL_NUM_THREADS=4"], "--ntasks"),
        ("slurm_mpi", {}, ["--ntasks=64", "PAGSDASK_CORES=64", "OMP_NUM_THREADS=1"], "--nworkers"),
        ("slurm_mpi", {"cores": 4}, ["--ntasks=16", "--cpus-per-task=4", "PAGSDASK_THREADS=4"], "-n 1"),
    ],
)
def test_slots_follow_from_the_cores_of_a_trial(queue, name, overrides, present, absent):
    with pg.cluster(CONFIGS / f"{name}.yaml", interface="lo", **overrides) as client:
        script = client.cluster.job_script()
    assert all(line in script for line in present)
    assert absent not in script
    assert script.rpartition("--nthreads ")[2].startswith("1 ")
