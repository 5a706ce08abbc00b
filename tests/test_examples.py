"""Runs what users are told to run: the examples, the notebook, the run files and the manual's code."""

import ast
import itertools
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
import tomllib

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from matplotlib.image import imread
from nbclient import NotebookClient

import pagsdask as pg
from pagsdask.cli import main
from pagsdask.cli.run_file import read_run_file
from tests.clusters.test_real_clusters import site  # noqa: F401 (a fixture)
from tests.on_clusters import CONFIGS, ROOT
from tests.processes import environment, numbers_in, python, script

EXAMPLES, GRAPHS = ROOT / "examples", ROOT / "graphs"
PAGES = [
    "README.md",
    "CONTRIBUTING.md",
    "examples/README.md",
    *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md")),
]
TUTORIAL, GPU_PAGE = "docs/tutorial.md", "docs/clusters.md"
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
    tested += (ROOT / "tests/test_studies.py").read_text("utf-8")
    for path in EXAMPLES.glob("*/*.toml"):
        assert f"({path.relative_to(EXAMPLES)})" in listed
        assert f'/ "{path.stem}' in tested or f'simulated("{path.stem}"' in tested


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
    if page == "docs/simulators.md":
        needs("ccx")
    for folder in (GRAPHS, CONFIGS, EXAMPLES):
        shutil.copytree(folder, tmp_path / folder.name)
    code = blocks(page, "python")
    ast.parse("\n".join(code))
    if page == GPU_PAGE:
        stand_in = "import sys, tests.stand_in_cupy; sys.modules['cupy'] = tests.stand_in_cupy"
        code = [stand_in, *(block for block in code if "RawKernel" not in block)]
    python("-c", "\n".join(code), folder=tmp_path, **(SIMULATOR if page == GPU_PAGE else {}))


def test_the_manuals_run_files_are_valid(tmp_path):
    """A fragment is checked as part of a file with six variables. The README and two guides are run."""
    pages = [page for page in PAGES if page not in ("README.md", TUTORIAL, "docs/chains.md")]
    texts = [text for page in pages for text in blocks(page, "toml")]
    assert texts
    variables = "".join(f"{name} = [0, 1]\n" for name in ("radius", *"abcde"))
    (tmp_path / "gear.inp").write_text("{radius} {teeth}")
    for text in texts:
        if any(text in path.read_text("utf-8") for path in EXAMPLES.glob("*/*.toml")):
            continue  # It quotes an example, which is run.
        if "[objective]" in text and "format =" not in text:
            text = f"format = 2\n{text}\n[variables]\nrate = [0, 1]\n"
        if "[objective]" not in text:
            more = text.removeprefix("[variables]")
            aim = 'minimize = "lift"' if "[objective.outputs]" in text else ""
            aim = 'outputs = "results"' if "objectives" in text else aim
            text = f'format = 2\n[objective]\nprogram = ["./model"]\n{aim}\n[variables]\n{variables}{more}'
        for name in re.findall(r'"\./([\w.]+)"', text) + re.findall(r'(\w+\.py)[:"]', text):
            script(tmp_path / name, "echo 0")
        (tmp_path / "run.toml").write_text(text, "utf-8")
        assert (
            main(
                [
                    "graph" if re.search("program|function|builtin", text) else "ask",
                    str(tmp_path / "run.toml"),
                ]
            )
            == 0
        )


def test_the_readmes_study(tmp_path, monkeypatch, capsys):
    """Its commands in order, on the coarse mesh and with few trials."""
    needs("gmsh"), needs("getdp")
    text = (EXAMPLES / "bracket/bracket.toml").read_text("utf-8")
    assert set(blocks("README.md", "toml")[0].splitlines()) <= set(text.splitlines())
    shutil.copytree(EXAMPLES / "bracket", tmp_path, dirs_exist_ok=True)
    quick = text.replace("expression = 1.5", "expression = 6").replace("max_trials = 60", "max_trials = 3")
    (tmp_path / "bracket.toml").write_text(quick)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for line in blocks("README.md", "sh")[1].splitlines():
        assert main(line.partition("#")[0].replace("--workers 2", "").split()[1:]) == 0
    assert "of 3 copies meet every limit" in capsys.readouterr().out
    assert f"{pg.load('best.ckpt').fun:.6g}" in (tmp_path / "best.html").read_text("utf-8")


@pytest.mark.slurm
def test_the_tutorial(tmp_path, site):  # noqa: F811
    """Its commands as they stand, in one shell. The site's settings are filled in, as it tells users to."""
    needs("ccx")
    shown = blocks(TUTORIAL, "toml")[0]
    assert tomllib.loads(shown) == tomllib.loads((EXAMPLES / "beam/beam.toml").read_text("utf-8"))
    for folder in (CONFIGS, EXAMPLES):
        shutil.copytree(folder, tmp_path / folder.name)
    settings = yaml.safe_load((CONFIGS / "slurm.yaml").read_text("utf-8")) | site
    (tmp_path / CONFIGS.name / "slurm.yaml").write_text(yaml.safe_dump(settings))
    script(tmp_path / "pagsdask", f'exec "{sys.executable}" -m pagsdask "$@"')
    variables = environment(PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}", TMPDIR=str(tmp_path))
    shell = ["sh", "-ec", "".join(blocks(TUTORIAL, "sh"))]
    ended = subprocess.run(shell, cwd=tmp_path, env=variables, capture_output=True, encoding="utf-8")
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert ended.stdout.startswith(blocks(TUTORIAL, "console")[0].partition("folder:")[0])
    trials = pd.read_csv(tmp_path / "study/beam.csv")
    assert trials["worker"].astype(str).str.startswith("SLURM").tolist() == [False] * 30 + [True] * 30
    lightest = trials["mass"][trials["feasible"]].min()
    assert f"mass = {lightest:.6g}" in (tmp_path / "study/beam.html").read_text("utf-8")
    softer = pg.load(tmp_path / "study/softer.ckpt")
    assert (softer.nfev, softer.trials.sizes["trial"]) == (10, 70)
    assert softer.fun <= lightest


