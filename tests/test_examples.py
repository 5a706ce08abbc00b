"""Runs what users are told to run: the examples, the notebook, the run files and the manual's code."""

import ast
import itertools
import json
import re
import runpy
import shutil

import nbformat
import numpy as np
import pytest
import yaml
from matplotlib.image import imread
from nbclient import NotebookClient

import pagsdask as pg
from pagsdask.cli import main
from pagsdask.cli.run_file import read_run_file
from tests.clusters.test_real_clusters import site  # noqa: F401 (a fixture)
from tests.on_clusters import CONFIGS, ROOT
from tests.processes import environment, python, script

EXAMPLES, GRAPHS = ROOT / "examples", ROOT / "graphs"
PAGES = ["README.md", "examples/README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
SIMULATOR = {"NUMBA_ENABLE_CUDASIM": "1"}


def number_after(words, text):
    return float(re.search(rf"{words}\s+(-?[\d.]+(e-?\d+)?)", text)[1])


def test_every_example_is_run_here_and_listed():
    listed, tested = (
        path.read_text("utf-8") for path in (EXAMPLES / "README.md", ROOT / "tests/test_examples.py")
    )
    for path in [*EXAMPLES.glob("*.py"), *EXAMPLES.glob("*.ipynb")]:
        assert f"({path.name})" in listed
        assert f'"{path.name}"' in tested


def test_quick_start(tmp_path):
    printed = python(EXAMPLES / "quick_start.py", folder=tmp_path)
    assert number_after("fun:", printed) == pytest.approx(-0.9958, abs=0.001)
    assert imread(tmp_path / "quick_start.png").std() > 0.05


def test_vibration_isolator(tmp_path):
    printed = python(EXAMPLES / "vibration_isolator.py", folder=tmp_path)
    assert number_after("objective", printed) == pytest.approx(0.4495, rel=0.01)


def test_isolator_front(tmp_path):
    printed = python(EXAMPLES / "isolator_front.py", folder=tmp_path)
    even = re.search(r"^ +0\.5 +(\S+) +(\S+)", printed, re.MULTILINE)
    assert max(map(float, even.groups())) / 2 == pytest.approx(0.4495, rel=0.05)
    assert imread(tmp_path / "isolator_front.png").std() > 0.05


def test_fit_ode(tmp_path):
    rates = re.findall(r"(\S+) +\(true (\S+)\)", python(EXAMPLES / "fit_ode.py", folder=tmp_path))
    fitted, true = np.array(rates, float).T
    assert len(true) == 4
    assert fitted == pytest.approx(true, rel=0.05)


def test_tune_sklearn(tmp_path):
    assert number_after("unseen wines", python(EXAMPLES / "tune_sklearn.py", folder=tmp_path)) > 0.9


def test_gpu_in_the_simulator(tmp_path):
    printed = python(EXAMPLES / "gpu.py", 500, folder=tmp_path, **SIMULATOR)
    x = np.array(re.search(r" x: \[(.*)\]", printed)[1].split(","), float) - 1
    assert number_after("nfev:", printed) == 500
    assert number_after("fun:", printed) == pytest.approx(
        np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x)), abs=1e-5
    )


@pytest.mark.slurm
def test_slurm(tmp_path, site):  # noqa: F811
    settings = yaml.safe_load((CONFIGS / "slurm.yaml").read_text("utf-8")) | site
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(settings))
    python(EXAMPLES / "slurm.py", "site.yaml", folder=tmp_path)
    result = pg.load(tmp_path / "slurm.ckpt")
    assert (result.nfev, result.fun) == (200, pytest.approx(-78.33, abs=0.5))
    assert all(name.startswith("SLURM") for name in result.trials["worker"].values)


def test_the_notebook_keeps_its_card_up_to_date(tmp_path):
    counts = []

    class Watching(NotebookClient):
        def process_message(self, message, *rest):
            if message["msg_type"] == "update_display_data":
                counts.append(number_after("Trials:", message["content"]["data"]["text/html"]))
            return super().process_message(message, *rest)

    notebook = nbformat.read(EXAMPLES / "live.ipynb", 4)
    inline = environment(MPLBACKEND="module://matplotlib_inline.backend_inline")
    Watching(notebook, timeout=200).execute(cwd=str(tmp_path), env=inline)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert counts[0] < counts[-1] == 200
    assert sum("image/png" in data for data in shown) == 1
    assert any("Cancelled" in data.get("text/html", "") for data in shown)


