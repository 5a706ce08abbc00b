"""How a point reaches a program, and which folders stay."""

import os
import re
from pathlib import Path

import pytest

import pagsdask as pg
from tests.processes import script


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def deck(text, name="deck"):
    Path(name).write_text(text, "utf-8")
    return name


def filled(text, point):
    pg.Program(["sh", "-c", 'cat > "$0"; echo 0', "{here}/seen"], templates=deck(text), stdin="deck")(point)
    return Path("seen").read_text("utf-8")


def test_a_template_is_filled_in_and_other_braces_stay():
    others = '{r} {a*2} {"a":1} {a: 1} {} { ${HOME} {r:.2f} }{ é\n'
    text = "{a} {a:.2f} {a:10.3E}|{n:03d} {wood:<5}|{flag} {{n}}\n"
    point = {"a": 1 / 8, "n": 7, "wood": "{n}", "flag": True}
    assert filled(text + others, point) == "0.125 0.12  1.250E-01|007 {n}  |true {7}\n" + others


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_template_from_windows_arrives_plain(encoding):
    Path("deck").write_bytes("µ = {a}\r\n".encode(encoding))
    pg.Program(["sh", "-c", 'cp deck "$0"; echo 0', "{here}/seen"], templates=["deck"])({"a": 1})
    assert Path("seen").read_bytes() == "µ = 1\n".encode()


def test_a_pasted_space_in_a_template_is_pointed_out():
    with pytest.warns(UserWarning, match="non-breaking space on line 2"):
        pg.Program("true", templates=deck("title\nr1\xa0{a}"))


def test_a_template_takes_its_place_in_an_input_folder_and_may_be_the_program():
    Path("case/system").mkdir(parents=True)
    Path(deck("{a}", "case/system/control")).chmod(0o444)
    script(Path("go"), "echo $(($(cat case/system/control) * {b}))")
    model = pg.Program("./go", inputs=["case"], templates=["case/system/control", "go"])
    assert pg.minimize(model, {"a": pg.Integer(6, 6), "b": pg.Integer(7, 7)}).fun == 42
    assert Path("case/system/control").read_text() == "{a}"


def test_a_variable_that_is_switched_off_takes_its_line_and_its_argument_away():
    script(Path("model"), 'echo "$* $(cat deck | tr "\\n" /)" >> "$LOG"; echo 0')
    model = pg.Program(
        ["./model", "--ribs={ribs}", "{kind}"],
        templates=deck("ribs {ribs}\n{kind} {ribs}\n"),
        env={"LOG": "{here}/log"},
    )
    pg.minimize(
        model, {"kind": pg.Choice(["flat", "ribbed"]), "ribs": pg.Integer(3, 3, when={"kind": ["ribbed"]})}
    )
    assert sorted(Path("log").read_text().splitlines()) == ["--ribs=3 ribbed ribs 3/ribbed 3/", "flat flat /"]


def test_cores_limit_the_threads_and_otherwise_nothing_does(monkeypatch):
    monkeypatch.setenv("MKL_NUM_THREADS", "7")
    script(Path("model"), "echo $MKL_NUM_THREADS $1")
    assert pg.Program(["./model", "0"])({}) == [7, 0]
    assert pg.Program(["./model", "{cores}"])({}) == [1, 1]
    assert pg.Program(["./model", "{cores}"], cores=3)({}) == [3, 3]
    assert pg.Program(["./model", "{cores}"], cores=3, env={"MKL_NUM_THREADS": 1})({}) == [1, 3]
    monkeypatch.setenv("PAGSDASK_CORES", "4")
    assert pg.Program(["./model", "{cores}"])({}) == [4, 4]
    monkeypatch.setenv("PAGSDASK_THREADS", "2")
    assert pg.Program(["./model", "{cores}"])({}) == [2, 4]


@pytest.mark.parametrize("on_workers", [False, True])
def test_folders_and_decks_carry_the_trials_number(request, on_workers):
    text = "cost = {a}\ntold_number = {trial}\ntold_seed = {seed}\n"
    model = pg.Program(["cat", "deck"], templates=deck(text), outputs="deck", keep="all", scratch="runs")
    os.remove("deck")  # Its text travels with the program.
    client = request.getfixturevalue("client") if on_workers else None
    pg.minimize(model, {"a": (0, 1)}, objective="cost", max_trials=6, client=client, checkpoint="run.ckpt")
    trials = pg.load("run.ckpt").to_dataframe()
    assert trials["told_number"].tolist() == trials["number"].tolist()
    assert trials["told_seed"].nunique() == len(os.listdir("runs")) == 6
    for trial in trials.itertuples():
        assert Path(trial.folder).name.startswith(f"pagsdask-trial-{trial.number:04d}-")
        assert float(Path(trial.folder, "deck").read_text().split()[2]) == trial.a


