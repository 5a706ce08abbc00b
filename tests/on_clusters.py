"""What the tests on Dask share."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "cluster_configs"
BOX = [(-1.0, 1.0)] * 2
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def bowl(x):
    return float((x[0] - 0.3) ** 2 + (x[1] + 0.2) ** 2)


class Log:
    """The user's own record of calls, from any process."""

    def __init__(self, folder, name="calls"):
        self.path = folder / name
        self.path.touch()

    def add(self, *fields):
        with open(self.path, "a") as file:
            file.write(" ".join(map(str, fields)) + "\n")

    def lines(self):
        return self.path.read_text().splitlines()

    def __len__(self):
        return len(self.lines())


class Logged:
    """The bowl, which notes each point and then takes its time."""

    def __init__(self, folder, seconds=0.0):
        self.log, self.seconds = Log(folder), seconds

    def __call__(self, x):
        self.log.add(*x.tolist())
        time.sleep(self.seconds)
        return bowl(x)


def until(condition, seconds=90):
    """The condition's first true value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def has_ended(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_whole(result, count):
    """`count` distinct trials of the bowl, each with its own value."""
    trials = result.trials
    assert result.nfev == count == len(np.unique(trials.x.values, axis=0))
    assert set(trials.status.values) == {"ok"}
    assert trials.fun.values.tolist() == [bowl(x) for x in trials.x.values]


def leftovers(client):
    """The tasks and plugins of searches that the scheduler and the workers hold."""
    held = client.run_on_scheduler(
        lambda dask_scheduler: [
            *dask_scheduler.tasks,
            *dask_scheduler.worker_plugins,
            *dask_scheduler.plugins,
        ]
    )
    for plugins in client.run(lambda dask_worker: list(dask_worker.plugins)).values():
        held += plugins
    return [name for name in [*held, *client.futures] if "pagsdask" in str(name)]


@contextmanager
def local(workers, processes=False, **options):
    """A cluster of the test's own. Workers in threads start at once, but cannot be killed."""
    import pagsdask

    with pagsdask.cluster(
        CONFIGS / "local.yaml", n_workers=workers, processes=processes, **options
    ) as client:
        yield client


@contextmanager
def python(*arguments, **options):
    """A Python process in a group of its own, which ends with the block."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, env=ENVIRONMENT, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, 9)
