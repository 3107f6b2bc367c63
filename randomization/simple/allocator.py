"""Draws an arm from the secret and the allocation's number alone, live or in a replay."""

from fractions import Fraction

from randomization.allocation.method import Allocator
from randomization.allocation.result import Result, draw_fake
from randomization.allocation.screening import Candidate
from randomization.design.spec import ModeSpec
from randomization.methods.draws import uniform
from trials.canonical import canonical_json


def arm_at(mode: ModeSpec, random_number: float) -> str:
    """The first arm whose cumulative chance exceeds the number."""
    # A product of floats could round up into the next arm's share.
    return mode.proportional_list[int(Fraction(random_number) * len(mode.proportional_list))]


class SimpleAllocator(Allocator):
    def allocate(self, candidate: Candidate, key: bytes, number: int) -> Result:
        """`verify` compares the diagnostics, so their form cannot change."""
        mode = candidate.offered(self.design)
        random_number, fake = uniform(key, "simple", number), draw_fake(mode.proportional_list, key, number)
        diagnostics = {
            "num": number,
            "design_version": self.version.number,
            "stratify": bool(self.design.strata),
            "probabilities": {arm.code: arm.ratio / len(mode.proportional_list) for arm in mode.arms},
            "random_number": random_number,
        }
        result = Result(arm_at(mode, random_number), mode.proportional_list[fake], canonical_json(diagnostics))
        return result.among(candidate.available)
