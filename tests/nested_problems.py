"""What the tests of the nested scheme share."""

import time

import numpy as np

from tests.on_clusters import Log


def box(dimension):
    return [(-1.0, 1.0)] * dimension


def bowl(x):
    return float(((np.asarray(x) - 0.3) ** 2).sum())


def two_bowls(x):
    return [bowl(x), bowl(-x)]


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, []

    def __call__(self, x):
        self.calls.append(x.tolist())
        return self.function(x)


class Slow:
    """The bowl, which notes each point from any process, and then takes its time."""

    def __init__(self, folder, seconds):
        self.log, self.seconds = Log(folder), seconds

    def __call__(self, x):
        self.log.add(*x.tolist())
        time.sleep(self.seconds)
        return bowl(x)


def lines_of(result):
    """Each trial as `Slow` notes it."""
    return [" ".join(map(str, x)) for x in result.trials.x.values.tolist()]


def assert_same_trials(one, other):
    for name in ("x", "fun", "status", "phase", "iteration", "subproblem"):
        np.testing.assert_array_equal(one.trials[name], other.trials[name], err_msg=name)
