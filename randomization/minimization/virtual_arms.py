"""The virtual arms of `preserve_ratio`: which one an allocation took, and for how long it is counted there."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from randomization.allocation.result import Result
from randomization.design.spec import DesignSpec
from randomization.minimization.settings import has_virtual_arms
from trials.canonical import canonical_json


class VirtualArm(NamedTuple):
    mode: str
    """The mode's value."""
    name: str

    @property
    def key(self) -> str:
        """What stands for the arm in its cells."""
        return canonical_json(list(self))


def named_in(diagnostics: str) -> VirtualArm | None:
    """The virtual arm that diagnostics name, if any. Imported ones can be any text, and manual ones are blank."""
    if '"virtual"' not in diagnostics:
        return None
    try:
        told = json.loads(diagnostics)["virtual"]
        return VirtualArm(told["mode"], told["arm"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def counted_as(design: DesignSpec, result: Result) -> str | VirtualArm:
    return (has_virtual_arms(design) and named_in(result.diagnostics)) or result.arm


def carried_over(earlier: DesignSpec, later: DesignSpec) -> set[str]:
    """The values of the modes that have the same virtual arms in both designs."""
    if not (has_virtual_arms(earlier) and has_virtual_arms(later) and earlier.mode_field == later.mode_field):
        return set()
    if earlier.has_availability and not later.has_availability:
        return set()  # Counts that were kept apart by set of arms would be pooled.
    before = {mode.value: mode.virtual_arms for mode in earlier.modes}
    return {mode.value for mode in later.modes if before.get(mode.value) == mode.virtual_arms}


def counted_since(versions: Iterable[tuple[int, DesignSpec]]) -> dict[str, int]:
    """By mode, the first version whose allocations count in the totals. `versions` run back from the one in force."""
    since: dict[str, int] = {}
    later: DesignSpec | None = None
    unbroken: set[str] = set()
    for number, design in versions:
        unbroken = unbroken & carried_over(design, later) if later else carried_over(design, design)
        if not unbroken:
            break
        since |= dict.fromkeys(unbroken, number)
        later = design
    return since
