from datetime import date, datetime, time, timedelta

import pytest

from benchmarks.workbook_files import SPELLINGS, ods, ods_text, respelled, rewritten, xls, xlsx, zipped
from trials.tables import Row, TableError, limits, read_table, read_workbook

KNOWN = ["id", "name", "weight"]
PEOPLE = [KNOWN, ["001", "Ann", 70]]


def read(data):
    return read_table(data, "people.csv", expected=KNOWN)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (3, "3"),
        (-0.0, "0"),
        (0.1 + 0.2, "0.3"),
        (1.5e-7, "0.00000015"),
        (1234567890123456, "1234567890123456"),
        (True, "TRUE"),
        (False, "FALSE"),
        (" 007 ", "007"),
        ("two\r\nlines", "two\nlines"),
        (date(2024, 2, 29), "2024-02-29"),
        (datetime.fromisoformat("2024-02-29 13:05:09"), "2024-02-29 13:05:09"),
        (datetime.fromisoformat("2024-02-29 13:05:59.998"), "2024-02-29 13:06:00"),
        (time(8, 30), "08:30:00"),
        (timedelta(minutes=5), "00:05:00"),
    ],
)
def test_cells_come_back_as_text(value, text):
    assert read(xlsx(Data=[["id"], [value]])).rows == [Row(2, [text])]


def test_a_table_away_from_the_corner_keeps_its_row_numbers():
    table = read(xlsx(Data=[[], [None, "Title"], [], [None, *KNOWN], [None, 1, "Ann"]]))
    assert table.rows == [Row(5, ["1", "Ann", ""])]
    assert not table.decimal_comma


def test_the_tab_with_the_expected_headers_is_chosen():
    assert read(xlsx(Notes=[["weight", "is in kg"]], Empty=[], Data=PEOPLE)).name == 'people.csv, tab "Data"'


@pytest.mark.parametrize("other", [PEOPLE, [["id", "name"], ["002", "Ben"]]])
def test_two_likely_tabs_are_refused(other):
    with pytest.raises(TableError, match='any of the tabs "May", "June"'):
        read(xlsx(May=PEOPLE, June=other))


def test_a_hidden_tab_is_no_rival():
    assert read(xlsx(lambda book: book.worksheets()[1].hide(), New=PEOPLE, Old=PEOPLE)).name.endswith('"New"')


def test_a_formula_gives_its_stored_result():
    data = xlsx(lambda book: book.worksheets()[0].write_formula("C2", "=35*2", None, 70), Data=PEOPLE)
    assert read(data).rows == [Row(2, ["001", "Ann", "70"])]
    assert read(rewritten(data, b'"C2"><f>35*2</f><v>70</v>', b'"C2" t="str"><f>""</f><v></v>')).rows[0].cells[2] == ""
    with pytest.raises(TableError, match=r"cell C2: .* never calculated"):
        read(rewritten(data, b"<v>70</v>", b"<v/>"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda sheet: sheet.write_formula("C2", "=1/0", None, "#DIV/0!"), "cell C2: there is an error"),
        (lambda sheet: sheet.merge_range("B3:B4", "Ben"), "cell B3: the cell is merged"),
        (lambda sheet: sheet.write("E2", "stray"), "row 2, column E: there is a value, but no header"),
        (lambda sheet: sheet.write("XFD1048576", "far"), "spans 17,179,869,184 cells"),
    ],
)
def test_what_could_be_misread_is_refused(edit, message):
    with pytest.raises(TableError, match=message):
        read(xlsx(lambda book: edit(book.worksheets()[0]), Data=PEOPLE))


def test_a_merged_title_far_off_formatting_and_errors_on_other_tabs_do_no_harm():
    def edit(book):
        data, other = book.worksheets()
        data.merge_range("A1:C1", "Title")
        data.write_blank("XFD1048576", None, book.add_format({"bold": True}))
        other.write_formula("A1", "=1/0", None, "#DIV/0!")

    assert read(xlsx(edit, Data=[[], *PEOPLE], Other=[])).rows == [Row(3, ["001", "Ann", "70"])]


def test_xls():
    long = "Łódź " * 3000 + "end"
    table = read(xls(Data=[*PEOPLE, ["002", long, 3.5], ["003", "a" * 9000, True]]))
    assert [row.cells for row in table.rows] == [
        ["001", "Ann", "70"],
        ["002", long, "3.5"],
        ["003", "a" * 9000, "TRUE"],
    ]


def test_an_error_in_an_xls_file_counts_on_its_own_tab_only():
    def error_on(tab):
        return lambda book: book.get_sheet(tab).row(2).set_cell_error(1, "#N/A!")

    tabs = {"Data": [*PEOPLE, ["002", None, 80]], "Notes": [["note"]]}
    assert read(xls(error_on(1), **tabs)).rows[1] == Row(3, ["002", "", "80"])
    with pytest.raises(TableError, match="cell B3: there is an error"):
        read(xls(error_on(0), **tabs))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_of_an_xlsx_tab(spelling):
    assert read(respelled(xlsx(Data=PEOPLE), spelling)).rows == [Row(2, ["001", "Ann", "70"])]
    data = xlsx(lambda book: book.worksheets()[0].write_formula("C2", "=1/0", None, "#DIV/0!"), Data=PEOPLE)
    with pytest.raises(TableError, match="cell C2: there is an error"):
        read(respelled(data, spelling))


def test_ods():
    number = '<table:table-cell office:value-type="float" office:value="3"/>'
    padding = '<table:table-cell table:number-columns-repeated="16000"/>'
    assert read(ods(ods_text("id") + ods_text("name") + padding, number + ods_text("Ann"))).rows == [
        Row(2, ["3", "Ann"])
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (xlsx(Data=[]), "is empty"),
        (xlsx(Data=PEOPLE)[:-200], "damaged"),
        (rewritten(xlsx(Data=PEOPLE), b"", b"").replace(b"Ann", b"Ben"), "damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "damaged"),
        (zipped({"people.csv": "id\n1\n"}), "a zip archive, but not"),
        (ods(ods_text("id"), ods_text("#N/A", 'calcext:value-type="error"')), "cell A2: there is an error"),
        (ods(ods_text("id", 'table:number-columns-repeated="90000"')), "90,000 columns"),
    ],
    ids=["empty", "cut short", "wrong checksum", "corrupt xls", "zip", "ods error", "ods repeats"],
)
def test_unusable_workbooks_are_refused(data, message):
    with pytest.raises(TableError, match=message):
        read(data)


def test_the_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(TableError, match="unpacks to more than"):
        read(xlsx(Data=PEOPLE))


def test_several_tabs_are_matched_in_any_case():
    data = xlsx(PEOPLE=PEOPLE, Sites=[], Notes=[["same", "same"]])
    tables = read_workbook(data, "trial.xlsx", expected={"People": KNOWN, "Sites": [], "Kits": []})
    assert {tab: table.headers for tab, table in tables.items()} == {"People": KNOWN}


def test_two_tabs_for_one_name_are_refused():
    data = xlsx(**{"People": PEOPLE, "people ": PEOPLE})
    with pytest.raises(TableError, match='both "People" and "people " could be People'):
        read_workbook(data, "trial.xlsx", expected={"People": KNOWN})


def test_csv_is_not_a_workbook():
    with pytest.raises(TableError, match=r"not a workbook.*People"):
        read_workbook(b"id\n1\n", "trial.csv", expected={"People": KNOWN})
