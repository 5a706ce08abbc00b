"""The short form of `python -m benchmarks.faults`."""

import numpy as np

import pagsdask as pg
from benchmarks import faults


def test_killed_workers_and_coordinators_lose_and_repeat_no_saved_trial():
    total = faults.fault_run(rounds=len(faults.KINDS))
    assert min(total["workers"], total["coordinators"]) >= len(faults.KINDS) - 1
    assert total["trials"] == len(faults.KINDS) * faults.BUDGET
    assert (total["lost"], total["repeated"], total["wrong"]) == (0, 0, 0)


def test_the_audit_notices_each_kind_of_harm(tmp_path):
    objective = faults.Objective(tmp_path / "calls", several=False)
    result = pg.minimize(objective, faults.BOUNDS, max_trials=5, checkpoint=tmp_path / "run.ckpt")
    objective(np.array(result.x))
    counts = faults.audit("flat", tmp_path, faults.saved_in(tmp_path) | {(0.0, 0.0, 0.0, 0.0)})
    assert (counts["lost"], counts["repeated"], counts["wrong"]) == (1, 1, faults.BUDGET - 5)
