"""Columns of the tables that programs write."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pagsdask.evaluation.program import MissingOutput
from pagsdask.evaluation.program.tables import Table
from tests.processes import printed

TABLES = {
    "commas": "time,stress\n1,2.5\n2,-30\n3,4\n",
    "windows": "\ufefftime;Stress (MPa)\r\n1;2,5\r\n2;-30\r\n3;4,0\r\n",
    "titles": "Stress results\nRun 5 of 9\n\ntime\tstress\ns\tMPa\n1\t2.5\n2\t-30\n3\t4\nEnded in 3 s\n",
    "comments": "# stress results\n# time stress\n1 2.5\n# restarted\n\n2 -30 # peak\n3 4\n",
    "fortran": " T (S) STRESS [MPA]\n ----\n 0.1D+01 0.25D+01\n 0.2D+01-0.30D+02\n 0.1-101 0.4D+01\n",
    "names": "load case,stress,note\nwind,2.5,\nsnow 2,-30,high\nice,4,\n",
    "quotes": '"time","stress",\n"1","2,5",\n"2","-30",\n"3","4",\n',
    "bars": "| time | stress |\n|---|---|\n| 1 | 2.5 |\n| 2 | -30 |\n| 3 | 4 |\n",
    "pages": "time stress\n1 2.5\n2 -30\n\ftime stress\n3 4\n",
    "words": "load step  stress\n3\n1 2.5\n2 -30\n3 4",
    "log": "step 1 of 2 took 3 s\nstep 2 of 2 took 4 s\ntime stress\n1 2.5\n2 -30\n3 4\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_a_column_by_heading_or_number(tmp_path, name):
    found = printed(tmp_path, TABLES[name], {"a": {"column": "stress"}, "b": {"column": 2, "file": "out"}})
    assert found["a"].tolist() == found["b"].tolist() == [2.5, -30, 4]


def test_take_reduces_a_column(tmp_path):
    asked = {str(take): {"column": 2, "take": take} for take in ("max", "min", "first", "last", 2)}
    found = printed(tmp_path, TABLES["commas"], asked)
    assert found == {"max": 4, "min": -30, "first": 2.5, "last": 4, "2": -30}


@pytest.mark.parametrize(
    ("text", "column", "numbers"),
    [
        ("0  175.8\n", 2, [175.8]),
        ("1\n2.5\n", 1, [1, 2.5]),
        ("r\n1,5\n2,25\n", "r", [1.5, 2.25]),
        ("a,b\n1,\n2,3\n3,nan\n", "b", [np.nan, 3, np.nan]),
        ("a\tb\tc\n1\t\t3\n4\t5\t6\n", 3, [3, 6]),
        ("t T\n1 2\n", "T", [2]),
        ("1 *****  3\n4 5 6\n", 3, [3, 6]),
    ],
)
def test_small_tables_and_gaps(text, column, numbers):
    np.testing.assert_equal(Table("", text).column(column), numbers)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("a b\n1 2\n3\n5 6\n", "b", "Line 3 of its stdout, '3', has 1 cell, and the other rows have 2"),
        ("1 2\ndiverged\n5 6\n", 2, "Line 2 .* 'diverged' where the other rows have a number"),
        ("1 2\n3 4\n5 ****\n", 2, r"Line 3 .* '\*\*\*\*' in column 2, which is not a number"),
        ("a,b\n1,2\n3,4\n5", "a", "Line 4 .* has 1 cell"),
        ("1 2 3\n4 5\n6 7\n8 9\n", 1, "Line 1 .* has 3 cells"),
        ("a;b\n1;2,5\n2;3.5\n", "b", "line 3 has 3.5, and line 2 has 2,5"),
        ("a b\n1 2\n3 4\n\nc d e\n1 2 3\n", 1, "Line 6 "),
        ("a,b\n1,2\n3,4\nerror,6\n", "b", "Line 4 .* 'error' where"),
        ("3 2\nnode value\nA 1.5\nB 2.5\nC 3.5\n", 2, "Line 1 .* and line 3 could each start the table"),
        ("1 2\n", 3, "there is no column 3"),
        ("time,stress\n1,2\n", "stres", "Did you mean 'stress'"),
        ("computing stress\nx y\n1 2\n", "stress", "no table .* has the column 'stress'"),
        ("a b\n1 2 3\n", "b", "the headings do not match the rows"),
        ("a,a\n1,2\n", "a", "columns 1 and 2 .* are both 'a'"),
        ("a,b\n", 1, "no table of numbers"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, column, message):
    with pytest.raises(MissingOutput, match=message):
        printed(tmp_path, text, {"r": {"column": column}})


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    size = draw(st.sampled_from([4, 80])), draw(st.integers(2, 4))
    numbers = rng.normal(size=size) * 10.0 ** rng.integers(-20, 20, size)
    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]))
    letter = draw(st.sampled_from("eED"))
    rows = [[f"{one:.17e}".replace("e", letter).replace(".", mark) for one in row] for row in numbers]
    top = draw(st.sampled_from([[], ["Results of run 7", ""], ["# version 2.1"]]))
    top += [separator.join("wxyz"[: size[1]]), *[separator.join(["mm"] * size[1])] * draw(st.booleans())]
    return numbers, top, rows, separator


@settings(derandomize=True, deadline=None, max_examples=60)
@given(tables())
def test_any_table_reads_back(table):
    numbers, top, rows, separator = table
    read = Table("", "\n".join(top + [separator.join(row) for row in rows]))
    assert read.column("x").tolist() == read.column(2).tolist() == numbers[:, 1].tolist()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(tables(), st.data(), st.sampled_from(["short", "long", "word"]), st.sampled_from(["x", 2]))
def test_any_damaged_row_is_named(table, data, damage, column):
    _, top, rows, separator = table
    at = data.draw(st.sampled_from([0, 1, len(rows) - 1]))
    rows[at] = {"short": rows[at][:-1], "long": [*rows[at], "1"], "word": [*rows[at][:-1], "error"]}[damage]
    with pytest.raises(ValueError, match=f"Line {len(top) + at + 1} "):
        Table("", "\n".join(top + [separator.join(row) for row in rows])).column(column)


@pytest.mark.parametrize("column", ["stress", 1])
def test_the_gaps_of_a_lone_column_keep_their_places(column):
    found = Table("", 'stress\n-\n""\n1\n-\nn/a\n4\n""\n5\n""\n\n').column(column)
    np.testing.assert_array_equal(found, [np.nan, 1, np.nan, np.nan, 4, np.nan, 5, np.nan])
