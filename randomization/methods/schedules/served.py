"""Lists ready to randomize from, in one shape whether they came from a schedule's folder or from REDCap."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..places import Place
from .plan import ListIdentity, Treatment


@dataclass(frozen=True)
class ServedList(ListIdentity):
    # In the order of use: position 1 first.
    places: tuple[Place, ...] = field(repr=False)
    treatments: tuple[Treatment, ...]
    # Its scheme's name, and what each of the scheme's codes is here after doses. A REDCap table has neither.
    scheme: str = ""
    scheme_arms: tuple[str, ...] = ()


@dataclass(frozen=True)
class ServedSchedule:
    source: Literal["schedule", "redcap"]
    run_type: Literal["dummy", "live", "unknown"]
    factors: tuple[str, ...]
    lists: tuple[ServedList, ...]
    warnings: tuple[str, ...]
    # Of schedule.csv or of the allocation table.
    sha256: str
    title: str = ""
    seeds_fingerprint: str = ""
    scheme_tabs: Mapping[str, str] = field(default_factory=dict)


def extension_faults(earlier: ServedSchedule, later: ServedSchedule) -> list[str]:
    r"""Give the reasons why `later` does more than append places and add lists to `earlier`. They name no treatment.

    Args:
        earlier, later: From `read_lists` or `parse_lists`.

    Source: docs/schedules.md, "Extending a schedule".

    >>> from randomization.methods import schedules
    >>> short = schedules.parse_lists({"table.csv": b"arm,sex\nA,1\nP,1\n"}, arm_field="arm")
    >>> long = schedules.parse_lists({"table.csv": b"arm,sex\nA,1\nP,1\nP,1\nA,1\n"}, arm_field="arm")
    >>> schedules.extension_faults(short, long), schedules.extension_faults(long, short)
    ([], ['The list /sex=1/ is shorter.'])
    """
    return list(_differences(earlier, later))


def _differences(earlier: ServedSchedule, later: ServedSchedule) -> Iterator[str]:
    if {earlier.run_type, later.run_type} == {"dummy", "live"}:
        yield f"A {later.run_type} schedule cannot extend a {earlier.run_type} one."
    successors = {each.key: each for each in later.lists}
    for old in earlier.lists:
        new = successors.get(old.key)
        if new is None:
            yield f"The list {old.name} is missing."
        elif new.factors != old.factors:
            yield f"The list {old.name} has other factor values."
        elif len(new.places) < len(old.places):
            yield f"The list {old.name} is shorter."
        elif any(one[1:] != other[1:] for one, other in zip(old.places, new.places, strict=False)):
            yield f"The list {old.name} has other allocations. Use the same seeds, and only append superblocks."
        elif any(one.id != other.id for one, other in zip(old.places, new.places, strict=False)):
            yield f"The list {old.name} has other ids. Ids made with {{serial}} move when an earlier list grows."
