"""Jobs that are refused, are held or die before they connect, on stand-ins for all five systems."""

import logging
import os
import time

import pytest

import pagsdask as pg
from benchmarks.execution.batch_stand_ins import SYSTEMS
from benchmarks.execution.dying_jobs import dying_jobs
from tests.on_clusters import BOX, CONFIGS, Log, assert_whole, bowl, has_ended, until

every_system = pytest.mark.parametrize("kind", SYSTEMS)
SMALL = {"cores": 1, "processes": 1, "nanny": False}


def shipped(kind, jobs=1, **settings):
    """The shipped file with a fixed number of jobs, and short pauses."""
    size = {"adapt": {"minimum_jobs": jobs, "maximum_jobs": jobs, "interval": "50ms"}}
    config = {"distributed.deploy.lost-worker-timeout": "0.05s", "pagsdask.worker-wait": "60s"}
    settings = {"interface": "lo", "config": config} | ({} if "scale" in settings else size) | settings
    return pg.cluster(CONFIGS / f"{kind}.yaml", **settings)


def search(client, objective=bowl, **options):
    return pg.minimize(objective, BOX, client=client, method="gsa", **{"max_trials": 3} | options)


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelno >= logging.WARNING]


def wait_for_questions(folder, count):
    asked = Log(folder, "asked")
    before = len(asked)
    until(lambda: len(asked) >= before + count, 30)


@every_system
@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"python": "/no/such/python"}, "/no/such/python: No such file"),
        ({"job_script_prologue": ["no_module load gcc || exit"], "log_directory": "logs"}, "no_module: comm"),
    ],
)
def test_jobs_that_keep_dying_end_the_run_with_their_own_error(kind, settings, error, queue, caplog):
    with shipped(kind, **settings) as client, pytest.raises(RuntimeError, match="4 jobs in a row") as caught:
        search(client)
    assert error in str(caught.value)
    assert caplog.text.count(error) == 1
    assert len(queue[0]) >= 4


@pytest.mark.parametrize("kind", ["slurm"])
def test_trials_outlast_the_deaths_and_the_run_resumes_after_a_repair(kind, queue, tmp_path):
    broken, calls = tmp_path / "broken", Log(tmp_path)

    def objective(x):
        if len(calls) == 3 and not broken.exists():
            broken.touch()
            os._exit(1)
        calls.add(x)
        return bowl(x)

    prologue = [f"if [ -s {broken} ] || [ ! -e {broken} ]; then :; else echo disk lost; exit 1; fi"]
    options = {"max_trials": 6, "batch": 1, "checkpoint": tmp_path / "run.ckpt"}
    with shipped(kind, job_script_prologue=prologue, **SMALL) as client:
        with pytest.raises(RuntimeError, match="disk lost") as caught:
            search(client, objective, **options)
        assert_whole(caught.value.result, 3)
        broken.write_text("mended")
        assert_whole(search(client, objective, **options), 6)
    assert len(calls) == 6


@pytest.mark.parametrize("kind", ["slurm"])
def test_a_run_that_has_a_worker_goes_on_while_other_jobs_die(kind, queue, tmp_path):
    (tmp_path / "fates").write_text("\n" + "echo broken node\n" * 999)
    with shipped(kind, scale={"jobs": 2}, **SMALL) as client:
        run = pg.submit(
            lambda x: time.sleep(0.05) or bowl(x), BOX, client=client, method="gsa", max_trials=10**5
        )
        until(lambda: run.done() or run.best.nfev)
        before = len(queue[0])
        until(lambda: run.done() or len(queue[0]) >= before + 5)
        run.cancel()
        assert run.result().nfev


def test_the_benchmarks_cluster_reaches_the_budget():
    with dying_jobs(seed=1, jobs=1) as (client, deaths):
        assert_whole(search(client), 3)
        assert deaths() == 2


