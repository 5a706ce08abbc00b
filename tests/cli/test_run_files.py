import re
import runpy
import sys

import pytest

import pagsdask as pg
from pagsdask import testbed
from pagsdask.cli import main
from pagsdask.cli.functions import PROGRAM_KEYS
from pagsdask.cli.run_file import read_run_file
from pagsdask.options import Options
from tests.on_clusters import ROOT
from tests.processes import script

FUNCTION = '[objective]\nfunction = "model.py:cost"\n'
PROGRAM = '[objective]\nprogram = ["./model", "{a}"]\n'
VARIABLES = "[variables]\na = [0, 1]\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "model.py").write_text("def cost(x, shift=0):\n    return shift + x['a']\n")
    script(tmp_path / "model", "echo $1")

    def read(text, encoding="utf-8", **overrides):
        text = text if text.startswith(("format", "#")) else f"format = 1\n{text}"
        (tmp_path / "run.toml").write_bytes(text.encode(encoding))
        return read_run_file(tmp_path / "run.toml", overrides)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_kind_of_variable(read, encoding):
    text = (
        FUNCTION
        + VARIABLES
        + (
            "b = { low = 1e-3, high = 1, log = true }\n"
            "c = { low = 1, high = 9, integer = true }\n"
            '"größe" = { choices = ["oak", 2, true] }\n'
        )
    )
    assert read(text.replace("\n", "\r\n"), encoding).bounds == {
        "a": (0, 1),
        "b": pg.Real(1e-3, 1, log=True),
        "c": pg.Integer(1, 9),
        "größe": pg.Choice(["oak", 2, True]),
    }


def test_a_file_makes_the_same_trials_as_the_call(read):
    settings = '[method]\nname = "gsa"\nr = 3\n[run]\nmax_trials = 20\nargs = [5]\nx0 = { a = 0.25 }\n'
    result = read(FUNCTION + VARIABLES + settings).solve()
    call = pg.minimize(lambda x: 5 + x["a"], {"a": (0, 1)}, method=pg.GSA(r=3), max_trials=20, x0={"a": 0.25})
    assert result.trials[["x", "fun"]].equals(call.trials[["x", "fun"]])


BUILT_IN = {
    'builtin = "gkls"\ndimension = 2\nnumber = 7': testbed.GKLS(2, number=7),
    'builtin = "gkls"\ndimension = 2\n[run]\nvectorized = true': testbed.GKLS(2),
    'builtin = "genopt"\nfamily = "zakharov"\ndimension = 3': testbed.genopt_example("zakharov", 3).fun,
    'builtin = "vibration-isolator"\nweight = 0.2': testbed.vibration_isolator(0.2).fun,
    'builtin = "floudas-6"': testbed.example("floudas-6").fun,
}


@pytest.mark.parametrize("keys", BUILT_IN)
def test_a_built_in_problem_is_the_one_named(read, keys):
    result = read(f"[objective]\n{keys}", max_trials=100).solve()
    assert result.fun == BUILT_IN[keys](result.x)