@pytest.mark.parametrize("path", sorted(GRAPHS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_run_file_runs(path, tmp_path, request, capfd):
    file = read_run_file(path)
    line = ["run", str(path), "--max-trials=300", "--json", f"--checkpoint={tmp_path}/run.ckpt"]
    cluster = tmp_path / "cluster.yaml"
    if file.options.get("device") == "gpu":
        cluster.write_text("format: 1\nkind: local\nn_workers: 1\nthreads_per_worker: 1\nresources: {GPU: 1}")
        printed = python("-m", "pagsdask", *line, "--cluster", cluster, folder=tmp_path, **SIMULATOR)
    else:
        if "workers" in file.options:  # Starting workers for each file would take most of the time.
            address = request.getfixturevalue("client").scheduler.address
            cluster.write_text(f"format: 1\nkind: scheduler\naddress: {address}")
            line += ["--cluster", str(cluster)]
        assert main(line) == 0
        printed = capfd.readouterr().out
    result = json.loads(printed)
    assert result["success"]
    assert result["nfev"] == 300 or result["reason"] == "target"
    assert result["nfev"] == pg.load(tmp_path / "run.ckpt").nfev
    assert result["trials"]["failed"] == result["trials"]["timed_out"] == 0
    assert main(["graph", str(path)]) == 0


def test_the_spring_is_the_lightest_there_is():
    """Mass grows with the coil's diameter, so for each combination a fine scan finds the least that works."""
    spring = runpy.run_path(str(GRAPHS / "models" / "spring.py"))
    file = read_run_file(GRAPHS / "mixed_integer.toml")
    masses = []
    for turns, wire, material in itertools.product(
        range(3, 31), file.bounds["wire"].values, spring["MATERIALS"]
    ):
        design = {
            "coil_diameter": np.linspace(10, 80, 7001),
            "turns": turns,
            "wire": wire,
            "material": material,
        }
        excess = np.vstack([spring[name](design) for name in ("can_be_wound", "stress", "travel")])
        masses += spring["mass"](design)[(excess <= 0).all(axis=0)].tolist()
    assert file.solve().fun == pytest.approx(min(masses), rel=1e-3)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_the_manuals_python_runs(tmp_path, page):
    """In order and in one interpreter, as when it is pasted into a notebook.

    numba's simulator and a stand-in for CuPy take the place of a GPU. Neither runs CUDA C, so that block
    is only parsed here; test_gpu.py compiles its C.
    """
    for folder in (GRAPHS, CONFIGS):
        shutil.copytree(folder, tmp_path / folder.name)
    code = blocks(page, "python")
    ast.parse("\n".join(code))
    if page == "docs/gpu.md":
        stand_in = "import sys, tests.stand_in_cupy; sys.modules['cupy'] = tests.stand_in_cupy"
        code = [stand_in, *(block for block in code if "RawKernel" not in block)]
    python("-c", "\n".join(code), folder=tmp_path, **(SIMULATOR if page == "docs/gpu.md" else {}))


def test_the_manuals_run_files_are_valid(tmp_path):
    """A fragment is checked as part of a file with six variables."""
    texts = [text for page in PAGES for text in blocks(page, "toml")]
    assert texts
    variables = "".join(f"{name} = [0, 1]\n" for name in ("radius", *"abcde"))
    for text in texts:
        if "[objective]" not in text:
            text = f'format = 1\n[objective]\nprogram = ["./model"]\n[variables]\n{variables}{text}'
        for name in re.findall(r'"\./([\w.]+)"', text) + re.findall(r'"(\w+\.py):', text):
            script(tmp_path / name, "echo 0")
        (tmp_path / "run.toml").write_text(text, "utf-8")
        assert main(["graph", str(tmp_path / "run.toml")]) == 0


@pytest.mark.parametrize("page", PAGES)
def test_the_files_that_the_manual_names_exist(page):
    text = (ROOT / page).read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    paths = re.findall(
        r"(?<![\w/.])(?:tests|benchmarks|examples|graphs|cluster_configs)/[a-z\d_/]+\.\w+", text
    )
    named = [(ROOT / page).parent / link for link in links] + [ROOT / path for path in paths]
    assert [path for path in named if not path.exists()] == []