def needs(program):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed. examples/README.md names its Debian package.")


def simulated(name, **overrides):
    """The trials of a simulator's example."""
    file = read_run_file(EXAMPLES / name / f"{name}.toml", overrides)
    return file.solve().to_dataframe()


def test_the_airfoil_agrees_with_thin_airfoil_theory():
    """NACA 2412 has no lift at -2.1 degrees, a slope of 2 pi, and a moment of -0.053."""
    needs("xfoil")
    trials = simulated("airfoil", max_trials=6, x0={"camber": 2, "position": 4, "thickness": 12, "alpha": 4})
    first = trials.iloc[0]
    assert first["lift"] == pytest.approx(2 * np.pi * np.radians(4 + 2.1), rel=0.1)
    assert first["moment"] == pytest.approx(-0.053, abs=0.01)
    assert 0.005 < first["drag"] < 0.01
    assert first["fun"] == first["lift"] / first["drag"]
    assert len(trials) == 6


def test_an_airfoil_that_does_not_converge_is_no_result(tmp_path):
    needs("xfoil")
    shutil.copytree(EXAMPLES / "airfoil", tmp_path, dirs_exist_ok=True)
    commands = tmp_path / "commands.txt"
    commands.write_text(commands.read_text().replace("ITER 60", "ITER 3"))
    trials = read_run_file(tmp_path / "airfoil.toml", {"max_trials": 2}).solve().to_dataframe()
    assert trials["status"].tolist() == ["failed"] * 2
    assert all("CL =" in error and "Convergence failed" in error for error in trials["error"])


def test_the_filter_agrees_with_its_transfer_function():
    needs("ngspice")
    trials = simulated("filter", max_trials=6)
    assert len(trials) == 6
    for trial in trials.itertuples():
        s = 2j * np.pi * np.r_[np.linspace(1, 1000, 201), np.geomspace(2e3, 2e4, 21)]
        stages = [
            (trial.r1 * 1e3, trial.feedback1 * 1e-9, 1e-8),
            (trial.r2 * 1e3, trial.feedback2 * 1e-9, 1e-9),
        ]
        gain = sum(-20 * np.log10(abs(1 + 2 * s * r * cg + (s * r) ** 2 * cf * cg)) for r, cf, cg in stages)
        # The deck's amplifiers are not ideal.
        assert trial.ripple == pytest.approx(np.ptp(gain[:201]), abs=0.5)
        assert trial.attenuation == pytest.approx(-gain[201:].max(), abs=0.5)


@pytest.mark.parametrize("on_workers", [False, True])
def test_the_beam_takes_one_solver_run_a_trial_and_agrees_with_beam_theory(tmp_path, request, on_workers):
    needs("ccx")
    shutil.copytree(EXAMPLES / "beam", tmp_path, dirs_exist_ok=True)
    # A program beside the run file comes before one on the PATH.
    script(tmp_path / "ccx", f'echo 1 >> {tmp_path}/runs; exec {shutil.which("ccx")} "$@"')
    overrides = {"max_trials": 10}
    if on_workers:
        overrides["cluster"] = cluster = tmp_path / "cluster.yaml"
        address = request.getfixturevalue("client").scheduler.address
        cluster.write_text(f"format: 1\nkind: scheduler\naddress: {address}")
    trials = read_run_file(tmp_path / "beam.toml", overrides).solve().to_dataframe()
    assert len(numbers_in(tmp_path / "runs")) == len(trials) == 10
    assert ("main" in set(trials["worker"])) != on_workers
    heights, arms = trials[["h1", "h2", "h3", "h4", "h5"]].to_numpy(), np.arange(1000, 0, -200)
    theory = {
        "mass": 7.85e-6 * 20 * 200 * heights.sum(axis=1),
        "stress": (6 * 2000 * arms / (20 * heights**2)).max(axis=1),
        "deflection": (4 * 2000 * (arms**3 - (arms - 200) ** 3) / (210000 * 20 * heights**3)).sum(axis=1),
    }
    for name, tolerance in (("mass", 1e-5), ("stress", 0.01), ("deflection", 0.06)):
        assert trials[name].to_numpy() == pytest.approx(theory[name], rel=tolerance)


@pytest.mark.parametrize("page", PAGES)
def test_the_files_that_the_manual_names_exist(page):
    text = (ROOT / page).read_text("utf-8")
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    paths = re.findall(
        r"(?<![\w/.])(?:tests|benchmarks|examples|graphs|cluster_configs)/[a-z\d_/]+\.\w+", text
    )
    named = [(ROOT / page).parent / link for link in links] + [ROOT / path for path in paths]
    assert [path for path in named if not path.exists()] == []
    for name, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", text):
        target = ((ROOT / page).parent / name).read_text("utf-8") if name else text
        headings = re.findall(r"^#+ (.*)", target, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
