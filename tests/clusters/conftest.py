import pytest

from benchmarks.execution.batch_stand_ins import stand_ins
from tests.on_clusters import Log

QUICK = {
    "interface": "lo",
    "adapt": {"maximum_jobs": 1, "interval": "50ms", "wait_count": 3},
    "config": {"distributed.deploy.lost-worker-timeout": "0.2s"},
}


@pytest.fixture
def queue(kind, tmp_path, monkeypatch):
    """The numbers of the jobs that were submitted, and of those that were cancelled."""
    monkeypatch.chdir(tmp_path)
    with stand_ins(kind, tmp_path):
        yield Log(tmp_path, "submitted"), Log(tmp_path, "cancelled")
