"""A program written against release 01ac1c5, with all of its public interface and nothing else.

It must pass in every later release as it stands. Add to it for a new release, and change no line.
"""

import asyncio
import json
import runpy
import sys
import time

import numpy as np
import pytest
import scipy.optimize
import xarray
from matplotlib.figure import Figure

import pagsdask as pg
from pagsdask import testbed

BOX = [(-1, 1), (-1, 1)]
CLUSTER = "format: 1\nkind: local\nn_workers: 2\nthreads_per_worker: 1\nprocesses: false\n"
RUN_FILE = """\
format = 1
[objective]
function = "model.py:cost"
[variables]
a = [0, 1]
b = [0, 1]
"""


def bowl(x, centre=0.3):
    return float(((x - centre) ** 2).sum())


def two_criteria(x):
    return bowl(x, 0), bowl(x, 0.5)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cluster.yaml").write_text(CLUSTER)


@pytest.fixture(scope="module")
def result():
    def fails_on_the_left(x):
        return 1 / 0 if x[0] < -0.5 else bowl(x)

    return pg.minimize(
        fun=fails_on_the_left,
        bounds=BOX,
        constraints=[lambda x: x[1] - 0.5],
        method="gsa",
        max_trials=40,
        x0=[(0.3, 0.3), (0, 0.9), (-0.9, 0)],
        on_error="skip",
    )


def test_result(result):
    assert isinstance(result, pg.Result)
    assert (result.x.tolist(), result.fun, result.feasible, result.success) == ([0.3, 0.3], 0, True, True)
    assert (result.reason, result.nfev) == ("max_trials", 40)
    assert 0 < result.nit <= 40
    assert "budget" in result.message
    assert "nfev" in repr(result)


def test_trials(result):
    trials = result.trials
    assert (trials["x"].dims, trials["constraints"].dims) == (("trial", "variable"), ("trial", "constraint"))
    assert trials["variable"].values.tolist() == ["x0", "x1"]
    assert trials["constraints"].values[:3, 0] == pytest.approx([-0.2, 0.4, -0.5])
    assert trials["fun"].values[:3] == pytest.approx([0, np.nan, np.nan], nan_ok=True)
    assert trials["feasible"].values[:3].tolist() == [True, False, False]
    assert trials["status"].values[:3].tolist() == ["ok", "infeasible", "failed"]
    assert trials["error"].values[:3].tolist() == ["", "", "ZeroDivisionError: division by zero"]
    assert set(trials["phase"].values) == {"start", "global"}
    assert (trials["iteration"].max(), trials["subproblem"].max()) == (result.nit, 0)
    assert all(isinstance(name, str) for name in trials["worker"].values)
    assert 1e9 < trials["start"].min() <= trials["start"].max() <= time.time()
    assert trials["duration"].min() >= 0
    assert trials.attrs["reruns"] == 0


def test_stored_trials(result):
    frame = result.to_dataframe()
    assert {"x0", "x1", "g0", *result.trials} - {"x", "constraints"} <= set(frame)
    result.to_csv(path="run.csv")
    result.trials.to_netcdf("run.nc")
    assert pg.load(path="run.nc").to_dataframe().equals(frame)
    for known in (result, result.trials, frame, "run.csv", "run.nc"):
        warm = pg.minimize(
            bowl, BOX, constraints=lambda x: x[1] - 0.5, method="gsa", known=known, max_trials=2
        )
        assert ((warm.trials["phase"] == "known").sum(), warm.nfev) == (40, 2)


def test_plots(result):
    assert len(result.plot(ax=Figure())) == 4
    for kind, variables in {
        "convergence": None,
        "section": ["x1", 0],
        "parallel": ["x0"],
        "timeline": None,
    }.items():
        ax = Figure().subplots()
        assert result.plot(kind=kind, variables=variables, ax=ax) is ax
        assert ax.has_data()


def test_options():
    seen = []
    options = {"method": "auto", "args": (0.1,), "seed": 3, "checkpoint": "run.ckpt", "device": "cpu"}
    stopped = pg.minimize(
        bowl, BOX, callback=lambda so_far: seen.append(so_far.nfev) or len(seen) == 5, **options
    )
    assert (stopped.reason, seen) == ("callback", [1, 2, 3, 4, 5])
    reached = pg.minimize(bowl, BOX, target=1e-3, max_time=200, progress=False, on_error="raise", **options)
    assert (reached.reason, pg.load("run.ckpt").nfev) == ("target", reached.nfev)
    assert reached.x == pytest.approx([0.1, 0.1], abs=0.04)
    rows = pg.minimize(
        lambda x: (x**2).sum(axis=1), BOX, method="gsa", vectorized=True, batch=4, max_trials=12
    )
    assert (rows.nfev, rows.nit) == (12, 3)


