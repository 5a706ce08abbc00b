"""The whole studies in examples/, on their real solvers.

The expected numbers come from Python scripts that fill in the decks and read the solvers' files on their own,
and for the fit from SciPy's `least_squares` on such a script.
"""

import re
import shutil
import warnings

import numpy as np
import pytest

from pagsdask.cli import main
from pagsdask.cli.run_file import read_run_file
from tests.on_clusters import ROOT
from tests.processes import numbers_in, script

EXAMPLES = ROOT / "examples"


def needs(*programs):
    for program in programs:
        if shutil.which(program) is None:
            pytest.skip(f"{program} is not installed. examples/README.md names its package.")


def solved(path, **overrides):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = read_run_file(path, overrides).solve()
    assert [str(one.message) for one in caught if one.category is UserWarning] == result.warnings == []
    return result


def test_the_yagi():
    needs("nec2c")
    best = {f"length{n}": one for n, one in enumerate([1013.04, 967.57, 917.59, 924.2, 891.31], 1)}
    best |= {f"gap{n}": one for n, one in enumerate([388.09, 372.04, 550.9, 488.96], 1)}
    result = solved(EXAMPLES / "yagi" / "yagi.toml", x0=best, max_trials=6)
    first = result.to_dataframe().iloc[0]
    assert first["frequency"].tolist() == np.linspace(144, 148, 9).tolist()
    found = first["fun"], first["swr"].max(), first["front_to_back"].min(), first["boom"]
    assert found == pytest.approx((10.8, 1.4991966743596237, 18.02, 1799.99), rel=1e-6)
    assert (result.nfev, first["feasible"]) == (6, True)


def test_the_pumping_test():
    needs("mf6")
    result = solved(EXAMPLES / "pumping" / "pumping.toml", max_trials=25)
    assert (len(result.residuals), result.fun) == (55, pytest.approx(35.4973, rel=1e-3))
    assert result.x == pytest.approx(
        {"kx": 25.310, "ky": 9.0546, "ss": 2.0195e-5, "k_silt": 0.009633}, rel=0.01
    )
    assert result.stderr == pytest.approx(
        {"kx": 0.553, "ky": 0.0520, "ss": 3.52e-7, "k_silt": 3.77e-4}, rel=0.01
    )
    errors = np.array(list(result.stderr.values()))
    correlations = (result.covariance.to_numpy() / np.outer(errors, errors))[np.triu_indices(4, 1)]
    assert correlations == pytest.approx([-0.469, -0.908, -0.965, 0.370, 0.315, 0.857], rel=0.01)


def test_the_bracket_on_three_meshes_begins_on_the_coarsest():
    needs("gmsh", "getdp")
    result = read_run_file(EXAMPLES / "bracket" / "meshes.toml", {"workers": 0, "max_cost": 2}).solve()
    assert result.trials["x"].sel(variable="size").values.tolist() == [6, 6]
    assert set(result.trials["status"].values) <= {"ok", "infeasible"}
    assert (result.cost, result.feasible) == (2, False)


@pytest.mark.parametrize("on_workers", [False, True])
def test_the_bracket_is_meshed_once_a_trial(tmp_path, request, on_workers):
    needs("gmsh", "getdp")
    shutil.copytree(EXAMPLES / "bracket", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "bracket.toml"
    file.write_text(file.read_text().replace("expression = 1.5", "expression = 6"))
    for program in ("gmsh", "getdp"):  # A program beside the run file comes before one on the PATH.
        script(tmp_path / program, f'echo 1 >> {tmp_path}/{program}.runs; exec {shutil.which(program)} "$@"')
    overrides = {"max_trials": 2, "x0": {"leg": 42, "root": 39, "tip": 10, "fillet": 26, "hole": 0.5}}
    if on_workers:
        overrides["cluster"] = cluster = tmp_path / "cluster.yaml"
        cluster.write_text(
            f"format: 1\nkind: scheduler\naddress: {request.getfixturevalue('client').scheduler.address}"
        )
    trials = solved(file, **overrides).to_dataframe()
    assert [len(numbers_in(tmp_path / f"{program}.runs")) for program in ("gmsh", "getdp")] == [2, 6]
    assert ("main" in set(trials["worker"])) != on_workers
    first = trials.iloc[0]
    assert first["fun"] == pytest.approx(164.8716496311615, rel=1e-6)
    assert first["stress"] == pytest.approx(
        [137.2212831366324, 140.5702728287487, 103.0262569077616], rel=1e-6
    )
    assert first["deflection"] == pytest.approx(
        [1.758826455558464, 1.74808952304206, 0.925973245188], rel=1e-6
    )


def test_the_bracket_for_any_angle_is_meshed_once_a_design(tmp_path):
    needs("gmsh", "getdp")
    shutil.copytree(EXAMPLES / "bracket", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "any_angle.toml"
    file.write_text(file.read_text().replace("expression = 1.5", "expression = 6"))
    script(tmp_path / "gmsh", f'echo 1 >> {tmp_path}/gmsh.runs; exec {shutil.which("gmsh")} "$@"')
    x0 = {"leg": 42, "root": 39, "tip": 10, "fillet": 26, "hole": 0.5}
    result = read_run_file(file, {"max_trials": 3, "x0": x0}).solve()
    stresses = result.to_dataframe().set_index("angle")["stress"].to_dict()
    assert stresses == pytest.approx({-40: 137.22128, 0: 140.57027, 40: 103.02626})
    assert (len(numbers_in(tmp_path / "gmsh.runs")), result.worst["stress <= 160"]) == (1, {"angle": 0})


def test_the_guide_shows_the_bracket_as_it_is(tmp_path, monkeypatch, capsys):
    needs("gmsh", "getdp")
    monkeypatch.chdir(EXAMPLES / "bracket")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    part = (ROOT / "docs/chains.md").read_text("utf-8")
    excerpts = re.findall(r"```toml\n(.*?)```", part, re.DOTALL)
    assert excerpts
    assert all(one in (EXAMPLES / "bracket/bracket.toml").read_text("utf-8") for one in excerpts)

    def lasting(text):
        return re.sub(r"[\d.]+ s$|/\S+pagsdask-trial-[\w-]+|(?<=\.\d{6})\d+", "", text, flags=re.MULTILINE)

    for name in ("graph", "try"):
        (shown,) = re.findall(rf"\$ pagsdask {name} bracket.toml\n(.*?)```", part, re.DOTALL)
        assert main([name, "bracket.toml"]) == 0
        assert lasting(capsys.readouterr().out) == lasting(shown)
