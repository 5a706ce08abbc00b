"""An editor completes and checks the options of every call that runs trials."""

import inspect
import json
import subprocess
import sys

import jedi
import pytest

import pagsdask as pg
from pagsdask.options import Options
from tests.on_clusters import ROOT

CALLS = ("minimize", "maximize", "fit", "pareto", "submit", "sample")


@pytest.mark.parametrize("call", CALLS)
def test_jedi_completes_every_option(call):
    script = jedi.Script(f"import pagsdask as pg\npg.{call}(f, bounds, ", project=jedi.Project(ROOT))
    offered = {one.name.removesuffix("=") for one in script.complete() if one.name.endswith("=")}
    parameters = inspect.signature(getattr(pg, call)).parameters.values()
    own = {one.name for one in parameters if one.kind is one.KEYWORD_ONLY}
    assert offered >= (own if call == "sample" else own | Options.__annotations__.keys())


def test_pyright_accepts_sound_options_and_marks_wrong_ones(tmp_path):
    options = {"max_trials=5, seed=1, on_error='skip'": False, "max_trails=5": True, "workers='two'": True}
    lines = {f"pg.{call}(sum, [(0, 1)], {text})": wrong for call in CALLS for text, wrong in options.items()}
    (tmp_path / "use.py").write_text("\n".join(["import pagsdask as pg", *lines]))
    (tmp_path / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)]}))
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    found = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    marked = {one["range"]["start"]["line"] for one in found["generalDiagnostics"]}
    assert marked == {line for line, wrong in enumerate(lines.values(), 1) if wrong}