def test_an_error_keeps_the_trials():
    with pytest.raises(ZeroDivisionError) as caught:
        pg.minimize(lambda x: 1 / float(x[0]), BOX, x0=[(1, 0), (0, 0)], method="gsa")
    assert caught.value.result.fun == 1


def test_variables():
    real, integer, choice = (
        pg.Real(low=0.1, high=10, log=True),
        pg.Integer(low=1, high=3),
        pg.Choice(values=["", "b"]),
    )
    assert (real.low, real.high, real.log, integer.low, integer.high) == (0.1, 10, True, 1, 3)
    assert choice.values == ("", "b")
    bounds = {"rate": real, "count": integer, "suffix": choice}
    best = pg.minimize(lambda x: x["count"] - len(x["suffix"]), bounds, method="gsa", max_trials=30).x
    assert (best["count"], best["suffix"]) == (1, "b")
    assert 0.1 <= best["rate"] <= 10


@pytest.mark.parametrize(
    "method",
    [
        pg.GSA(r=4, eps=1e-4, density=14, curve="single", reserves=0.01, q=3, alpha=10, max_segments=8),
        pg.GSA(curve="rotated", curves=2),
        pg.GSA(curve="shifted", curves=3),
        pg.GSA(curve="non-univalent"),
        pg.GSA(curve="smooth"),
        pg.GSA(
            refine=True, local_eps=1e-3, multistart=2, multistart_trials=9, separable=True, separable_eps=0.1
        ),
        pg.Nested(blocks=(1, 1), parallel=(2, 1), r=3, eps=0.001, density=12, subproblem_trials=8),
    ],
)
def test_methods(method):
    found = pg.minimize(bowl, BOX, constraints=lambda x: -x[0] - 0.9, method=method, max_trials=100)
    assert found.nfev == 100
    assert found.fun < 0.05


def test_front():
    front = pg.pareto(criteria=two_criteria, bounds=BOX, weights=3, method="gsa", max_trials=60)
    assert isinstance(front, pg.Front)
    assert (front.success, front.nfev) == (True, 60)
    assert front.fun.tolist() == [list(two_criteria(x)) for x in front.x]
    assert front.trials["fun"].dims == ("trial", "criterion")
    assert front.trials["on_front"].sum() == len(front.x)
    assert {"fun0", "fun1"} <= set(front.to_dataframe())
    assert 0 < front.hypervolume() < front.hypervolume(reference=(9, 9))
    assert front.compromise(weights=(1, 0), scaled=False).fun.tolist() == front.fun[0].tolist()
    x, fun = front.compromise()
    assert (two_criteria(x), x.tolist()) == (tuple(fun), front.compromise().x.tolist())
    assert front.plot("front", criteria=[1, 0], ax=Figure().subplots()).has_data()


def test_ask_and_tell(result):
    search = pg.Search(bounds=BOX, constraints=1, method=pg.GSA(), x0=(0.1, 0.2), known=result, seed=1)
    first, second = search.ask(n=2)
    assert isinstance(first, pg.Trial)
    assert (first.x.tolist(), first.number, second.number) == ([0.1, 0.2], 40, 41)
    search.tell(second, constraints=[1])
    search.tell(trial=first, value=-1, constraints=[0])
    assert (search.result().fun, search.result().nfev) == (-1, 2)


def test_clusters_and_handles():
    async def awaited(handle):
        return await handle

    with pg.cluster("cluster.yaml", n_workers=1) as client:
        assert len(client.cluster.workers) == 1
        handle = pg.submit(fun=bowl, bounds=BOX, client=client, method="gsa", max_trials=10)
        assert isinstance(handle, pg.Handle)
        assert handle.result(timeout=100).nfev == asyncio.run(awaited(handle)).nfev == 10
        assert (handle.done(), handle.best.nfev, handle.trials.sizes["trial"]) == (True, 10, 10)
    endless = pg.submit(bowl, BOX, method="gsa", target=-1)
    endless.cancel()
    assert endless.result().reason == "cancelled"
    local = pg.minimize(lambda x: float(x[0]), BOX, method="gsa", workers=1, trial_timeout=100, max_trials=3)
    assert local.trials["status"].values.tolist() == ["ok"] * 3


