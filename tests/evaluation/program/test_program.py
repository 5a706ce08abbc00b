import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pagsdask as pg
from pagsdask.evaluation.program import Program, ProgramError, ProgramTimeout
from tests.on_clusters import has_ended, until
from tests.processes import all_end, environment, numbers_in, script

# It starts a child that ignores SIGTERM, notes both of their ids, and hangs.
HANGS = '(trap "" TERM; exec sleep 600) & echo $$ $! >> "$(dirname "$0")/pids"; echo stuck >&2; sleep 600'


def program(folder, body, *arguments, **options):
    script(folder / "model", body)
    return Program(["./model", *arguments], home=folder, **options)


def test_values_arrive_as_arguments_and_no_shell_reads_them(tmp_path):
    seen = tmp_path / "seen.json"
    note = "import json, sys; json.dump(sys.argv[2:], open(sys.argv[1], 'w')); print(1)"
    text = f"$(touch {tmp_path}/ran); `true` 'a' \"b\" * {{a}}"
    arguments = ["--a={a}", "{b c}", "{n}", "{flag}", "{{a}}", "{print $1}", "{}"]
    point = {"a": -1e-5, "b c": text, "n": 3, "flag": True}
    Program(["{python}", "-c", note, "{here}/seen.json", *arguments], home=tmp_path)(point)
    assert json.loads(seen.read_text()) == ["--a=-0.00001", text, "3", "true", "{a}", "{print $1}", "{}"]
    assert not (tmp_path / "ran").exists()


@settings(max_examples=25)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_survives_the_round_trip(value):
    assert Program(["echo"])([value]) == value


@pytest.mark.parametrize(
    ("printed", "numbers"),
    [
        (r"step 1\nstep 2\n 0.5 \n\n", 0.5),
        (r"1.5D+02\r\n", 150),
        (r"50%%\r100%%\r7", 7),
        (r"\377\376 noise\n1, 2;3\t-4e0", [1, 2, 3, -4]),
        ("Infinity", math.inf),
    ],
)
def test_the_last_line_is_the_result(tmp_path, printed, numbers):
    assert program(tmp_path, f"printf '{printed}'")([0.0]) == numbers


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("echo 1; echo 'mesh is torn' >&2; exit 3", r"model exited with code 3\. Its stderr:\nmesh is torn"),
        ("kill -s KILL $$", "model died: Killed"),
        ("true", "printed nothing"),
        ("echo 1; echo done", "ended its output with 'done'"),
        ("echo 1,5", "ended its output with '1,5'"),
        ("yes long | head -n 100000 >&2; echo end >&2; false", r"(?s)stderr:\n….{3900,4000}end$"),
    ],
)
def test_a_failure_is_explained(tmp_path, body, message):
    with pytest.raises(ProgramError, match=message):
        program(tmp_path, body)([0.0])


def test_usual_slips_get_their_remedy(tmp_path):
    (tmp_path / "mesh.dat").write_text("1")
    with pytest.raises(ProgramError, match=r'write "\{here\}/mesh.dat"'):
        program(tmp_path, 'cat "$1"', "mesh.dat")([0.0])
    (tmp_path / "model").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    with pytest.raises(ProgramError, match="Unix line ends"):
        Program(["./model"], home=tmp_path)([0.0])


@pytest.mark.parametrize("keep", [False, True])
def test_each_trial_has_a_fresh_folder_with_its_own_inputs(tmp_path, keep):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "log").write_text("first\n")
    scratch = tmp_path / "scratch"
    model = program(
        tmp_path, "echo $1 >> case/log; wc -l < case/log", inputs=["case"], scratch=scratch, keep=keep
    )
    assert [model([1.0]), model([2.0])] == [2, 2]
    kept = sorted(log.read_text() for log in scratch.glob("*/case/log"))
    assert kept == (["first\n1.0\n", "first\n2.0\n"] if keep else [])
    assert len(list(scratch.iterdir())) == len(kept)


def test_a_timeout_ends_the_whole_group(tmp_path):
    with pytest.raises(ProgramTimeout, match=r"ended after 1 s\. Its stderr:\nstuck"):
        program(tmp_path, HANGS, timeout=1)([0.0])
    pids = numbers_in(tmp_path / "pids")
    assert len(pids) == 2
    all_end(tmp_path / "pids")


def test_a_child_left_behind_neither_blocks_nor_survives(tmp_path):
    assert program(tmp_path, f"sleep 600 & echo $! > {tmp_path}/pids; echo 4")([0.0]) == 4
    all_end(tmp_path / "pids")


def test_a_lost_guard_does_not_spoil_the_result(tmp_path):
    model = program(tmp_path, f"while [ ! -e {tmp_path}/go ]; do sleep 0.02; done; echo 4", scratch=tmp_path)

    def guards():
        with suppress(psutil.NoSuchProcess):
            return [one for one in psutil.Process().children() if "pagsdask-guard" in one.cmdline()]

    with ThreadPoolExecutor() as pool:
        call = pool.submit(model, [0.0])
        try:
            (guard,) = until(guards)
            guard.kill()
            until(lambda: has_ended(guard.pid))
        finally:
            (tmp_path / "go").touch()
        assert call.result() == 4


def test_the_group_and_its_folder_go_when_the_caller_is_killed(tmp_path):
    script(tmp_path / "model", HANGS)
    call = "import pagsdask; pagsdask.Program(['./model'], scratch='scratch')([0.0])"
    with subprocess.Popen([sys.executable, "-c", call], cwd=tmp_path, env=environment()) as caller:
        try:
            until(lambda: numbers_in(tmp_path / "pids"))
        finally:
            caller.kill()
    all_end(tmp_path / "pids")
    until(lambda: not list((tmp_path / "scratch").iterdir()), 10)


@pytest.mark.parametrize("method", ["auto", pg.Nested(blocks=(1, 1))], ids=["flat", "nested"])
@pytest.mark.parametrize("on_workers", [False, True])
def test_timeouts_and_failures_are_recorded_and_saved(tmp_path, request, on_workers, method):
    body = "case $1$2 in 00) exec sleep 600;; 01) echo diverged >&2; exit 1;; *) echo $2;; esac"
    model, path = program(tmp_path, body, timeout=1.5), tmp_path / "run.ckpt"
    client = request.getfixturevalue("client") if on_workers else None
    bounds = dict.fromkeys("ab", pg.Integer(0, 1))
    result = pg.minimize(model, bounds, method=method, on_error="skip", checkpoint=path, client=client)
    for frame in (result.to_dataframe(), pg.load(path).to_dataframe()):
        trials = frame.sort_values(["a", "b"])
        assert trials["status"].tolist() == ["timed_out", "failed", "ok", "ok"]
        assert trials["error"].iloc[1].endswith("diverged")


def test_a_timeout_does_not_end_the_run(tmp_path):
    result = pg.minimize(program(tmp_path, "exec sleep 600", timeout=0.1), {"a": pg.Integer(1, 2)})
    assert result.trials["status"].values.tolist() == ["timed_out"] * 2


@pytest.mark.parametrize(
    "method", ["auto", pg.Nested(blocks=(1, 1), parallel=(2, 1))], ids=["flat", "nested"]
)
def test_cancelling_a_run_ends_its_programs_on_a_cluster_that_lives_on(tmp_path, client, method):
    model = program(tmp_path, HANGS)
    run = pg.submit(model, [(0, 1)] * 2, method=method, client=client, max_trials=2)
    until(lambda: numbers_in(tmp_path / "pids"))
    run.cancel()
    assert run.result(60).nfev == 0
    all_end(tmp_path / "pids")
