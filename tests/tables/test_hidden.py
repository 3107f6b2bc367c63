import pytest

from benchmarks.workbook_files import SPELLINGS, ods, ods_row, ods_text, respelled, rewritten, xls, xlsx
from trials.tables import AcceptedFile, TableError, read_table, read_workbook

PEOPLE = [["id", "name"], *([str(number), "Ann"] for number in range(1, 30))]


def read(data, **options):
    return read_table(data, "people", expected=["id", "name"], **options)


def hiding_in_xlsx(rows=(), columns=(), table=PEOPLE):
    def hide(book):
        for row in rows:
            book.worksheets()[0].set_row(row - 1, options={"hidden": True})
        for column in columns:
            book.worksheets()[0].set_column(column - 1, column - 1, options={"hidden": True})

    return xlsx(hide, Data=table)


def hiding_in_xls(rows=(), columns=(), table=PEOPLE):
    def hide(book):
        for row in rows:
            book.get_sheet(0).row(row - 1).hidden = True
        for column in columns:
            book.get_sheet(0).col(column - 1).hidden = True

    return xls(hide, Data=table)


def hiding_in_ods(rows=(), columns=(), table=PEOPLE):
    def visibility(hidden):
        return 'table:visibility="collapse"' if hidden else ""

    return ods(
        *(ods_row("".join(map(ods_text, row)), visibility(number in rows)) for number, row in enumerate(table, 1)),
        columns="".join(f"<table:table-column {visibility(number in columns)}/>" for number in range(1, 5)),
    )


each_format = pytest.mark.parametrize("hiding", [hiding_in_xlsx, hiding_in_xls, hiding_in_ods])


@each_format
def test_hidden_rows_are_named_and_nothing_is_read(hiding):
    with pytest.raises(TableError, match=r'^people, tab "Data", rows 3, 7 to 9: hidden .* Unhide .* or else delete'):
        read(hiding(rows=[3, 7, 8, 9]))


@each_format
def test_a_hidden_column_is_named(hiding):
    with pytest.raises(TableError, match='tab "Data", column B: hidden'):
        read(hiding(columns=[2, 4]))


@each_format
def test_hidden_titles_and_blanks_do_no_harm(hiding):
    table = [["Title"], ["id", "name", "note"], ["1", "Ann"], [" "], ["2", "Ben"]]
    assert [row.number for row in read(hiding(rows=[1, 4], columns=[3, 4], table=table)).rows] == [3, 5]


@each_format
def test_a_workbook_that_was_accepted_earlier_is_read_whole(hiding):
    data = hiding(rows=[3], columns=[2])
    assert [row.cells for row in read(AcceptedFile(data)).rows] == PEOPLE[1:]
    assert len(read_workbook(AcceptedFile(data), "people", expected={"Data": []})["Data"].rows) == 29
    with pytest.raises(TableError, match="row 3: hidden"):
        read_workbook(data, "people", expected={"Data": []})


def test_a_long_list_of_rows_is_cut_short():
    with pytest.raises(TableError, match="rows 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, and 5 more: hidden"):
        read(hiding_in_xlsx(rows=range(2, 31, 2)))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_of_an_xlsx_tab(spelling):
    with pytest.raises(TableError, match="row 3: hidden"):
        read(respelled(hiding_in_xlsx(rows=[3]), spelling))


@pytest.mark.parametrize("attribute", [b'hidden="true"', b'ht="0"'])
def test_other_ways_to_hide_an_xlsx_row(attribute):
    with pytest.raises(TableError, match="row 3: hidden"):
        read(rewritten(hiding_in_xlsx(rows=[3]), b'hidden="1"', attribute))


def test_a_row_that_says_it_is_not_hidden_is_read():
    assert len(read(rewritten(hiding_in_xlsx(rows=[3]), b'hidden="1"', b'hidden="false"')).rows) == 29


def test_repeated_rows_that_a_filter_hides_in_an_ods_file():
    filtered = ods_row(ods_text("2"), 'table:visibility="filter" table:number-rows-repeated="3"')
    with pytest.raises(TableError, match="rows 3 to 5: hidden or filtered out"):
        read(ods(ods_text("id"), ods_text("1"), filtered, ods_text("3")))


def test_rows_hidden_on_another_tab_do_no_harm():
    data = xlsx(
        lambda book: book.worksheets()[0].set_row(1, options={"hidden": True}), Notes=[["a"], ["b"]], Data=PEOPLE
    )
    assert len(read(data).rows) == 29
