"""Draws an arm from the chances, the secret and the allocation's number alone, live or in a replay."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import accumulate

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import Candidate
from randomization.methods.draws import uniform
from randomization.models import ChanceTable, DesignVersion
from randomization.simple.chances import Chances
from trials.canonical import canonical_json


def arm_at(weights: Mapping[str, int | Fraction], random_number: float) -> str:
    """The first arm whose cumulative chance exceeds the number. Its chance is its share of the weights."""
    # A product of floats could round up into the next arm's share.
    point = Fraction(random_number) * sum(weights.values())
    return next(code for code, end in zip(weights, accumulate(weights.values()), strict=True) if point < end)


class SimpleAllocator(Allocator):
    """A table changes the draw and nothing else. The fake arm, the refusals and the kits that a site must stock all
    follow the design, or they would tell which arm is winning."""

    def __init__(self, version: DesignVersion, table: ChanceTable | None) -> None:
        super().__init__(version)
        self._table_number = table and table.number
        self._chances = Chances.from_json(table.text) if table else None

    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        """`verify` compares the diagnostics, so their form cannot change."""
        mode = candidate.offered(self.design)
        random_number, fake = uniform(key, "simple", number), draw_fake(mode.proportional_list, key, number)
        row = self._chances.weights_for(self.design, candidate.inputs) if self._chances else None
        weights = {arm.code: row[arm.code] if row else Fraction(arm.ratio) for arm in mode.arms}
        diagnostics = {
            "num": number,
            "design_version": self.version.number,
            "stratify": bool(self.design.strata),
            "probabilities": {code: float(weight / sum(weights.values())) for code, weight in weights.items()},
            "random_number": random_number,
            **({"chance_table": self._table_number} if row else {}),
        }
        result = Result(arm_at(weights, random_number), mode.proportional_list[fake], canonical_json(diagnostics))
        return result.among(candidate.available)
