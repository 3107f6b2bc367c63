import subprocess
import sys
from pathlib import Path

import pytest

from trials.tables import MAX_FILE_BYTES, TableError, decode_text, read_file, read_folder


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_text_is_decoded(encoding):
    text = 'title = "„Fuß“ à 5 €"\n'
    assert decode_text(text.encode(encoding), "project.toml") == text


def test_a_folder_is_read_as_tabs(tmp_path):
    (tmp_path / "STRATA.CSV").write_text("Title\nname;level\nsex;F\n")
    (tmp_path / "notes.csv").write_text('"broken')
    tables = read_folder(tmp_path, expected={"Strata": ["name", "level"], "Blocks": []})
    assert {tab: table.rows[0].cells for tab, table in tables.items()} == {"Strata": ["sex", "F"]}


def test_two_files_for_one_tab_are_refused(tmp_path):
    for name in "Strata.csv", "strata .csv":
        (tmp_path / name).write_text("name\n")
    with pytest.raises(TableError, match="could be Strata"):
        read_folder(tmp_path, expected={"Strata": []})


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(TableError, match="absent cannot be read as a folder"):
        read_folder(tmp_path / "absent", expected={})


def test_importing_the_libraries_loads_nothing_slow():
    script = "import sys, trials.tables, trials.logic; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[2], text=True).split()
    assert "trials.tables" in loaded
    assert not {"lark", "python_calamine", "xlsxwriter"}.intersection(loaded)
