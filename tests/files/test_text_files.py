import codecs

import pytest

from pagsdask.files.text import read_text

TEXT = "name = 'Größe'\nlow = 1\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_encodings_and_line_ends_make_no_difference(tmp_path, encoding, mark, ending):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize("first", ["# one", "# already UTF-8: µ"])
def test_a_code_page_is_guessed_aloud(tmp_path, first):
    (tmp_path / "f").write_bytes(f"{first}\r\n".encode() + TEXT.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252: the first is 'ö' on line 2"):
        assert read_text(tmp_path / "f") == f"{first}\n{TEXT}"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04rest", "is a workbook or a zip archive, not a run file"),
        (bytes(range(256)), "holds binary data"),
        (codecs.BOM_UTF16_LE + b"a\0b", "starts as UTF-16"),
        (b"#" * (2**20 + 1), "larger than 1 MiB, the limit for a run file"),
    ],
    ids=["zip", "binary", "cut short", "large"],
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path / "f", "run file")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"Cannot read the run file .*absent"):
        read_text(tmp_path / "absent", "run file")
