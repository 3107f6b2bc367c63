import subprocess
import sys
from pathlib import Path

import pytest

from trials.tables import MAX_FILE_BYTES, TableError, decode_text, read_file


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(TableError, match=r"absent\.csv does not exist"):
        read_file(tmp_path / "absent.csv")
    with pytest.raises(TableError, match="is a folder"):
        read_file(tmp_path)


def test_an_oversized_file_is_refused(tmp_path):
    path = tmp_path / "large.csv"
    with path.open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(TableError, match="limit of 200 MB"):
        read_file(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_is_decoded(encoding):
    text = 'title = "„Fuß“ à 5 €"\n'
    assert decode_text(text.encode(encoding), "project.toml") == text


@pytest.mark.parametrize(
    ("label", "codec", "text"),
    [
        ("cp1250", "cp1250", "Łukasz"),
        (" Windows-1250", "cp1250", "Łukasz"),
        ("latin-1", "cp1252", "Zoë, 5 €"),
        ("latin_2", "iso-8859-2", "Łódź"),
        ("cp1251", "cp1251", "Иван"),
        ("shift_jis", "shift_jis", "山田"),
        ("utf-16le", "utf-16-le", "Łukasz"),
    ],
)
def test_a_stated_encoding_is_used(label, codec, text):
    assert decode_text(text.encode(codec), "people.csv", encoding=label) == text


@pytest.mark.parametrize("marked", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_outranks_the_stated_encoding(marked):
    assert decode_text("Łukasz".encode(marked), "people.csv", encoding="cp1251") == "Łukasz"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_no_encoding_is_guessed(line_end):
    data = line_end.join(["name", "Ann", "Łukasz"]).encode("cp1250")
    with pytest.raises(TableError, match=r"^people\.csv, line 3: this is not UTF-8 text.*on the page.*--encoding"):
        decode_text(data, "people.csv")


def test_stating_an_encoding_is_not_offered_where_a_mark_would_outrank_it():
    with pytest.raises(TableError, match=r"line 2: this is not UTF-8 text\. Its byte-order mark") as refusal:
        decode_text("name\n".encode("utf-8-sig") + b"\xa3ukasz", "people.csv", encoding="cp1250")
    assert "--encoding" not in str(refusal.value)


@pytest.mark.parametrize("codec", ["utf-32-le", "utf-32-be"])
def test_utf_32_is_refused_not_misread(codec):
    with pytest.raises(TableError, match=r"line 1: .* as UTF-8"):
        decode_text("\ufeffname\n".encode(codec), "people.csv")


@pytest.mark.parametrize("label", ["klingon", "", "rot13", "x-user-defined", "iso-2022-kr", "ütf-8"])
def test_an_unknown_encoding_is_refused_by_name(label):
    with pytest.raises(TableError, match=f'"{label}" is not a known encoding'):
        decode_text(b"name", "people.csv", encoding=label)


def test_importing_the_libraries_loads_nothing_slow():
    script = "import sys, trials.tables, trials.logic; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2], text=True).split()
    assert "trials.tables" in loaded
    assert not {"lark", "python_calamine", "xlsxwriter"}.intersection(loaded)
