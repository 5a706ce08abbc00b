"""Stopping, resuming, and files that have been through accidents."""

import errno
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.store.checkpoints.journal import Journal

DATA = Path(__file__).parents[1] / "data"
BOUNDS = [(-1, 2), (0, 1)]
either_method = pytest.mark.parametrize("method", ["auto", "gsa"])

# Notes each call in a file once it has ended, and takes options from its command line.
SCRIPT = """
import signal, sys, time, pagsdask as pg
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
from tests.store.test_checkpoints import BOUNDS, wavy
pause, options = float(sys.argv[2]), eval(sys.argv[3])
def fun(x):
    time.sleep(pause)
    with open(sys.argv[1] + ".calls", "a") as calls:
        print(x.tolist(), file=calls)
    return wavy(x)
result = pg.minimize(fun, BOUNDS, checkpoint=sys.argv[1], **options)
print(result.reason, result.nfev)
"""


def wavy(x):
    return float(np.sum(np.sin(7 * x) + (x - 0.4) ** 2))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ckpt"


@pytest.fixture
def start(path):
    """Starts the script, and returns once it has made `calls` calls."""
    processes = []

    def start(pause=0.0, calls=0, **options):
        command = [sys.executable, "-c", SCRIPT, str(path), str(pause), repr(options)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=DATA.parents[1]))
        while len(calls_of(path)) < calls and processes[-1].poll() is None:
            time.sleep(0.01)
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def calls_of(path):
    file = Path(f"{path}.calls")
    return file.read_text().splitlines() if file.exists() else []


def resumed(path, **options):
    """The result, and the points at which the objective ran."""
    calls = []
    return pg.minimize(lambda x: calls.append(x) or wavy(x), BOUNDS, checkpoint=path, **options), calls


@either_method
@pytest.mark.parametrize("batch", [None, 7])
def test_a_run_in_two_processes_makes_the_trials_of_one(path, start, method, batch):
    options = {"method": method, "batch": batch}
    assert start(max_trials=80, **options).communicate()[0].split() == ["max_trials", "80"]
    result, calls = resumed(path, max_trials=200, **options)
    whole = pg.minimize(wavy, BOUNDS, max_trials=200, **options)
    assert len(calls) == 120
    for name in ("x", "fun", "phase", "iteration"):
        np.testing.assert_array_equal(result.trials[name], whole.trials[name])
    assert pg.load(path).trials.equals(result.trials)


@either_method
def test_the_budget_is_a_total(path, method):
    runs = [resumed(path, method=method, max_trials=budget) for budget in (50, 100, 150, 150, 20)]
    assert [(result.nfev, len(calls)) for result, calls in runs] == [
        (50, 50),
        (100, 50),
        (150, 50),
        (150, 0),
        (150, 0),
    ]


@pytest.mark.parametrize(
    "later", [{"method": "gsa"}, {"seed": 5}, {"batch": 3}, {"method": pg.GSA(r=2)}], ids=str
)
@either_method
def test_a_changed_search_repeats_no_trial(path, method, later):
    first, _ = resumed(path, method=method, max_trials=90)
    result, calls = resumed(path, max_trials=200, **later)
    assert len(calls) == 110
    assert len(np.unique(result.trials["x"], axis=0)) == 200
    np.testing.assert_array_equal(result.trials["x"][:90], first.trials["x"])


def test_the_time_limit_leaves_a_whole_checkpoint(path):
    pg.minimize(wavy, BOUNDS, max_trials=99)  # Compiles, if need be.
    result = pg.minimize(lambda x: time.sleep(0.01) or wavy(x), BOUNDS, max_time=0.5, checkpoint=path)
    saved = pg.load(path)
    assert (result.reason, result.success) == ("max_time", True)
    assert 0 < result.nfev <= 51
    assert (saved.reason, saved.nfev, saved.fun) == ("max_time", result.nfev, result.fun)


@either_method
@pytest.mark.parametrize("stop", [lambda: True, lambda: next(iter(()))], ids=["true", "stop-iteration"])
def test_a_callback_stops_the_run(path, method, stop):
    result, calls = resumed(path, method=method, callback=lambda so_far: so_far.nfev == 13 and stop())
    assert (result.reason, result.nfev, len(calls), pg.load(path).nfev) == ("callback", 13, 13, 13)


@either_method
def test_the_target_stops_the_run_at_once(method):
    values = pg.minimize(wavy, BOUNDS, method=method, target=-1.5).trials["fun"].values
    assert values[-1] <= -1.5 < values[:-1].min()


