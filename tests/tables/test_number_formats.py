from contextlib import suppress
from pathlib import Path

import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.workbook_files import SPELLINGS, ods, ods_row, ods_text, respelled, rewritten, xls, xlsx
from tests.tables import formats
from trials.tables import AcceptedFile, TableError, read_table
from trials.tables.number_formats import UnclearNumber, telling_format

SAVED = Path(formats.__file__).parent
BOOKS = {kind: (SAVED / f"formats.{kind}").read_bytes() for kind in ("xlsx", "xls", "ods")}
BOOKS["XlsxWriter"] = formats.workbook()
BOOKS |= {spelling: respelled(formats.workbook(), spelling) for spelling in SPELLINGS}


def cells(data, expected=("id",), **options):
    return [row.cells for row in read_table(data, "file", expected=expected, **options).rows]


def formatted(code, rows):
    return xlsx(
        lambda book: book.worksheets()[0].set_column("B:B", 9, book.add_format({"num_format": code})), Data=rows
    )


@pytest.mark.parametrize("kind", BOOKS)
def test_a_number_is_read_as_what_it_says(kind):
    found = zip(formats.CASES, cells(BOOKS[kind], ["value"]), strict=True)
    assert [(code, value, text) for (code, value, _), (_, text) in found] == formats.CASES


def test_what_is_read_as_shown_is_what_libreoffice_saves_as_csv():
    saved = [text for _, text in cells((SAVED / "formats.csv").read_bytes())]
    assert saved[: len(formats.AS_SHOWN)] == [text for _, _, text in formats.AS_SHOWN]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods", "XlsxWriter"])
@pytest.mark.parametrize("column", range(len(formats.UNCLEAR)))
def test_a_number_that_could_mean_two_things_is_refused(kind, column):
    with pytest.raises(TableError, match=f'tab "Unclear", cell {"ABC"[column]}2: .* format .* General'):
        cells(BOOKS[kind], [f"odd{column}"], ignores_others=True)


def test_an_unclear_number_does_no_harm_in_a_title_or_an_ignored_column():
    assert cells(formatted("0,", [[None, 2026], ["id", "cost"], [1, "none"]])) == [["1", "none"]]
    data = formatted("0,", [["id", "cost"], [1, 5000]])
    assert cells(data, ignores_others=True)[0][0] == "1"
    with pytest.raises(TableError, match="cell B2"):
        cells(data)


def test_only_numbers_with_all_their_digits_are_padded():
    rows = [["id", 5], [1, True], [2, "x"], [3, None], [4, 1.234e20]]
    table = read_table(formatted("000", rows), "file")
    assert [table.headers[1], *(row.cells[1] for row in table.rows)] == ["005", "TRUE", "x", "", "1.234E+20"]


@pytest.mark.parametrize("code", ["# ?/4", "# ??/16", '0;"▲ "0', '#,##0.0;"△ "#,##0.0'])
def test_a_fraction_or_a_japanese_minus_leaves_the_number_as_it_is(code):
    assert cells(formatted(code, [["id", "change"], [1, 7], [2, -3.5]])) == [["1", "7"], ["2", "-3.5"]]


def test_a_formula_is_read_as_shown():
    def edit(book):
        book.worksheets()[0].write_formula("A2", "=3+4", book.add_format({"num_format": "000"}), 7)

    assert cells(xlsx(edit, Data=[["id"]])) == [["007"]]


def test_neighbors_in_one_xls_record_keep_their_own_formats():
    def edit(book):
        for column, code in enumerate(["000", "General", "00"]):
            book.get_sheet(0).write(1, column, 7, xlwt.easyxf(num_format_str=code))

    assert cells(xls(edit, Data=[["id", "b", "c"]])) == [["007", "7", "07"]]


def test_ods_cells_take_formats_from_columns_rows_and_parent_styles():
    styles = (
        '<number:number-style style:name="N"><number:number number:min-integer-digits="3"/></number:number-style>'
        '<style:style style:name="parent" style:family="table-cell" style:data-style-name="N"/>'
        '<style:style style:name="padded" style:family="table-cell" style:parent-style-name="parent"/>'
        '<style:style style:name="loop" style:family="table-cell" style:parent-style-name="loop"/><office:body>'
    )
    sevens = '<table:table-cell office:value-type="float" office:value="7" table:number-columns-repeated="3" {}/>'
    data = ods(
        "".join(map(ods_text, ["id", "b", "c"])),
        ods_row(sevens.format(""), 'table:number-rows-repeated="2"'),
        ods_row(sevens.format(""), 'table:default-cell-style-name="padded"'),
        sevens.format('table:style-name="loop"'),
        sevens.format("").replace("float", "percentage"),
        columns='<table:table-column/><table:table-column table:default-cell-style-name="padded"/>',
    )
    assert cells(rewritten(data, b"<office:body>", styles.encode())) == [
        *[["7", "007", "7"]] * 2,
        ["007"] * 3,
        ["7"] * 3,
        ["700%", "007", "700%"],
    ]


def test_a_stored_file_is_read_as_on_the_day_it_was_accepted(monkeypatch):
    monkeypatch.setattr("trials.tables.limits.MAX_TEXT_BYTES", 1)
    for data in BOOKS.values():
        assert cells(AcceptedFile(data), ["value"])[0] == ["1", "7"]
        assert cells(AcceptedFile(data, reads_formats=True), ["value"])[0] == ["1", "007"]


@given(
    st.lists(st.sampled_from([*'0#?.,;%"\\_*@[]/-( PE', "General", "[<1]", "[$€]"]), max_size=12), st.floats(-1e6, 1e6)
)
def test_any_code_gives_text_or_a_refusal(tokens, value):
    with suppress(UnclearNumber):
        number_format = telling_format("".join(tokens))
        assert number_format is None or isinstance(number_format.show(f"{value:f}"), str)
