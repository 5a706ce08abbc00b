"""`noisy=True`: repeats, the estimate of the best point, and the limits that go by it."""

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.cli.run_file import read_run_file
from tests.seeds import on_most_seeds

BOX, LEVELS = [(-2, 2)] * 3, [pg.Integer(0, 5)]


def bowl(x):
    return 1 + ((x - 0.3) ** 2).sum()


def scatter():
    return np.random.default_rng(pg.current_trial().seed).normal()


def noisy_bowl(x):
    return bowl(x) + 0.2 * scatter()


def noisy_levels(x):
    return 0.3 * abs(x[0] - 2) + 0.3 * scatter()


@on_most_seeds
def test_the_best_point_is_good_and_its_value_is_not_the_luckiest(seed):
    result = pg.minimize(noisy_bowl, BOX, noisy=True, max_trials=200, seed=seed)
    assert bowl(result.x) < 1.05
    assert abs(result.fun - bowl(result.x)) < 2 * result.fun_stderr < 0.15
    assert result.trials["fun"].min() < 0.8
    np.testing.assert_array_equal(result.trials["x"][result.trials.attrs["best"]], result.x)


@on_most_seeds
def test_without_the_option_the_point_is_still_good(seed):
    result = pg.minimize(noisy_bowl, BOX, max_trials=200, seed=seed)
    assert bowl(result.x) < 1.15
    assert result.fun_stderr is None


@pytest.mark.parametrize("options", [{}, {"batch": 7}, {"method": "gsa"}, {"workers": 1}], ids=str)
def test_a_finite_space_is_repeated_mostly_at_its_best(options):
    result = pg.maximize(
        lambda x: -0.3 * abs(x[0] - 2) + 0.3 * np.random.default_rng(pg.current_trial().seed).normal(),
        LEVELS,
        noisy=True,
        max_trials=100,
        **options,
    )
    assert (result.nfev, result.x.tolist()) == (100, [2])
    own = result.trials["fun"].values[result.trials["x"].values[:, 0] == 2]
    assert len(own) == len(set(own)) > 30
    assert (result.fun, result.fun_stderr) == pytest.approx((own.mean(), own.std(ddof=1) / len(own) ** 0.5))


@pytest.mark.parametrize(
    ("fun", "bounds", "x0"), [(noisy_bowl, BOX, [[0, 0, 0]] * 3), (noisy_levels, LEVELS, [[1], [1]])]
)
@pytest.mark.parametrize("batch", [None, 4])
def test_a_checkpoint_resumes_with_the_same_trials_and_loads_with_the_same_estimate(
    tmp_path, fun, bounds, x0, batch
):
    options = {"noisy": True, "x0": x0, "batch": batch}
    whole = pg.minimize(fun, bounds, max_trials=40, **options)
    for trials in (2, 23, 40):
        pg.minimize(fun, bounds, max_trials=trials, checkpoint=tmp_path / "run.ckpt", **options)
    loaded = pg.load(tmp_path / "run.ckpt")
    assert loaded.trials[["x", "fun"]].equals(whole.trials[["x", "fun"]])
    assert (loaded.x.tolist(), loaded.fun, loaded.fun_stderr) == (
        whole.x.tolist(),
        whole.fun,
        whole.fun_stderr,
    )


def test_known_repeats_all_count_but_only_once(tmp_path):
    known = [[1]] * 4, [1.0, 2.0, 2.0, 3.0]
    for _ in range(2):
        result = pg.Search(LEVELS, noisy=True, known=known, checkpoint=tmp_path / "run.ckpt").result()
        assert (result.fun, result.fun_stderr) == pytest.approx((2, (2 / 3 / 4) ** 0.5))


def test_a_search_by_hand_hands_out_a_point_again():
    search = pg.Search([pg.Choice(["a", "b"])], noisy=True)
    for number in range(30):
        (trial,) = search.ask()
        search.tell(trial, (trial.x[0] == "a") + 0.1 * (-1) ** number)
    assert (search.result().x[0], search.result().nfev) == ("b", 30)


def lucky_once(x):
    return 0.5 if pg.current_trial().number == 25 else noisy_bowl(x)


def test_one_lucky_value_does_not_meet_the_target():
    assert pg.minimize(lucky_once, BOX, target=0.8, max_trials=60).reason == "target"
    result = pg.minimize(lucky_once, BOX, target=0.8, max_trials=60, noisy=True)
    assert result.trials["fun"].min() < 0.8
    assert result.reason == "max_trials"
    reached = pg.minimize(lucky_once, BOX, target=1.3, max_trials=150, noisy=True)
    assert reached.reason == "target"
    assert bowl(reached.x) < 1.3


def test_patience_goes_by_the_means():
    """Every value is the lowest yet or nearly so, by a hair, and says nothing new about the mean."""

    def flat(x):
        number = pg.current_trial().number
        return (-1) ** number * (1 + 1e-6 * number)

    assert pg.minimize(flat, LEVELS * 3, patience=20, max_trials=100).reason == "max_trials"
    assert pg.minimize(flat, LEVELS * 3, patience=20, max_trials=100, noisy=True).reason == "patience"
    result = pg.minimize(lucky_once, BOX, patience=30, max_trials=400, noisy=True)
    assert result.reason == "patience"
    assert bowl(result.x) < 1.2


def test_a_callbacks_result_is_estimated_late_but_from_its_own_trials():
    results = []
    pg.minimize(noisy_bowl, BOX, noisy=True, max_trials=30, callback=results.append)
    assert not any("_answer" in vars(result) for result in results)
    assert results[14].fun == pg.minimize(noisy_bowl, BOX, noisy=True, max_trials=15).fun


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (lambda x: 2.0, 2),
        (bowl, 1),
        (lambda x: 1e308 if x[0] < 0 else bowl(x), 1),
        (lambda x: np.nan if x[0] < 0 else bowl(x), 1),
    ],
    ids=["constant", "exact", "penalty", "failing"],
)
def test_values_without_noise_do_no_harm(fun, least):
    result = pg.minimize(fun, BOX, noisy=True, max_trials=60)
    assert result.fun == pytest.approx(least, abs=0.02)
    assert result.fun_stderr < 0.02


def test_a_run_file_takes_it_and_pareto_does_not(tmp_path):
    (tmp_path / "model.py").write_text("def cost(x):\n    return x['a'] ** 2\n")
    text = 'format = 2\n[objective]\nfunction = "model.py:cost"\n'
    text += "[variables]\na = [1, 1]\n[run]\nnoisy = true\nmax_trials = 3\n"
    (tmp_path / "run.toml").write_text(text)
    result = read_run_file(tmp_path / "run.toml").solve()
    assert (result.nfev, result.fun, result.fun_stderr) == (3, 1, 0)
    with pytest.raises(TypeError, match="noisy=True is for one objective"):
        pg.pareto(lambda x: [x[0], -x[0]], BOX, noisy=True)
