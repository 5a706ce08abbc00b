"""Files of measured data and of cases, as people and spreadsheets save them."""

import itertools
import random

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.files.sheet import read_sheet

ROWS = [
    ["load case", "flow rate", "count"],
    ["dead", "-40.5", "3"],
    ["live", "0", "12"],
    ["wind", "2.25", "1"],
]
CASES = {"load case": ["dead", "live", "wind"], "flow rate": [-40.5, 0, 2.25], "count": [3, 12, 1]}
ABOVE = ["", "Loads of May\n\n", "Exported by,Ann,today\nSite,North,pier\n\n", "# A comment\n", "```csv\n"]
UNITS = [[], [["", "lps", "-"]], [["-", "[1/s]", "(1)"]]]


def cases_in(tmp_path, text):
    (tmp_path / "cases.csv").write_text(text, "utf-8")
    return pg.Step(print, cases=tmp_path / "cases.csv").cases


def test_every_way_to_save_a_table_gives_the_same_cases(tmp_path):
    draw = random.Random(0)
    for above, units, delimiter in itertools.product(ABOVE, UNITS, ",;\t"):
        mark, quote = draw.choice("." if delimiter == "," else ".,"), draw.choice(["", '"'])
        rows = [ROWS[0], *units, *ROWS[1:]]
        lines = [delimiter.join(quote + cell.replace(".", mark) + quote for cell in row) for row in rows]
        text = above.replace(",", delimiter) + draw.choice(["\n", "\r\n"]).join(lines)
        assert cases_in(tmp_path, text + "\n```\n" * ("```" in above)) == CASES, text


@pytest.mark.parametrize(
    ("text", "cases"),
    [
        (
            "load case,mesh file\ndead,fine\nlive,coarse",
            {"load case": ["dead", "live"], "mesh file": ["fine", "coarse"]},
        ),
        ("```\nangle\n-40\n0\n40\n```\n", {"angle": [-40, 0, 40]}),
        ("angle;\ndeg;\n1,5;\n2,5;\n", {"angle": [1.5, 2.5]}),
        ("name\nleft\xa0side\ne\u0301\n", {"name": ["left side", "é"]}),
    ],
)
def test_cases_are_read_as_they_are_meant(tmp_path, text, cases):
    assert cases_in(tmp_path, text) == cases


@pytest.mark.parametrize(
    ("text", "words"),
    [
        *((f"angle\n{gap}\n0\n40\n", "line 2 has no angle") for gap in ("n/a", "NaN", "#DIV/0!", "inf")),
        ("name,angle\ndead,\nlive,0\nwind,40\n", "line 2 has no angle"),
        ("name,angle\ndead,unknown\nlive,0\nwind,40\n", "line 2: angle is 'unknown'"),
        ("angle\n-40\n0\n4O\n", "line 4: angle is '4O'"),
        ("angle,force\n", "no rows below the header on line 1"),
        pytest.param("angle\n" + "1\n" * 1001, "too many entries", id="rows"),
        pytest.param("angle\n" + "1\n" * 2**20, "limit for a file of cases", id="bytes"),
    ],
)
def test_no_case_is_lost_without_a_word(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        cases_in(tmp_path, text)


def test_placeholders_tell_the_header_from_a_loggers_settings(tmp_path):
    (tmp_path / "cases.csv").write_text("Made by,Ann\nName,Angle (deg)\ndead,0\nlive,45\n")
    step = pg.Step(pg.Program(["echo", "{name}", "{angle}"]), cases=tmp_path / "cases.csv")
    assert step.cases == {"name": ["dead", "live"], "angle": [0, 45]}


@pytest.mark.parametrize(
    "text",
    [
        '\ufeffTime (min),level,Notes\r\n1,0.5,\r\n2,,"Stuck, freed"\r\n3,1.25,\r\n',
        "sep=;\nTime (min);level;Notes\n1;0,5;\n2;n/a;Stuck, freed\n3;1,25;\n",
        ",Well 1,\nTime (min),level,Notes\nmin,m,text\n1,0.5,\n2,,Stuck\n\n3,1.25,\n,,\n",
        "| Time (min) | level |\n|---|---|\n| 1 | 0.5 |\n| 2 | |\n| 3 | 1.25 |\n",
    ],
)
def test_readings_keep_their_gaps(tmp_path, text):
    (tmp_path / "data.csv").write_text(text, "utf-8")
    columns, _ = read_sheet(tmp_path / "data.csv", "file of data").numbers()
    np.testing.assert_array_equal([columns["Time (min)"], columns["level"]], [[1, 2, 3], [0.5, np.nan, 1.25]])


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("stress\n1\n\n3\n4\n\n\n", [1, np.nan, 3, 4]),
        ('stress\r\n""\r\n2\r\n3\r\n', [np.nan, 2, 3]),
        ("peak stress\n1\n2\n  \n\n5\n", [1, 2, np.nan, np.nan, 5]),
        ("stress\n\n1\n\n2\n\n3\n", [1, 2, 3]),
    ],
)
def test_an_empty_cell_of_a_lone_column_keeps_its_place(tmp_path, text, numbers):
    (tmp_path / "data.csv").write_text(text, "utf-8", newline="")
    (column,) = read_sheet(tmp_path / "data.csv", "file of data").numbers()[0].values()
    np.testing.assert_array_equal(column, numbers)