def test_reading_runs_no_code(read, tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit('ran')")
    file = read(FUNCTION + VARIABLES)
    with pytest.raises(ImportError, match=r"model\.py could not be loaded: SystemExit: ran"):
        file.solve()


def test_paths_start_at_the_file_and_overrides_win(read, tmp_path):
    text = FUNCTION + VARIABLES + '[run]\ncheckpoint = "a.ckpt"\ncluster = "c.yaml"\nseed = 1\n'
    assert (read(text).options["checkpoint"], read(text).cluster) == (
        tmp_path / "a.ckpt",
        tmp_path / "c.yaml",
    )
    file = read(text, workers=0, checkpoint="b.ckpt")
    assert (file.cluster, file.options["checkpoint"], file.options["seed"]) == (None, "b.ckpt", 1)
    assert "workers" not in file.options


def test_programs_as_constraint_and_criteria(read, tmp_path):
    script(tmp_path / "model", 'echo "$1 $((9 - $1))"')
    script(tmp_path / "allowed", 'echo "$(($1 - 3)) -1"')
    text = PROGRAM + '[[constraints]]\nprogram = "./allowed"\n[pareto]\n[variables]\n'
    front = read(text + "a = { low = 1, high = 5, integer = true }").solve()
    assert front.fun.tolist() == [[1, 8], [2, 7], [3, 6]]


def test_a_program_gets_whole_numbers_from_a_list_of_variables_too(read, tmp_path):
    script(tmp_path / "model", 'test "$*" = "3 2.0" && echo 1')
    variables = "variables = [{ low = 3, high = 3, integer = true }, [2, 2]]"
    assert read(f'{variables}\n[objective]\nprogram = "./model"').solve().fun == 1


def test_named_outputs_make_the_same_trials_as_the_call(read, tmp_path):
    (tmp_path / "model.py").write_text(
        "def cost(x):\n    return {'lift': x['a'] + x.get('flaps', 0), 'drag': 1 + x['a'] ** 2}"
    )
    text = (
        f'{FUNCTION}maximize = "lift / drag"\nconstraints = ["drag <= 1.5"]\n'
        '[[constraints]]\nexpression = "a >= 0.2"\n'
        '[variables]\na = { low = 0, high = 1, step = 0.05 }\nwing = { choices = ["plain", "flapped"] }\n'
        'flaps = { low = 0, high = 4, integer = true, step = 2, when = { wing = ["flapped"] } }\n'
        "[run]\npatience = 15\n"
    )
    result = read(text).solve()
    bounds = {
        "a": pg.Real(0, 1, step=0.05),
        "wing": pg.Choice(["plain", "flapped"]),
        "flaps": pg.Integer(0, 4, step=2, when={"wing": ["flapped"]}),
    }
    call = pg.maximize(
        runpy.run_path(str(tmp_path / "model.py"))["cost"],
        bounds,
        objective="lift / drag",
        constraints=["a >= 0.2", "drag <= 1.5"],
        patience=15,
    )
    assert result.reason == "patience"
    assert result.trials[["x", "fun"]].equals(call.trials[["x", "fun"]])


def test_one_number_is_maximised(read):
    assert read(PROGRAM + "maximize = true\n[variables]\na = { choices = [1, 5, 3] }").solve().fun == 5


def test_a_front_of_named_outputs_keeps_its_folders(read, tmp_path):
    script(tmp_path / "model", 'printf "mass = $1\\nstiffness = $(($1 % 3))" > results')
    text = PROGRAM + 'outputs = "results"\nkeep = "best"\nscratch = "runs"\n'
    text += '[pareto]\nobjectives = { mass = "min", stiffness = "MAX" }\n'
    front = read(text + "[variables]\na = { low = 1, high = 5, integer = true }").solve()
    assert front.fun.tolist() == [[1, 1], [2, 2]]
    assert sorted(path.read_text()[:8] for path in tmp_path.glob("runs/*/results")) == [
        "mass = 1",
        "mass = 2",
    ]


@pytest.mark.parametrize(("version", "argument"), [(1, "{a:.1f} {{a:.1f}}"), (2, "1.0 {a:.1f}")])
def test_format_1_passes_a_format_on_as_it_is(read, tmp_path, version, argument):
    script(tmp_path / "model", f'test "$1" = "{argument}" && echo $2')
    text = f"format = {version}\n" + PROGRAM.replace('"{a}"', '"{a:.1f} {{a:.1f}}", "{a}"')
    assert read(text + "[variables]\na = [1, 1]").solve().fun == 1


def test_what_is_typed_loosely_or_pasted_is_read(read):
    text = (
        f'format\xa0=\xa0"1"\n{FUNCTION}\u200b{VARIABLES}# it\'s "odd\n'
        '\xa0b = {\u202fchoices = ["x\xa0#",\xa0\'y\xa0"\']\xa0}\n'
        '[run]\non_error\xa0= "SKIP"\xa0# pasted\n'
    )
    file = read(text)
    assert (file.options["on_error"], file.bounds["b"].values) == ("skip", ("x\xa0#", 'y\xa0"'))


def test_trial_timeout_ends_a_program_without_workers(read, tmp_path):
    script(tmp_path / "model", "exec sleep 600")
    result = read(PROGRAM + VARIABLES + "[run]\ntrial_timeout = 0.1\nmax_trials = 1").solve()
    assert result.trials["status"].item() == "timed_out"


def test_a_function_and_its_neighbours_reach_workers_that_cannot_import_them(read, tmp_path, client):
    (tmp_path / "neighbour.py").write_text("def double(a):\n    return 2 * a\n")
    (tmp_path / "model.py").write_text("import neighbour\ndef cost(x):\n    return neighbour.double(x[0])\n")
    (tmp_path / "c.yaml").write_text(f"format: 1\nkind: scheduler\naddress: {client.scheduler.address}\n")
    text = f'variables = [[3, 3]]\n{FUNCTION}[run]\ncluster = "c.yaml"'
    result = read(text).solve()
    assert result.fun == 6
    assert result.trials["worker"].item() != "main"
    assert not {"model", "neighbour"} & set(sys.modules)
    assert str(tmp_path) not in sys.path


BASE = FUNCTION + VARIABLES
OUTPUTS = "outputs = { mass = '(.+)' }\n"
NAMED = PROGRAM + OUTPUTS + 'minimize = "mass"\n'
GKLS = '[objective]\nbuiltin = "gkls"\n'
MISTAKES = {
    f"# no version\n{BASE}": "starts with the line `format = 2`",
    f"format = 3\n{BASE}": "it has format 3",
    f"max_trials = 5\n{BASE}": "max_trials belongs below the line [run]",
    BASE + "max_trials = 5": "max_trials belongs below the line [run]",
    BASE + "[methods]": "Did you mean 'method'",
    BASE + "[run]\nmax-trials = 5": "[run] has no key 'max-trials'. Did you mean 'max_trials'",
    BASE + "[run]\nmax_trials = 0": "max_trials=0",
    BASE + '[run]\nworkers = 2\ncluster = "c.yaml"': "workers and cluster are both given",
    BASE + "[run]\ncheckpoint = 3": "checkpoint is 3: give text in quotes",
    BASE + '[run]\ndevice = "cuda"': "choose one of 'cpu', 'gpu'",
    BASE + "[run]\ntrial_timeout = -1": "trial_timeout=-1",
    BASE + "[run]\nprogress = True": "in lower case",
    BASE + "[run]\nmax_time = 1,5": "decimal point",
    BASE + "[run]\non_error = “skip”": "typographic",
    BASE + "[run]\non_error = skip": "Text needs quotes",
    BASE + "[method]\nr = 3": "[method] needs a name",
    BASE + '[method]\nname = "gsa"\ncurv = 1': "Did you mean 'curve'",
    BASE + '[method]\nname = "gsa"\nr = 1': "[method] r=1",
    BASE + '[constraints]\nfunction = "model.py:cost"': "double brackets",
    BASE + "[pareto]\nweight = 3": "Did you mean 'weights'",
    BASE + "b = [2, 1]": 'variables["b"] = (2, 1): low must not exceed high',
    BASE + "b = [0,5, 1,5]": "variable b is [0, 5, 1, 5]",
    BASE + 'b = ["oak", "ash"]': "choices = [",
    BASE + "b = { low = 1, hihg = 2 }": "Did you mean 'high'",
    BASE + "b = " + "[" * 5000: "nested too deeply",
    FUNCTION: "it has no [variables]",
    VARIABLES: "it has no [objective]",
    BASE.replace("function", "funtion"): "Did you mean 'function'",
    BASE.replace("model.py", "modle.py"): "Did you mean 'model.py'",
    BASE.replace(":cost", ""): 'give the form "model.py:cost"',
    FUNCTION + "timeout = 3\n" + VARIABLES: "timeout is for a program",
    PROGRAM + VARIABLES + "b = [0, 1]": "never gets the variable b",
    PROGRAM.replace("{a}", "{aa}") + VARIABLES: "{aa} is not a variable. Did you mean 'a'",
    PROGRAM.replace("./model", "./absent") + VARIABLES: "there is no program",
    PROGRAM.replace("./model", "./model.py") + VARIABLES: "chmod +x",
    '[objective]\nprogram = "./model {a}"\n' + VARIABLES: "give a list: ['./model', '{a}']",
    PROGRAM + VARIABLES + "[run]\nvectorized = true": "one point at a time",
    PROGRAM + OUTPUTS + VARIABLES: "say which output counts",
    PROGRAM + OUTPUTS + 'minimize = "mas"\n' + VARIABLES: 'minimize = "mas": there is no output',
    FUNCTION + 'constraints = ["mass <= 1"]\n' + VARIABLES: "with minimize or maximize below [objective]",
    NAMED + 'constraints = ["stres <= 1"]\n' + VARIABLES: "stres",
    NAMED + 'constraints = ["mass <"]\n' + VARIABLES: "constraints[0]",
    NAMED + 'maximize = "mass"\n' + VARIABLES: "give one of minimize, maximize and [pareto]",
    NAMED + 'template = ["model"]\n' + VARIABLES: "Did you mean 'templates'",
    NAMED + 'templates = ["model"]\n' + VARIABLES: "[objective]: the template model names no variable",
    NAMED.replace("(.+)", "(.+") + VARIABLES: "is not a regular expression",
    PROGRAM + 'outputs = { mass = "(\\S+)" }': "Write a pattern, or a path with \\, in single quotes",
    FUNCTION + "minimize = false\n" + VARIABLES: "minimize is False",
    FUNCTION + 'objective = "mass"\n' + VARIABLES: 'in place of objective, write minimize = "mass"',
    BASE + 'maximize = "mass"': "maximize belongs right below the line [objective]",
    BASE + '[run]\nconstraints = ["a <= 1"]': "constraints belongs right below",
    BASE + 'constraints = ["a <= 1"]': "constraints belongs right below",
    PROGRAM + '[objective.outputs]\nminimize = "a"\n' + VARIABLES: "minimize belongs right below",
    BASE + "[outputs]": "write [objective.outputs]",
    BASE + '[[constraints]]\nprogram = "./model"\nkeep = "best"': 'keep="best" is for the objective',
    BASE + '[[constraints]]\nprogram = "./model"\n' + OUTPUTS: "outputs is for [objective]",
    BASE + "b = { low = 0, high = 1, step = 0 }": "step",
    BASE + 'b = { low = 0, high = 1, when = { c = ["x"] } }': "when",
    GKLS.replace("gkls", "gkl"): "Did you mean 'gkls'",
    GKLS: "gkls needs dimension",
    GKLS + "dimensions = 2": "Did you mean 'dimension'",
    GKLS + "dimension = 2.5": "dimension=2.5",
    GKLS + "dimension = 2\n[pareto]": "gkls has one criterion",
    GKLS + "dimension = 2\n" + VARIABLES: "gkls has its own variables",
}


@pytest.mark.parametrize(("text", "message"), MISTAKES.items(), ids=list(MISTAKES.values()))
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(ValueError, match=rf"(?s)run\.toml: .*{re.escape(message)}"):
        read(text)


def test_a_nested_search_needs_steps_or_blocks(read):
    with pytest.raises(ValueError, match="or give blocks"):
        read(BASE + '[method]\nname = "nested"').solve()


def test_the_manual_names_every_key():
    page = (ROOT / "docs" / "run-files.md").read_text("utf-8")
    keys = Options.__annotations__.keys() - {"client", "callback", "constraints", "method"}
    keys = keys - {"objective"} | {*PROGRAM_KEYS, "minimize", "maximize", "expression"}
    assert [key for key in keys if f"`{key}`" not in page] == []


def test_files_of_format_2_keep_their_meaning(tmp_path, capsys):
    folder = ROOT / "tests/data/format-2/graphs"
    first = read_run_file(folder / "outputs.toml", {"max_trials": 1}).solve()
    assert first.outputs == {"mass": 9.5, "stress": 16, "frequency": 125, "cost": 5}
    assert first.fun == 125 / 9.5
    margins = {"thickness <= load / 10": 9.54, "stress <= 40": 24, "cost <= 20": 15}
    assert first.margins == pytest.approx(margins)
    assert read_run_file(folder / "front.toml", {"max_trials": 1}).solve().fun.tolist() == [[5, 4.5]]
    by_hand = [str(folder / "by_hand.toml"), f"--checkpoint={tmp_path}/run.ckpt"]
    assert main(["ask", *by_hand]) == 0
    assert capsys.readouterr().out == "trial 0: temperature=150.0\n"
    assert main(["tell", *by_hand, "0", "shrinkage=1.5", "strength=41"]) == 0
    assert pg.load(tmp_path / "run.ckpt").fun == 1.5
