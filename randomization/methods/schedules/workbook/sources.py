"""From a path or uploaded files to tabs, with the checksums of what was read."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from trials.tables import Table, TableError, header_key, read_file, read_table, read_workbook, tab_names

from ..errors import Findings, ScheduleError
from ..plan import Source
from .tabs import COLUMNS, Tab, did_you_mean, name_key, read_tab

_TABS_BY_KEY = {name_key(tab): tab for tab in COLUMNS}


@dataclass(frozen=True)
class Input:
    tabs: dict[str, Tab]
    source: Source
    files: tuple[Source, ...]


def base_name(name: str) -> str:
    """An uploaded file's name without the folders that a browser may send with it."""
    return PurePosixPath(name.replace("\\", "/")).name


def read_files(path: Path) -> dict[str, bytes]:
    """A workbook, or the CSV files of a folder."""
    try:
        if not path.is_dir():
            return {path.name: read_file(path)}
        files = [file for file in sorted(path.iterdir()) if _is_csv(file.name) and not file.name.startswith(".")]
        # A file that is no tab is only named in a warning, so however large it is, it is not read.
        return {file.name: read_file(file) if _tab_of(file.name) else b"" for file in files}
    except TableError as error:
        raise ScheduleError(str(error)) from None
    except OSError as error:
        raise ScheduleError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from None


def read_input(files: Mapping[str, bytes], name: str, findings: Findings, *, encoding: str) -> Input:
    unreadable: set[str] = set()
    if len(files) == 1 and not _is_csv(only := next(iter(files))):
        tables = _workbook_tables(files[only], base_name(only), unreadable, findings)
        _warn_of_misnamed_tabs(tab_names(files[only], base_name(only)), {*tables, *unreadable}, findings)
        used = [Source(base_name(only), hashlib.sha256(files[only]).hexdigest())]
        source = used[0]
    else:
        tables, used = _csv_tables(files, encoding, unreadable, findings)
        # As `sha256sum FILES | sha256sum` gives, with the files in order of name.
        listing = "".join(f"{each.sha256}  {each.name}\n" for each in used)
        source = Source(name or ", ".join(each.name for each in used), hashlib.sha256(listing.encode()).hexdigest())
    tabs = {
        tab: Tab(readable=False) if tab in unreadable else read_tab(tab, tables.get(tab), findings) for tab in COLUMNS
    }
    return Input(tabs, source, tuple(used))


def _is_csv(name: str) -> bool:
    return name.lower().endswith(".csv")


def _tab_of(name: str) -> str | None:
    return _TABS_BY_KEY.get(name_key(name[:-4])) if _is_csv(name) else None


def _workbook_tables(data: bytes, name: str, unreadable: set[str], findings: Findings) -> dict[str, Table]:
    try:
        return read_workbook(data, name, expected=COLUMNS)
    except TableError as error:
        first_fault = str(error)
    try:
        read_workbook(data, name, expected={})
    except TableError:
        raise ScheduleError(first_fault) from None
    # The file opens, so the fault lies in a tab. Reading them one by one finds the faults of the others too.
    tables = {}
    for tab, columns in COLUMNS.items():
        try:
            tables.update(read_workbook(data, name, expected={tab: columns}))
        except TableError as error:
            findings.refuse(str(error), tab)
            unreadable.add(tab)
    return tables


def _warn_of_misnamed_tabs(present: list[str], read: set[str], findings: Findings) -> None:
    """A tab of notes draws no warning, but one named nearly as a missing tab does."""
    known, missing = set(map(header_key, COLUMNS)), [tab for tab in COLUMNS if tab not in read]
    for tab in present:
        if header_key(tab) not in known and (hint := did_you_mean(tab, missing)):
            findings.warn(f"This tab is ignored.{hint}", tab)


def _csv_tables(
    files: Mapping[str, bytes], encoding: str, unreadable: set[str], findings: Findings
) -> tuple[dict[str, Table], list[Source]]:
    tables: dict[str, Table] = {}
    used: dict[str, Source] = {}
    for name, data in sorted((base_name(name), data) for name, data in files.items()):
        tab = _tab_of(name)
        if tab is None:
            hint = did_you_mean(name[:-4], COLUMNS) if _is_csv(name) else ""
            findings.warn(f"This is not a CSV file named after a tab, and is ignored.{hint}", name)
        elif tab in used:
            findings.refuse(f"Both {used[tab].name} and {name} could be this tab. Remove one.", tab)
        else:
            used[tab] = Source(name, hashlib.sha256(data).hexdigest())
            try:
                # A spreadsheet saves an empty tab as a file with no text.
                if data.strip(b"\xef\xbb\xbf \r\n,;"):
                    tables[tab] = read_table(data, name, expected=COLUMNS[tab], encoding=encoding)
            except TableError as error:
                findings.refuse(str(error), tab)
                unreadable.add(tab)
    return tables, list(used.values())
