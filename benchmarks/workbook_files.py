"""Makes workbooks for the tests and the benchmark: ordinary ones, and small ones that expand to gigabytes."""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import xlsxwriter
import xlwt

Rows = Sequence[Sequence[object]]
TAB, STRINGS = "xl/worksheets/sheet1.xml", "xl/sharedStrings.xml"

# What other programs write in a tab: a pattern, and what takes its place.
SPELLINGS = {
    "no addresses": (rb' r="\w+"', b""),
    "single quotes": (rb'"', b"'"),
    "prefixes": (rb"(</?)(?=\w)", rb"\1x:"),
    "line breaks": (rb"<(c|v)\b", rb"\n<\1\n"),
}


def xlsx(edit: Callable[[Any], object] = lambda book: None, **tabs: Rows) -> bytes:
    stream = BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for tab, rows in tabs.items():
            sheet = book.add_worksheet(tab)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        edit(book)
    return stream.getvalue()


def xls(edit: Callable[[Any], object] = lambda book: None, **tabs: Rows) -> bytes:
    book, stream = xlwt.Workbook(), BytesIO()
    for tab, rows in tabs.items():
        sheet = book.add_sheet(tab, cell_overwrite_ok=True)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value)
    edit(book)
    book.save(stream)
    return stream.getvalue()


def ods(*rows: str, tabs: int = 1, columns: str = "") -> bytes:
    """Each row is its cells, or what `ods_row` gives."""
    spaces = " ".join(f'xmlns:{prefix}="urn:{prefix}"' for prefix in ("office", "table", "text", "calcext"))
    body = columns + "".join(row if row.startswith("<table:table-row") else ods_row(row) for row in rows)
    tables = "".join(f'<table:table table:name="Data{tab or ""}">{body}</table:table>' for tab in range(tabs))
    content = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    return zipped(
        {
            "mimetype": b"application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": b"<manifest/>",
            "content.xml": f"<office:document-content {spaces}>{content}</office:document-content>".encode(),
        },
        ZIP_DEFLATED,
    )


def ods_row(cells: str, attributes: str = "") -> str:
    return f"<table:table-row {attributes}>{cells}</table:table-row>"


def ods_text(text: str, attributes: str = "") -> str:
    return f'<table:table-cell office:value-type="string" {attributes}><text:p>{text}</text:p></table:table-cell>'


def zipped(members: Mapping[str, bytes], compression: int = ZIP_STORED) -> bytes:
    stream = BytesIO()
    with ZipFile(stream, "w", compression) as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return stream.getvalue()


def unzipped(data: bytes) -> dict[str, bytes]:
    with ZipFile(BytesIO(data)) as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def rewritten(data: bytes, old: bytes, new: bytes, compression: int = ZIP_STORED) -> bytes:
    return zipped({member: content.replace(old, new) for member, content in unzipped(data).items()}, compression)


def respelled(data: bytes, spelling: str) -> bytes:
    members = unzipped(data)
    members[TAB] = re.sub(*SPELLINGS[spelling], members[TAB])
    return zipped(members, ZIP_DEFLATED)


def shared_string(string: bytes = b"<t>" + b"x" * 1_000_000 + b"</t>", cells: int = 4_000, tabs: int = 1) -> bytes:
    """An .xlsx file whose second string fills so many cells of each tab."""
    rows = [["id"], *[["long"]] * cells]
    data = xlsx(lambda book: None, **{f"Data{tab}": rows for tab in range(tabs)})
    return rewritten(data, b"<t>long</t>", string, ZIP_DEFLATED)


def _ods_rows(cells: str, times: int, tabs: int = 1) -> bytes:
    return ods(ods_text("id"), ods_row(cells, f'table:number-rows-repeated="{times}"'), tabs=tabs)


def _far_cell_without_an_address() -> bytes:
    far = b'<row r="1000000">' + b"<c/>" * 16_000 + b"<c><v>1</v></c></row></sheetData>"
    return rewritten(xlsx(Data=[["id"]]), b"</sheetData>", far, ZIP_DEFLATED)


