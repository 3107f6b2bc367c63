"""A table of chances, which takes the place of the design's ratio. All of it is concealed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from randomization.design.spec import DesignSpec
from randomization.models import ChanceTable, DesignVersion, Randomization
from trials.canonical import canonical_json

Row = dict[str, str]
"""Each arm's chance by its code, as a decimal. Text, so that the draw is exact."""


@dataclass(frozen=True)
class Chances:
    strata: tuple[str, ...]
    """Some or none of the design's."""
    rows: dict[tuple[str, ...], Row]
    """By the levels of those strata."""

    @classmethod
    def from_json(cls, text: str) -> Self:
        content = json.loads(text)
        return cls(tuple(content["strata"]), {tuple(levels): row for levels, row in content["rows"]})

    def to_json(self) -> str:
        return canonical_json({"strata": self.strata, "rows": list(self.rows.items())})

    def weights_for(self, design: DesignSpec, inputs: Mapping[str, str]) -> dict[str, Fraction] | None:
        """In the design's order. None for a stratum without a row, such as a site that has been added since."""
        row = self.rows.get(tuple(design.level(each, inputs.get(each, "")) for each in self.strata))
        return {code: Fraction(row[code]) for code in design.ratios} if row else None


def premises(design: DesignSpec) -> object:
    """What a table is made for. An amendment that changes any of this ends it."""
    arms = {arm.code: [arm.ratio, arm.available_if] for arm in design.arms}
    return [design.method, sorted(design.strata), arms]


def table_in_force(randomization: Randomization, version: DesignVersion) -> ChanceTable | None:
    """The run's latest, unless an amendment has ended it. `version` is the design in force."""
    table = randomization.chance_tables.order_by("-number").first()
    if table is None or table.design_version == version.number:
        return table
    since = randomization.design_versions.filter(number__gte=table.design_version)
    return table if all(premises(each.spec) == premises(version.spec) for each in since) else None
