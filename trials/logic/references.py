"""What stands in square brackets."""

import re
from collections.abc import Callable
from typing import NamedTuple

from .errors import error_at, shortened

_PLAIN = re.compile(r"(?:\[(\w+)\])?\[([A-Za-z_]\w*)\]", re.ASCII)
_UNSUPPORTED = (
    (re.compile(r"\w\([^()]*\)\]"), "refers to a checkbox option"),
    (re.compile(r"\[[a-z]+(?:-[a-z]+)+[\]:]"), "uses a smart variable"),
    (re.compile(r"\]\[[0-9]+\]$"), "refers to an instance of a repeating form"),
)


class Reference(NamedTuple):
    """`[field]`, whose event is None, or `[event][field]`."""

    event: str | None
    field: str

    def __str__(self) -> str:
        return f"[{self.event}][{self.field}]" if self.event else f"[{self.field}]"


Lookup = Callable[[Reference], str]
"""Gives a field's stored value, and "" for a blank."""


def read_reference(written: str, text: str, offset: int) -> Reference:
    """Read `written`, which stands at `offset` in the expression `text`."""
    if plain := _PLAIN.fullmatch(written):
        return Reference(plain[1], plain[2])
    for pattern, meaning in _UNSUPPORTED:
        if pattern.search(written):
            raise error_at(text, offset, f"{shortened(written)} {meaning}, which is not supported.")
    raise error_at(
        text,
        offset,
        f"{shortened(written)} does not name a field. Write [field] or [event][field], "
        "with only letters, digits and underscores in the names.",
    )
