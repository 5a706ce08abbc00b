import math
import pickle
import time

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from pagsdask.integrations import OptunaSampler, optuna_sampler
from tests.processes import python
from tests.seeds import on_most_seeds, shifted

optuna.logging.set_verbosity(optuna.logging.ERROR)


def study_of(objective, trials, n_jobs=1, seed=0, **settings):
    study = optuna.create_study(sampler=OptunaSampler(seed=shifted(seed)), **settings)
    study.optimize(objective, n_trials=trials, n_jobs=n_jobs, catch=ZeroDivisionError)
    return study


def bowl(trial):
    return (trial.suggest_float("a", -5, 5) - 1) ** 2 + (trial.suggest_float("fun", -5, 5) + 2) ** 2


def all_differ(study):
    return len({repr(sorted(trial.params.items())) for trial in study.trials}) == len(study.trials)


@pytest.fixture
def searches(monkeypatch):
    """Grows by one whenever the sampler starts its search anew."""
    made, search = [], optuna_sampler.Search
    monkeypatch.setattr(
        optuna_sampler, "Search", lambda *args, **more: made.append(1) or search(*args, **more)
    )
    return made


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_either_direction_in_one_live_search(direction, sign, searches):
    # Of 40 random points, one comes this near in about one study of a thousand.
    assert abs(study_of(lambda trial: sign * bowl(trial), 40, direction=direction).best_value) < 1e-3
    assert len(searches) == 1


def test_every_kind_of_parameter(searches):
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        share = trial.suggest_float("share", 0, 1, step=0.1)
        even = trial.suggest_int("even", 0, 20, step=2)
        size = trial.suggest_int("size", 1, 1000, log=True)
        kind = trial.suggest_categorical("kind", [None, "oak", 2.5])
        assert trial.suggest_int("fixed", 3, 3) == 3
        assert (type(even), type(size), even % 2, share) == (int, int, 0, round(share, 1))
        smooth = (math.log10(rate) + 4) ** 2 + (share - 0.3) ** 2 + (even - 6) ** 2 / 50
        return smooth + math.log10(size / 30) ** 2 + (kind is not None)

    study = study_of(objective, 100)
    assert study.best_value < 0.1
    assert all_differ(study)
    assert len(searches) == 1


def test_constraints_are_kept():
    def objective(trial):
        a, b = (trial.suggest_float(name, -2, 2) for name in "ab")
        trial.set_constraint("in the disc", a * a + b * b - 1)
        return a + b

    assert study_of(objective, 50).best_value == pytest.approx(-math.sqrt(2), abs=0.02)


def test_several_objectives():
    def objective(trial):
        a, b = trial.suggest_float("a", -3, 3), trial.suggest_float("b", -2, 4)
        return a * a + b * b, -((a - 1) ** 2 + b * b)

    front = study_of(objective, 80, directions=["minimize", "maximize"]).best_trials
    assert len(front) >= 8
    assert np.median([abs(trial.params["b"]) for trial in front]) < 0.1


@on_most_seeds
def test_failed_and_pruned_trials(seed):
    def objective(trial):
        if (a := trial.suggest_float("a", -5, 5)) < 0.5:
            raise optuna.TrialPruned if a > -3 else ZeroDivisionError
        return math.nan if a > 4 else bowl(trial)

    study = study_of(objective, 70, seed=seed)
    assert {TrialState.PRUNED, TrialState.COMPLETE} <= {trial.state for trial in study.trials}
    assert study.best_value < 0.01


@on_most_seeds
def test_pruned_trials_lead_the_way(seed):
    """All but records are pruned at once, so the search can learn only from intermediate values."""

    def objective(trial):
        value = -bowl(trial)
        for step in range(9):
            trial.report(value - 1 / (step + 1), step)
            if trial.number and value < trial.study.best_value:
                raise optuna.TrialPruned
        return value

    assert study_of(objective, 25, seed=seed, direction="maximize").best_value > -1e-3


def test_hyperband_shows_the_sampler_only_part_of_a_study():
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    assert (
        study_of(objective, 50, pruner=optuna.pruners.HyperbandPruner(1, 9), study_name="a").best_value < 0.1
    )


def test_threads_share_one_search(searches):
    def objective(trial):
        value = bowl(trial)
        time.sleep(0.01)
        return value

    study = study_of(objective, 60, n_jobs=4)
    assert all_differ(study)
    assert study.best_value < 0.01
    assert len(searches) <= 8


def test_a_study_resumes_from_its_storage_or_a_pickle(tmp_path):
    stored = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "bowl"}
    earlier = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), **stored)
    earlier.optimize(bowl, n_trials=15)
    resumed = study_of(bowl, 20, load_if_exists=True, **stored)
    copied = pickle.loads(pickle.dumps(study_of(bowl, 5)))
    copied.enqueue_trial({"a": 4.0})
    copied.optimize(bowl, n_trials=30)
    for study in (resumed, copied):
        assert (len(study.trials), all_differ(study)) == (35, True)
        assert study.best_value < 0.01


def test_parameters_that_depend_on_a_category(searches):
    def objective(trial):
        if trial.suggest_categorical("model", ["line", "bowl", "flat"]) == "bowl":
            return bowl(trial)
        return 30 + (trial.suggest_float("slope", 0, 1) if trial.params["model"] == "line" else 2)

    study = study_of(objective, 80)
    assert study.best_value < 0.1
    assert all_differ(study)
    assert len(searches) < 10


def test_ranges_that_move():
    def triangle(trial):
        a = trial.suggest_float("a", 0, 4)
        b = trial.suggest_float("b", 0, a + 0.1)
        assert 0 <= b <= a + 0.1
        return (a - 3) ** 2 + (b - 1) ** 2

    assert study_of(triangle, 40).best_value < 0.05
    study = study_of(lambda trial: abs(trial.suggest_float("a", 0, 1) - 7), 10)
    study.optimize(lambda trial: (trial.suggest_float("a", 5, 9) - 7) ** 2, n_trials=25)
    assert study.best_value < 0.01


def test_a_finite_space_is_tried_in_full_and_the_study_goes_on():
    study = study_of(lambda trial: trial.suggest_int("n", 1, 6, log=True), 9)
    assert sorted(trial.value for trial in study.trials[:6]) == [1, 2, 3, 4, 5, 6]
    assert len(study.trials) == 9


def test_the_libraries_are_imported_on_use(tmp_path):
    code = """
import sys, pagsdask.integrations
print([name for name in ("optuna", "sklearn", "plotly", "matplotlib") if name in sys.modules])
sys.modules["sklearn"] = None
try:
    from pagsdask.integrations import SearchCV
except ImportError as error:
    print(error)
"""
    expected = ["[]", "SearchCV needs scikit-learn. Install it with: pip install scikit-learn"]
    assert python("-c", code, folder=tmp_path).splitlines() == expected