@pytest.mark.parametrize(("sent", "reason"), [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "terminated")])
def test_a_signal_ends_the_run_in_order(path, start, sent, reason):
    process = start(pause=0.02, calls=5)
    process.send_signal(sent)
    printed, saved = process.communicate()[0], pg.load(path)
    assert printed.split() == [reason, str(saved.nfev)]
    assert (saved.reason, saved.success) == (reason, False)
    assert saved.nfev >= len(calls_of(path)) - 1 >= 4


@either_method
def test_a_killed_run_keeps_its_trials_and_leaves_no_lock(path, start, method):
    process = start(calls=300, method=method, max_trials=10**7)
    with pytest.raises(RuntimeError, match="in use by another run"):
        resumed(path)
    assert pg.load(path).reason == "running"
    process.kill()
    process.wait()
    with warnings.catch_warnings(action="ignore"):
        saved = pg.load(path).nfev
        result, calls = resumed(path, method=method, max_trials=saved + 50)
    assert saved >= len(calls_of(path)) - 1
    assert len(calls) == 50
    assert len(np.unique(result.trials["x"], axis=0)) == saved + 50


def test_a_file_cut_anywhere_gives_every_whole_record(path):
    sizes = []
    whole, _ = resumed(path, max_trials=5, callback=lambda so_far: sizes.append(path.stat().st_size))
    data = path.read_bytes()
    for size in range(0, len(data), 7):
        path.write_bytes(data[:size])
        with warnings.catch_warnings(action="ignore"):
            result, calls = resumed(path, max_trials=5)
        assert len(calls) == sum(end > size for end in sizes)
        np.testing.assert_array_equal(pg.load(path).trials["x"], whole.trials["x"])
        assert result.fun == whole.fun


def test_damage_is_reported_and_costs_one_trial(path):
    resumed(path, max_trials=40)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data[:-3])
    with pytest.warns(UserWarning, match="bytes are damaged"):
        assert pg.load(path).nfev == 39
    with pytest.warns(UserWarning, match="bytes are damaged"):
        assert len(resumed(path, max_trials=40)[1]) == 1


def test_a_full_disk_stops_the_run_and_loses_nothing_silently(path):
    resource = pytest.importorskip("resource")
    pg.minimize(wavy, BOUNDS, max_trials=99)  # The compiler's cache needs the disk too.
    usual, calls = resource.getrlimit(resource.RLIMIT_FSIZE), []
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, usual[1]))
    try:
        with pytest.raises(OSError, match="could not be written") as caught:
            pg.minimize(lambda x: calls.append(x) or wavy(x), BOUNDS, checkpoint=path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert caught.value.errno == errno.EFBIG
    assert caught.value.result.nfev == len(calls)
    with pytest.warns(UserWarning, match="incomplete record"):
        assert pg.load(path).nfev == len(calls) - 1


def test_a_second_writer_is_noticed_where_locks_do_not_reach(path):
    journal = Journal(path)
    with path.open("ab") as other:
        other.write(b"theirs")
    with pytest.raises(OSError, match="another run"):
        journal.append(b"ours")
    journal.close()
    assert path.read_bytes() == b"theirs"


def test_a_point_that_raised_is_tried_again_once_the_bug_is_mended(path):
    seen = []

    def buggy(x):
        seen.append(x)
        return wavy(x) / (len(seen) != 9)

    with pytest.raises(ZeroDivisionError):
        pg.minimize(buggy, BOUNDS, checkpoint=path)
    assert (pg.load(path).nfev, pg.load(path).reason) == (8, "error")
    np.testing.assert_array_equal(resumed(path, max_trials=9)[1], seen[-1:])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda data: data, {"bounds": [(-1, 3), (0, 1)]}, r"high=2.0.*high=3.0"),
        (lambda data: data, {"bounds": BOUNDS * 2}, "2 variables, and bounds has 4"),
        (lambda data: data, {"constraints": np.sum}, "0 constraints"),
        (lambda data: data.replace(b"checkpoint 2", b"checkpoint 3"), {}, "format 3, which is newer"),
        (lambda data: b"my thesis", {}, "not a pagsdask checkpoint"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_and_untouched(path, change, options, words):
    resumed(path, max_trials=5)
    data = change(path.read_bytes())
    path.write_bytes(data)
    with pytest.raises(ValueError, match=words):
        pg.minimize(pytest.fail, **{"bounds": BOUNDS} | options, checkpoint=path)
    assert path.read_bytes() == data


def test_the_version_is_stored_with_trials_and_with_each_resume(tmp_path):
    for trials in (1, 2):
        result = pg.minimize(sum, [(0, 1)], max_trials=trials, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").read_bytes().count(b'"written_by": "%b"' % pg.__version__.encode()) == 2
    assert result.trials.attrs["written_by"] == pg.__version__
