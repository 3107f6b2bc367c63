"""Finds the cell styles whose number format changes what a number says. Most workbooks have none."""

from collections.abc import Iterable, Mapping

from ..number_formats import NumberFormat, telling_format
from .archive import Archive, local_name
from .findings import Damage

# Excel allows about 250 formats and 65,000 styles.
_MOST_FORMATS, _MOST_STYLES = 10_000, 500_000
_BUILT_IN = {9: "0%", 10: "0.00%", 67: "0%", 68: "0.00%"}


def check_counts(formats: int, styles: int) -> None:
    if formats > _MOST_FORMATS or styles > _MOST_STYLES:
        raise Damage("there are more styles than any spreadsheet program writes")


def excel_styles(codes: Mapping[int, str], format_ids: Iterable[int]) -> dict[int, NumberFormat]:
    """By the position of the style. `codes` are the workbook's own formats, and each style has one of `format_ids`."""
    formats = {number: telling_format(code) for number, code in {**_BUILT_IN, **codes}.items()}
    return {style: found for style, number in enumerate(format_ids) if (found := formats.get(number))}


def xlsx_styles(archive: Archive, member: str) -> dict[int, NumberFormat]:
    codes: dict[int, str] = {}
    format_ids: list[int] = []
    section = ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal section
        tag = local_name(tag)
        # Named styles and conditional formats have elements of the same names.
        if tag in ("numFmts", "cellXfs", "cellStyleXfs", "dxfs"):
            section = tag
        elif (section, tag) == ("numFmts", "numFmt"):
            codes[int(attributes["numFmtId"])] = attributes.get("formatCode", "")
        elif (section, tag) == ("cellXfs", "xf"):
            format_ids.append(int(attributes.get("numFmtId") or 0))
        check_counts(len(codes), len(format_ids))

    archive.parse(member, start)
    return excel_styles(codes, format_ids)
