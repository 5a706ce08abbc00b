"""Programs whose running output is followed, and which are ended when they should give up."""

import pytest

import pagsdask as pg
from pagsdask.cli import main

# Above 0.5 it hangs after its first lines, so only a stop ends it in time.
SCRIPT = """
trap 'echo {x:.1f} >> {here}/ended; exit 3' TERM
for epoch in 1 2 3 4 5 6 7 8 9 10; do
    printf 'epoch %s: loss = {x:.1f}D+00%b' $epoch '@END' @TO
    case "$epoch"{x:.1f} in 60.[5-9]) sleep 60 & wait ;; esac
done
echo
echo {x:.1f}
"""
PATTERN = r"loss = (\S+)"
BOX = {"x": (0.0, 0.9)}
STARTS = [{"x": x} for x in (0.1, 0.2, 0.3, 0.9)]


def program(home, end=r"\n", to="", **options):
    (home / "train.sh").write_text(SCRIPT.replace("@END", end).replace("@TO", to))
    return pg.Program(["sh", "train.sh"], templates="train.sh", home=home, timeout=30, **options)


@pytest.fixture(scope="module")
def strict_seed():
    """Some trials are spared at random. With this seed the last start is not, and stops before it hangs."""

    def train(point):
        for _ in range(10):
            if pg.current_trial().report(point["x"]):
                break
        return point["x"]

    def last_reports(seed):
        return pg.minimize(train, BOX, x0=STARTS, max_trials=4, seed=seed).trials["reports"][3].count()

    return next(seed for seed in range(20) if last_reports(seed) <= 4)


@pytest.mark.parametrize(
    ("form", "where"),
    [
        ({"progress": PATTERN}, "alone"),
        ({"progress": PATTERN, "end": r"\r"}, "step"),
        ({"progress": {"file": "log", "pattern": PATTERN}, "to": ">> log", "inputs": "log"}, "alone"),
        ({"progress": PATTERN}, "cluster"),
    ],
)
def test_a_program_that_should_give_up_is_ended_gracefully(request, tmp_path, form, where, strict_seed):
    (tmp_path / "log").write_text("loss = -7\n")
    run = program(tmp_path, keep="failed", scratch=tmp_path / "scratch", **form)
    options = {"client": request.getfixturevalue("client"), "batch": 1} if where == "cluster" else {}
    result = pg.minimize(
        run if where == "alone" else pg.Step(run), BOX, x0=STARTS, max_trials=4, seed=strict_seed, **options
    )
    assert list(result.trials["status"].values[[0, 3]]) == ["ok", "stopped"]
    assert list(result.trials["reports"].values[0]) == [0.1] * 10
    assert (result.fun, result.warnings) == (0.1, [])
    assert "0.9" in (tmp_path / "ended").read_text()
    assert not list((tmp_path / "scratch").iterdir())


def test_a_pattern_that_finds_nothing_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="found no number in a program's stdout"):
        pg.minimize(program(tmp_path, progress=r"error = (\S+)"), BOX, x0=[{"x": 0.1}], max_trials=1)


def test_called_by_hand_it_just_runs(tmp_path):
    assert program(tmp_path, progress=PATTERN)({"x": 0.2}) == 0.2


@pytest.mark.parametrize(
    ("progress", "message"),
    [
        (True, "give a pattern as text"),
        ({"file": "log"}, "give a pattern as text"),
        ({"pattern": PATTERN, "take": "min"}, "a dict of a file and a pattern"),
        ("loss", "progress: the pattern 'loss' has 0 groups"),
        ({"file": "../log", "pattern": PATTERN}, "inside the trial's folder"),
    ],
)
def test_a_bad_progress_is_refused(tmp_path, progress, message):
    with pytest.raises((TypeError, ValueError), match=message):
        program(tmp_path, progress=progress)


def test_progress_is_refused_where_it_can_stop_nothing(tmp_path):
    run = program(tmp_path, progress=PATTERN)
    with pytest.raises(ValueError, match="progress can stop no trial here, since a fit"):
        pg.fit(run, BOX, max_trials=1)
    with pytest.raises(ValueError, match="Leave it out of a constraint"):
        pg.minimize(lambda point: 0.0, BOX, constraints=[run], max_trials=1)


def test_a_run_file_takes_progress(tmp_path):
    program(tmp_path)
    (tmp_path / "run.toml").write_text(
        f"""format = 2
        [variables]
        x = [0.0, 0.4]
        [objective]
        program = ["sh", "train.sh"]
        templates = ["train.sh"]
        progress = '{PATTERN}'
        [run]
        max_cost = 25
        checkpoint = "run"
        """
    )
    assert main(["run", str(tmp_path / "run.toml")]) == 0
    assert 15 < pg.load(tmp_path / "run").cost <= 25
