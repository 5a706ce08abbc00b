"""The tasks of visits, and workers that are lost at awkward moments."""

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
from tests.on_clusters import BOX, bowl, local, until


def one_child(client, function):
    job, top = plan(make_job(bowl, BOX, {"method": pg.Nested(blocks=(1, 1))}))
    table, ended = Table(job.problem.space, job.problem.statement), queue.SimpleQueue()
    children = ChildTasks(client, function, table, ended.put)
    children.add(0, Visit(top.below, None, allowance=1, budget=1), "run", depth=1, since=0)
    return children, ended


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

    # Like a task's own client, but for a limit on connecting that no run could wait out.
    options = {"direct_to_workers": True, "timeout": 3600, "set_as_default": False}
    with Client(mortal.scheduler.address, **options) as client:
        children, ended = one_child(client, dying_once)
        children.submit(None)
        assert ended.get(timeout=45).outcome == "result"


def test_a_task_does_not_wait_for_a_preferred_worker_that_has_gone():
    with local(1) as client:
        gone = list(client.nthreads())
        client.cluster.scale(0)
        until(lambda: not client.nthreads())
        children, ended = one_child(client, lambda call: "result")
        children.submit(gone)
        until(lambda: client.cluster.scheduler.unrunnable)
        client.cluster.scale(1)
        children.reconsider(set(until(client.nthreads)))
        assert children.settle(ended.get(timeout=45)) is None
        children.submit(None)
        assert ended.get(timeout=45).outcome == "result"
