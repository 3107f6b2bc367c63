"""The ids of places: the IdFormat language, and the search for ids that collide."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .errors import ScheduleError

if TYPE_CHECKING:
    from .plan import ListPlan

DEFAULT_ID_FORMAT = "{serial}"

_TEXT_FIELDS = ("segment", "stratum", "cohort")
_TOKEN = re.compile(r"\{\{|\}\}|\{[^{}]*\}|[{}]|[^{}]+")
_FIELD = re.compile(r"\{(?:(segment|stratum|cohort)|(n|serial)(?::(?:0(1[0-2]|[1-9]))?d?)?)\}", re.I | re.ASCII)
_BATCH = 1 << 16


@dataclass(frozen=True)
class _Field:
    name: str
    width: int


class IdFormat:
    """Text with {segment}, {stratum}, {cohort}, {n} (within the list) and {serial} (through all lists).

    The syntax looks like str.format's but is parsed here, so a workbook can reach no attribute of any object.
    """

    def __init__(self, text: str = DEFAULT_ID_FORMAT) -> None:
        self.text = text
        self._parts = [_parse(token) for token in _TOKEN.findall(text)]
        fields = [part.name for part in self._parts if isinstance(part, _Field)]
        self._numbers = [name for name in fields if name not in _TEXT_FIELDS]
        self._only_serial = set(fields) == {"serial"}
        if not self._numbers:
            raise ScheduleError("IdFormat needs {n} or {serial}; without a number the ids of a list collide.")

    def ids(self, of: "ListPlan", numbers: NDArray[np.int64]) -> list[str]:
        """The ids of a list's places that have those numbers, from 1."""
        names = dict(zip(_TEXT_FIELDS, of.key, strict=True))
        template = "".join(_template_piece(part, names) for part in self._parts)
        columns = [(numbers + of.offset if name == "serial" else numbers).tolist() for name in self._numbers]
        return [template % values for values in zip(*columns, strict=True)]

    def find_collision(self, lists: Sequence["ListPlan"]) -> tuple[str, "ListPlan", "ListPlan"] | None:
        """An id that two lists share, and those lists. Within a list, ids always differ."""
        if self._only_serial or len(lists) < 2:
            return None
        # Millions of hashes fit in far less memory than the ids do. Equal hashes are then confirmed as text.
        every_id = chain.from_iterable(map(self._all_ids, lists))
        hashes = np.sort(np.fromiter(map(hash, every_id), np.int64))
        suspects = set(hashes[1:][hashes[1:] == hashes[:-1]].tolist())
        if not suspects:
            return None
        owners: dict[str, ListPlan] = {}
        for each in lists:
            for text in self._all_ids(each):
                if hash(text) in suspects and owners.setdefault(text, each) is not each:
                    return text, owners[text], each
        return None

    def _all_ids(self, of: "ListPlan") -> Iterator[str]:
        for first in range(0, of.length, _BATCH):
            yield from self.ids(of, np.arange(first, min(first + _BATCH, of.length)) + 1)


def _parse(token: str) -> str | _Field:
    if token in ("{{", "}}"):
        return token[0]
    if token[0] not in "{}":
        return token
    match = _FIELD.fullmatch(token)
    if not match:
        raise ScheduleError(
            f"IdFormat cannot read {token!r}. Use {{segment}}, {{stratum}}, {{cohort}}, {{n}} and {{serial}}; "
            "pad a number with zeros to at most 12 digits as in {n:03}."
        )
    return _Field((match[1] or match[2]).lower(), int(match[3] or 0))


def _template_piece(part: str | _Field, names: dict[str, str]) -> str:
    if isinstance(part, str):
        return part.replace("%", "%%")
    if part.name in names:
        return names[part.name].replace("%", "%%")
    return f"%0{part.width}d" if part.width else "%d"
