"""The short form of `python -m benchmarks.execution.faults`."""

import os
import subprocess

import numpy as np

import pagsdask as pg
from benchmarks.execution import faults
from tests.on_clusters import python

KINDS = ["steps, flat", "steps, nested", "steps, flat in batches", "flat", "nested", "nested in batches"]
KINDS += ["pareto", "named outputs", "flat in batches", "three auto levels in batches", "worst cases"]


def test_no_fault_loses_repeats_or_falsifies_a_saved_trial():
    arguments = ["--rounds", len(KINDS), "--kinds", *KINDS]
    with python("-m", "benchmarks.execution.faults", *arguments, stdout=subprocess.PIPE) as process:
        total = process.communicate()[0].splitlines()[-1]
    assert process.returncode == 0
    assert all(fault in total for fault in faults.FAULTS)
    assert f"; 0 {faults.BLAMED};" in total
    assert total.endswith(f" {sum(map(faults.BUDGETS.get, KINDS))} trials; 0 lost, 0 repeated, 0 wrong")


def test_the_audit_notices_each_kind_of_harm(tmp_path, monkeypatch):
    objective = faults.Objective(tmp_path / "calls", "flat")
    result = pg.minimize(objective, faults.BOUNDS, max_trials=5, checkpoint=tmp_path / "run.ckpt")
    objective(np.array(result.x))
    counts = faults.audit("flat", tmp_path, faults.saved_in(tmp_path) | {(0.0, 0.0, 0.0, 0.0)})
    assert (counts["lost"], counts["repeated"], counts["wrong"]) == (1, 1, faults.BUDGETS["flat"] - 5)
    monkeypatch.setattr(faults, "criteria", lambda x: [0.0])
    assert faults.audit("flat", tmp_path, set())["wrong"] == faults.BUDGETS["flat"]


def test_the_audit_notices_a_good_point_that_is_stored_as_failed(tmp_path):
    (tmp_path / f"broken-{os.getpid()}").touch()
    options = {"max_trials": 3, "on_error": "skip", "checkpoint": tmp_path / "run.ckpt"}
    pg.minimize(faults.Objective(tmp_path / "calls", "flat"), faults.BOUNDS, **options)
    assert faults.audit("flat", tmp_path, set())[faults.BLAMED] == 3
