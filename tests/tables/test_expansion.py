"""Small workbooks that would fill the memory. benchmarks.workbooks measures how cheaply they are refused."""

import pickle
import random
import struct
import subprocess
import sys
from pathlib import Path
from zipfile import ZIP_DEFLATED

import pytest
import xlwt

from benchmarks.workbook_files import (
    BOMBS,
    STRINGS,
    TAB,
    ods,
    ods_row,
    ods_text,
    rewritten,
    shared_string,
    unzipped,
    xls,
    xlsx,
    zipped,
)
from trials.tables import TableError, limits, read_table

PEOPLE = [["id", "name"], ["1", "Ann"]]
# In a process of its own, so that a reader that fails to refuse ends that process alone.
READ_IN_ONE_GIGABYTE = """
import pickle, resource, sys
from trials.tables import TableError, read_table
resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
for data in pickle.load(sys.stdin.buffer):
    try:
        print([row.cells for row in read_table(data, "file", expected=["id"]).rows][:1])
    except TableError as error:
        print(error)
"""


def outcomes(*files):
    command = [sys.executable, "-c", READ_IN_ONE_GIGABYTE]
    return (
        subprocess.check_output(command, input=pickle.dumps(files), cwd=Path(__file__).parents[2]).decode().splitlines()
    )


def read(data):
    return read_table(data, "file", expected=["id"])


@pytest.mark.parametrize("bomb", BOMBS)
def test_a_workbook_that_expands_too_far_is_refused(bomb):
    make, words = BOMBS[bomb]
    (outcome,) = outcomes(make())
    assert words in outcome


def test_repeated_text_within_the_limit_is_read():
    assert len(read(shared_string(cells=15)).rows) == 15
    rows = read(
        ods(ods_text("id"), ods_row(ods_text('a<text:s text:c="3"/>b'), 'table:number-rows-repeated="5000"'))
    ).rows
    assert [row.cells for row in rows] == [["a   b"]] * 5000


def test_blank_rows_and_columns_to_the_edge_of_an_ods_tab_count_for_nothing():
    blanks = '<table:table-cell table:number-columns-repeated="16383"/>'
    rest = ods_row(blanks, 'table:number-rows-repeated="1040000"')
    assert len(read(ods(ods_text("id") + blanks, *[ods_text("1") + blanks] * 500, rest)).rows) == 500


def test_a_stray_cell_far_from_the_table_does_no_harm():
    below = xlsx(lambda book: book.worksheets()[0].write("C1048576", " "), Data=PEOPLE)
    elsewhere = xlsx(lambda book: book.add_worksheet("Notes").write("AE100000", "."), Data=PEOPLE)
    assert outcomes(below, elsewhere) == ["[['1', 'Ann']]"] * 2


def formatted_rows(rows):
    blanks = "".join(f'<table:table-cell table:number-columns-repeated="{run}"/>' for run in (1023, 15360))
    return ods(ods_text("id"), *[ods_text("1") + blanks] * rows)


def test_formatted_blank_cells_beside_an_ods_table_do_no_harm():
    assert len(read(formatted_rows(3_000)).rows) == 3_000


def test_too_many_blank_cells_are_refused_by_tab_and_furthest_cell():
    refusals = outcomes(
        xlsx(lambda book: book.add_worksheet("Notes").write("Z900000", "."), Data=PEOPLE),
        xls(lambda book: book.add_sheet("Łódź").write(65_535, 255, "."), Data=PEOPLE),
        formatted_rows(5_000),
    )
    assert [each.partition(" expands to more blank or repeated cells")[0] for each in refusals] == [
        'file, tab "Notes" (A1 to Z900000)',
        'file, tab "Łódź" (A1 to IV65536)',
        'file, tab "Data" (A1 to AMJ5001)',
    ]


@pytest.mark.parametrize("make", [xlsx, xls])
def test_a_real_table_may_be_mostly_blank(make, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNWRITTEN_CELLS", 0)
    assert len(read(make(Data=[["id", *"abcdefgh"], *[["1"]] * 100])).rows) == 100


def test_neither_wide_characters_nor_padding_get_past_the_limit_on_text():
    emoji, noise = "\U0001f600" * 16_000, random.Random(1).randbytes(600_000)
    repeated = ods(ods_text("id"), ods_row(ods_text(emoji), 'table:number-rows-repeated="2000"'))
    shared = shared_string(f"<t>{emoji}</t>".encode(), 2_000)
    refusals = outcomes(
        with_members(repeated, {"Pictures/logo.png": noise}),
        with_members(shared, {"xl/media/logo.png": noise}),
        rewritten(shared, b"</sst>", f"<!--{noise.hex()}--></sst>".encode(), ZIP_DEFLATED),
        xls(Data=[["id"], *[["語" * 10_000]] * 4_000]),
    )
    assert ["limit of 100 MB of text" in each for each in refusals] == [True] * 4


LONG_TEXT = b"x" * 2_000_000
UNSHARED_TEXT = {
    "a string that no cell shows": (b"</sst>", b"<si><t>%b</t></si></sst>"),
    "inline": (b"</sheetData>", b'<row r="3"><c r="A3" t="inlineStr"><is><t>%b</t></is></c></row></sheetData>'),
    "a formula's result": (b"</sheetData>", b'<row r="3"><c r="A3" t="str"><f>A1</f><v>%b</v></c></row></sheetData>'),
    "CDATA": (b"</sheetData>", b'<row r="3"><c r="A3" t="str"><v><![CDATA[%b]]></v></c></row></sheetData>'),
}


@pytest.mark.parametrize("where", UNSHARED_TEXT)
def test_text_that_is_not_repeated_counts_too(where, monkeypatch):
    old, new = UNSHARED_TEXT[where]
    data = rewritten(xlsx(Data=PEOPLE), old, new % LONG_TEXT)
    assert read(data).rows
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1_000_000)
    with pytest.raises(TableError, match="limit of 1 MB of text"):
        read(data)