def test_scipy():
    found = scipy.optimize.minimize(
        bowl,
        [0.5, 0.5],
        bounds=scipy.optimize.Bounds(-1, 1),
        constraints=scipy.optimize.LinearConstraint([[1, 1]], 0, 1),
        method=pg.scipy_method,
        options={"maxfev": 20, "disp": False, "method": "gsa"},
    )
    assert (found.nfev, found.success, found.status, found.feasible) == (20, True, 0, True)
    assert (found.reason, found.fun) == ("max_trials", bowl(found.x))
    assert isinstance(found.trials, xarray.Dataset)


def test_testbed():
    gkls = testbed.GKLS(
        dimension=2, difficulty="hard", number=3, kind="differentiable", distance=0.8, radius=0.1
    )
    assert gkls.bounds == BOX
    assert gkls(gkls.minimiser) == gkls.jitted()(gkls.minimiser) == gkls.minimum == -1
    assert testbed.GKLSBatch(function=gkls)(gkls.minimiser[None]).tolist() == [-1]
    names = {"strongin", "two-sines", "floudas-2", "floudas-3", "floudas-6", "deep-1", "deep-2", "deep-7"}
    assert names <= set(testbed.EXAMPLES)
    for one in (
        testbed.example(name="strongin"),
        testbed.genopt_example(family="rastrigin", dimension=3, number=2),
    ):
        assert isinstance(one, testbed.Example)
        assert one.fun(np.array(one.minimiser)) == pytest.approx(one.minimum, abs=0.01)
    isolator = testbed.vibration_isolator(weight=0.5)
    assert (len(isolator.bounds), len(isolator.constraints), isolator.minimum) == (4, 1, 0.4495)


def test_the_command(tmp_path, monkeypatch, capfd):
    def command(line, code=0):
        monkeypatch.setattr(sys, "argv", ["pagsdask", *line.split()])
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("pagsdask", run_name="__main__")
        assert ended.value.code == code
        return capfd.readouterr().out

    (tmp_path / "model.py").write_text(
        "def cost(x):\n    return x['a'] + x['b']\n\n\ndef both(x):\n    return x['a'], 1 - x['a']\n"
    )
    (tmp_path / "run.toml").write_text(RUN_FILE)
    (tmp_path / "front.toml").write_text(RUN_FILE.replace("cost", "both") + "[pareto]\n")
    (tmp_path / "never.toml").write_text(RUN_FILE + '[[constraints]]\nfunction = "model.py:both"\n')
    (tmp_path / "old.csv").write_text("a,b,fun\n0,0,0\n")
    assert command("--version") == f"pagsdask {pg.__version__}\n"
    assert "export" in command("--help")
    assert "2 local workers" in command("graph run.toml --workers 2")
    assert "cluster.yaml" in command("graph run.toml --cluster cluster.yaml --debug")
    flags = "--workers 0 --checkpoint run.ckpt --known old.csv --max-trials 9 --max-time 200 --seed 1"
    ran = json.loads(command(f"run run.toml {flags} --json --debug"))
    counts = {"feasible": 10, "infeasible": 0, "failed": 0, "timed_out": 0, "known": 1}
    expected = {"format": 1, "x": {"a": 0, "b": 0}, "fun": 0, "success": True, "feasible": True, "nfev": 9}
    assert {name: ran[name] for name in expected} == expected
    assert {name: ran["trials"][name] for name in counts} == counts
    assert {"reason", "message", "nit"} <= ran.keys()
    assert json.loads(command("show run.ckpt --json --debug")) == ran
    command("run front.toml --cluster cluster.yaml --max-trials 9 --checkpoint front.ckpt")
    command("run never.toml --max-trials 3", code=3)
    command("run absent.toml", code=2)
    command("plot run.ckpt --kind section --variables a b --output section.svg --debug")
    command("plot front.ckpt --kind front --criteria 1 0 -o front.png")
    command("export run.ckpt run.csv --debug")
    command("export run.ckpt run.nc")
    assert (tmp_path / "section.svg").read_text("utf-8").rstrip().endswith("</svg>")
    assert (tmp_path / "front.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 11
    assert pg.load("run.nc").nfev == 9
