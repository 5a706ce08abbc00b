import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from matplotlib.image import imread

import pagsdask as pg
from pagsdask.cli import main
from tests.on_clusters import ROOT, until
from tests.processes import all_end, environment, numbers_in, script

RUN_FILE = """format = 1
[objective]
{objective}
[variables]
a = [-1, 1]
b = {{ choices = ["=oak", "ash"] }}
[run]
max_trials = 30
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs the command in a folder that holds run.toml and model.py. Gives its code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(RUN_FILE.format(objective='function = "model.py:cost"'))
    model("return x['a'] ** 2 + len(x['b'])")

    def command(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capfd.readouterr()

    return command


def model(body):
    with open("model.py", "w") as file:
        file.write(f"import os\ndef cost(x):\n    {body}\n")


def test_run_show_plot_and_export(command, tmp_path):
    code, printed, _ = command("run run.toml --checkpoint run.ckpt")
    result = pg.load("run.ckpt")
    assert (code, result.nfev) == (0, 30)
    assert f"fun  {result.fun:.10g}\n" in printed
    assert "b    ash" in printed
    for line in ("plot run.ckpt", "plot run.ckpt --kind section --variables a -o a.svg"):
        assert command(line)[0] == 0
    assert imread("run.png").std() > 0.05
    assert "<svg" in (tmp_path / "a.svg").read_text()
    for name in ("t.csv", "t.nc"):
        assert command(f"export run.ckpt {name}")[:2] == (0, f"Wrote 30 trials to {name}\n")
    assert command("show run.ckpt")[1] == command("show t.nc")[1] == printed
    assert set(pd.read_csv("t.csv")["b"]) == {"'=oak", "ash"}
    again = json.loads(command("run run.toml --known t.csv --max-trials 2 --json")[1])
    assert (again["nfev"], again["trials"]["known"]) == (2, 30)


def test_json_is_alone_on_stdout(command):
    model("print('chatter'); os.write(1, b'noise'); return x['a'] + len(x['b'])")
    code, printed, complaints = command("run run.toml --json --checkpoint run.ckpt")
    result, data = pg.load("run.ckpt"), json.loads(printed)
    assert (code, data["x"], data["fun"], data["reason"]) == (0, result.x, result.fun, "max_trials")
    assert complaints.count("chatter") == complaints.count("noise") == 30
    assert json.loads(command("show run.ckpt --json")[1]) == data


def test_no_feasible_point_has_its_own_code(command):
    model("return float('nan')")
    code, printed, _ = command("run run.toml --json")
    assert (code, json.loads(printed)["fun"], json.loads(printed)["trials"]["failed"]) == (3, None, 30)


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        ("return 1 / 0", 1, ["ZeroDivisionError", "model.py, line 3: return 1 / 0", "x = {'a'", "[run]"]),
        ("return x['c']", 1, ["KeyError: 'c'", "model.py, line 3"]),
        ("raise SystemExit(0)", 1, ["SystemExit", "model.py, line 3"]),
        ("pass", 1, ["returned None"]),
        ("return (", 2, ["model.py could not be loaded: SyntaxError", "line 3"]),
    ],
)
def test_a_fault_in_the_users_function_is_located(command, body, code, words):
    model(body)
    ended, _, complaints = command("run run.toml")
    assert ended == code
    assert [word for word in words if word not in complaints] == []
    assert "Traceback" not in complaints
    assert "Traceback" in command("run run.toml --debug")[2]


def test_a_fault_on_a_worker_is_located_too(command, tmp_path, client):
    model("return 1 / 0")
    (tmp_path / "c.yaml").write_text(f"format: 1\nkind: scheduler\naddress: {client.scheduler.address}")
    code, _, complaints = command("run run.toml --cluster c.yaml")
    assert code == 1
    assert "ZeroDivisionError" in complaints
    assert "line 3" in complaints


MISTAKES = {
    "": "a run file:",
    "runn run.toml": "Did you mean 'run'",
    "run.toml": "Did you mean `pagsdask run run.toml`",
    "run run.toml --worker 2": "Did you mean '--workers'",
    "run run.toml --workers two": "invalid number value",
    "run run.toml --workers 1.5": "workers=1.5",
    "run run.toml --workers 2 --cluster c.yaml": "both given",
    "run absent.toml": "Cannot read the run file absent.toml",
    "run run.toml --cluster absent.yaml": "absent.yaml",
    "run run.toml --cluster c.yaml": "Did you mean 'n_workers'",
    "graph run.toml --cluster c.yaml": "Did you mean 'n_workers'",
    "run run.toml --known absent.csv": "absent.csv",
    "run run.toml --checkpoint model.py": "model.py",
    "show absent.ckpt": "Cannot read absent.ckpt: No such file",
    "show run.toml": "is a run file",
    "show model.py": "model.py",
    "show broken.nc": "broken.nc",
    "plot run.ckpt --kind fron": "Did you mean 'front'",
    "plot run.ckpt -o out.doc": "end the name with .png",
    "plot run.ckpt -o absent/out.png": "there is no folder absent",
    "export run.ckpt run.ckpt": "end the name with .csv or .nc",
    "export broken.nc ./broken.nc": "is the file that holds the trials",
}


@pytest.mark.parametrize("line", MISTAKES)
def test_a_mistake_gets_a_message_and_code_2(command, tmp_path, line):
    (tmp_path / "c.yaml").write_text("format: 1\nkind: local\nn_worker: 2\n")
    (tmp_path / "broken.nc").write_bytes(b"\x89HDF\r\n\x1a\n cut short")
    pg.minimize(sum, [(0, 0)], checkpoint="run.ckpt")
    code, printed, complaints = command(line)
    assert (code, printed) == (2, "")
    assert MISTAKES[line] in complaints
    assert "Traceback" not in complaints


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        (
            "curves.toml --workers 3",
            ["└─ 4 rotated curves", "8 trials an iteration", "up to 8", "3 local workers"],
        ),
        ("pareto.toml", ["front:", "├─ constraint", "slots:  any number", "in this process"]),
        (
            "nested_gpu.toml --workers 0",
            ["4 subproblems at a time, each over x2", "up to 4, each with a GPU"],
        ),
    ],
)
def test_graph_draws_the_tree(command, line, phrases):
    code, printed, _ = command(f"graph {ROOT}/graphs/{line}")
    assert code == 0
    assert [phrase for phrase in phrases if phrase not in printed] == []


def test_graph_multiplies_the_levels_and_checks_the_blocks(command, tmp_path):
    text = (tmp_path / "run.toml").read_text() + '[method]\nname = "nested"\nparallel = [3, 5]\n'
    (tmp_path / "run.toml").write_text(text + "blocks = [1, 1]")
    assert "slots:  up to 15" in command("graph run.toml")[1]
    (tmp_path / "run.toml").write_text(text + "blocks = [1, 2]")
    assert "adds up to 3" in command("graph run.toml")[2]


# Its first six trials end at once. The others hang for as long as there is a file called "hang".
SIMULATOR = """cd "$(dirname "$0")"
if [ -e hang ] && [ "$(wc -l < finished)" -ge 6 ]; then sleep 600 & echo $$ $! >> pids; wait; fi
echo "$1 $2" >> finished
echo "$1"
"""


@pytest.mark.parametrize(("workers", "number"), [(2, signal.SIGINT), (0, signal.SIGTERM)])
def test_an_interrupted_run_ends_its_programs_and_resumes(command, tmp_path, workers, number):
    script(tmp_path / "simulate", SIMULATOR)
    (tmp_path / "run.toml").write_text(RUN_FILE.format(objective='program = ["./simulate"]'))
    for name in ("hang", "finished"):
        (tmp_path / name).touch()
    line = "run run.toml --checkpoint run.ckpt --json"
    with subprocess.Popen(
        [sys.executable, "-m", "pagsdask", *line.split(), f"--workers={workers}"],
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell makes its background jobs ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            until(lambda: len(numbers_in(tmp_path / "pids")) == 2 * max(workers, 1), 200)
            os.killpg(process.pid, number)  # As a terminal does: the workers get it too.
            printed, complaints = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert "The same command resumes" in complaints
    assert "Traceback" not in complaints
    all_end(tmp_path / "pids")
    saved = pg.load("run.ckpt").to_dataframe()
    assert 0 < len(saved) == json.loads(printed)["trials"]["feasible"]

    (tmp_path / "hang").unlink()
    (tmp_path / "finished").write_text("")
    assert json.loads(command(line)[1])["trials"]["feasible"] == 30
    resumed = [row.split() for row in (tmp_path / "finished").read_text().splitlines()]
    assert len(resumed) == 30 - len(saved)
    assert not {(float(a), b) for a, b in resumed} & set(zip(saved["a"], saved["b"], strict=True))
