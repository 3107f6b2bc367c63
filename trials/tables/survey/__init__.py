"""Looks through a workbook's bytes before calamine does, for what would exhaust it and what it would not report.

Calamine sets memory aside for a tab's whole rectangle, and copies shared or repeated text into every cell, so a tiny
file can end the process. It returns errors such as #N/A as empty cells, and gives no hidden rows or formats.

A survey is of use only if it sees what calamine will see. So whatever could be read in two ways counts as damage.
"""

from collections.abc import Callable
from functools import partial

from ..errors import TableError
from ..files import AcceptedFile
from .archive import Archive
from .expansion import Expansion, NoLimits
from .findings import Survey
from .ods import survey_ods
from .xls import survey_xls
from .xlsx import XlsxSurveyor

__all__ = ["Survey", "survey_tabs"]


def survey_tabs(data: bytes, name: str) -> list[Callable[[], Survey]]:
    """For each tab in order, a function that gives its survey. Refuses a workbook that is too large to open.

    Calamine loads every tab of an .xls or .ods file as it opens it, so those are all surveyed at once.
    """
    expansion = NoLimits(name) if isinstance(data, AcceptedFile) else Expansion(name)
    if not data.startswith(b"PK"):
        return _already_made(survey_xls(data, expansion))
    archive = Archive(data, expansion)
    is_ods = "content.xml" in archive.members
    is_excel = any(member.startswith(("xl/", "_rels/")) for member in archive.members)
    if is_ods and not is_excel:
        return _already_made(survey_ods(archive, expansion))
    if not is_ods and "xl/workbook.xml" in archive.members and "xl/workbook.bin" not in archive.members:
        surveyor = XlsxSurveyor(archive, expansion)
        return [partial(surveyor.survey, tab, member) for tab, member in surveyor.tabs]
    raise TableError(f"{name} is a zip archive, but not an .xlsx or .ods workbook. Save it as .xlsx or CSV.")


def _already_made(surveys: list[Survey]) -> list[Callable[[], Survey]]:
    return [partial(surveys.__getitem__, position) for position in range(len(surveys))]
