"""The Study tab: the title, and how places get their ids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..errors import ScheduleError
from ..ids import IdFormat
from ..plan import ListPlan
from .tabs import Tab, TabRow, name_key, quoted

_KEYS = {name_key(key): key for key in ("Title", "IdFormat", "ShuffleIds")}


@dataclass(frozen=True)
class Study:
    title: str
    id_format: IdFormat
    shuffle_ids: bool


def read_study(tab: Tab, lists: Sequence[ListPlan]) -> Study:
    rows: dict[str, TabRow] = {}
    for entry in tab.entries:
        key = _KEYS.get(name_key(entry["Key"]))
        if key is None:
            entry.refuse(f"Unknown Key {quoted(entry['Key'])}. The keys are {', '.join(_KEYS.values())}.")
        elif key in rows:
            entry.refuse(f"{key} is on row {rows[key].number} too. Keep one.")
        else:
            # Under its key, a value's faults read as "ShuffleIds is ...".
            rows[key] = replace(entry, cells={key: entry["Value"]})
    return Study(
        title=rows["Title"].label("Title") if "Title" in rows else "",
        id_format=_read_id_format(rows["IdFormat"], lists) if "IdFormat" in rows else IdFormat(),
        shuffle_ids="ShuffleIds" in rows and bool(rows["ShuffleIds"].yes_or_no("ShuffleIds", blank=False)),
    )


def _read_id_format(entry: TabRow, lists: Sequence[ListPlan]) -> IdFormat:
    if not entry["IdFormat"] or entry.name("IdFormat") is None:
        return IdFormat()
    try:
        id_format = IdFormat(entry["IdFormat"])
    except ScheduleError as error:
        entry.refuse(str(error))
        return IdFormat()
    for each in lists:
        (longest,) = id_format.ids(each, np.array([each.length]))
        if len(longest) > limits.MAX_ID_LENGTH:
            entry.refuse(f"The id {quoted(longest)} is longer than the limit of {limits.MAX_ID_LENGTH} characters.")
            return id_format
        if longest != longest.strip():
            entry.refuse(
                f"The id {quoted(longest)} starts or ends with a space, as the list {each.name} lacks a level."
            )
            return id_format
    if collision := id_format.find_collision(lists):
        text, one, other = collision
        entry.refuse(
            f"Ids collide: the lists {one.name} and {other.name} both have {quoted(text)}. "
            "Put {segment}, {stratum} or {cohort} in IdFormat, with a separator, or number by {serial} instead of {n}."
        )
    return id_format
