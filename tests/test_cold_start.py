"""The first run ever starts its first trials at once, and compiles while they run."""

import json
import subprocess
import sys

import pytest

import pagsdask as pg
from tests.processes import environment

# The first compilation is held up until the trials have run, and they wait for it to begin.
PROGRAM = """
import json, sys, threading, types
from numba.core import event
import pagsdask as pg

sys.modules["shared"] = shared = types.ModuleType("shared")
shared.events, shared.compiling, tried = [], threading.Event(), threading.Event()

class Gate(event.Listener):
    def on_start(self, _):
        shared.compiling.set()
        if threading.current_thread().name != "pagsdask-compile" or not tried.wait(120):
            shared.events.append("waited for the compiler")

    def on_end(self, _):
        shared.events.append("compiled")

def objective(x):
    import shared
    shared.events.append("trial" if shared.compiling.wait(120) else "nothing compiles")
    return (x**2).sum()

event.register("numba:compile", Gate())
options = json.loads(sys.argv[1])
if sys.argv[2] == "dask":
    from distributed import Client
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options["client"] = Client(processes=False, n_workers=1, threads_per_worker=8, **local)
result = pg.minimize(objective, [(-1, 2)] * 3, **options)
print(json.dumps([shared.events, result.trials.x.values.tolist()]))
tried.set()
"""


@pytest.mark.parametrize(
    ("runner", "options"), [("serial", {"max_trials": 4}), ("dask", {"max_trials": 8, "batch": 8})]
)
def test_the_first_trials_run_while_kernels_compile_and_the_process_may_end_first(runner, options, tmp_path):
    ended = subprocess.run(
        [sys.executable, "-c", PROGRAM, json.dumps(options), runner],
        env=environment(NUMBA_CACHE_DIR=str(tmp_path)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (0, False), ended.stderr
    events, points = json.loads(ended.stdout)
    assert events == ["trial"] * options["max_trials"]
    assert points == pg.minimize(lambda x: (x**2).sum(), [(-1, 2)] * 3, **options).trials.x.values.tolist()
    assert not list(tmp_path.rglob("*factorise*")), "The process waited for every kernel."
