"""REDCap's files of events, of arms, and of the forms at each event."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from trials.dictionary.schema import EventSpec, default_label
from trials.errors import Refusal
from trials.tables import DEFAULT_ENCODING, read_table

# The columns that must be there, then those that may.
_ARM_COLUMNS = (("arm_num", "name"), ())
_EVENT_COLUMNS = (
    ("event_name",),
    ("arm_num", "unique_event_name", "day_offset", "offset_min", "offset_max", "custom_event_label", "event_id"),
)
_MAPPING_COLUMNS = (("unique_event_name", "form"), ("arm_num",))
_ALIASES = {"form": ("form_name", "instrument_name")}
_LONGEST_STEM = 18
MAX_ARM = 9_999
MAX_EVENTS = 1_000


def read_arms(data: bytes, name: str, *, encoding: str = DEFAULT_ENCODING) -> dict[int, str]:
    arms: dict[int, str] = {}
    problems: list[str] = []
    for number, cells in _rows(data, name, encoding, *_ARM_COLUMNS):
        arm = _arm_number(number, cells, problems)
        if arm in arms:
            problems.append(f"Row {number}: arm {arm} is listed twice.")
        arms[arm] = cells["name"]
    _refuse(name, problems)
    return arms


def read_events(data: bytes, name: str, *, encoding: str = DEFAULT_ENCODING) -> list[EventSpec]:
    """The events have no forms yet."""
    events: dict[str, EventSpec] = {}
    problems: list[str] = []
    for number, cells in _rows(data, name, encoding, *_EVENT_COLUMNS):
        arm, label = _arm_number(number, cells, problems), cells["event_name"]
        unique = cells["unique_event_name"].lower() or _unique_name(label, arm)
        offsets = (cells["day_offset"], cells["offset_min"], cells["offset_max"])
        event = EventSpec(unique, label or default_label(unique), (), *offsets, cells["custom_event_label"])
        if unique in events:
            problems.append(f"Row {number}: the event {unique} is listed twice. Give each its own unique_event_name.")
        elif cells["arm_num"] and event.arm != arm:
            problems.append(f"Row {number}: an event of arm {arm} needs a name that ends in _arm_{arm}, not {unique}.")
        events[unique] = event
    _refuse(name, problems)
    return list(events.values())


def with_mapping(
    events: Sequence[EventSpec], forms: Collection[str], data: bytes, name: str, *, encoding: str = DEFAULT_ENCODING
) -> list[EventSpec]:
    """Gives each event the forms that the file lists. If there are no events yet, the file names them too."""
    listed: dict[str, set[str]] = {event.name: set() for event in events}
    problems = []
    for number, cells in _rows(data, name, encoding, *_MAPPING_COLUMNS):
        event, form = cells["unique_event_name"].lower(), cells["form"].lower()
        if events and event not in listed:
            problems.append(f'Row {number}: "{event}" is not one of the events.')
        elif form not in forms:
            problems.append(f'Row {number}: "{form}" is not a form of the dictionary.')
        listed.setdefault(event, set()).add(form)
    _refuse(name, problems)
    events = events or [EventSpec(event, default_label(re.sub(r"_arm_\d+$", "", event)), ()) for event in listed]
    return [replace(event, forms=tuple(form for form in forms if form in listed[event.name])) for event in events]


def _rows(
    data: bytes, name: str, encoding: str, required: Sequence[str], optional: Sequence[str]
) -> Iterator[tuple[int, Mapping[str, str]]]:
    table = read_table(data, name, expected=[*required, *optional], encoding=encoding)
    positions = {column: table.column(column, *_ALIASES.get(column, ())) for column in (*required, *optional)}
    _refuse(name, [f'It has no column "{column}".' for column in required if positions[column] is None])
    _refuse(name, [] if table.rows else ["It has no rows below its headers."])
    for row in table.rows:
        yield row.number, {column: "" if at is None else row.cells[at] for column, at in positions.items()}


def _arm_number(row: int, cells: Mapping[str, str], problems: list[str]) -> int:
    whole = re.fullmatch(r"0*([1-9][0-9]{0,3})(?:[.,]0)?", cells["arm_num"] or "1")
    if not whole:
        problems.append(
            f'Row {row}: arm_num must be a whole number from 1 to {MAX_ARM:,}, not "{cells["arm_num"][:60]}".'
        )
    return int(whole[1]) if whole else -row


def _unique_name(label: str, arm: int) -> str:
    """As REDCap makes it: "Deadline to opt out of study" is deadline_to_opt_ou_arm_2."""
    stem = "_".join(re.sub(r"[^a-z0-9_ ]", "", label.lower()).split())
    return f"{stem[:_LONGEST_STEM].strip('_')}_arm_{arm}"


def _refuse(name: str, problems: Sequence[str]) -> None:
    if problems:
        raise Refusal(f"{name} cannot be used.", problems)
