import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trials.tables import MAX_COLUMNS, Row, TableError, header_key, limits, read_table

KNOWN = ["id", "name", "weight"]
CLEAN = "id,name,weight\n001,Zoë,71.5\n002,Ann,\n"


def read(text, expected=KNOWN):
    return read_table(text.encode() if isinstance(text, str) else text, "people.csv", expected=expected)


def cells(table):
    return [row.cells for row in table.rows]


SAME_TABLE = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared delimiter": "sep=|\r\n" + CLEAN.replace(",", "|"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "title": "Weights,,\nExported,today,\n\n" + CLEAN,
    "title with another delimiter": "Weights, by visit, in kg\n" + CLEAN.replace(",", ";"),
    "title that is a known name": "Weight\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n, ,\n\n"),
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "trailing delimiter in the header": CLEAN.replace("weight", "weight,"),
    "trailing delimiter in the data": "id,name,weight\n001,Zoë,71.5,\n002,Ann,,\n",
    "leading column": ",id,name,weight\n,001,Zoë,71.5\n,002,Ann,\n",
    "padding": CLEAN.replace(",", "\xa0, "),
    "quotes after spaces": CLEAN.replace("Ann", ' "Ann"'),
}


@pytest.mark.parametrize("variant", SAME_TABLE)
def test_files_as_people_save_them_give_the_clean_table(variant):
    table = read(SAME_TABLE[variant])
    assert table.headers == KNOWN
    assert cells(table) == [["001", "Zoë", "71.5"], ["002", "Ann", ""]]


def test_rows_are_numbered_as_in_a_spreadsheet():
    table = read('sep=,\nTitle\n\nid,name\n1,"two\r\nlines"\n\n2,b\n')
    assert table.rows == [Row(4, ["1", "two\nlines"]), Row(6, ["2", "b"])]


def test_decimal_commas_are_flagged_and_not_rewritten():
    table = read("id;weight\n1;71,5\n", expected=())
    assert table.decimal_comma
    assert cells(table) == [["1", "71,5"]]
    assert not read(CLEAN).decimal_comma


def test_even_rows_decide_the_delimiter_without_known_headers():
    assert read("id;weight, kg, dressed\n1;70\n", expected=()).headers == ["id", "weight, kg, dressed"]


def test_one_column_is_not_split_at_semicolons_in_its_data():
    assert cells(read("note\na;b\n", expected=())) == [["a;b"]]


def test_columns_are_found_without_regard_to_case_or_spaces():
    table = read("ID, Body\xa0 Weight \n")
    assert table.headers == ["ID", "Body\xa0 Weight"]
    assert (table.column("mass", "body weight", "id"), table.column("id"), table.column("mass")) == (1, 0, None)
    assert header_key("\ufeff Straße\n 2") == "strasse 2"


def test_a_cell_may_be_long():
    assert cells(read("id\n" + "x" * 200_000)) == [["x" * 200_000]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("id,name,ID\n", "row 1: columns A and C both have the header"),
        ("id,name\n1,Smith, Ann\n", "row 2, column C: there is a value, but no header"),
        ("id,,name\n1,x,Ann\n", "row 2, column B: there is a value, but no header"),
        ("Title\na,b\n1,2\n", "delete row 1 if it is a title"),
        ("id,weight,name\n1,70,Ann\n2,71,5,\n", "row 3: the row has 4 cells where others have 3"),
        ("id,name,weight\n1,Ann,70\n2,Be", "row 3: the row has only 2 of 3 cells"),
        ("id,name,weight\n1,70\n2,Ben,80\n", "row 2: the row has only 2 of 3 cells"),
        ('id,name\n1,"Ann\n2,Ben\n', "row 2: a double quote is never closed"),
        ('id,name\n1,"Ann\n2,"Ben"\n', "row 2: a double quote is not closed"),
        ('id,"name"s\n1,Ann\n', "row 1: a double quote"),
        ('id;"name"s\n1;Ann\n', "row 1: a double quote"),
        ('id;name\n1;"Ann\n', "row 2: a double quote is never closed"),
        ("1,Ann,70\nid,name,weight\n2,Ben,80\n", "row 1: this row is above the headers in row 2"),
        (CLEAN + CLEAN, "row 4: the headers of row 1 recur"),
        ("id\n1\0\n", "line 2: there is a NUL byte"),
        ("id,name".encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (CLEAN.encode("utf-16")[:-1], "not UTF-16LE text"),
        (CLEAN.encode() + "3,José,1".encode("cp1252"), "line 4: this is not UTF-8 text"),
        (b"id\n\x81\x8d", "line 2: this is not UTF-8 text"),
        ("<html><table><tr><td>id", "a document or a web page"),
    ],
)
def test_what_could_be_misread_is_refused_by_place_and_cause(content, message):
    with pytest.raises(TableError, match=rf"^people\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_FILE_BYTES", 20, "larger than the limit"), ("MAX_ROWS", 2, "3 rows"), ("MAX_CELLS", 8, "9 cells")],
)
def test_limits(monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(TableError, match=message):
        read(CLEAN)


def test_too_many_columns_are_refused():
    with pytest.raises(TableError, match="20,001 columns"):
        read(",".join(map(str, range(MAX_COLUMNS + 1))))


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.binary() | st.lists(st.sampled_from([*"ab,;\t\n\r\"' =\ufeff", "id", "name", "sep="])).map("".join))
def test_any_input_gives_a_rectangle_or_a_refusal(content):
    try:
        table = read(content)
    except TableError:
        return
    assert all(table.headers)
    assert all(len(row.cells) == len(table.headers) for row in table.rows)
