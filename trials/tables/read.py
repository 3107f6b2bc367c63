"""The readers: one table from a file, or several from a workbook."""

from collections.abc import Collection, Mapping

from .delimited import read_delimited
from .errors import TableError
from .files import DEFAULT_ENCODING
from .layout import header_keys
from .sheets import Sheet, Workbook, is_workbook
from .table import Table, header_key


def read_table(
    data: bytes,
    name: str,
    *,
    expected: Collection[str] = (),
    repeatable: Collection[str] = (),
    encoding: str = DEFAULT_ENCODING,
    ignores_others: bool = False,
) -> Table:
    """Read CSV or a workbook, told apart by content. `name` is what messages call the file.

    `expected` holds headers that the caller knows. They find the header row, the delimiter and the sheet; none of
    them has to be present. Only the `repeatable` headers may head more than one column. `encoding` is that of
    a CSV file; a workbook states its own. `ignores_others` promises that only the `expected` columns will be used.
    """
    keys = header_keys(expected)
    if is_workbook(data):
        return _only_sheet(Workbook(data, name), name, keys).table(
            keys, header_keys(repeatable), ignores_others=ignores_others
        )
    return read_delimited(data, name, keys, header_keys(repeatable), encoding)


def read_workbook(data: bytes, name: str, *, expected: Mapping[str, Collection[str]]) -> dict[str, Table]:
    """Read those tabs of `expected` (tab name to known headers) that are present and not empty."""
    if not is_workbook(data):
        raise TableError(f"{name} is not a workbook. Save it as .xlsx, with the tabs {', '.join(expected)}.")
    workbook = Workbook(data, name)
    tables = {}
    for wanted, tab in _match_tabs(workbook.tabs, expected, name).items():
        sheet = workbook.sheet(tab)
        if not sheet.is_empty():
            tables[wanted] = sheet.table(header_keys(expected[wanted]))
    return tables


def tab_names(data: bytes, name: str) -> list[str]:
    return Workbook(data, name).tabs


def _match_tabs(present: Collection[str], wanted: Collection[str], name: str) -> dict[str, str]:
    """Map each wanted tab that is present to its name as the workbook spells it."""
    matched = {}
    for tab in wanted:
        found = [each for each in present if header_key(each) == header_key(tab)]
        if len(found) > 1:
            raise TableError(f'{name}: both "{found[0]}" and "{found[1]}" could be {tab}. Rename or delete one.')
        if found:
            matched[tab] = found[0]
    return matched


def _only_sheet(workbook: Workbook, name: str, keys: frozenset[str]) -> Sheet:
    best: Sheet | None = None
    matches: dict[str, int] = {}
    for tab in workbook.visible_tabs:
        sheet = workbook.sheet(tab)
        if not sheet.is_empty():
            matches[tab] = sheet.matches(keys)
            if best is None or matches[tab] > matches[best.tab]:
                best = sheet
    if best is None:
        raise TableError(f"{name} is empty. It needs a visible tab with a row of column headers and the data below it.")
    # A tab of notes may mention a header or two; one with most of them may be the real table, or more of it.
    most = matches[best.tab]
    rivals = [f'"{tab}"' for tab, count in matches.items() if count == most or count * 2 > most]
    if len(rivals) > 1:
        raise TableError(
            f"{name}: the table could be on any of the tabs {', '.join(rivals)}. "
            "Delete or hide the others, or save the right one as CSV."
        )
    return best
