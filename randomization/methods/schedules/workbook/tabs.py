"""The tabs and columns of a workbook, and cells read with their faults noted."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Generic, TypeVar
from unicodedata import is_normalized, normalize

from trials.grouping import grouped
from trials.tables import Table, header_key

from .. import limits
from ..errors import Findings
from ..output_tables import REDCAP_GROUP, REDCAP_NUMBER, RUN_TYPE

COLUMNS = {
    "Study": ("Key", "Value"),
    "Treatments": ("Code", "Label", "Periods"),
    "Blocks": ("BlockKind", "Treatments", "Permute"),
    "Schemes": ("Scheme", "SuperBlock", "BlockKind", "Count", "Replacement", "Procedure", "Parameters"),
    "Strata": ("Stratum", "Kind", "Name", "Description", "Scheme"),
    "Cohorts": ("Cohort", "Kind", "Name", "Description", "Scheme", "Doses"),
    "Segments": ("Segment", "StrataKind", "CohortKind", "Outer", "Scheme"),
}
REQUIRED_TABS = ("Blocks", "Schemes", "Segments")
_REQUIRED_COLUMNS = {
    "Study": ("Key", "Value"),
    "Treatments": ("Code",),
    "Blocks": ("BlockKind", "Treatments", "Permute"),
    "Schemes": ("Scheme", "SuperBlock", "BlockKind", "Count"),
    "Strata": ("Stratum", "Kind"),
    "Cohorts": ("Cohort", "Kind"),
    "Segments": ("Segment",),
}
_OUTPUT_COLUMNS = (REDCAP_NUMBER, REDCAP_GROUP, RUN_TYPE)
# 25.0 is 25, but 1.000 and 1,000 could each be one or a thousand.
_WHOLE_NUMBER = re.compile(r"([0-9]{1,15})(?:[.,]00?)?")
_YES_OR_NO = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}
_MOST_NAMES_TO_SEARCH = 200

Item = TypeVar("Item")


def name_key(text: str) -> str:
    """BlockKind, "block kind" and block_kind are one name, and so are Permute, "Permute?" and "Permute (Y/N)"."""
    return re.sub(r"[ _?:*-]|\(y(es)?/no?(/x)?\)", "", header_key(text))


def bare_letters(text: str) -> str:
    """A value without letter case, spaces and punctuation, so that likely mistypings of it compare equal."""
    return "".join(filter(str.isalnum, normalize("NFKC", text).casefold()))


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:60] + "...")


def did_you_mean(name: str, known: Collection[str]) -> str:
    if len(known) > _MOST_NAMES_TO_SEARCH:
        return ""
    by_key = {name_key(each): each for each in known}
    close = get_close_matches(name_key(name), by_key, n=1)
    return f" Did you mean {quoted(by_key[close[0]])}?" if close else ""


@dataclass(frozen=True)
class TabRow:
    """One row of a tab. A method that finds a fault notes it and returns None."""

    tab: str
    number: int
    cells: dict[str, str]
    factors: dict[str, str]
    findings: Findings

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")

    def refuse(self, cause: str) -> None:
        self.findings.refuse(cause, self.tab, self.number)

    def warn(self, cause: str) -> None:
        self.findings.warn(cause, self.tab, self.number)

    def name(self, column: str) -> str | None:
        return self[column] if self.accepts_name(self[column], column) else None

    def accepts_name(self, text: str, what: str) -> bool:
        if not text:
            self.refuse(f"{what} is blank. Fill it in.")
        elif len(text) > limits.MAX_NAME_LENGTH:
            self.refuse(f"{what} is longer than the limit of {limits.MAX_NAME_LENGTH} characters.")
        # Names are hashed into a list's state, so what cannot be seen must not be in them.
        elif not text.isprintable():
            self.refuse(f"{what} {quoted(text)} holds a line break or an invisible character. Type it again.")
        else:
            if not is_normalized("NFC", text):
                self.warn(f"{what} {quoted(text)} has an accent stored apart. Typed again, it would draw differently.")
            return True
        return False

    def label(self, column: str) -> str:
        """Free text, on one line."""
        if len(self[column]) > limits.MAX_LABEL_LENGTH:
            self.refuse(f"{column} is longer than the limit of {limits.MAX_LABEL_LENGTH} characters.")
        return " ".join(self[column].replace("\0", " ").split())

    def whole_number(self, column: str, lowest: int, highest: int) -> int | None:
        match = _WHOLE_NUMBER.fullmatch(self[column])
        if match and lowest <= int(match[1]) <= highest:
            return int(match[1])
        self.refuse(f"{column} is {self.shown(column)}. Give a whole number from {lowest} to {highest}, in digits.")
        return None

    def yes_or_no(self, column: str, *, blank: bool) -> bool | None:
        answer = _YES_OR_NO.get(self[column].casefold()) if self[column] else blank
        if answer is None:
            self.refuse(f"{column} is {self.shown(column)}. Give Y or N.")
        return answer

    def shown(self, column: str) -> str:
        return quoted(self[column]) if self[column] else "blank"


@dataclass(frozen=True)
class Tab:
    entries: list[TabRow] = field(default_factory=list)
    factors: tuple[str, ...] = ()
    # An unreadable tab has been reported once; names that it may hold are not reported as unknown besides.
    readable: bool = True


@dataclass
class Names(Generic[Item]):
    """What a tab defines, by name. None stands for a definition whose fault has been reported."""

    tab: str
    readable: bool
    items: dict[str, Item | None] = field(default_factory=dict)

    def find(self, entry: TabRow, column: str) -> Item | None:
        name = entry.name(column)
        if name is not None and name not in self.items and self.readable:
            entry.refuse(f"Unknown {column} {quoted(name)}: it is not in {self.tab}.{did_you_mean(name, self.items)}")
        return self.items.get(name or "")

    @property
    def sound(self) -> dict[str, Item]:
        return {name: item for name, item in self.items.items() if item is not None}


def rows_by_name(entries: Iterable[TabRow], column: str) -> dict[str, list[TabRow]]:
    """Rows by the name in a column, in order of first appearance. Rows with a faulty name are under ""."""
    return grouped((entry.name(column) or "", entry) for entry in entries)


def read_tab(tab: str, table: Table | None, findings: Findings) -> Tab:
    if table is None or not table.rows:
        if tab in REQUIRED_TABS:
            findings.refuse(f"This tab is missing or has no rows. Its columns are {', '.join(COLUMNS[tab])}.", tab)
        return Tab(readable=tab not in REQUIRED_TABS)
    if len(table.rows) > limits.MAX_TAB_ROWS:
        findings.refuse(f"There are {len(table.rows):,} rows, and the limit is {limits.MAX_TAB_ROWS:,}.", tab)
        return Tab(readable=False)
    columns, factors = _match_columns(tab, table.headers, findings)
    missing = [column for column in _REQUIRED_COLUMNS[tab] if column not in columns]
    for column in missing:
        findings.refuse(f"The column {column} is missing. Add it to the headers.", tab)
    if missing:
        return Tab(readable=False)
    entries = [
        TabRow(tab, number, _pick(cells, columns), _pick(cells, factors), findings) for number, cells in table.rows
    ]
    return Tab(entries, tuple(factors))


def _pick(cells: list[str], positions: dict[str, int]) -> dict[str, str]:
    return {name: cells[position] for name, position in positions.items()}


def _match_columns(tab: str, headers: list[str], findings: Findings) -> tuple[dict[str, int], dict[str, int]]:
    known = {name_key(column): column for column in COLUMNS[tab]}
    columns: dict[str, int] = {}
    others: dict[str, int] = {}
    for position, header in enumerate(headers):
        column = known.get(name_key(header))
        if column is None:
            others[header] = position
        elif columns.setdefault(column, position) != position:
            findings.refuse(f"There are two columns for {column}. Delete one.", tab)
    absent = [key for key, column in known.items() if column not in columns]
    # Other columns of Strata are factors, which may have any name.
    likeness = 0.85 if tab == "Strata" else 0.7
    for header in others:
        # Ignoring a misspelt Replacement or Scheme would silently change the design.
        if close := get_close_matches(name_key(header), absent, n=1, cutoff=likeness):
            findings.refuse(f"The column {quoted(header)} looks like a misspelt {known[close[0]]}. Rename it.", tab)
        elif tab == "Strata" and header_key(header) in _OUTPUT_COLUMNS:
            findings.refuse(
                f"A factor cannot be called {quoted(header)}, as a column of the output is. Rename it.", tab
            )
        elif tab != "Strata":
            findings.warn(f"The column {quoted(header)} is not one of this tab's, and is ignored.", tab)
    return columns, others if tab == "Strata" else {}