def test_a_picture_does_not_let_a_tab_unpack_further():
    members = unzipped(xlsx(Data=PEOPLE)) | {"xl/media/logo.png": random.Random(1).randbytes(600_000)}
    members[TAB] += b" " * 40_000_000
    with pytest.raises(TableError, match="unpacks to more than 300 times"):
        read(zipped(members, ZIP_DEFLATED))


def test_an_endless_comment_is_refused():
    with pytest.raises(TableError, match="damaged"):
        read(rewritten(xlsx(Data=PEOPLE), b"</sheetData>", b"<!--%b--></sheetData>" % (LONG_TEXT * 8)))


def test_text_is_limited_however_large_the_file(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 5_000_000)
    with pytest.raises(TableError, match="expands to more than its limit of 5 MB"):
        read(shared_string(cells=6))


def test_each_shared_string_of_an_xls_file_counts_at_its_own_length(monkeypatch):
    # Long strings run on into further records, with one or two bytes a character.
    strings = [["id"], ["ł" * 9_000], ["a" * 20_000], ["b"], ["c" * 1_000]]
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 100_000)
    assert len(read(xls(Data=strings + [["b"]] * 100)).rows) == 104
    with pytest.raises(TableError, match="expands to more"):
        read(xls(Data=strings + [["c" * 1_000]] * 100))


def test_formatting_within_an_xls_string_does_not_shift_the_later_ones(monkeypatch):
    def add_rich_text(book):
        book.get_sheet(0).write_rich_text(1, 0, [("a", xlwt.easyfont("bold on")), "b"] * 3_000)
        for row in range(2, 102):
            book.get_sheet(0).write(row, 0, "c" * 1_000)

    data = xls(add_rich_text, Data=[["id"]])
    assert len(read(data).rows) == 101
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 100_000)
    with pytest.raises(TableError, match="expands to more"):
        read(data)


def with_members(data, extra):
    return zipped(unzipped(data) | extra)


TWO_READINGS = {
    "both formats": lambda: with_members(xlsx(Data=PEOPLE), unzipped(ods(ods_text("id")))),
    "xlsb": lambda: with_members(xlsx(Data=PEOPLE), {"xl/workbook.bin": b""}),
    "one member twice": lambda: with_members(xlsx(Data=PEOPLE), {STRINGS.upper(): b"<sst/>"}),
    "one tab twice": lambda: rewritten(xlsx(Data=PEOPLE, More=[]), b'r:id="rId2"', b'r:id="rId1"'),
    "entities": lambda: rewritten(xlsx(Data=PEOPLE), b"<sst", b'<!DOCTYPE sst [<!ENTITY a "b">]><sst'),
    "a string in a string": lambda: rewritten(xlsx(Data=PEOPLE), b"<t>Ann", b"<si/><t>Ann"),
    "a cell in a cell": lambda: ods(ods_text("id"), ods_text("<table:table-cell/>")),
    "a negative repeat": lambda: ods(ods_text("id"), ods_text("1", 'table:number-columns-repeated="-1"')),
}


@pytest.mark.parametrize("how", TWO_READINGS)
def test_what_the_survey_and_the_reader_could_see_differently_is_refused(how):
    with pytest.raises(TableError, match=r"damaged|not an \.xlsx or \.ods"):
        read(TWO_READINGS[how]())


def test_sizes_that_a_damaged_xls_file_claims_do_not_end_the_process():
    sound = xls(Data=PEOPLE)
    directory, table = len(sound) - 512, len(sound) - 1024
    dimensions, cell = sound.index(b"\x00\x02\x0e\x00"), sound.index(b"\xfd\x00\x0a\x00")
    huge = [(place, 0x7FFFFFFF) for place in (40, 44, 64, 72, directory + 248, dimensions + 8, cell + 4)]
    loops = [(table + 4, 0), (table + 36, 9)]
    damaged = [sound[:place] + struct.pack("<I", value) + sound[place + 4 :] for place, value in huge + loops]

    results = outcomes(*damaged)

    assert len(results) == len(damaged)
    assert all(each == "[['1', 'Ann']]" or each.startswith("file") for each in results)
