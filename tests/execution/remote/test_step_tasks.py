"""What is special about steps on a cluster: tasks, resources, cores, and lost or broken workers."""

import os
import threading
import time
import warnings

import pytest
from distributed import Client, SpecCluster, Worker, get_task_stream, get_worker
from distributed import Scheduler as DaskScheduler

import pagsdask as pg
from benchmarks.execution.faults import break_connection
from pagsdask.problem.outcomes import SetupError
from tests.conftest import LOOPBACK
from tests.on_clusters import Log, leftovers, local, until
from tests.studies import ANGLES, BOX, logged, meshed_and_solved, shell, stresses

pytestmark = pytest.mark.dask_versions
OPTIONS = {"method": "gsa", "objective": "max(y)"}


@pytest.fixture(scope="module")
def mixed():
    """In this process, so that steps can share a barrier."""
    kinds = {"cpu": {"nthreads": 4}, "gpu": {"nthreads": 2, "resources": {"GPU": 1}}}
    workers = {name: {"cls": Worker, "options": LOOPBACK | one} for name, one in kinds.items()}
    scheduler = {"cls": DaskScheduler, "options": LOOPBACK}
    with SpecCluster(workers, scheduler) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


BARRIER = threading.Barrier(6)


def meet(x):
    return {"y": BARRIER.wait(30)}


def test_the_cases_of_one_trial_run_at_once_as_named_tasks(mixed):
    step = pg.Step(meet, name="solve", after=pg.Step(len, name="mesh"), cases={"k": range(6)})
    with get_task_stream(mixed) as stream:
        result = pg.minimize(step, BOX, client=mixed, batch=1, max_trials=2, **OPTIONS)
        until(lambda: not leftovers(mixed) and not mixed.who_has())
    assert sorted(result.outputs["y"]) == list(range(6))
    names = {task["key"][:2] for task in stream.data}
    assert {("mesh", "trial 1"), ("solve", "trial 0, case 1"), ("solve", "trial 0, case 6")} <= names


def most_at_once(lines):
    count, most = 0, 0
    for line in lines:
        count += 1 if line.startswith("begin") else -1
        most = max(most, count)
    return most


def test_a_step_runs_only_where_its_resources_are(mixed, tmp_path):
    log = Log(tmp_path)

    def solve(x):
        log.add("begin", get_worker().name, (x["mesh"] / "grid").read_text().strip() == str(x["width"]))
        time.sleep(0.02)
        log.add("end")
        return {"y": x["load"]}

    mesh = pg.Step(shell("echo {width} >grid"), name="mesh")
    step = pg.Step(solve, after=mesh, cases=ANGLES, resources={"GPU": 1})
    assert pg.minimize(step, BOX, client=mixed, max_trials=8, **OPTIONS).nfev == 8
    assert set(log.lines()) == {"begin gpu True", "end"} and most_at_once(log.lines()) == 1
    with pytest.raises(RuntimeError, match="step solve needs licence=2, and none of the cluster's 2 workers"):
        pg.minimize(pg.Step(solve, resources={"licence": 2}), BOX, client=mixed, **OPTIONS)


def test_a_step_takes_its_cores_and_its_timeout(mixed, tmp_path):
    log = tmp_path / "log"
    script = f"echo begin {{cores}} >>{log}; sleep {{pause}}; echo end >>{log}; echo {{width}} {{load}}"
    solver = shell(script, cores=2, timeout=3, outputs={"y": r"(\S+)$"})
    pg.minimize(pg.Step(solver, cases={"pause": [0.3] * 7}), BOX, client=mixed, max_trials=1, **OPTIONS)
    assert set(logged(log)) == {"begin 2", "end"}
    assert most_at_once(logged(log)) in (2, 3)
    step = pg.Step(solver, name="solve", cases={"pause": [0, 60]})
    trials = pg.minimize(step, BOX, client=mixed, max_trials=1, trial_timeout=1, **OPTIONS).trials
    assert trials["status"].item() == "timed_out"
    assert "step solve, case 2 (pause = 60): sh was ended after 1 s" in trials["error"].item()


