"""A factor's levels as people see them: by their labels, and in their field's order."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

from trials.dictionary.schema import SITE, Schema
from trials.dictionary.values import by_value

Rank = tuple[int, Decimal, tuple[str | int, ...]]
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Labels:
    schema: Schema
    sites: Mapping[str, str]
    """Their names, by code."""

    def level(self, reference: str, level: str) -> str:
        return (self.sites.get(level, level) if reference == SITE else self.schema.display(reference, level)) or "blank"

    def title(self, levels: Mapping[str, str]) -> str:
        """Such as "Site: North Clinic, Sex: Female", from the levels by reference."""
        return ", ".join(f"{self.schema.title(name)}: {self.level(name, level)}" for name, level in levels.items())


def factor_reference(schema: Schema, column: str) -> str:
    reference = schema.complete_reference("_".join(column.lower().replace("-", " ").split()))
    return SITE if reference == "site" and reference not in schema.references else reference


def level_rank(schema: Schema, reference: str, level: str) -> Rank:
    """A key to sort by: the field's choices in their order, then numbers by size, then other text, and a blank last."""
    field = schema.references.get(reference)
    codes = list(field.choices) if field else []
    if field and field.is_numeric:
        codes, level = list(map(by_value, codes)), by_value(level)
    if level in codes:
        return 0, Decimal(codes.index(level)), ()
    if _NUMBER.fullmatch(level):
        return 1, Decimal(level), (level,)
    # So that site2 comes before site10.
    pieces = re.split("([0-9]{1,18})", level.casefold())
    return 2 if level else 3, Decimal(0), tuple(int(each) if at % 2 else each for at, each in enumerate(pieces))