@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.parametrize(("keep", "kept"), [("failed", [1, 2, 3]), ("best", [7]), (False, [])])
def test_the_failed_or_the_best_are_kept(request, on_workers, keep, kept):
    script(Path("model"), "echo $1 > a; case $1 in 1) exit 1;; 2) echo r = nan;; 3) ;; *) echo r = $1;; esac")
    model = pg.Program("./model", outputs={"r": {}}, keep=keep, scratch="runs")
    client = request.getfixturevalue("client") if on_workers else None
    options = {"objective": "r", "on_error": "skip", "x0": [{"a": 4}, {"a": 5}], "client": client}
    trials = pg.maximize(model, {"a": pg.Integer(1, 7)}, **options).to_dataframe()
    on_disk = {int((folder / "a").read_text()): str(folder) for folder in Path("runs").absolute().iterdir()}
    linked = {row["a"]: row["folder"] for row in trials.to_dict("records") if row.get("folder")}
    assert sorted(on_disk) == kept
    assert linked == on_disk


@pytest.mark.parametrize(
    ("earlier", "through", "left"),
    [("all", "checkpoint", 2), ("best", "known", 2), ("best", "checkpoint", 1)],
)
def test_keeping_the_best_spares_what_another_run_kept(earlier, through, left):
    first, later = (pg.Program("echo", keep=keep, scratch="runs") for keep in (earlier, "best"))
    bounds = {"a": pg.Integer(1, 3)}
    pg.minimize(first, bounds, x0={"a": 3}, max_trials=1, checkpoint="run.ckpt")
    assert pg.minimize(later, bounds, **{through: "run.ckpt"}).fun == 1
    assert len(os.listdir("runs")) == left


def test_a_variable_may_serve_an_expression_alone():
    model = pg.Program(["echo", "cost = {a}"], outputs={"cost": {}})
    assert pg.minimize(model, dict.fromkeys("ab", pg.Integer(1, 2)), objective="cost - b").fun == -1


@pytest.mark.parametrize("edited", ["deck", "model", "mesh/nodes", "post.py", None])
def test_resuming_after_an_edit_warns(recwarn, edited):
    Path("mesh").mkdir()
    for name in ("mesh/nodes", "post.py", "log"):
        deck("1", name)
    script(Path("model"), 'echo ran >> "$2"; head -n 1 deck')
    deck("{a}\n")
    for trials in (2, 3):
        model = pg.Program(["./model", "{here}/post.py", "{here}/log"], templates=["deck"], inputs=["mesh"])
        pg.minimize(model, {"a": (0, 1)}, max_trials=trials, checkpoint="run.ckpt")
        if edited:
            deck(Path(edited).read_text() + "# edited\n", edited)
    assert sum("run.ckpt" in str(warning.message) for warning in recwarn) == (edited is not None)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("nothing {r}", {}, "the template deck names no variable"),
        ("{Length} { wood }", {}, "deck has {Length}, which is not {length}"),
        ("{length} {wod}", {}, "never gets the variable wood. deck has {wod}, which is not {wood}"),
        ("{length:d} {wood}", {}, "in deck, {length:d} cannot write 1.0"),
        ("{length} {wood:.2f}", {}, "{wood:.2f} cannot write 'oak'"),
        ("{length:99999999999f} {wood}", {}, "too wide"),
        ("{length} {wood}\0", {}, "binary data"),
        ("", {"templates": ["dek"]}, "Did you mean 'deck'"),
        ("", {"templates": ["."]}, "is a folder"),
        ("", {"templates": ["deck", "./deck"]}, "would be called deck"),
        ("", {"stdin": "dekc"}, "listed in templates or inputs. Did you mean 'deck'"),
        ("{length} {wood}", {"env": {"L": "{lenght}"}}, "Did you mean 'length'"),
        ("", {"env": {"A=B": "1"}}, "cannot be the name"),
        ("", {"env": {"A": [1]}}, "give text or a number"),
        ("", {"exit_codes": ["FPE"]}, 'such as "SIGFPE"'),
        ("", {"exit_codes": [1.5]}, "exit_codes=1.5"),
        ("", {"keep": "fail"}, "Did you mean 'failed'"),
        ("", {"cores": 0}, "cores=0"),
        ("", {"command": "./model deck"}, "give a list: ['./model', 'deck']"),
        ("{length} {wood}", {"command": ["./absent"]}, "there is no program"),
        ("{length} {wood}", {"outputs": {"mas": "(.)"}}, "mass"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(text, keys, message):
    script(Path("model"), 'touch "$(dirname "$0")/ran"')
    keys = {"command": ["./model"], "templates": [deck(text)], "outputs": {"mass": "(.)"}} | keys
    with pytest.raises((TypeError, ValueError), match=re.escape(message)):
        pg.minimize(pg.Program(**keys), {"length": (1, 2), "wood": pg.Choice(["oak"])}, objective="mass")
    assert not Path("ran").exists()


def test_a_name_that_is_misspelt_once_gets_a_warning():
    model = pg.Program(["echo", "1"], templates=deck("{thickness} {thicknes} {r3} {r1}"))
    with pytest.warns(UserWarning, match=r"\{thicknes\}, which is not \{thickness\}") as caught:
        pg.minimize(model, {"thickness": (1, 1), "r1": (1, 1)})
    assert len(caught) == 1
