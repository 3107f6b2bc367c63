import struct
from datetime import date, datetime, time, timedelta
from io import BytesIO
from zipfile import ZipFile

import pytest
import xlsxwriter

from trials.tables import Row, TableError, limits, read_table, read_workbook
from trials.tables.survey import xls_error_cells

KNOWN = ["id", "name", "weight"]
PEOPLE = [KNOWN, ["001", "Ann", 70]]


def xlsx(edit=lambda book: None, **tabs):
    stream = BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for tab, rows in tabs.items():
            sheet = book.add_worksheet(tab)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        edit(book)
    return stream.getvalue()


def zipped(members):
    stream = BytesIO()
    with ZipFile(stream, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return stream.getvalue()


def rewritten(data, old, new):
    with ZipFile(BytesIO(data)) as archive:
        return zipped({member: archive.read(member).replace(old, new) for member in archive.namelist()})


def ods(*rows):
    spaces = " ".join(f'xmlns:{prefix}="urn:{prefix}"' for prefix in ("office", "table", "text", "calcext"))
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_text(text, attributes=""):
    return f'<table:table-cell office:value-type="string" {attributes}><text:p>{text}</text:p></table:table-cell>'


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


def test_errors_are_found_among_xls_records():
    not_available, true = b"\x2a\x01", b"\x01\x00"
    records = [
        struct.pack("<5H", 0x205, 8, 2, 3, 15) + not_available,
        struct.pack("<5H", 0x205, 8, 4, 1, 15) + true,
        struct.pack("<5H", 0x006, 22, 5, 0, 15) + b"\x02\x00\x07\x00\x00\x00\xff\xff",
        struct.pack("<5Hd", 0x006, 22, 6, 0, 15, 71.5),
    ]
    assert xls_error_cells(b"".join(records)) == [(2, 3), (5, 0)]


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
        (ods(ods_text("id", 'table:number-columns-repeated="900000000"')), "900,000,000 columns"),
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


def test_csv_is_not_a_workbook():
    with pytest.raises(TableError, match=r"not a workbook.*People"):
        read_workbook(b"id\n1\n", "trial.csv", expected={"People": KNOWN})