def test_a_function_that_hangs_is_ended_by_trial_timeout():
    def solve(x):
        time.sleep(60 * (x["width"] > 3))
        return {"y": float((x["mesh"] / "grid").read_text())}

    step = pg.Step(solve, after=pg.Step(shell("echo {width} >grid"), name="mesh"))
    with local(1) as client:
        options = {"x0": [[2, 1], [4, 1]], "max_trials": 2, "trial_timeout": 1}
        result = pg.minimize(step, BOX, client=client, **options, **OPTIONS)
    assert result.fun == 2 and result.trials["status"].values.tolist() == ["ok", "timed_out"]


def test_a_lost_worker_costs_only_its_own_steps(mortal, tmp_path):
    log, killed = Log(tmp_path), tmp_path / "killed"

    def solve(x):
        log.add(x["k"], os.getpid())
        time.sleep(0.1)
        if x["k"] == 5 and not killed.exists():
            killed.touch()
            os._exit(1)
        return {"y": x["k"] * float((x["mesh"] / "grid").read_text()) + x["load"]}

    step = pg.Step(solve, after=pg.Step(shell("echo {width} >grid"), name="mesh"), cases={"k": range(8)})
    result = pg.minimize(step, BOX, client=mortal, x0=[2, 1], max_trials=1, **OPTIONS)
    assert result.outputs["y"].tolist() == [2 * k + 1 for k in range(8)]
    assert sorted(int(line.split()[0]) for line in log.lines()) == sorted([*range(8), 5])
    until(lambda: not leftovers(mortal))


@pytest.mark.parametrize("error", [OSError, SetupError])
def test_a_broken_worker_fails_no_trial(error):
    def solve(x):
        if get_worker().name == 0:
            raise error("no licence here")
        time.sleep(0.01)
        if x["width"] > 3.5:
            raise ValueError("distorted")
        return {"y": x["width"] * x["angle"] + x["load"]}

    step = pg.Step(solve, after=pg.Step(len, name="mesh"), cases=ANGLES)
    with local(3) as client, warnings.catch_warnings(action="ignore"):
        starts = [[width, 1] for width in (1, 2, 3, 3.75, 4)]
        result = pg.minimize(step, BOX, client=client, on_error="skip", x0=starts, max_trials=30, **OPTIONS)
    frame = result.to_dataframe()
    assert len(frame) == 30 and ((frame["status"] == "failed") == (frame["width"] > 3.5)).all()
    assert [
        sentence for sentence in result.warnings if "Worker 0" in sentence and "no licence here" in sentence
    ]


def test_trials_that_have_begun_end_when_the_target_is_met(client, tmp_path):
    log = tmp_path / "log"
    result = pg.minimize(
        meshed_and_solved(log), BOX, client=client, objective="mass", target=3, max_trials=60
    )
    assert result.reason == "target"
    for _, row in result.to_dataframe().iterrows():
        assert row["stress"] == pytest.approx(stresses(row))
    assert sum(line.startswith("solve") for line in logged(log)) == 3 * result.nfev


def test_a_retried_subproblem_leaves_its_slot_to_the_steps_that_it_waits_for():
    """The connection breaks with steps still to run, and the one slot goes to the subproblem's retry."""
    broken = []

    def solve(x):
        time.sleep(0.05)
        return {"y": x["width"] + x["load"] * x["angle"]}

    def break_once(result):
        broken.append(broken or break_connection(client))

    options = {"method": pg.Nested(blocks=(1, 1), parallel=(1, 4)), "max_trials": 6, "callback": break_once}
    with local(1, threads_per_worker=1) as client:
        result = pg.minimize(
            pg.Step(solve, cases=ANGLES), BOX, client=client, max_time=60, **OPTIONS | options
        )
    assert (result.reason, result.nfev) == ("max_trials", 6)