@every_system
def test_a_failing_queue_command_kills_no_job(kind, queue, tmp_path, monkeypatch):
    monkeypatch.setattr("pagsdask.clusters.starts._ANSWER_SECONDS", 0.2)
    monkeypatch.setattr("pagsdask.clusters.starts._LONGEST_PAUSE", 0.05)
    (tmp_path / "hold").touch()
    with shipped(kind, python="false"):
        for fault in ("exit 1", "echo 'error: server not responding' >&2", "sleep 100"):
            (tmp_path / "down").write_text(fault)
            wait_for_questions(tmp_path, 2 if "sleep" in fault else 5)
        assert (len(queue[0]), len(queue[1])) == (1, 0)
        for name in ("down", "hold"):
            (tmp_path / name).unlink()
        until(lambda: len(queue[0]) > 1, 30)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("slurm", "JobHeldAdmin"),
        ("pbs", "by root"),
        ("lsf", "PSUSP"),
        ("sge", "hqw"),
        ("htcondor", "by user"),
    ],
)
def test_a_job_that_a_person_holds_is_explained_and_kept(kind, reason, queue, tmp_path, caplog):
    for name in ("hold", "held"):
        (tmp_path / name).touch()
    with shipped(kind):
        until(lambda: reason in caplog.text, 30)
        wait_for_questions(tmp_path, 3)
        assert (len(queue[0]), len(queue[1])) == (1, 0)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("slurm", "launch failed"),
        ("pbs", "failed attempts"),
        ("sge", "Eqw"),
        ("htcondor", "Failed to execute"),
    ],
)
def test_a_job_that_the_system_cannot_run_counts_as_dead(kind, reason, queue, tmp_path):
    for name in ("hold", "stuck"):
        (tmp_path / name).touch()
    with shipped(kind) as client, pytest.raises(RuntimeError, match=reason):
        search(client)
    assert queue[1].lines() == queue[0].lines()


@pytest.mark.parametrize(
    ("kind", "size"), [*((kind, {"jobs": 3}) for kind in SYSTEMS), ("slurm", {"scale": {"jobs": 3}})]
)
def test_after_a_refusal_the_block_ends_quietly_with_the_right_job_cancelled(
    kind, size, queue, tmp_path, caplog
):
    files = {"hold": "", "refuse": "1", "before": "Project 4471 has 82% left\n", "after": "3 jobs run.\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with shipped(kind, **size):
        until(lambda: "no such queue" in caplog.text, 30)
    (job,) = queue[0].lines()
    assert queue[1].lines() == [job]
    assert len(warnings_in(caplog)) == 1
    until(lambda: has_ended(job))


@pytest.mark.parametrize("kind", ["slurm"])
def test_a_job_without_a_number_is_neither_guessed_at_nor_submitted_twice(kind, queue, tmp_path, caplog):
    (tmp_path / "sbatch").write_text(f"#!/bin/sh\necho >>{tmp_path}/calls\necho Charged to project 4471\n")
    with shipped(kind):
        until(lambda: "cannot be cancelled: Charged to project 4471" in caplog.text, 30)
        time.sleep(0.3)
    assert (len(Log(tmp_path)), len(queue[1])) == (1, 0)


@every_system
def test_a_job_gets_the_environment(kind, queue, tmp_path, monkeypatch):
    monkeypatch.setenv("LICENCE_SERVER", "27000@keys")
    seen = Log(tmp_path)
    with shipped(kind, job_script_prologue=[f"echo $LICENCE_SERVER >>{seen.path}", "exit"]):
        assert until(seen.lines)[0] == "27000@keys"


@pytest.mark.parametrize(
    ("kind", "settings", "absent"),
    [
        ("pbs", {"job_directives_skip": ["-V"]}, "#PBS -V"),
        ("htcondor", {"job_extra_directives": {"GetEnv": "PATH"}}, "getenv = true"),
        ("lsf", {"job_extra_directives": ["-oo mine.%J"]}, "dask-worker-%J"),
    ],
)
def test_a_sites_directives_replace_the_usual_ones(kind, settings, absent, queue):
    with shipped(kind, 0) as usual, shipped(kind, 0, **settings) as changed:
        assert absent in usual.cluster.job_script()
        assert absent not in changed.cluster.job_script()


@pytest.mark.parametrize("kind", ["htcondor"])
def test_a_pool_that_forbids_getenv_still_gets_its_job(kind, queue, tmp_path, caplog):
    (tmp_path / "hold").touch()
    command = tmp_path / "condor_submit"
    check = "grep -q getenv $1 && echo 'not allowed: SUBMIT_ALLOW_GETENV = false' >&2 && exit 1\n"
    command.write_text(command.read_text().replace("\n", f"\n{check}", 1))
    with shipped(kind):
        until(lambda: len(queue[0]), 30)
    assert "forbids getenv" in caplog.text


@pytest.mark.parametrize("kind", ["lsf"])
def test_a_prologue_that_fails_and_goes_on_is_shown(kind, queue, tmp_path, caplog):
    (tmp_path / "profile").write_text("false\ntrue\n")
    prologue = [
        "no_module load gcc",
        "source profile",
        "[ -e absent ] && echo never",
        "if false",
        "then :",
        "fi",
    ]
    with shipped(kind, job_script_prologue=prologue, **SMALL) as client:
        assert_whole(search(client), 3)
        until(lambda: "no_module: command not found" in caplog.text, 30)
    assert warnings_in(caplog)[0].endswith("failed: no_module load gcc")