def _xls_shared_string() -> bytes:
    return xls(Data=[["id", "Łódź " * 2_000], *[["x" * 30_000] * 10] * 10_000])


def _understated_size() -> bytes:
    """Its directory gives the size and checksum of the strings without the 30 MB that follow them."""
    members = unzipped(shared_string(b"<t>x</t>"))
    honest = members[STRINGS]
    members[STRINGS] += b" " * 30_000_000
    with ZipFile(BytesIO(zipped({STRINGS: honest}))) as archive:
        checksum = archive.getinfo(STRINGS).CRC
    data = bytearray(zipped(members, ZIP_DEFLATED))
    entry = data.rindex(STRINGS.encode()) - 46
    struct.pack_into("<I", data, entry + 16, checksum)
    struct.pack_into("<I", data, entry + 24, len(honest))
    return bytes(data)


_LONG = "x" * 30_000
_WIDE = 'table:number-columns-repeated="16000"'
_RUNS = (b"<r><t>" + b"x" * 1_000 + b"</t></r>") * 1_000

# How to make each, and the words with which it is refused.
BOMBS: dict[str, tuple[Callable[[], bytes], str]] = {
    ".ods, a repeated row": (lambda: _ods_rows(ods_text(_LONG), 140_000), "expands to more"),
    ".ods, a repeated cell": (lambda: ods(ods_text(_LONG * 10, _WIDE)), "expands to more"),
    ".ods, repeated spaces": (lambda: ods(ods_text('a<text:s text:c="2000000000"/>')), "expands to more"),
    ".ods, text in an attribute": (
        lambda: _ods_rows(f'<table:table-cell office:string-value="{_LONG}"/>', 140_000),
        "expands to more",
    ),
    ".ods, a repeated formula": (lambda: _ods_rows(ods_text("a", f'table:formula="{_LONG}"'), 140_000), "expands to"),
    ".ods, 29 million numbers": (
        lambda: _ods_rows(f'<table:table-cell office:value="1" {_WIDE}/>', 1_800),
        "expands to more",
    ),
    ".ods, blank cells": (
        lambda: ods(ods_text("id"), *[f"<table:table-cell {_WIDE}/><table:table-cell/>"] * 20_000),
        "expands to more",
    ),
    ".ods, many tabs": (lambda: _ods_rows(ods_text("x" * 1_000), 10_000, tabs=400), "expands to more"),
    ".ods, too many tabs": (lambda: ods(tabs=100_000), "limit of 1,000 tabs"),
    ".xlsx, a shared string": (shared_string, "expands to more"),
    ".xlsx, rich text": (lambda: shared_string(_RUNS), "expands to more"),
    ".xlsx, many tabs": (lambda: shared_string(cells=20, tabs=200), "expands to more"),
    ".xlsx, no addresses": (lambda: respelled(shared_string(), "no addresses"), "expands to more"),
    ".xlsx, prefixes": (lambda: respelled(shared_string(), "prefixes"), "expands to more"),
    ".xlsx, a comment in an index": (
        lambda: rewritten(shared_string(), b"<v>1</v>", b"<v>0<!---->1</v>", ZIP_DEFLATED),
        "expands to more",
    ),
    ".xlsx, a far cell with no address": (_far_cell_without_an_address, "spans 16,001,000,000 cells"),
    ".xlsx, one huge string": (lambda: shared_string(b"<t>" + b"x" * 60_000_000 + b"</t>", 1), "unpacks to more"),
    ".xlsx, an understated size": (_understated_size, "damaged"),
    ".xls, a shared string": (_xls_shared_string, "expands to more"),
    ".xls, many tabs": (
        lambda: xls(lambda book: [book.add_sheet(f"T{tab}").write(65_535, 255, 1) for tab in range(50)], Data=[["id"]]),
        "expands to more",
    ),
}
