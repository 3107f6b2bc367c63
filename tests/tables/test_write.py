from decimal import Decimal
from io import BytesIO, StringIO
from types import SimpleNamespace
from zipfile import ZipFile

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from trials.tables import TableError, header_key, protect, read_table, read_workbook, write_csv, write_workbook

PIECES = [*"'=+-@\t\n\",; 1.ae", "_x000D_", "<r>", "</r>", "sep="]
texts = (
    st.lists(st.sampled_from(PIECES), max_size=6).map("".join)
    | st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff"), max_size=8)
).map(str.strip)
DIGITS_AND_SIGNS = [
    "-3,5",
    "+44 115",
    "+44 (0)115 496-0000",
    "-1e5",
    "-1,5E+03",
    "-1.250,5",
    "-1\xa0250",
    "-5%",
    "-3:30",
    "+05:30:00",
    "-",
    "++",
    "+/-",
]


@st.composite
def tables(draw):
    headers = draw(st.lists(texts.filter(header_key), min_size=1, max_size=4, unique_by=header_key))
    row = st.lists(texts, min_size=len(headers), max_size=len(headers)).filter(any)
    return headers, draw(st.lists(row, max_size=4))


def as_csv(headers, rows):
    stream = StringIO()
    write_csv(stream, headers, rows)
    return stream.getvalue()


def as_workbook(headers, rows, tab="Data"):
    stream = BytesIO()
    write_workbook(stream, {tab: (headers, rows)})
    return stream.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "=1+1",
        "=1",
        "+A1",
        "@SUM(1)",
        "-2+cmd|x",
        "-inf",
        "-E5",
        "-1+E5",
        "-2*3",
        "\t=x",
        "\r\n @x",
        "- 1 =x",
        "'=x",
        "''-x",
    ],
)
def test_formulas_gain_an_apostrophe(text):
    assert protect(text) == "'" + text


@pytest.mark.parametrize(
    "text", ["", "-3.5", "+1", "-.5", "-1e-07", "a=b", "'", "'tis", "'-3", *DIGITS_AND_SIGNS, "=", "@", "\tx"]
)
def test_numbers_and_plain_text_do_not(text):
    assert protect(text) == text


@pytest.mark.parametrize("text", DIGITS_AND_SIGNS)
def test_digits_and_signs_are_read_back_whole(text):
    rows = [[text, "'" + text]]
    assert [row.cells for row in read_table(as_csv(["a", "b"], rows).encode(), "out.csv").rows] == rows


def test_an_export_that_guarded_digits_and_signs_still_imports():
    assert read_table(b"a,b,c\n'+44 115,\"'-3,5\",'-\n", "out.csv").rows[0].cells == ["+44 115", "-3,5", "-"]


def test_csv():
    rows = [[None, -3.5], ["=x", 'a "b"'], ["a", "@b"], ["a\rb", "c,d"]]
    assert as_csv(["=h", "b"], rows) == '\'=h,b\n,-3.5\n\'=x,"a ""b"""\na,\'@b\n"a\rb","c,d"\n'


def test_every_write_ends_a_line():
    writes = []
    write_csv(SimpleNamespace(write=writes.append), ["n"], ([n] for n in range(1200)))
    assert all(text.endswith("\n") for text in writes)
    assert "".join(writes).split() == ["n", *map(str, range(1200))]


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(tables())
@example((["a;b;c", "d"], [["1;2;3", "'=x"]]))
@example((["<table>"], [["1"]]))
def test_csv_round_trip(written):
    table = read_table(as_csv(*written).encode(), "out.csv")
    assert (table.headers, [row.cells for row in table.rows]) == written


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(tables())
@example((["a", "b"], [["<r>&</r>", "'=x"], ["_x000D_", "\x01"]]))
def test_workbook_round_trip(written):
    table = read_workbook(as_workbook(*written), "out.xlsx", expected={"Data": []})["Data"]
    assert (table.headers, [row.cells for row in table.rows]) == written


def test_a_workbook_keeps_text_as_text_and_numbers_exact():
    values = ["=1+1", "https://example.org", "007", 7, Decimal("2.5"), 2**64, float("inf"), True, None]
    data = as_workbook(list("abcdefghi"), [values])
    expected = ["=1+1", "https://example.org", "007", "7", "2.5", str(2**64), "inf", "TRUE", ""]
    assert read_table(data, "out.xlsx").rows[0].cells == expected
    with ZipFile(BytesIO(data)) as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml").decode()
    assert "<f>" not in sheet
    assert "hyperlink" not in sheet
    assert "<v>7</v>" in sheet
    assert 'state="frozen"' in sheet


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["a"], [["x" * 32_768]]), "cell A2: the text is longer"),
        ((["a"] * 16_385, []), "16,384 columns"),
        ((["a"], [], "a/b"), "cannot be the name of a tab"),
    ],
)
def test_what_a_workbook_cannot_hold_is_refused(arguments, message):
    with pytest.raises(TableError, match=message):
        as_workbook(*arguments)
