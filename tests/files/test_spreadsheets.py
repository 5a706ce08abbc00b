"""Earlier trials as engineers keep them: in a workbook, with units, and with slips."""

import csv
import warnings

import openpyxl
import pytest

import pagsdask as pg

BOUNDS = {"wall": (1, 20), "ribs": pg.Integer(1, 20), "metal": pg.Choice(["steel", "oak"])}
ROWS = [[2.5, 3, "steel", 12.5, 150, "first"], [4, 5, "oak", 9.25, 170, None], [3, 4, "oak", 11, 155, "ok"]]
HEADERS = {
    "plain": [["wall", "ribs", "metal", "mass", "stress", "note"]],
    "in brackets": [["Wall （mm）", "Ribs [-]", "Metal", "Mass (kg)", "Stress / MPa", "Note"]],
    "below": [
        ["Tests of May"],
        [],
        ["wall", "ribs", "metal", "mass", "stress", "note"],
        ["mm", "-", "", "kg", "N/mm2", ""],
    ],
}
either_kind = pytest.mark.parametrize("suffix", [".csv", ".xlsx"])


def write(path, rows):
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        return path
    book = openpyxl.Workbook()
    book.active.append(["A sheet of notes"])
    sheet = book.create_sheet("Runs")
    for row in rows:
        sheet.append(row)
    book.save(path)
    return path


def judged(known, **options):
    return pg.Search(
        BOUNDS, **{"objective": "mass", "constraints": ["stress <= 160"]} | options, known=known
    ).result()


@either_kind
@pytest.mark.parametrize("header", HEADERS)
def test_every_form_gives_the_same_answer(tmp_path, suffix, header):
    with warnings.catch_warnings(action="error"):
        result = judged(write(tmp_path / f"runs{suffix}", HEADERS[header] + ROWS))
    assert (result.x, result.outputs) == ({"wall": 3, "ribs": 4, "metal": "oak"}, {"mass": 11, "stress": 155})
    assert result.trials["status"].values.tolist() == ["ok", "infeasible", "ok"]


@either_kind
def test_an_ambiguous_heading_is_chosen_by_the_user(tmp_path, suffix):
    path = write(
        tmp_path / f"runs{suffix}", [["t", "ribs", "metal", "Mass (kg)", "Mass (lb)", "note"], *ROWS]
    )
    with pytest.raises(ValueError, match=r"no column 'wall'.*known_columns"):
        judged(path, constraints=0)
    with pytest.raises(ValueError, match=r"columns 4 and 5 are both 'mass'.*known_columns"):
        judged(path, constraints=0, known_columns={"wall": "t"})
    assert judged(path, constraints=0, known_columns={"wall": "t", "mass": "Mass (lb)"}).fun == 150
    assert (
        judged(path, objective=None, constraints=0, known_columns={"wall": "t", "fun": "Mass (kg)"}).fun
        == 9.25
    )


@either_kind
def test_a_row_that_is_left_out_is_named(tmp_path, suffix):
    slips = [[2, 12.5, "oak", 1, 1, ""], [2, 2, "steal", 1, 1, ""]]
    with pytest.warns(UserWarning, match="2 of 5 trials") as caught:
        assert judged(write(tmp_path / f"runs{suffix}", HEADERS["below"] + ROWS + slips)).fun == 11
    assert "line 8: ribs is 12.5, which Integer(low=1, high=20)" in str(caught[0].message)
    assert "line 9: metal is 'steal'" in str(caught[0].message)
    assert "Did you mean 'steel'" in str(caught[0].message)


def test_a_workbook_that_cannot_be_read_says_why(tmp_path):
    with pytest.raises(ValueError, match="sheet 'Runs': line 2: mass is '=A2\\*2'"):
        judged(write(tmp_path / "runs.xlsx", [*HEADERS["plain"], [2, 2, "oak", "=A2*2", 1]]))
    with pytest.raises(ValueError, match="sheet 'Runs': line 1 has no column 'stress'"):
        judged(write(tmp_path / "runs.xlsx", [["wall", "ribs", "metal", "mass", "strain"]]))
    (tmp_path / "old.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    with pytest.raises(ValueError, match=r"Save it as one"):
        judged(tmp_path / "old.xls")
    with pytest.raises(FileNotFoundError, match="Cannot read the workbook"):
        judged(tmp_path / "absent.xlsx")
