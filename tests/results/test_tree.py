"""The subproblems of nested and worst-case runs, in pictures and in `pagsdask graph`."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pagsdask as pg
from pagsdask.cli import main
from pagsdask.results.report.tree import tree_of


def misfit(point):
    return (point["a"] - point["load"]) ** 2 + point["b"] ** 2


@pytest.mark.parametrize("worst", [False, True])
def test_the_timeline_has_a_row_for_each_subproblem(worst):
    bounds = {"a": (-1, 2), "b": (-1, 2), "load": pg.Real(0, 1, worst=worst)}
    result = pg.minimize(misfit, bounds, method="auto" if worst else pg.Nested(blocks=(2, 1)), max_trials=30)
    tree = tree_of(result._for_report())
    assert (tree.held, tree.searched) == (["a", "b"], ["load"])
    _, below = result.plot("timeline", ax=Figure()).figure.axes
    assert below.get_ylabel() == ("design" if worst else "subproblem")
    rows = [segment[0, 1] for segment in below.collections[0].get_segments()]
    assert rows == np.unique(result.trials.subproblem).tolist()


def test_known_trials_make_no_tree():
    bounds = dict.fromkeys(("a", "b", "load"), (0, 1))
    known = pg.minimize(misfit, bounds, method=pg.Nested(blocks=(2, 1)), max_trials=10)
    assert tree_of(pg.minimize(misfit, bounds, known=known, max_trials=5)._for_report()) is None


STUDY = """
format = 2
[variables]
wall = { low = 1, high = 2 }
hole = { low = 1, high = 2 }
angle = { low = 0, high = 9%s }
[[steps]]
name = "mesh"
program = ["echo", "{hole}"]
[[steps]]
name = "solve"
after = "mesh"
program = ["echo", "{wall}", "{angle}"]
"""


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        (
            STUDY % ", worst = true",
            ["level 1: auto search over wall, hole\n", "design, a search over angle,"],
        ),
        (
            STUDY % "" + '[method]\nname = "nested"',
            ["search over hole, by auto", "over wall, angle, by auto"],
        ),
        (
            STUDY % "" + '[method]\nname = "nested"\nblocks = [2, 1]\nmethod = ["auto", "gsa"]',
            ["search over wall, hole, by auto", "each over angle\n"],
        ),
    ],
)
def test_graph_draws_the_levels(tmp_path, capsys, text, phrases):
    (tmp_path / "run.toml").write_text(text)
    assert main(["graph", str(tmp_path / "run.toml")]) == 0
    printed = capsys.readouterr().out
    assert [phrase for phrase in phrases if phrase not in printed] == []
