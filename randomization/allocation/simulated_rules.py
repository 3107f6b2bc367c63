"""A design's rules of availability, as the simulator takes them."""

from collections.abc import Mapping
from functools import lru_cache

from randomization.design.spec import DesignSpec, ModeSpec
from randomization.methods.simulation import AvailableIf
from trials.dictionary.record import RecordValues, qualify
from trials.logic import parse


def simulated_rules(design: DesignSpec, mode: ModeSpec) -> dict[str, AvailableIf]:
    """By arm's code."""
    return {arm.code: _rule(arm.available_if, design.event) for arm in mode.arms if arm.available_if}


# The designs of a comparison then share a rule, which is worked out once for all of them.
@lru_cache(maxsize=256)
def _rule(text: str, event: str) -> AvailableIf:
    expression = parse(text)

    def holds(levels: Mapping[str, str]) -> bool:
        return expression.holds(RecordValues().updated(levels).lookup(event))

    return AvailableIf(tuple(dict.fromkeys(qualify(used, event) for used in expression.references)), holds, text)
