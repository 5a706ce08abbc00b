"""A search that takes its time to choose points."""

import threading
import time

import pagsdask as pg
from pagsdask.search.gsa.search import IndexSearch
from tests.on_clusters import BOX, Log, Logged, assert_whole, bowl, local, until


def choosing_after(monkeypatch, wait):
    ask = IndexSearch.ask
    monkeypatch.setattr(IndexSearch, "ask", lambda search, count: (wait(), ask(search, count))[1])


def test_results_are_saved_while_the_search_chooses(tmp_path, monkeypatch):
    path, gate, log, choosing = tmp_path / "run", tmp_path / "gate", Log(tmp_path), threading.Event()

    def objective(x):
        log.add(*x)
        until(lambda: not x.any() or gate.exists())
        return bowl(x)

    def wait():
        choosing.set()
        gate.touch()
        until(lambda: pg.load(path).nfev >= 2, 30)

    choosing_after(monkeypatch, wait)
    with local(2) as client:
        client.wait_for_workers(2)
        options = {"method": "gsa", "max_trials": 4, "checkpoint": path, "x0": [[0, 0], [0.5, 0.5]]}
        assert_whole(pg.minimize(objective, BOX, client=client, **options), 4)
    assert choosing.is_set()


def test_points_are_chosen_before_their_slot_is_free_if_choosing_is_slow(tmp_path, monkeypatch):
    objective, trials_running = Logged(tmp_path, 0.6), []

    def wait():
        trials_running.append(len(objective.log) - run.best.nfev if len(objective.log) else 0)
        time.sleep(0.1)

    choosing_after(monkeypatch, wait)
    with local(1) as client:
        run = pg.submit(objective, BOX, client=client, method="gsa", max_trials=5)
        assert_whole(run.result(), 5)
    assert trials_running[:2] == [0, 0]
    assert 1 in trials_running[2:]
