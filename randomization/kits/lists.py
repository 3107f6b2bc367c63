"""New kits: read from a file, or generated."""

import calendar
import re
import secrets
from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

from trials.dictionary.values import by_value, doubt_about
from trials.errors import Refusal
from trials.tables import (
    DAY_FIRST,
    DEFAULT_ENCODING,
    Table,
    date_readings,
    header_key,
    orders_shown,
    read_table,
    without_point_zero,
)

MOST_KITS, LONGEST_TEXT = 100_000, 40
_HEADERS = {
    "kit": ("kit", "kit number", "kit_number", "kit id", "kit_id", "number"),
    "arm": ("arm", "treatment", "allocation"),
    "type": ("type", "kit type", "kit_type"),
    "lot": ("lot", "lot number", "batch"),
    "expires": ("expires", "expiry", "expiry date", "expiry_date", "expiration", "expiration date", "use by"),
}
_NUMBER = re.compile(rf"[A-Za-z0-9][A-Za-z0-9._/-]{{0,{LONGEST_TEXT - 1}}}")
_MONTH = re.compile(r"(?P<year>\d{4})[/.-](?P<month>\d\d?)|(?P<first>\d\d?)[/.-](?P<last>\d{4})", re.ASCII)
_NAMED_MONTH = re.compile(r"([A-Za-z]{3,9})[ /.-]*(\d{4})", re.ASCII)


class NewKit(NamedTuple):
    number: str
    arm: str
    lot: str
    expires: str
    """In ISO 8601, or blank."""
    type: str = ""

    @property
    def as_sealed(self) -> list[str]:
        """A kit without a type is written as it always was."""
        return list(self if self.type else self[:-1])


def generate(
    counts: Mapping[str, int], taken: Collection[str], *, lot: str, expires: date | None, kit_type: str = ""
) -> list[NewKit]:
    """Make kits with random numbers, from a range a hundred times the need, so that no number reveals an arm."""
    if not 0 < sum(counts.values()) <= MOST_KITS or min(counts.values()) < 0:
        raise Refusal(f"Ask for 1 to {MOST_KITS:,} kits in all.")
    if problem := text_problem(lot):
        raise Refusal(f"The lot {problem}.")
    lowest = 10 ** max(5, len(str(sum(counts.values()) + len(taken))) + 1)
    used, kits = set(taken), []
    for arm, count in counts.items():
        for _ in range(count):
            while (number := str(lowest + secrets.randbelow(9 * lowest))) in used:
                pass
            used.add(number)
            kits.append(NewKit(number, arm, lot, expires.isoformat() if expires else "", kit_type))
    return sorted(kits)


def read_kits(
    data: bytes, name: str, arms: Mapping[str, str], date_order: str = "", *, encoding: str = DEFAULT_ENCODING
) -> list[NewKit]:
    """`arms` are labels by code; a file may give either."""
    table = read_table(
        data, name, expected=[header for headers in _HEADERS.values() for header in headers], encoding=encoding
    )
    columns = {key: table.column(*headers) for key, headers in _HEADERS.items()}
    if missing := [key for key in ("kit", "arm") if columns[key] is None]:
        raise Refusal(f'{name} has no column "{missing[0]}". It needs kit and arm, and can have type, lot and expires.')
    # An expiry under a header that we do not know would otherwise be left out, and the kit given after it.
    if unknown := [header for at, header in enumerate(table.headers) if at not in columns.values()]:
        raise Refusal(f'{name} has a column "{unknown[0]}". Remove it, or name it kit, arm, type, lot or expires.')
    if not 0 < len(table.rows) <= MOST_KITS:
        raise Refusal(f"{name} has {len(table.rows):,} kits. A list holds 1 to {MOST_KITS:,}.")
    if doubt := doubt_about({row.cells[columns["arm"] or 0] for row in table.rows}, arms.items()):
        raise Refusal(f"No kit of {name} was added.", [f"Column arm: {doubt}."])
    order = date_order or order_shown(table, columns["expires"])
    kits, problems = [], []
    rows: dict[str, int] = {}
    numbers = without_point_zero([row.cells[columns["kit"] or 0] for row in table.rows])
    for row, number in zip(table.rows, numbers, strict=True):
        _, arm, kit_type, lot, expires = ("" if at is None else row.cells[at] for at in columns.values())
        try:
            if not _NUMBER.fullmatch(number):
                raise ValueError(f"kit: use up to {LONGEST_TEXT} letters and digits, with . _ / or - between them")
            if (first := rows.setdefault(number.casefold(), row.number)) != row.number:
                raise ValueError(f"kit: {number} is also in row {first}")
            if problem := text_problem(lot):
                raise ValueError(f"lot: it {problem}")
            if problem := text_problem(kit_type):
                raise ValueError(f"type: it {problem}")
            if columns["expires"] is not None:
                expires = _expiry(expires, order).isoformat()
            kits.append(NewKit(number, _arm(arm, arms), lot, expires, by_value(kit_type)))
        except ValueError as error:
            problems.append(f"Row {row.number}, column {error}.")
    if problems:
        raise Refusal(f"No kit of {name} was added.", problems)
    return kits


def text_problem(text: str) -> str:
    """What is wrong with a lot or a type, if anything."""
    is_sound = len(text) <= LONGEST_TEXT and text.isprintable()
    return "" if is_sound else f"must be one line of up to {LONGEST_TEXT} characters"


def _arm(text: str, arms: Mapping[str, str]) -> str:
    if text in arms:
        return text
    meant = [code for code, label in arms.items() if _key(text) in (_key(code), _key(label))]
    if len(meant) != 1:
        raise ValueError(f"arm: use one of the codes {', '.join(arms)}")
    return meant[0]


def _key(text: str) -> str:
    return by_value(header_key(text))


def order_shown(table: Table, column: int | None) -> str:
    """Day or month first, if some date can be read in only one way."""
    sure = orders_shown(row.cells[column] for row in table.rows) if column is not None else set()
    if len(sure) > 1:
        raise Refusal(f"{table.name} has dates with the day first and with the month first. Write them alike.")
    return sure.pop() if sure else ""


def _expiry(text: str, order: str) -> date:
    """A month alone means its last day, as on a medicine's label."""
    if found := _MONTH.fullmatch(text):
        year, month = int(found["year"] or found["last"]), int(found["month"] or found["first"])
        if year and 1 <= month <= 12:
            return date(year, month, calendar.monthrange(year, month)[1])
    if (found := _NAMED_MONTH.fullmatch(text)) and (first := date_readings(f"1 {found[1]} {found[2]}").days.get("")):
        return _expiry(f"{first:%Y-%m}", order)
    return read_day(text, order, "expires")


def read_day(text: str, order: str, column: str) -> date:
    days = date_readings(text).days
    if day := days.get("") or days.get(order):
        return day
    if days and not order:
        if len(days) == 2 and len(set(days.values())) == 1:
            return days[DAY_FIRST]
        raise ValueError(f"{column}: nothing shows whether the day or the month comes first in {text}. State the order")
    if days:
        raise ValueError(f"{column}: {text} is no date in the stated order of day and month")
    raise ValueError(f"{column}: write a date, such as 2030-06-30")
