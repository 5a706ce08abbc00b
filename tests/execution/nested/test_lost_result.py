"""A worker that is lost just as its result is to be fetched."""

import os
import queue
import signal
import threading
import time

from distributed import Client, get_worker

import pagsdask as pg
from pagsdask.execution.nested.children import ChildTasks
from pagsdask.execution.nested.run import plan
from pagsdask.execution.nested.subproblem import Visit
from pagsdask.options import make_job
from pagsdask.store.table import Table
from tests.on_clusters import BOX, bowl


def test_a_parent_does_not_wait_to_connect_to_a_lost_worker(mortal, tmp_path):
    marker = tmp_path / "ran"

    def dying_once(call):
        if not marker.exists():
            marker.touch()
            worker = get_worker()
            for listener in worker.listeners:
                worker.loop.add_callback(listener.stop)
            threading.Timer(1, os.kill, (os.getpid(), signal.SIGKILL)).start()
            time.sleep(0.2)
        return "result"

    job, top = plan(make_job(bowl, BOX, {"method": pg.Nested(blocks=(1, 1))}))
    table, ended = Table(job.problem.space, job.problem.statement), queue.SimpleQueue()
    # Like a task's own client, but for a limit on connecting that no run could wait out.
    options = {"direct_to_workers": True, "timeout": 3600, "set_as_default": False}
    with Client(mortal.scheduler.address, **options) as client:
        children = ChildTasks(client, dying_once, table, ended.put)
        children.add(0, Visit(top.below, None, allowance=1, budget=1), "run", depth=1, since=0)
        children.submit(None)
        assert ended.get(timeout=45).outcome == "result"
